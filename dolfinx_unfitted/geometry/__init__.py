"""Shapes and regions: curves, crossings, inside or outside. Knows no mesh."""

from dolfinx_unfitted.geometry.arrangement import Arrangement, arrange
from dolfinx_unfitted.geometry.errors import GeometryError
from dolfinx_unfitted.geometry.interface import Interface, InterfaceTable
from dolfinx_unfitted.geometry.shapes.images import LabelImage
from dolfinx_unfitted.geometry.shapes.layers import Below
from dolfinx_unfitted.geometry.shapes.level_sets import LevelSet
from dolfinx_unfitted.geometry.shapes.outlines import Arc, Outline
from dolfinx_unfitted.geometry.shapes.polygons import Polygon
from dolfinx_unfitted.geometry.shapes.smooth import Circle, Curve, Ellipse, Shape, Spline
from dolfinx_unfitted.geometry.tidying import Tolerance

__all__ = [
    "Arc",
    "Arrangement",
    "Below",
    "Circle",
    "Curve",
    "Ellipse",
    "GeometryError",
    "Interface",
    "InterfaceTable",
    "LabelImage",
    "LevelSet",
    "Outline",
    "Polygon",
    "Shape",
    "Spline",
    "Tolerance",
    "arrange",
]
