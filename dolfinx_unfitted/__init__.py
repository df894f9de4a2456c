"""Acoustic waves through curved interfaces, at high order, on a Cartesian grid."""

from dolfinx_unfitted.geometry import (
    Arc,
    Below,
    Circle,
    Curve,
    Ellipse,
    LabelImage,
    LevelSet,
    Outline,
    Polygon,
    Spline,
)

__all__ = [
    "Arc",
    "Below",
    "Circle",
    "Curve",
    "Ellipse",
    "LabelImage",
    "LevelSet",
    "Outline",
    "Polygon",
    "Spline",
]
