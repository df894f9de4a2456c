"""The error raised for geometry that cannot be meshed."""

__all__ = ["GeometryError"]


class GeometryError(ValueError):
    """A shape, or a combination of shapes, that cannot be meshed."""
