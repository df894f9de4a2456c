"""Conditions on the outer boundary. A new kind is a subclass of `Wall`, in a file of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from dolfinx_unfitted.fem.measures import SIDES, check_place
from dolfinx_unfitted.model.pml import PML

__all__ = ["AXES", "KINDS", "BoundarySpec", "Conditions", "Wall", "conditions"]

AXES = "left", "bottom"
"""The sides that may be an axis of rotation."""
KINDS: dict[str, type["Wall"]] = {}
"""Every kind of wall, by its key."""


@dataclass(frozen=True)
class Wall:
    """The local condition v.n = Y p, with n the outward normal and Y the admittance.

    Attributes:
        key: Its name in a case file. A wall with no field is that word, in scripts too. One with
            a field is written {key = value}.
        is_soft: Whether Y is infinite, so that p = 0.
        is_open: Whether it stands for more of the same fluid, from which a plane wave may come.
    """

    key: ClassVar[str]
    is_soft: ClassVar[bool] = False
    is_open: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls.key, cls)

    def admittance(self, impedance: Any) -> Any:
        """Y in m/(Pa s), beside a fluid whose rho c is a number, an array or a UFL expression."""
        return 0

    def reflection(self, impedance: float, cosine: float) -> float:
        """The amplitude (cos - rho c Y) / (cos + rho c Y) that a plane wave is reflected with."""
        relative = impedance * self.admittance(impedance)
        return -1 if self.is_soft else (cosine - relative) / (cosine + relative)


class _Soft(Wall):
    key, is_soft = "soft", True


class _Hard(Wall):
    key = "hard"


class _Absorbing(Wall):
    key, is_open = "absorbing", True

    def admittance(self, impedance: Any) -> Any:
        return 1 / impedance


Place = str | Callable[[np.ndarray], Any]
Conditions = Mapping[Place, Wall | PML]
BoundarySpec = str | Wall | PML | Mapping[Place, str | Wall | PML]


def conditions(boundary: BoundarySpec, axis: str | None = None) -> Conditions:
    """The user's boundary conditions by place, checked. Nothing crosses an axis, so it is hard."""
    if not (axis is None or (isinstance(axis, str) and axis in AXES)):
        raise ValueError(
            f"axis is {axis!r}: choose 'left' or 'bottom', the side of the box that is the axis "
            "of rotation, or None for the plane."
        )
    if isinstance(boundary, PML):
        boundary = {side: boundary for side in SIDES if side != axis}
    elif not isinstance(boundary, Mapping):
        boundary = {lambda x: True: boundary}
    entries = {place: _checked(place, condition) for place, condition in boundary.items()}
    if axis and entries.pop(axis, _Hard()) != _Hard():
        raise ValueError(
            f"The side {axis!r} is the axis, and so no boundary: give it no condition."
        )
    return entries | {axis: _Hard()} if axis else entries


def _checked(place: object, condition: object) -> Wall | PML:
    check_place(place)
    if condition is PML or (isinstance(condition, str) and condition.lower() == "pml"):
        raise ValueError(
            f"{condition!r} is no boundary condition: write PML() in its place. The layer takes "
            "the outermost cells, so make the mesh with corners, cells = PML().pad(corners, cells)."
        )
    if callable(place) and isinstance(condition, PML):
        raise ValueError(f"A PML takes a whole side: give it one of {SIDES}, not a marker.")
    if isinstance(condition, Wall | PML):
        return condition
    words = tuple(key for key, kind in KINDS.items() if not fields(kind))
    if not (isinstance(condition, str) and condition in words):
        others = "".join(f"{kind.__name__}(...), " for kind in KINDS.values() if fields(kind))
        raise ValueError(
            f"{condition!r} is no boundary condition: use one of {words}, {others}or PML()."
        )
    return KINDS[condition]()
