"""What the readers of SVG and DXF share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import shapely

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.io.readers.outlines.features import Feature, containments
from dolfinx_unfitted.io.readers.outlines.strokes import Stroke, enclosed, filled, samples_of

__all__ = ["NO_UNIT", "advise", "bare_outlines", "parsing"]

NO_UNIT = 'it does not say how long its units are: give a unit, such as "mm"'


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Blame the file for what a library's parser raises, which may be any exception."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(f"cannot be read as {kind}: {cause:.200}") from None


def advise(path: Path, remarks: Iterable[str]) -> None:
    """Warn of each remark on a file, once."""
    for remark in dict.fromkeys(remarks):
        warn(MPI.COMM_SELF, f"{path}: {remark}")


def bare_outlines(
    name: str, properties: Mapping[str, Any], strokes: Sequence[Stroke]
) -> tuple[list[Feature], list[str]]:
    """A feature for each loop, of one stroke or of several; and remarks on what is doubtful."""
    features = [
        Feature(name, properties, filled([s], even_odd=True), samples_of([s]), filled=False)
        for s in strokes
        if s.closed
    ]
    remarks = []
    if loose := [s for s in strokes if not s.closed]:
        lines = [shapely.LineString(as_real(s.z)) for s in loose if len(s.z) > 1]
        whole, lines = _nested_rings(lines, [feature.geometry for feature in features])
        loops, rest = enclosed(lines)
        samples = samples_of(loose)
        features += [Feature(name, properties, g, samples, filled=False) for g in (*whole, *loops)]
        if len(rest):
            x, y = shapely.get_coordinates(shapely.line_merge(shapely.multilinestrings(rest)))[0]
            remarks.append(
                f"lines in {name!r:.60} close no outline and are left out. One ends at "
                f"({x:.6g}, {y:.6g}) m: close any gap there."
            )
        if (buried := _buried(loops)) is not None:
            remarks.append(
                f"lines in {name!r:.60} divide its area, and every part is filled. If that at "
                f"({buried.x:.6g}, {buried.y:.6g}) m is a hole, delete the lines that reach it."
            )
    return [feature for feature in features if feature.geometry.area > 0], remarks


def _nested_rings(lines: list[Any], closed: list[Any]) -> tuple[list[Any], list[Any]]:
    """The loops of lines joined end to end that are holes or have holes; and the other lines.

    A line across such loops would cut them into parts that no longer lie within each other.
    """
    chains = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
    is_ring = shapely.is_ring(chains) & (shapely.get_num_points(chains) > 3)
    if is_ring.all() or not is_ring.any():
        return [], lines
    rings = np.flatnonzero(is_ring)
    insides = np.array([*map(shapely.Polygon, chains[rings]), *closed], dtype=object)
    nested = np.unique(containments(insides, insides))
    nested = nested[nested < len(rings)]
    if not shapely.STRtree(chains[~is_ring]).query(chains[rings[nested]], "intersects").size:
        return [], lines
    return list(insides[nested]), list(np.delete(chains, rings[nested]))


def _buried(loops: np.ndarray) -> shapely.Point | None:
    """A point in a loop that its neighbours surround, though it lies within none of them."""
    outermost = np.delete(loops, containments(loops, loops)[1])
    if len(outermost) < 2:
        return None
    rim = shapely.boundary(shapely.union_all(outermost))
    shapely.prepare(rim)
    buried = outermost[~shapely.intersects(rim, outermost)]
    return buried[0].point_on_surface() if len(buried) else None
