"""Receivers, wavelets and curve points from tables, as people and instruments save them.

Cells are separated by commas, semicolons, tabs or spaces, and numbers have a decimal point or a
decimal comma. Titles, blank rows and comments (after ``#``, ``%``, ``!`` or ``//``) are skipped. A
header is optional. With one, columns may come in any order, and others may stand among them. A
unit, as in ``x (mm)`` or ``time_us``, is converted to SI. Whatever could be read in two ways raises
`FileFormatError` with the line and the cause.

Nothing here is collective: each rank that calls a reader reads the file.
"""

import functools
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.io.readers.table import Table
from dolfinx_unfitted.io.readers.table_layout import read_table
from dolfinx_unfitted.io.readers.text import TABLE_MEGABYTES, UNDECODED, FileFormatError, read_text
from dolfinx_unfitted.io.readers.units import Dimension

__all__ = ["Stations", "around_aerofoil", "read_points", "read_samples", "read_stations"]

_SIGNALS: tuple[Dimension, ...] = ("pressure", "speed", "volume rate")


@dataclass(frozen=True)
class Stations:
    """Named positions. Names are the user's text, unfit for a path or a formula as they stand.

    Attributes:
        names: As written in the file; empty if it has none.
        networks: As written in the file, or ``AA``.
        points: Positions in m, of shape (n, 2).
    """

    names: tuple[str, ...]
    networks: tuple[str, ...]
    points: npt.NDArray[np.float64]

    @property
    def labels(self) -> list[str]:
        """The names, with their networks if those differ."""
        if len(set(self.networks)) == 1:
            return list(self.names)
        return [f"{net}.{name}" for net, name in zip(self.networks, self.names, strict=True)]


def read_points(path: str | Path) -> npt.NDArray[np.float64]:
    """Read rows of ``x y`` (or ``x z``) in m, as an array of shape (n, 2)."""
    table = read_table(path)
    points = _positions(table, _coordinate_columns(table))
    if re.match(r"\s*'[LC]S?'", table.notes.get(1, "")) and not table.header:
        return table.in_si(points, [1e3, 1])  # Bellhop's bathymetry has its ranges in km
    return around_aerofoil(points)


def read_samples(
    path: str | Path, dimension: Dimension | None = None
) -> tuple[npt.NDArray[np.float64], npt.NDArray[np.float64]]:
    """Read rows of ``time value``: increasing times in s, and values in SI, each of shape (n,).

    Args:
        path: The file.
        dimension: What the values must be if they have a unit; by default a pressure, a speed or a
            volume rate. An instrument's volts always pass.
    """
    times, values = _samples(path, read_text(path, TABLE_MEGABYTES), dimension)
    return times.copy(), values.copy()


@functools.lru_cache(2)
def _samples(path: str | Path, _text: str, dimension: Dimension | None) -> np.ndarray:
    """Shape (2, n). The sources of an array share a file, which is parsed again only if changed."""
    table = read_table(path)
    first, second = table.column("time"), table.column("value")
    if first is None and second is None:  # an oscilloscope's axes
        first, second = table.column("x"), table.column("y")
    time, value = _pair(table, first, second, "time and value")
    samples = table.numbers([time, value])
    if (rows := np.flatnonzero(samples[1:, 0] <= samples[:-1, 0])).size:
        earlier, later = samples[rows[0] : rows[0] + 2, 0]
        raise table.error(rows[0] + 1, f"time {later} follows {earlier}, but times must increase")
    signal = table.factor(value, *([dimension] if dimension else _SIGNALS), "voltage")
    if table.clock:
        start, tick = table.clock
        samples[:, 0] += start / tick
    elif (tick := table.factor(time, "time") or 0) == 0 and table.role(time) == "count":
        raise FileFormatError(
            f"{path}: the column {table.header[time]!r} counts the samples: give their times"
        )
    return table.in_si(samples, [tick, signal]).T


