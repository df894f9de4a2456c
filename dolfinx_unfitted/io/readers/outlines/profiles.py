"""Outlines that are one list of points: tables, wing sections and Bellhop's boundaries."""

import re
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import shapely

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.geometry import Below
from dolfinx_unfitted.geometry.shapes.drawings import Drawing
from dolfinx_unfitted.geometry.shapes.layers import levelled
from dolfinx_unfitted.geometry.shapes.polygons import turns
from dolfinx_unfitted.io.readers.outlines.wings import is_wing, read_wing
from dolfinx_unfitted.io.readers.table_layout import read_table
from dolfinx_unfitted.io.readers.tables import read_points
from dolfinx_unfitted.io.readers.text import FileFormatError, parse_number, read_table_lines

__all__ = ["read_bathymetry", "read_ring", "read_scaled_points"]

_LARGEST = 1e30
# The least turn that is a corner on the first tenth of a wing, and on the rest.
_NOSE_CORNER, _WING_CORNER = np.radians([100, 15])


def read_scaled_points(path: Path, unit: float | None) -> np.ndarray:
    """A table's points (n, 2) in m. `unit` is the length of one of its units, whatever it says."""
    if _may_be_wing(path) and (wing := read_wing(path)) is not None:
        return _checked(path, wing * (unit or 1))
    points = read_points(path)
    if unit is not None:
        table = read_table(path)
        x, y, z = map(table.column, "xyz")
        columns = x or 0, next(j for j in (y, z, 1) if j is not None)
        points = points / [table.factor(j, "length") or 1 for j in columns] * unit
    return _checked(path, points)


def read_ring(path: Path, unit: float | None) -> Any:
    """The Shapely polygon through a table's points. A wing is smooth all round its nose."""
    points = read_scaled_points(path, unit)
    if len(points) < 3:
        raise FileFormatError(f"{path}: there are {len(points)} points: give at least 3")
    polygon, chord = shapely.Polygon(points), unit or 1
    if not (_may_be_wing(path) and is_wing(points / chord, 0.01)):
        return polygon
    tail = points[[0, -1]] @ [1, 1j]

    def corners(z: np.ndarray) -> np.ndarray:
        least = np.where(z.real < 0.1 * chord, _NOSE_CORNER, _WING_CORNER)
        return np.isin(z, tail) | (turns(z) > least)

    return Drawing(polygon, corners)


def read_bathymetry(path: Path, unit: float | None, *, smooth: bool = False) -> Below:
    """What lies under the sea bed or the surface in a Bellhop file, with y = -depth.

    The file has a type in quotes, a count, and rows of a range in km and a depth in m. As in
    Bellhop, the line is straight between the points and level beyond the first and the last.
    """
    kind, rows = "", []
    for number, line in read_table_lines(path):
        words = re.findall(r"[^\s,;|\"'/]+", re.split(r"[!#%]", line)[0].upper())
        values = [parse_number(word) for word in words]
        if values and values[0] is not None:
            rows.append((number, values[: values.index(None)] if None in values else values))
        elif words and rows:
            raise FileFormatError.at(path, number, f"expected numbers, but found {line[:60]!r}")
        elif words and re.fullmatch(r"[LCR][SL]?", words[0]):
            kind = words[0]
    if kind.startswith("R"):
        raise FileFormatError(f"{path} is a grid for Bellhop3D: save one section of it")
    if not rows or len(rows[0][1]) != 1:
        raise FileFormatError(f"{path} must begin with a type, such as 'L', and a count of points")
    (first, (count,)), *rows = rows
    if count != len(rows) or not rows:
        cause = f"the count is {count:g}, but {len(rows)} rows follow"
        raise FileFormatError.at(path, first, cause)
    for number, values in rows:
        if len(values) < 2 or (len(values) > 2 and kind[1:] != "L"):
            cause = f"expected a range and a depth, but found {len(values)} number(s)"
            raise FileFormatError.at(path, number, cause)
    if kind[1:] == "L":
        warn(MPI.COMM_SELF, f"{path}: its speeds and densities are not used: give a material.")
    factors = (1e3, -1) if unit is None else (unit, -unit)
    points = _checked(path, np.array([values[:2] for _, values in rows]) * factors)
    if len(backwards := np.flatnonzero(np.diff(points[:, 0]) <= 0)):
        raise FileFormatError.at(path, rows[backwards[0] + 1][0], "the ranges must increase")
    if len(points) == 1:
        return Below(points[0, 1])
    return levelled(Below(points, smooth=smooth), *points[[0, -1], 0])


def _may_be_wing(path: Path) -> bool:
    return path.suffix.lower() == ".dat"


def _checked(path: Path, points: np.ndarray) -> np.ndarray:
    if not (abs(points) < _LARGEST).all():
        raise FileFormatError(f"{path}: a coordinate is too large")
    return points
