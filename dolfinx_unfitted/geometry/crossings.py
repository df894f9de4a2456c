"""Where a ring crosses itself by more than a tolerance."""

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_complex, as_real, cross

__all__ = ["self_crossings"]

# A face with more is a loop that runs along itself, which is one fault.
_MOST_JUNCTIONS = 4


def self_crossings(z: np.ndarray, tolerance: float) -> np.ndarray:
    """A point for each place where a ring's inside is in doubt.

    That is where it goes around a face twice, or the wrong way. Thin faces do not count, so a
    ring may touch itself, or double back by a rounding error.

    Args:
        z: Its vertices, not closed.
        tolerance: The thickness of what does not count.
    """
    ring = shapely.linestrings(as_real(np.append(z, z[0])))
    if shapely.is_simple(ring):
        return z[:0]
    lines = shapely.get_parts(shapely.union_all(ring))
    faces = shapely.get_parts(shapely.polygonize(lines))
    faces = faces[4 * shapely.area(faces) > tolerance * shapely.length(faces)]
    faces = faces[np.argsort(-shapely.area(faces))]
    inner = as_complex(shapely.get_coordinates(shapely.point_on_surface(faces)))
    after = np.roll(z, -1)
    windings = np.array(
        [np.angle((after - w) / (z - w)).sum() / (2 * np.pi) for w in inner]
    ).round()
    way = np.sign(cross(z - z[0], after - z[0]).sum()) or 1
    wrong = faces[(windings != 0) & (windings != way)]

    ends = np.append(*(shapely.get_point(lines, k) for k in (0, -1)))
    points, degree = np.unique(as_complex(shapely.get_coordinates(ends)), return_counts=True)
    spots = [z[:0]]
    for face in wrong:
        vertices = as_complex(shapely.get_coordinates(face))
        junctions = np.intersect1d(vertices, points[degree > 2])
        spots.append(junctions if 0 < len(junctions) <= _MOST_JUNCTIONS else vertices[:1])
    return np.unique(np.concatenate(spots))
