"""A fluid."""

from typing import NamedTuple

__all__ = ["Medium"]


class Medium(NamedTuple):
    """Density and speed of sound."""

    rho: float = 1.0
    c: float = 1.0
