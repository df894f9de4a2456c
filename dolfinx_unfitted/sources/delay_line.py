"""One signal at many delays, from few evaluations of it.

A plane wave reaches every node at a time of its own, and a transducer's delays are like that.
Taps at equal spacings of the delay serve them all by interpolation, so that a load has about as
many amplitudes as a line has nodes.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from dolfinx_unfitted.fem.elements import gauss
from dolfinx_unfitted.model.wavelets import Wavelet, evaluate_wavelet
from dolfinx_unfitted.timestepping.taylor import cardinal_polynomials

__all__ = ["Antiderivative", "delay_line", "shortfall", "tap_spacing"]

_POINTS = 7
# The fraction of its peak that a wavelet may have before the run starts.
_NEGLIGIBLE = 1e-5
# Taps in the time that a wave takes from node to node.
_TAPS_PER_NODE = 1.5
# Values worked out at once.
_CACHED = 2**14


class Antiderivative:
    """The integral from t = 0 of a wavelet, and zero before that.

    It is a piecewise polynomial, extended as later times are asked for.

    Args:
        wavelet: The wavelet.
        panel: The length of a piece, in s. A sixth of a period gives ten digits.
        earliest: The least tap on any rank, in s. So all ranks evaluate the wavelet at the same
            times, and fail together if it does.
    """

    def __init__(self, wavelet: Wavelet, panel: float, earliest: float) -> None:
        self._wavelet, self._panel, self._earliest = wavelet, panel, earliest
        self._nodes = gauss(_POINTS)[0]
        # From values at the nodes to the coefficients of their integral, in powers of s in [0, 1].
        self._integrate = panel * polynomial.polyint(cardinal_polynomials(self._nodes))
        self._table, self._total = np.zeros((_POINTS + 1, 0)), 0.0
        self._extend(1)

    def delayed(self, taps: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The values at times - taps, shape (times, taps)."""
        result, rows = np.empty((len(times), len(taps))), 1 + _CACHED // max(len(taps), 1)
        latest = times.max(initial=-np.inf) - self._earliest
        self._extend(int(max(latest, 0) / self._panel) + 1)
        for first in range(0, len(times), rows):
            result[first : first + rows] = self._evaluate(times[first : first + rows, None] - taps)
        return result

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        s = np.maximum(t / self._panel, 0)
        pieces = s.astype(np.intp)
        s -= pieces
        values = self._table[-1].take(pieces)
        for coefficients in self._table[-2::-1]:
            values *= s
            values += coefficients.take(pieces)
        return values

    def _extend(self, count: int) -> None:
        known = self._table.shape[1]
        if count <= known:
            return
        times = self._panel * (np.arange(known, count + count // 16) + self._nodes[:, None])
        samples = evaluate_wavelet(self._wavelet, times.ravel()).reshape(times.shape)
        table = self._integrate @ samples
        ends = np.cumsum([self._total, *table.sum(axis=0)])
        table[0], self._total = ends[:-1], ends[-1]
        self._table = np.hstack([self._table, table])


def tap_spacing(transit: float, degree: int) -> float:
    """The time between taps, where sound takes a given time across a cell."""
    return transit / (degree * _TAPS_PER_NODE)


def delay_line(
    delays: np.ndarray, transit: float, degree: int, derivatives: int
) -> tuple[np.ndarray, list[sparse.csr_array]]:
    """How to get a signal g and its derivatives at t - delays from g at t - taps.

    Args:
        delays: In s, shape (n,).
        transit: The time that sound takes across a cell.
        degree: That of the elements.
        derivatives: How many are wanted, g itself included.

    Returns:
        The taps in s, shape (k,), and a matrix of shape (n, k) for each derivative.
    """
    spacing, width = tap_spacing(transit, degree), 2 * (degree // 2) + 6
    below, fractions = np.divmod(delays / spacing, 1)
    offsets = np.arange(width) - width // 2 + 1
    taps, columns = np.unique(below[:, None] + offsets, return_inverse=True)
    where = np.repeat(np.arange(len(delays)), width), columns.ravel()
    cardinal, matrices = cardinal_polynomials(offsets), []
    for j in range(derivatives):
        weights = polynomial.polyval(fractions, polynomial.polyder(cardinal, j, scl=-1 / spacing))
        matrices.append(sparse.csr_array((weights.T.ravel(), where), (len(delays), len(taps))))
    return taps * spacing, matrices


def shortfall(wavelet: Wavelet, lead: float, crossing: float) -> float:
    """The delay that a wavelet lacks to be at rest at t = 0, if it is given a lead; or zero.

    `crossing` is the time that sound takes across the box, within a few of which it has its peak.
    """
    if lead <= 1e-9 * crossing:
        return 0.0
    fractions = np.linspace(0, 1, 8192, endpoint=False)
    missed, later = (
        abs(evaluate_wavelet(wavelet, t))
        for t in (lead * fractions, lead + 4 * crossing * fractions)
    )
    too_soon = missed > _NEGLIGIBLE * max(missed.max(), later.max())
    return lead * (1.001 - fractions[too_soon][0]) if too_soon.any() else 0.0
