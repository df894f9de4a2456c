"""The arcs that cannot move by themselves, since a source depends on where they are."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.sources import AnySource, Transducer, curve_of

__all__ = ["tied_arcs"]

# A transducer lies on an outline if it stays within so many base cells of it, for so many times
# that distance.
_NEAR, _A_WHILE = 0.01, 20


def tied_arcs(
    equations: Equations, sources: Sequence[AnySource], inlets: Mapping[int, np.ndarray]
) -> dict[str, np.ndarray]:
    """Some arcs, by what happens on them, given the nodes through which plane waves enter."""
    mesh, transducers = equations.mesh.induced, [s for s in sources if isinstance(s, Transducer)]
    table, ties = mesh.band.arcs, {}
    if transducers and len(mesh.arcs):
        beneath = [_beneath(equations.mesh, transducer) for transducer in transducers]
        ties["a transducer lies on"] = np.concatenate(beneath)
    if inlets and len(mesh.arcs):
        (walls,) = np.nonzero(~equations.medium.fluid[table.interfaces.sides[table.curves]].all(1))
        ends = table.points(walls, np.array([0.0, 1.0]))
        gaps = KDTree(np.vstack([*inlets.values()])).query(ends)[0].min(axis=1)
        ties["a plane wave enters beside"] = walls[gaps < _NEAR * mesh.grid.spacing.min()]
    return ties


def _beneath(mesh: UnfittedMesh, transducer: Transducer) -> np.ndarray:
    """The arcs that a transducer runs along. It may cross others."""
    table = mesh.induced.band.arcs
    near = max(_NEAR * mesh.induced.grid.spacing.min(), 2 * mesh.moved)
    arcs = shapely.linestrings(table.points(np.arange(len(table.curves)), np.linspace(0, 1, 17)))
    path = as_real(curve_of(transducer).point(np.linspace(-1, 1, 17)[:, None]).T.ravel())
    path = shapely.linestrings(path)
    stops = np.linspace(0, path.length, int(path.length / near) + 2)
    points = shapely.line_interpolate_point(path, stops)
    close, found = shapely.STRtree(arcs).query(points, "dwithin", near)
    stretches = np.cumsum(~np.isin(np.arange(len(stops)), close))[close]
    return np.unique(found[np.bincount(stretches)[stretches] >= min(_A_WHILE, len(stops))])
