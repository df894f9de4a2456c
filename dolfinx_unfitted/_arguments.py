"""Checks of the numbers and points that users give. Each raises ValueError for a bad one."""

import difflib
import math
import sys
import warnings
from numbers import Integral, Real

import numpy as np
import numpy.typing as npt

__all__ = [
    "Sealed",
    "Strict",
    "as_floats",
    "as_points",
    "checked_box",
    "checked_number",
    "checked_point",
    "is_in_plane",
    "is_integer",
    "is_positive",
]


_PACKAGE = __name__.partition(".")[0]


class Strict:
    """An object of ours on which a user cannot set a misspelt attribute unawares.

    A name close to a real one is an error. Any other may be the user's own tag, and is warned of.
    A user's subclass may have what attributes it likes.
    """

    def __setattr__(self, name: str, value: object) -> None:
        caller = sys._getframe(1)
        while caller.f_code.co_name == "__setattr__" and caller.f_back:
            caller = caller.f_back
        kind, by_us = type(self), caller.f_globals.get("__name__", "").startswith(_PACKAGE)
        known = name in vars(self) or hasattr(kind, name) or name.startswith("_")
        is_foreign = not by_us and kind.__module__.startswith(_PACKAGE)
        if is_foreign and not name.startswith("_") and self._refuses(name):
            raise AttributeError(f"{name} cannot be assigned: make a new {kind.__name__}.")
        if is_foreign and not known:
            message = f"{kind.__name__} has no attribute {name!r}"
            public = [other for other in dir(self) if not other.startswith("_")]
            if near := difflib.get_close_matches(name, public, 1, cutoff=0.7):
                raise AttributeError(f"{message}: did you mean {near[0]!r}?")
            warnings.warn(f"{message}, so setting it changes no result.", stacklevel=2)
        super().__setattr__(name, value)

    def _refuses(self, name: str) -> bool:
        """Whether a user may not assign an attribute."""
        return False


class Sealed(Strict):
    """One whose attributes a user may only read, since the rest of it was made from them."""

    _assignable: tuple[str, ...] = ()

    def _refuses(self, name: str) -> bool:
        return name in vars(self) and name not in self._assignable


def is_integer(value: object, least: float = -math.inf, most: float = math.inf) -> bool:
    """Whether a value is a whole number within some bounds. True and False are none."""
    return (
        isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most
    )


def is_positive(value: object, below: float = math.inf) -> bool:
    """Whether a value is a number above zero and below a bound."""
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < below


def checked_number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number as a float, or an error."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}, but must be a finite number")
    if positive and value <= 0:
        raise ValueError(f"{name} is {value!r}, but must be positive")
    return float(value)


def as_floats(values: npt.ArrayLike, name: str) -> np.ndarray:
    """A user's numbers as a new array, or an error that calls them `name`."""
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} are {values!r:.80}: give a list or an array of real numbers.")


def is_in_plane(points: np.ndarray) -> bool:
    """Whether points of shape (..., 2) or (..., 3) have no z beyond round-off."""
    return not abs(points[..., 2:]).max(initial=0) > 1e-9 * abs(points[..., :2]).max()


def as_points(points: npt.ArrayLike) -> np.ndarray:
    """A list of points of shape (n, 2) or (n, 3) as a new array of shape (n, 2)."""
    array = as_floats(points, "The points")
    if array.size == 0:
        return np.zeros((0, 2))
    if array.ndim == 2 and array.shape[1] in (2, 3):
        if not is_in_plane(array):
            raise ValueError(
                f"The points have shape {array.shape}, and a third column that is not zero: the "
                "plane has no z. If their rows are x and y, write np.transpose(points)."
            )
        return array[:, :2]
    hint = ""
    if array.shape in ((2,), (3,)):
        hint = f" For one point, write [{tuple(array.tolist())}]."
    elif array.ndim == 2 and len(array) in (2, 3):
        hint = " If their rows are x and y, write np.transpose(points)."
    raise ValueError(f"The points have shape {array.shape}: pass shape (n, 2) or (n, 3).{hint}")


def checked_point(name: str, point: npt.ArrayLike) -> np.ndarray:
    """Two or three finite coordinates as a new array of shape (2,), or an error."""
    try:
        array = np.array(point, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape not in ((2,), (3,)) or not np.isfinite(array).all():
        raise ValueError(f"{name} is {point!r}: give two finite numbers, (x, y).")
    if not is_in_plane(array):
        raise ValueError(f"{name} is {point!r}, but the plane has no z: give (x, y).")
    return array[:2]


def checked_box(corners: npt.ArrayLike) -> np.ndarray:
    """The lower left and the upper right corner of a box, shape (2, 2)."""
    try:
        box = np.array(corners, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape != (2, 2) or not np.isfinite(box).all() or not np.all(box[0] < box[1]):
        raise ValueError(
            f"corners must be [(x_min, y_min), (x_max, y_max)], finite and in that order, "
            f"not {corners!r}."
        )
    return box
