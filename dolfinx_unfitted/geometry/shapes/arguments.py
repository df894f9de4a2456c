"""Checks of the numbers, points and functions that users give to shapes."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_unfitted._arguments import Strict, is_in_plane
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.numerics import EPSILON, as_complex

__all__ = [
    "Described",
    "distinct",
    "evaluate",
    "numbers",
    "point_list",
    "point_of",
    "point_text",
    "require_finite",
]


class Described(Strict):
    """An object that shows its constructor's arguments as attributes, which cannot be changed."""

    _shown: tuple[str, ...] = ()

    def _show(self, **arguments: Any) -> None:
        for name, value in arguments.items():
            if isinstance(value, np.ndarray):
                value = value.view()
                value.flags.writeable = False
            vars(self).setdefault(name, value)  # a user's subclass may have its own
        self._shown = tuple(arguments)

    def __setattr__(self, name: str, value: object) -> None:
        kind = type(self)
        if name in self._shown and kind.__module__.startswith(__package__):
            raise AttributeError(f"{name} cannot be assigned: make a new {kind.__name__}.")
        super().__setattr__(name, value)


def numbers(value: Any, shape: tuple[int, ...], what: str, *, positive: bool = False) -> np.ndarray:
    """A finite array of a given shape; ``what`` is the sentence that says so."""
    array = _floats(value)
    if array.shape != shape or not np.isfinite(array).all() or (positive and array.min() <= 0):
        raise GeometryError(f"{what}, not {reprlib.repr(value)}.")
    return array


def point_of(value: Any, what: str) -> complex:
    """A user's point, (x, y) or (x, y, z)."""
    size = 3 if _floats(value).size == 3 else 2
    point = numbers(value, (size,), f"{what} must be a finite point (x, y)")
    if not is_in_plane(point):
        raise GeometryError(
            f"{what} is {reprlib.repr(value)}, but the plane has no z: give (x, y)."
        )
    return complex(as_complex(point))


def point_text(z: complex) -> str:
    """A point as the user would write it."""
    return str((z.real, z.imag))


def point_list(value: Any, least: int, what: str) -> np.ndarray:
    """At least so many points, of shape (n, 2) or (n, 3), as complex numbers."""
    array = _floats(value)
    if array.ndim != 2 or array.shape[1] not in (2, 3) or len(array) < least:
        given = f"shape {array.shape}" if array.size else reprlib.repr(value)
        raise GeometryError(f"{what} needs at least {least} points, in shape (n, 2), not {given}.")
    if not is_in_plane(array):
        raise GeometryError(f"{what} has a third coordinate that is not zero: the plane has no z.")
    return as_complex(array)


def require_finite(z: np.ndarray) -> None:
    """Refuse points that are NaN or infinite, naming a neighbour of the first."""
    finite = np.isfinite(z)
    if not finite.all():
        k = finite.argmin()
        raise Flaw(
            z[k - 1 if k else finite.argmax()],
            f"has a point that is NaN or infinite, at index {k}. Remove or correct it.",
        )


def distinct(z: np.ndarray) -> np.ndarray:
    """Finite points, without those that repeat the one before but for round-off."""
    require_finite(z)
    noise = 1e-12 * abs(z - z[0]).max() + 4 * EPSILON * abs(z).max()
    return z[np.append(True, abs(np.diff(z)) > noise)]


def evaluate(f: Callable[..., Any], x: np.ndarray) -> list[np.ndarray]:
    """The components of a user's function at n arguments, along the last axis of x.

    The function may return constants or shape (n, 2), and need not be vectorised.
    """
    count = x.shape[-1]
    if count < 4:  # Or shapes (n, 2) and (2, n) could not be told apart.
        return [c[:count] for c in evaluate(f, np.tile(x, 4))] if count else [np.empty(0)]
    parts = _components(f, x)
    constants = [k for k, part in enumerate(parts) if not np.ndim(part)]
    for column in (0, count // 3, -1) if constants else ():
        again = _components(f, np.repeat(x[..., [column]], count, axis=-1))
        if not all(np.array_equal(again[k], parts[k], equal_nan=True) for k in constants):
            hint = "Write x, not x[0]: it receives one coordinate"
            raise GeometryError(
                "its function returns one number for a whole array of arguments. "
                f"{hint if x.ndim == 1 else 'Return one for each point'}."
            )
    return [np.broadcast_to(part, count).astype(float) for part in parts]


def _components(f: Callable[..., Any], x: np.ndarray) -> list[Any]:
    """Each is a real number, or one for each argument."""
    count = x.shape[-1]
    with np.errstate(all="ignore"):
        try:
            result = f(x.copy())
        except (TypeError, ValueError):
            result = np.array([f(argument) for argument in x.T])
    if isinstance(result, tuple | list) and len(result) < count:
        parts = list(result)
    else:
        array = np.asarray(result)
        parts = [array] if array.ndim < 2 else list(array.T if len(array) == count else array)
    if any(
        np.shape(p) not in ((), (count,)) or np.asarray(p).dtype.kind not in "fiu" for p in parts
    ):
        raise GeometryError(
            f"its function must return real numbers, one per argument, not {reprlib.repr(result)}."
        )
    return parts


def _floats(value: Any) -> np.ndarray:
    try:
        return np.empty(0) if np.iscomplexobj(value) else np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)
