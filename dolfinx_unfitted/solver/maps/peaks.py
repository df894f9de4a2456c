"""The highest and the lowest pressure that each place has seen."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.solver.maps.gathered import Gatherer, Map
from dolfinx_unfitted.solver.observers import observer_for
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.system import Leap, Span

__all__ = ["PeakPressure"]

# The field has died away where it is below this share of its peak, or that of the typical peak.
_LEFT, _FAINT = 0.5, 0.05


class PeakPressure(Map):
    """A callback that keeps the extremes of the pressure over time, everywhere.

    They are found at the nodes, within the steps too, and interpolated between those. It needs the
    Taylor scheme, which "auto" then takes.

    Attributes:
        times: Empty: it sees every step.
    """

    def maximum(self, points: npt.ArrayLike, *, region: str | None = None) -> np.ndarray:
        """The highest pressure in Pa, shape (n,). Collective.

        Args:
            points: Those of this rank, shape (n, 2) or (n, 3), in m.
            region: The side to take on an interface. All points must then lie in this region.
        """
        return self._at(points, region)[:, 0]

    def minimum(self, points: npt.ArrayLike, *, region: str | None = None) -> np.ndarray:
        """The lowest, at points as for `maximum`. Collective."""
        return self._at(points, region)[:, 1]

    def __repr__(self) -> str:
        return "PeakPressure()"


@observer_for.register(PeakPressure)
class _Extremes(Gatherer):
    """The maximum, then the minimum."""

    follows = ("taylor",)

    def __init__(self, peaks: PeakPressure, representation: Representation) -> None:
        super().__init__(peaks, representation, 2)

    def follow(self, step: Span | Leap) -> None:
        """Take in the extremes of one step's polynomials."""
        super().follow(step)
        assert isinstance(step, Span)
        if not step.start:
            self.totals[:, self._slots] = step.rows[0, self._slots]
        scales = step.coefficients * step.length ** np.arange(len(step.rows))
        _widen(self.stretches, scales, step.rows, *self.totals)

    def finish(self, solution: Solution, wavelets: Sequence[Wavelet | None]) -> None:
        """Hand over the extremes, and warn if higher ones may be to come. Collective."""
        d, e = self.discretisation, self.discretisation.equations
        peaks, last = abs(self.hand_over()).max(axis=0), abs(solution.pressure_function().x.array)
        inside = e.pressure.node_maxima(~d.layer.outside())
        weights = d.mass.diagonal * inside
        square, total = e.comm.allreduce(np.array([weights @ peaks**2, weights.sum()]))
        loud = inside & (last > _LEFT * np.maximum(peaks, _FAINT * np.sqrt(square / total)))
        is_loud = e.comm.allreduce(bool(loud.any()), MPI.LOR)
        with collective(e.comm):
            if is_loud:
                warn(
                    e.comm,
                    "The run ended before the field died away, so some places may not have seen "
                    "their peak pressure yet: let it last longer.",
                )


@kernel
def _widen(
    stretches: np.ndarray, scales: np.ndarray, rows: np.ndarray, high: np.ndarray, low: np.ndarray
) -> None:
    """Widen the bounds to hold the sum of scales[j] rows[j] s^j for s in [0, 1]."""
    sums = np.empty((2, (stretches[:, 1] - stretches[:, 0]).max() if len(stretches) else 0))
    for k in range(len(stretches)):
        start, end = stretches[k]
        values, slopes = sums[0, : end - start], sums[1, : end - start]
        values[:] = slopes[:] = 0
        for j in range(len(rows)):
            a, b, row = scales[j], j * scales[j], rows[j, start:end]
            for i in range(len(row)):
                values[i] += a * row[i]
                slopes[i] += b * row[i]
        for i in range(len(values)):
            slot, value = start + i, values[i]
            first, begun = scales[1] * rows[1, slot], rows[0, slot]
            high[slot], low[slot] = max(high[slot], value), min(low[slot], value)
            # A turn within the step is looked for only if it could pass a bound.
            room = min(high[slot] - begun, begun - low[slot])
            if first * slopes[i] < 0 and room <= abs(first):
                value = _turning_value(scales, rows[:, slot], first / (first - slopes[i]))
                high[slot], low[slot] = max(high[slot], value), min(low[slot], value)


@kernel
def _turning_value(scales: np.ndarray, terms: np.ndarray, s: float) -> float:
    """The polynomial's value after a step of Newton's method towards the zero of its slope."""
    for _ in range(2):
        value = slope = bend = 0.0
        for j in range(len(terms) - 1, -1, -1):
            bend = bend * s + slope
            slope = slope * s + value
            value = value * s + scales[j] * terms[j]
        s = min(max(s - slope / (2 * bend), 0.0), 1.0) if bend else s
    return value
