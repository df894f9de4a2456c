"""The user's misfit, and the point sources that its derivative drives."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._arguments import checked_number
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.solver.receivers import Receivers
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["Misfit", "Residual"]

type Misfit = Callable[[np.ndarray], tuple[Any, Any]]

# Up to this many entries, a dense matrix is applied faster than a sparse one.
_DENSE = 40_000


class Residual:
    """Carries the misfit's derivative from the receivers to their cells. Collective.

    If all ranks passed the same points, they have the same misfit, and it counts once. Otherwise
    the ranks' misfits are summed.

    Attributes:
        load: The sources at the local unknowns. Their amplitudes come from an `AdjointWarp`.
    """

    def __init__(self, space: FunctionSpace, receivers: Receivers) -> None:
        self._comm = comm = space.mesh.comm
        first = comm.bcast(receivers.points)
        self._counts = not (
            comm.allreduce(np.array_equal(first, receivers.points), MPI.LAND) and comm.rank
        )
        probe = Probe(space, receivers.points[: None if self._counts else 0], receivers.region)
        self._route, matrix = probe.route, probe.matrix(space)
        unknowns = np.unique(matrix.indices)
        shapes = matrix[:, unknowns].T.tocsr()
        dense = np.prod(shapes.shape) <= _DENSE
        self.load = Load(unknowns, np.zeros_like, shapes.toarray() if dense else shapes)

    def of(self, misfit: Misfit, pressure: np.ndarray) -> tuple[float, np.ndarray]:
        """The value for some traces, and its derivative at this rank's sources. Collective."""
        with collective(self._comm):
            if not np.isfinite(pressure).all():
                raise FloatingPointError("The field is not finite: check the size of the sources.")
            value, slopes = _checked(misfit(pressure.copy()), pressure.shape)
        value = self._comm.allreduce(value * self._counts)
        return value, self._route.send(slopes[: None if self._counts else 0])


def _checked(result: Any, shape: tuple[int, ...]) -> tuple[float, np.ndarray]:
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise ValueError(
            f"The misfit returned {result!r:.60}: it must return its value, and its derivative in "
            "each sample of the traces."
        )
    slopes = np.asarray(result[1])
    if slopes.shape != shape or slopes.dtype.kind not in "biuf":
        raise ValueError(
            f"The misfit's derivative is {slopes.dtype} in shape {slopes.shape}: give real numbers "
            f"in the shape of the traces, {shape}."
        )
    if not np.isfinite(slopes).all():
        point, sample = np.argwhere(~np.isfinite(slopes))[0]
        raise ValueError(
            f"The misfit's derivative is {slopes[point, sample]} in sample {sample} of trace "
            f"{point}: make it finite."
        )
    return checked_number("The misfit's value", result[0]), slopes.astype(float)
