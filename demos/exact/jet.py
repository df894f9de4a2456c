"""Just enough automatic differentiation to manufacture a source from a formula."""

from dataclasses import dataclass

import numpy as np

__all__ = ["Jet", "coordinates", "cos", "exp", "sin", "sqrt"]


@dataclass(frozen=True)
class Jet:
    """A function's value (n,), gradient (2, n) and Laplacian (n,) at n points."""

    value: np.ndarray
    gradient: np.ndarray
    laplacian: np.ndarray

    __array_ufunc__ = None  # so that a NumPy scalar times a jet is a jet

    def compose(self, f, df, ddf):
        """The jet of f(self), from the values there of f and two of its derivatives."""
        squared = (self.gradient**2).sum(axis=0)
        return Jet(f, df * self.gradient, df * self.laplacian + ddf * squared)

    def __add__(self, other):
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.laplacian)
        return Jet(
            self.value + other.value,
            self.gradient + other.gradient,
            self.laplacian + other.laplacian,
        )

    def __mul__(self, other):
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.laplacian * other)
        cross = 2 * (self.gradient * other.gradient).sum(axis=0)
        return Jet(
            self.value * other.value,
            self.gradient * other.value + self.value * other.gradient,
            self.laplacian * other.value + cross + self.value * other.laplacian,
        )

    def __sub__(self, other):
        return self + -1 * other

    def __pow__(self, n):
        return self if n == 1 else self * self ** (n - 1)

    __radd__, __rmul__ = __add__, __mul__


def coordinates(x):
    """The jets of the abscissa and the ordinate."""
    zero, one = np.zeros_like(x[0]), np.ones_like(x[0])
    return Jet(x[0], np.array([one, zero]), zero), Jet(x[1], np.array([zero, one]), zero)


def sin(a):
    value = np.sin(a.value)
    return a.compose(value, np.cos(a.value), -value)


def cos(a):
    return sin(a + np.pi / 2)


def exp(a):
    value = np.exp(a.value)
    return a.compose(value, value, value)


def sqrt(a):
    """The root, kept finite at zero, where its derivatives must be multiplied by zero."""
    value = np.sqrt(np.maximum(a.value, 1e-100))
    return a.compose(value, 0.5 / value, -0.25 / value**3)
