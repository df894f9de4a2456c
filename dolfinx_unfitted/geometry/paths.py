"""Smooth parametrised curves."""

from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

__all__ = ["EllipsePath", "Path", "fit"]


class Path:
    closed = True
    breakpoints = np.empty(0)

    def point(self, t):
        raise NotImplementedError

    def tangent(self, t):
        raise NotImplementedError

    @cached_property
    def samples(self):
        t = np.linspace(0, 1, 81)
        for _ in range(30):
            z = self.tangent(t) @ [1, 1j]
            coarse = np.abs(np.angle(z[1:] / z[:-1])) > np.radians(5)
            if not coarse.any():
                break
            t = np.union1d(t, (t[1:] + t[:-1])[coarse] / 2)
        return t


class EllipsePath(Path):
    def __init__(self, centre, axes):
        self.centre, self.axes = np.asarray(centre, float), np.asarray(axes, float)

    def point(self, t):
        a = 2 * np.pi * np.asarray(t, float)[..., None]
        return self.centre + (np.cos(a) * self.axes[0] + np.sin(a) * self.axes[1])

    def tangent(self, t):
        a = 2 * np.pi * np.asarray(t, float)[..., None]
        return 2 * np.pi * (np.cos(a) * self.axes[1] - np.sin(a) * self.axes[0])


class PolynomialPath(Path):
    def __init__(self, poly):
        self.point, self.tangent = poly, poly.derivative()


def fit(f):
    from scipy.interpolate import make_interp_spline

    t = np.linspace(0, 1, 513)
    x = np.asarray(f(t), float)
    x = x.T.copy() if x.shape[0] == 2 else x
    x[-1] = x[0]
    if np.sum(x[:-1, 0] * x[1:, 1] - x[1:, 0] * x[:-1, 1]) < 0:
        x = x[::-1]
    spline = make_interp_spline(t, x, k=11, bc_type="periodic")
    c = [spline(t[:-1], nu=k) / np.prod(np.arange(1.0, k + 1)) for k in range(11, -1, -1)]
    return PolynomialPath(PPoly(np.array(c), t, extrapolate="periodic"))
