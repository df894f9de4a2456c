"""SPECFEM2D's interface files. Its ``STATIONS`` files are tables: see `tables.read_stations`."""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.io.readers.text import FileFormatError, parse_number, read_table_lines

__all__ = ["interface_height", "read_interfaces"]

# Two numbers, with no comma that could separate them or group thousands.
_DECIMAL_COMMAS = re.compile(
    r"(?=.*;|(?!.*,\d{3}\b))[-+\deE]+(?:,[-+\deE]+)?[\s;|]+[-+\deE]+(?:,[-+\deE]+)?"
)


def read_interfaces(path: str | Path) -> list[npt.NDArray[np.float64]]:
    """Read the curves that bound the layers of a model. Not collective.

    The file holds the number of curves; for each, its number of points and rows of ``x z``; and
    then a number of elements for each layer, which an unfitted mesh has no use for.

    Returns:
        The curves from the bottom of the model to its top, both included. Each is an array of
        shape (n, 2) in m, with increasing x.
    """
    records = itertools.dropwhile(lambda record: not record[2], _records(path))  # a title

    def take(size: int, what: str) -> tuple[int, list[float]]:
        for line, text, numbers in records:
            if len(numbers) != size:
                raise FileFormatError.at(path, line, f"expected {what}, but found {text!r}")
            return line, numbers
        raise FileFormatError(f"{path} ends before {what}: is it cut short?")

    def count(what: str, least: int) -> int:
        line, (value,) = take(1, what)
        if value < least or not value.is_integer():
            cause = f"{what} is {value:g}, but must be a whole number, at least {least}"
            raise FileFormatError.at(path, line, cause)
        return int(value)

    curves = []
    for curve in range(1, count("the number of interfaces", 2) + 1):
        points: list[list[float]] = []
        size = count(f"the number of points of interface {curve}", 2)
        for point in range(1, size + 1):
            line, (x, z) = take(2, f"x and z of point {point} of {size} on interface {curve}")
            if points and x <= points[-1][0]:
                cause = f"x = {x} follows {points[-1][0]}, but must increase along an interface"
                raise FileFormatError.at(path, line, cause)
            points.append([x, z])
        curves.append(np.array(points))
    for layer in range(1, len(curves)):
        count(f"the number of elements in layer {layer}", 1)
    for line, text, numbers in records:
        if numbers:
            cause = f"{text!r} follows the last layer: is the number of interfaces too small?"
            raise FileFormatError.at(path, line, cause)
    return curves


def interface_height(points: npt.ArrayLike) -> Callable[[npt.ArrayLike], np.ndarray]:
    """The curve z(x) that SPECFEM2D lays through points of shape (n, 2).

    It is the cubic spline whose end slopes are those of the first and the last chord. Beyond the
    end points it is level.
    """
    from scipy.interpolate import CubicSpline

    x, z = np.asarray(points, dtype=float).T
    slopes = np.diff(z) / np.diff(x)
    spline = CubicSpline(x, z, bc_type=((1, slopes[0]), (1, slopes[-1])))
    return lambda at: spline(np.clip(at, x[0], x[-1]))


def _records(path: str | Path) -> Iterator[tuple[int, str, list[float]]]:
    """Each line with its leading numbers. As in Fortran, words after them are a remark."""
    for line, text in read_table_lines(path):
        if text := re.split(r"[#!]", text)[0].replace('"', " ").strip().strip(",;| \t"):
            words, decimal = re.split(r"[\s,;|]+", text), "."
            if _DECIMAL_COMMAS.fullmatch(text):
                words, decimal = re.split(r"[\s;|]+", text), ","
            numbers = []
            for word in words[:3]:
                if (value := parse_number(word, decimal)) is None:
                    break
                numbers.append(value)
            yield line, text[:80], numbers