def read_stations(path: str | Path) -> Stations:
    """Read rows of ``x y`` or ``name x y``, or a SPECFEM2D ``STATIONS`` file.

    The last has rows of ``station network x z elevation burial``. As in SPECFEM2D, a receiver
    stands at (x, z), the elevation does not move it, and the burial must be zero.
    """
    table = read_table(path)
    width, count = len(table.columns), len(table.lines)
    name, network, burial = map(table.column, ("name", "network", "burial"))
    labelled = any(table.role(j) in ("x", "y", "z") for j in range(width))
    if not labelled and width == 6 and all(map(table.is_numeric, range(2, 6))):
        name, network, burial, columns = 0, 1, 5, [2, 3]
    else:
        columns = _coordinate_columns(table)
        if name is None:
            others = (j for j in range(width) if j not in (*columns, network))
            text = (j for j in others if any(table.columns[j]) and not table.is_numeric(j))
            name = next(text, None)
    points = _positions(table, columns)
    if burial is not None and (buried := np.flatnonzero(table.numbers([burial]))).size:
        cause = (
            f"the burial is {table.columns[burial][buried[0]]}, which SPECFEM2D refuses too: "
            "take it off z, and write 0 in its place"
        )
        raise table.error(buried[0], cause)
    names = ("",) * count if name is None else _texts(table.columns[name])
    if names[-1].lower() in ("total", "sum", "mean", "average"):
        raise table.error(-1, f"{names[-1]!r} looks like a summary row: delete or rename it")
    networks = ("AA",) * count if network is None else _texts(table.columns[network])

    first_rows: dict[tuple[str, str], int] = {}
    for row, key in enumerate(zip(names, networks, strict=True)):
        for what, column, entry in zip(("name", "network"), (name, network), key, strict=True):
            if column is not None and not entry:
                raise table.error(row, f"the {what} is missing")
        if UNDECODED in "".join(key):
            raise table.error(row, f"{key[0]!r} is in an unknown encoding: save the file as UTF-8")
        if re.search(r"[\x00-\x1f\x7f-\x9f]", "".join(key)):
            raise table.error(row, f"{key[0]!r} holds a control character: delete it")
        if key[0] and (first := first_rows.setdefault(key, row)) != row:
            cause = f"{key[0]!r} is also the name on line {table.lines[first]}: rename one"
            raise table.error(row, cause)
    return Stations(names, networks, points)


def _texts(cells: tuple[str, ...]) -> tuple[str, ...]:
    """Names with single spaces, and with each accent joined to its letter."""
    return tuple(unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells)


def _coordinate_columns(table: Table) -> list[int]:
    x, y, z = map(table.column, "xyz")
    if y is not None and z is not None:
        uses_y, uses_z = table.numbers([y, z]).any(axis=0)
        if uses_y and uses_z:
            raise FileFormatError(
                f"{table.path} has values for both {table.header[y]!r} and {table.header[z]!r}, "
                "but the model is two-dimensional: keep one of the two columns"
            )
        y = z if uses_z else y
    if not table.header and len(table.columns) == 3 and all(map(table.is_numeric, range(3))):
        # Rows of x y 0, unless the first column could be counting them.
        first, _, third = table.numbers([0, 1, 2]).T
        if not third.any() and ((first % 1).any() or (first[1:] <= first[:-1]).any()):
            return [0, 1]
    x = table.column("horizontal") if x is None else x
    y = z if y is None else y
    columns = _pair(table, x, table.column("vertical") if y is None else y, "x and y")
    unknown = [label for j, label in enumerate(table.header) if label[2:] and not table.role(j)]
    if columns == [1, 0] and unknown and table.separator == " " and len(table.columns) == 2:
        raise FileFormatError(
            f"{table.path}: {' '.join(table.header)[:80]!r} could be a title, or put y before x: "
            "add a header that labels x and y"
        )
    return columns


def _pair(table: Table, first: int | None, second: int | None, wanted: str) -> list[int]:
    """Two columns of numbers: those that the header names, and else the only ones there are."""
    if first is not None and second is not None:
        return [first, second]
    taken = {first, second, table.column("name"), table.column("network")}
    # An unlabelled column is a data frame's index.
    taken |= {j for j, label in enumerate(table.header) if not label}
    spare = [j for j in range(len(table.columns)) if j not in taken and table.is_numeric(j)]
    missing = (first, second).count(None)
    if len(spare) > missing:
        spare = [j for j in spare if table.role(j) != "count"]
    if len(spare) != missing:
        found = len(spare) + 2 - missing
        cause = f"{found} columns hold numbers: keep two, or add a header that labels {wanted}"
        raise table.error(0, cause)
    return [spare.pop(0) if j is None else j for j in (first, second)]


def _positions(table: Table, columns: list[int]) -> npt.NDArray[np.float64]:
    factors = [table.factor(j, "length") for j in columns]
    for j, factor, other in zip(columns, factors, factors[::-1], strict=True):
        if factor is None and table.role(j) == "angle":
            cause = "is an angle: project the points to metres"
        elif factor is None and other not in (None, 1):
            cause = "has no unit, but the other coordinate has: give each its own"
        else:
            continue
        raise FileFormatError(f"{table.path}: the column {table.header[j][:80]!r} {cause}")
    return table.in_si(table.numbers(columns), factors)


def around_aerofoil(points: np.ndarray) -> np.ndarray:
    """The points as they are, unless they are an aerofoil in Lednicer's form.

    That has the two counts first, and then each side from the leading edge to the trailing edge.
    """
    counts, rest = points[0], points[1:]
    if (counts % 1).any() or counts.min() < 3 or counts[0] != len(rest) - counts[1]:
        return points
    upper, lower = np.split(rest, [int(counts[0])])
    if abs(rest).max() > 1.1 or (upper[0] != lower[0]).any():
        return points
    return np.concatenate([upper[::-1], lower[1:]])
