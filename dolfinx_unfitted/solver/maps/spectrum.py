"""The Fourier transform of the whole field, at a few frequencies."""

import math
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import as_floats
from dolfinx_unfitted._memory import room_of
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.fem.elements import gauss
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.model.wavelets import Wavelet, evaluate_wavelet
from dolfinx_unfitted.solver.maps.gathered import Gatherer, Map, fields_of
from dolfinx_unfitted.solver.observers import observer_for
from dolfinx_unfitted.solver.planning.eigenvalues import resolved_frequency
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.system import Leap, Span

__all__ = ["Spectrum", "divisors", "refer_to", "transform"]

# What may be left of the field at the end, over its root mean square in time.
_LEFT = 0.02
# Below this share of its most, a wavelet has too little at a frequency to divide by.
_FAINT = 1e-2


class Spectrum(Map):
    """A callback that sums the Fourier transform of the pressure everywhere, as the run goes.

    Drive the run with a pulse, and let it last until that has died away. Each frequency takes the
    memory of two pressures.

    Args:
        frequencies: One or more, in Hz.

    Attributes:
        frequencies: In Hz, shape (m,), in the order given.
        times: Empty: it sees every step.
    """

    def __init__(self, frequencies: npt.ArrayLike) -> None:
        super().__init__()
        self.frequencies = f = np.atleast_1d(as_floats(frequencies, "A spectrum's frequencies"))
        if f.ndim != 1 or not len(f) or not ((f > 0) & (f < np.inf)).all():
            raise ValueError(f"frequencies is {frequencies!r:.80}: give positive numbers, in Hz.")
        f.flags.writeable = False
        self._divisors: tuple[np.ndarray, float] | None = None
        self._reference: Wavelet | None = None

    def pressure(self, points: npt.ArrayLike, *, region: str | None = None) -> np.ndarray:
        """The integral of p exp(-i omega t) in Pa s, shape (n, m). Collective.

        Args:
            points: Those of this rank, shape (n, 2) or (n, 3), in m.
            region: The side to take on an interface. All points must then lie in this region.
        """
        parts = self._at(points, region)
        return parts[:, ::2] + 1j * parts[:, 1::2]

    def response(self, points: npt.ArrayLike, *, region: str | None = None) -> np.ndarray:
        """`pressure` over the transform of the wavelet that all sources share. Collective.

        That is the steady state: were the wavelet cos(omega t), the pressure would settle to the
        real part of the response times exp(i omega t).
        """
        values = divisors(self)
        if values is None:
            raise ValueError(
                "The sources share no wavelet to divide by: give them the same one, with a "
                "Transducer's delay and weight for their differences, or use `pressure`."
            )
        return self.pressure(points, region=region) / values

    def __repr__(self) -> str:
        return f"Spectrum({self.frequencies.tolist()!r:.200})"


def refer_to(spectrum: Spectrum, wavelet: Wavelet) -> None:
    """Before a run, refer it to a wavelet of which the sources' are multiples. Not public."""
    spectrum._reference = wavelet


def divisors(spectrum: Spectrum) -> np.ndarray | None:
    """The transform of the sources' common wavelet, if they have one. Collective. Not public."""
    e = fields_of(spectrum)[0].equations
    if spectrum._divisors is None:
        return None
    with collective(e.comm):
        values, most = spectrum._divisors
        if (faint := abs(values) <= _FAINT * most).any():
            message = (
                f"The wavelet has {abs(values[faint][0]) / (most or 1):.1g} of its most at "
                f"{spectrum.frequencies[faint][0]:g} Hz, too little for a sure response there: "
                "use one of about that frequency."
            )
            if not values.all():
                raise ValueError(message)
            warn(e.comm, message)
    return values


def transform(
    wavelet: Wavelet, frequencies: np.ndarray, t_end: float, highest: float
) -> tuple[np.ndarray, float]:
    """That of a wavelet up to a time, and a bound on it. It is smooth up to `highest` rad/s."""
    count, (nodes, weights) = max(math.ceil(t_end * highest), 1), gauss(6)
    times = t_end / count * (np.arange(count)[:, None] + nodes).ravel()
    samples = evaluate_wavelet(wavelet, times) * np.tile(t_end / count * weights, count)
    values = [samples @ np.exp(-2j * np.pi * f * times) for f in frequencies]
    return np.array(values), float(abs(samples).sum())


