"""Laws of attenuation, each with the dispersion that causality ties to it.

A wave goes as exp(i omega (t - x / c(omega)) - alpha(omega) x). A law is the compliance
kappa = (1 / c - i alpha / omega)^2 / rho that gives this. Its strength enters through one number,
the *loss* alpha c / omega at the law's own frequency.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from dolfinx_unfitted._arguments import checked_number

__all__ = ["Attenuation", "ConstantQ", "PowerLaw"]

Strength = float | Callable[[np.ndarray], Any]

_NEPERS_PER_DB = math.log(10) / 20


@dataclass(frozen=True)
class PowerLaw:
    """Attenuation that grows as a power of the frequency, as in tissue and bone.

    Attributes:
        db_per_cm: The attenuation at `frequency`: a number, or a function of position. It may be 0.
        frequency: In Hz. The material's `c` is the phase speed there.
        exponent: From 0 to 2.
    """

    db_per_cm: Strength
    frequency: float
    exponent: float

    def __post_init__(self) -> None:
        checked_number("The frequency of a PowerLaw", self.frequency, positive=True)
        if not 0 <= checked_number("The exponent of a PowerLaw", self.exponent) <= 2:
            raise ValueError(
                f"The exponent of a PowerLaw is {self.exponent}: choose it from 0 to 2."
            )
        if not callable(self.db_per_cm) and checked_number("db_per_cm", self.db_per_cm) < 0:
            raise ValueError(
                f"db_per_cm is {self.db_per_cm}, which would amplify: make it positive."
            )

    def loss(self, at: Callable[[Strength], Any], speed: Strength) -> Any:
        """The loss, given what evaluates a property."""
        return 100 * _NEPERS_PER_DB * at(self.db_per_cm) * at(speed) / (2 * np.pi * self.frequency)

    def compliance(self, loss: float, omega: np.ndarray) -> np.ndarray:
        """The compliance over 1 / (rho c^2).

        With x = omega / omega_0, c_0 / c is 1 + loss tan(pi y / 2) (x^(y - 1) - 1), written so that
        y = 1 gives its limit, 1 - loss (2 / pi) log x.
        """
        logarithm, excess = np.log(omega / (2 * np.pi * self.frequency)), self.exponent - 1
        factor = 2 / np.pi * np.cos(np.pi * excess / 2) / np.sinc(excess / 2) if excess > -1 else 0
        dispersion = -factor * logarithm * special.exprel(excess * logarithm)
        return (1 + loss * (dispersion - 1j * np.exp(excess * logarithm))) ** 2


@dataclass(frozen=True)
class ConstantQ:
    """The same loss in each wavelength at all frequencies, as in rock and sea beds.

    This is Kjartansson's model: the speed grows as the frequency to the power arctan(1 / q) / pi.

    Attributes:
        q: The quality factor: a number, or a function of position. A wave loses about 27.3 / q dB
            in a wavelength.
        frequency: In Hz. The material's `c` is the phase speed there.
    """

    q: Strength
    frequency: float

    def __post_init__(self) -> None:
        checked_number("The frequency of a ConstantQ", self.frequency, positive=True)
        if not callable(self.q):
            checked_number("q", self.q, positive=True)

    def loss(self, at: Callable[[Strength], Any], speed: Strength) -> Any:
        """The loss, given what evaluates a property."""
        with np.errstate(divide="ignore"):
            return np.tan(np.arctan(np.divide(1, at(self.q))) / 2)

    def compliance(self, loss: float, omega: np.ndarray) -> np.ndarray:
        """The compliance over 1 / (rho c^2)."""
        power = -4 / np.pi * math.atan(loss)
        return (omega / (2 * np.pi * self.frequency)) ** power * (1 - 1j * loss) ** 2


Attenuation = PowerLaw | ConstantQ
