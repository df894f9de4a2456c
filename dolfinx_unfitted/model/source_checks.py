"""Checks of what a source is made of. Each gives the value to keep, or raises ValueError."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import numpy.typing as npt
import ufl

from dolfinx_unfitted._arguments import Strict, checked_point
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.shapes.arguments import point_list
from dolfinx_unfitted.geometry.shapes.outlines import Arc
from dolfinx_unfitted.model.wavelets import Wavelet

__all__ = [
    "Checked",
    "checked_direction",
    "checked_origin",
    "checked_path",
    "checked_profile",
    "checked_wavelet",
]


def checked_wavelet(wavelet: Wavelet) -> Wavelet:
    """A wavelet, or an error."""
    if isinstance(wavelet, type):
        name = wavelet.__name__
        raise ValueError(f"The wavelet is the class {name} itself: make one, as in {name}(...).")
    if not callable(wavelet):
        raise ValueError(f"The wavelet is {wavelet!r}: give a function of time, such as a Ricker.")
    return wavelet


def checked_direction(direction: npt.ArrayLike) -> np.ndarray:
    """A plane wave's direction as a unit vector, which cannot be changed in place."""
    vector = checked_point("The direction of a plane wave", direction)
    if not vector.any():
        raise ValueError("The direction of a plane wave is zero: give one such as (1, 0).")
    # What cos(pi / 2) leaves must not count as running into a wall.
    vector[abs(vector) < 1e-12 * abs(vector).max()] = 0
    vector /= np.hypot(*vector)
    vector.flags.writeable = False
    return vector


def checked_origin(origin: npt.ArrayLike | None) -> np.ndarray | None:
    """A plane wave's origin, if it has one."""
    return None if origin is None else checked_point("A plane wave's origin", origin)


def checked_path(path: npt.ArrayLike | Arc) -> np.ndarray | Arc:
    """A transducer's path: an arc, or points of shape (n, 2)."""
    return path if isinstance(path, Arc) else as_real(point_list(path, 2, "A Transducer"))


def checked_profile(name: str, f: Any) -> Any:
    """A transducer's delay or weight."""
    if isinstance(f, ufl.core.expr.Expr):
        raise ValueError(
            f"A transducer's {name} is a {type(f).__name__} of a mesh, which it cannot evaluate: "
            "give a Python function of position, such as one that interpolates its values."
        )
    if not (f is None or callable(f)):
        raise ValueError(
            f"A transducer's {name} is {f!r:.80}: give a function of position. One that is the "
            "same everywhere belongs to the wavelet."
        )
    return f


class Checked(Strict):
    """A source whose attributes pass the same checks when assigned later as when it is made."""

    _checks: ClassVar[Mapping[str, Callable[[Any], Any]]]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, self._checks[name](value) if name in self._checks else value)
