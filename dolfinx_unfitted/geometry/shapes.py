"""Shapes."""

import numpy as np

from .paths import EllipsePath, fit

__all__ = ["Circle", "Curve", "Ellipse", "Shape"]


class Shape:
    pass


class Ellipse(Shape):
    def __init__(self, centre, semi_axes, angle=0.0):
        c, s = np.cos(angle), np.sin(angle)
        self.path = EllipsePath(centre, np.array([[c, s], [-s, c]]) * np.c_[list(semi_axes)])


class Circle(Ellipse):
    def __init__(self, centre, radius):
        super().__init__(centre, (radius, radius))


class Curve(Shape):
    def __init__(self, f):
        self.path = fit(f)