@observer_for.register(Spectrum)
class _Transform(Gatherer):
    """The real and the imaginary part at each frequency in turn."""

    follows = "taylor", "chebyshev"
    callback: Spectrum

    def __init__(self, spectrum: Spectrum, representation: Representation) -> None:
        e, self._omega = representation.discretisation.equations, 2 * np.pi * spectrum.frequencies
        self._resolved = resolved_frequency(e)
        if self._omega.max() > self._resolved:
            raise ValueError(
                f"The grid carries nothing above {self._resolved / (2 * np.pi):.3g} Hz, so it has "
                f"no spectrum at {spectrum.frequencies.max():g} Hz: check that, or refine the grid."
            )
        needed = 32 * len(self._omega) * e.pressure.dofmap.num_global
        if needed > room_of(e.comm).machines:
            raise ValueError(
                f"A spectrum of {len(self._omega)} frequencies needs {needed / 1e9:.3g} GB: ask "
                "for fewer, or take the transform of some Receivers' traces."
            )
        super().__init__(spectrum, representation, 2 * len(self._omega))
        self._stride = 0

    def identity(self) -> str:
        """Its frequencies."""
        return f"a Spectrum at {', '.join(f'{f:.12g}' for f in self.callback.frequencies)} Hz"

    def is_like(self, other: Gatherer) -> bool:
        """Whether another has the same frequencies."""
        return isinstance(other, _Transform) and np.array_equal(other._omega, self._omega)

    def follow(self, step: Span | Leap) -> None:
        """Add the integral over one step."""
        super().follow(step)
        if isinstance(step, Span):
            nodes, weights = gauss(len(step.rows))
            s, powers = step.length * nodes, np.arange(len(step.rows))
            phases = np.exp(-1j * np.outer(self._omega, step.start + s)) * (step.length * weights)
            self._add(phases @ (step.coefficients * s[:, None] ** powers), step.rows)
            return
        if not self._stride:
            self._prepare(step)
        if step.n % self._stride == 0:
            phases = self._stride * np.exp(-1j * self._angles * (step.n + 0.5))
            self._add(np.outer(phases, (1, -1) if step.n % 2 else (-1, 1)), step.iterates)

    def _prepare(self, step: Leap) -> None:
        """At the warped frequency, the transform of the iterates' differences is the solution's.

        A smooth run need only be sampled so often that no resolved wave is aliased to it.
        """
        self._angles = 2 * np.arcsin(np.minimum(self._omega * step.length / 2, 1))
        widest = 2 * math.asin(min(self._resolved * step.length / 2, 1))
        self._stride = (
            1 if step.is_sudden else max(int(2 * np.pi / (widest + self._angles.max())), 1)
        )

    def _add(self, weights: np.ndarray, rows: np.ndarray) -> None:
        parts = np.stack([weights.real, weights.imag], axis=1).reshape(len(self.totals), -1)
        _add_products(self.stretches, parts, rows, self.totals)

    def finish(self, solution: Solution, wavelets: Sequence[Wavelet | None]) -> None:
        """Hand over the transform, and warn if more of it was to come. Collective."""
        d, spectrum = self.discretisation, self.callback
        common = wavelets[0] if wavelets and all(w == wavelets[0] for w in wavelets) else None
        spectrum._divisors = None
        with collective(d.equations.comm):  # now, since the user may yet change the wavelet
            if (wavelet := spectrum._reference or common) is not None:
                frequencies = spectrum.frequencies
                spectrum._divisors = transform(wavelet, frequencies, solution.t, self._resolved)
        fields = [solution.pressure_function().x.array, *self.hand_over()]
        squares = np.array([x @ (d.mass @ x - d.layer_mass @ x) for x in fields])
        last, *parts = d.equations.comm.allreduce(squares)
        # By Parseval's theorem, for a pulse that lasts about a period.
        total = np.max(np.reshape(parts, (-1, 2)).sum(axis=1) * spectrum.frequencies)
        with collective(d.equations.comm):
            if last * solution.t > _LEFT**2 * total:
                left = math.sqrt(last * solution.t / total) if total else 1.0
                warn(
                    d.equations.comm,
                    f"The run ended before the field died away: {left:.0%} of its mean size is "
                    "left, which the spectrum lacks. Let it last longer, or add attenuation.",
                )


@kernel
def _add_products(
    stretches: np.ndarray, weights: np.ndarray, rows: np.ndarray, totals: np.ndarray
) -> None:
    """Totals += weights @ rows in some stretches of columns, for an even number of totals."""
    for k in range(len(stretches)):
        start, end = stretches[k]
        for i in range(0, len(totals), 2):
            real, imaginary = totals[i, start:end], totals[i + 1, start:end]
            for j in range(len(rows)):
                a, b, row = weights[i, j], weights[i + 1, j], rows[j, start:end]
                for slot in range(len(row)):
                    real[slot] += a * row[slot]
                    imaginary[slot] += b * row[slot]
