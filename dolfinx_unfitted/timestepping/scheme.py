"""The strongly stable explicit scheme of Chen, Liu and Xiang, as a polynomial."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from dolfinx_unfitted._arguments import is_integer, is_positive

__all__ = ["MAX_ORDER", "TaylorScheme", "checked_step", "is_stable", "round_down"]

MAX_ORDER = 16
# The fractions of a measured limit that a step may take, and takes by default. Lanczos's estimate
# of norm(D) is from below, by less than 1%, so that limit itself is not stable.
_MOST, _SAFETY = 0.99, 0.98


def round_down(step: float) -> float:
    """A step cut to three digits, so that the round-off of a partition does not show in it."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 2)
    return float(f"{math.floor(step / unit) * unit:.3g}")


def is_stable(step: float, limit: float) -> bool:
    """Whether a step is surely stable, given the limit that the measured norm(D) sets."""
    return step <= _MOST * limit


def checked_step(step: float | None, limit: float, scheme: str) -> float:
    """The user's step if it is stable, and without one a step just below the limit."""
    if step is None:
        return round_down(_SAFETY * limit)
    if not is_positive(step):
        raise ValueError(f"time_step is {step!r}: give a positive number, or leave it out.")
    if not is_stable(step, limit):
        raise ValueError(
            f"time_step={step:g} is above the stability limit {_MOST * limit:.6g} of {scheme}: "
            f"use at most {round_down(_SAFETY * limit):g}, or leave it out."
        )
    return float(step)


@dataclass(frozen=True)
class TaylorScheme:
    """Within a step, y(t + s) = sum over j of c_j y^(j)(t) s^j.

    Up to the order r, c_j = 1 / j!. For r = 1 or 2 (mod 4) that polynomial would amplify the slow
    modes of a skew system, and one more term with c_(r+1) = 1 / (r! (r + gamma)) damps them.
    """

    order: int
    gamma: float = 0.1

    def __post_init__(self) -> None:
        order, gamma = self.order, self.gamma
        if not is_integer(order, 1, MAX_ORDER):
            raise ValueError(f"order is {order!r}: choose an integer from 1 to {MAX_ORDER}.")
        if not is_positive(gamma, below=1):
            raise ValueError(f"gamma is {gamma!r}: choose a number between 0 and 1, such as 0.1.")

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The c_j."""
        return np.array(self._fractions(), dtype=float)

    @property
    def degree(self) -> int:
        """Degree of the polynomial, and the number of derivatives that a step computes."""
        return len(self.coefficients) - 1

    @cached_property
    def limit(self) -> float:
        """The largest step times norm(D) at which no mode of a skew D grows, anywhere in a step.

        That is the first positive root of |P(iy)|^2 - 1. Its terms up to order r cancel, which
        only exact arithmetic sees.
        """
        c = np.array([(-1) ** (j // 2) * value for j, value in enumerate(self._fractions())])
        growth = polynomial.polyadd(
            np.convolve(c[::2], c[::2]), [0, *np.convolve(c[1::2], c[1::2])]
        )
        roots = polynomial.polyroots(np.trim_zeros(growth[1:]).astype(float))
        return math.sqrt(min(y.real for y in roots if y.real > 0 and abs(y.imag) < 1e-9 * y.real))

    def stable_step(self, frequency: float, damping: float = 0.0) -> float:
        """The largest step for eigenvalues in the rectangle [-damping, 0] x [-i, i] frequency."""
        step = self.limit / frequency
        s = np.linspace(0, 1, 200)[1:]
        outline = np.concatenate([1j * frequency - s * damping, 1j * s * frequency - damping])
        while damping and abs(polynomial.polyval(step * outline, self.coefficients)).max() > 1:
            step *= 0.99
        return step

    def weights(self, s: float | np.ndarray, order: int) -> np.ndarray:
        """Maps the derivatives of a system of some order to its state a time s later.

        Returns:
            Shape (*s.shape, order, order + degree).
        """
        terms = self.coefficients * np.asarray(s)[..., None] ** np.arange(self.degree + 1)
        weights = np.zeros((*terms.shape[:-1], order, order + self.degree))
        for i in range(order):
            weights[..., i, i : i + self.degree + 1] = terms
        return weights

    def _fractions(self) -> list[Fraction]:
        r = int(self.order)
        c = [Fraction(1, math.factorial(j)) for j in range(r + 1)]
        return [*c, c[r] / (r + Fraction(float(self.gamma)))] if r % 4 in (1, 2) else c
