"""A DOLFINx function as a smooth function of position that every rank holds whole."""

from typing import Any

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.geometry.errors import GeometryError

__all__ = ["SmoothField"]

_MOST_SAMPLES = 2048
# A step, in samples, that decides between equally near cells alike on any number of ranks.
_TIE_BREAK = np.array([1e-4, 0.618e-4])


class SmoothField:
    """The quintic spline through a function's values on a grid as fine as its nodes. Collective.

    The function's own zero line has a kink at every facet, and each would be meshed as a corner.

    Args:
        function: A real, scalar ``dolfinx.fem.Function`` on a plane mesh.

    Attributes:
        box: The lower left and the upper right corner of its mesh, shape (2, 2).
        nan_at: A point where it is not finite, if any.
    """

    def __init__(self, function: Any) -> None:
        from scipy.interpolate import RectBivariateSpline
        from scipy.spatial import KDTree

        mesh, degree = function.function_space.mesh, function.ufl_element().embedded_superdegree
        if function.ufl_shape or mesh.topology.dim != 2 or function.x.array.dtype.kind != "f":
            raise GeometryError("A level set must be a real, scalar Function on a 2D mesh.")
        comm, owned = mesh.comm, mesh.topology.index_map(2).size_local
        cells = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned], :2].astype(float)
        extents = np.concatenate(comm.allgather(np.stack([cells.min(1), cells.max(1)], axis=1)))
        self.box = np.array([extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)])
        size, sides = self.box[1] - self.box[0], extents[:, 1] - extents[:, 0]
        counts = np.round(size / np.quantile(sides, 0.1, axis=0)) * max(degree, 1)
        counts = np.minimum(counts, _MOST_SAMPLES).astype(int)
        x, y = map(np.linspace, self.box[0], self.box[1], counts + 1)
        points = np.stack(np.meshgrid(x, y, [0.0], indexing="ij"), axis=-1).reshape(-1, 3)

        # The nearest cell also serves points in the mesh's holes, by extrapolation.
        shifted = points[:, :2] + _TIE_BREAK * size / counts
        distances, nearest = KDTree(cells.mean(axis=1)).query(shifted)
        mine = distances == comm.allreduce(distances, op=np.minimum)
        function.x.scatter_forward()
        values = np.full(len(points), -np.inf)
        with collective(comm):
            if mine.any():
                at = points[mine].astype(mesh.geometry.x.dtype)
                values[mine] = function.eval(at, nearest[mine].astype(np.int32)).ravel()
        values = comm.allreduce(values, op=np.maximum)

        finite = np.isfinite(values)
        self.nan_at = None if finite.all() else complex(*points[finite.argmin(), :2])
        table, (kx, ky) = np.where(finite, values, 0).reshape(counts + 1), np.minimum(counts, 5)
        self._spline = RectBivariateSpline(x, y, table, kx=kx, ky=ky)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values at points of shape (2, n) or (3, n)."""
        return self._spline.ev(x[0], x[1])
