"""A point source in an unbounded uniform medium."""

import numpy as np
from scipy.special import kv

from .laplace import wavelet_rule

__all__ = ["point_source_pressure"]


def point_source_pressure(x, times, position, wavelet, *, rho=1.0, c=1.0, tolerance=1e-11):
    """The pressure, of shape (n, *times.shape), for ``f = wavelet(t) delta(x - position)``.

    Its Laplace transform is ``rho s W(s) K_0(s r / c) / (2 pi)``. The wavelet must be smooth and
    negligible before t = 0; for a rough one, raise `tolerance`.
    """
    r = np.hypot(x[0] - position[0], x[1] - position[1])
    s, weights = wavelet_rule(wavelet, times, tolerance)
    transfer = rho * s / (2 * np.pi) * kv(0, np.outer(r, s) / c)
    return (transfer @ weights.T).real.reshape(r.size, *np.shape(times))
