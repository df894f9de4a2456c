"""Modified Bessel functions of all orders at once, as ratios that neither overflow nor vanish."""

from typing import NamedTuple

import numpy as np
from scipy.special import ive, kve

__all__ = ["Bessel", "bessel_i", "bessel_k"]


class Bessel(NamedTuple):
    """Z_m(z) = exp(exponent) factors[0] ... factors[m], with the order m on the last axis."""

    exponent: np.ndarray
    factors: np.ndarray
    slope: np.ndarray  # Z_m' / Z_m

    def __mul__(self, other):
        scale = np.exp(self.exponent + other.exponent)
        return scale * np.cumprod(self.factors * other.factors, axis=-1)

    def __truediv__(self, other):
        scale = np.exp(self.exponent - other.exponent)
        return scale * np.cumprod(self.factors / other.factors, axis=-1)


def bessel_i(z, count, shift=0.0):
    """I_m(z) for m < count and Re z > 0, by the recurrence that is stable downwards.

    With a shift it is I_(m + shift)(z) / z^shift, and a shift of 1/2 gives the spherical kind.
    """
    top = count + 30
    above, below = ive(top + shift + 1, z), ive(top + shift, z)
    # Where I underflows, z is so far below the order that any start is soon forgotten.
    known = np.abs(above) > 1e-280
    ratios = [np.divide(above, below, out=z / (2 * top + 2), where=known)]
    for m in range(top, 0, -1):
        ratios.append(z / (2 * (m + shift) + z * ratios[-1]))
    factors = np.stack([ive(shift, z) / z**shift, *ratios[::-1][:count]], axis=-1)
    z = z[..., None]
    return Bessel(z.real, factors[..., :-1], np.arange(count) / z + factors[..., 1:])


def bessel_k(z, count, shift=0.0):
    """K_m(z) likewise, by the recurrence that is stable upwards."""
    ratios = [kve(shift + 1, z) / kve(shift, z)]
    for m in range(1, count):
        ratios.append(2 * (m + shift) / z + 1 / ratios[-1])
    factors = np.stack([kve(shift, z) / z**shift, *ratios], axis=-1)
    z = z[..., None]
    return Bessel(-z, factors[..., :-1], np.arange(count) / z - factors[..., 1:])
