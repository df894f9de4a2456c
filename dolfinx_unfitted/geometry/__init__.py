"""Shapes and regions: curves, crossings, inside or outside. Knows no mesh."""

from .arrangement import Arrangement, Interface, arrange
from .errors import GeometryError
from .shapes import Circle, Curve, Ellipse, Shape

__all__ = [
    "Arrangement",
    "Circle",
    "Curve",
    "Ellipse",
    "GeometryError",
    "Interface",
    "Shape",
    "arrange",
]
