"""Receivers, wavelets and curve points from tables, as people save them.

Cells are separated by commas, semicolons, tabs or spaces, and numbers have a decimal point or a
decimal comma. Titles, blank rows and comments (after ``#``, ``%``, ``!`` or ``//``) are skipped. A
header is optional. With one, columns may come in any order, others may stand among them, and a
length or time labelled with a unit, as in ``x (mm)`` or ``time_us``, is converted to SI. Whatever
could be read in two ways raises `FileFormatError` with the line and the cause.

Nothing here is collective: each rank that calls a reader reads the file.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.io.readers.table_layout import Table, read_table
from dolfinx_unfitted.io.readers.text import UNDECODED, FileFormatError

__all__ = ["Stations", "read_points", "read_samples", "read_stations"]

_LABELS = {  # a label with words of two roles takes the earlier
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "z": ("z",),
    "time": ("t", "time", "times", "seconds"),
    "value": ("value", "values", "amplitude", "wavelet", "signal", "pressure"),
    "network": ("network", "net"),
    "name": ("name", "station", "receiver", "sensor", "label", "id"),
}
_ROLES = {label: role for role, labels in _LABELS.items() for label in labels}
_LENGTHS = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "ft": 0.3048, "in": 0.0254}
_TIMES = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6, "ns": 1e-9}
_MICRO = dict.fromkeys(map(ord, "\u00b5\u03bc" + UNDECODED), "u")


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


def read_points(path: str | Path) -> npt.NDArray[np.float64]:
    """Read rows of ``x y`` (or ``x z``) in m, as an array of shape (n, 2)."""
    table = read_table(path, _is_label)
    return _values(table, _coordinate_columns(table), _LENGTHS)


def read_samples(path: str | Path) -> tuple[npt.NDArray[np.float64], npt.NDArray[np.float64]]:
    """Read rows of ``time value``: increasing times in s, and values as written, each (n,)."""
    table = read_table(path, _is_label)
    columns = _pair(table, _column(table, "time"), _column(table, "value"), "time and value")
    times, values = table.numbers(columns).T
    for row in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        cause = f"time {times[row]} follows {times[row - 1]}, but times must increase"
        raise table.error(row, cause)
    return times * _scale(table, columns[0], _TIMES), values.copy()


def read_stations(path: str | Path) -> Stations:
    """Read rows of ``x y`` or ``name x y``, or a SPECFEM2D ``STATIONS`` file.

    The last has rows of ``station network x z elevation burial``. As in SPECFEM2D, a receiver
    stands at (x, z): the other two numbers do not move it.
    """
    table = read_table(path, _is_label)
    width, count = len(table.columns), len(table.lines)
    name, network = _column(table, "name"), _column(table, "network")
    if not table.header and width == 6 and all(map(table.is_numeric, range(2, 6))):
        name, network, columns = 0, 1, [2, 3]
    else:
        columns = _coordinate_columns(table)
        if name is None:
            others = (j for j in range(width) if j not in (*columns, network))
            text = (j for j in others if any(table.columns[j]) and not table.is_numeric(j))
            name = next(text, None)
    points = _values(table, columns, _LENGTHS)
    names = ("",) * count if name is None else table.columns[name]
    names = tuple(" ".join(text.split()) for text in names)
    if names[-1].lower() in ("total", "sum", "mean", "average"):
        raise table.error(-1, f"{names[-1]!r} looks like a summary row: delete or rename it")
    networks = ("AA",) * count if network is None else table.columns[network]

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


def _words(label: str) -> list[str]:
    return re.findall(r"[a-z]+", label.translate(_MICRO).lower())


def _role(label: str) -> str | None:
    """What a column holds, by its label: ``Receiver X (m)`` is an x, ``Receiver`` a name."""
    roles = {_ROLES[word] for word in _words(label) if word in _ROLES}
    return next((role for role in _LABELS if role in roles), None)


def _is_label(cell: str) -> bool:
    return _role(cell) is not None


def _column(table: Table, role: str) -> int | None:
    """The column that the header gives this role."""
    found = [j for j, label in enumerate(table.header) if _role(label) == role]
    if len(found) > 1 and role != "name":
        labels = " and ".join(repr(table.header[j]) for j in found)
        raise FileFormatError(f"{table.path}: {labels} could each be the {role}: keep one")
    # Beside a name, an id only counts the rows.
    return min(found, key=lambda j: "id" in _words(table.header[j]), default=None)


def _coordinate_columns(table: Table) -> list[int]:
    x, y, z = (_column(table, role) for role in "xyz")
    if y is not None and z is not None:
        uses_y, uses_z = table.numbers([y, z]).any(axis=0)
        if uses_y and uses_z:
            raise FileFormatError(
                f"{table.path} has values for both {table.header[y]!r} and {table.header[z]!r}, "
                "but the model is two-dimensional: keep one of the two columns"
            )
        y = z if uses_z else y
    return _pair(table, x, z if y is None else y, "x and y")


def _pair(table: Table, first: int | None, second: int | None, wanted: str) -> list[int]:
    """Two columns of numbers: those that the header names, and else the only ones there are."""
    taken = {first, second, _column(table, "name"), _column(table, "network")}
    if table.header:  # an unlabelled column is a data frame's index
        taken |= {j for j, label in enumerate(table.header) if not label}
    spare = [j for j in range(len(table.columns)) if j not in taken and table.is_numeric(j)]
    if first is not None and second is not None:
        return [first, second]
    if len(spare) != (first, second).count(None):
        found = len(spare) + 2 - (first, second).count(None)
        cause = f"{found} columns hold numbers: keep two, or add a header that labels {wanted}"
        raise table.error(0, cause)
    return [spare.pop(0) if j is None else j for j in (first, second)]


def _scale(table: Table, column: int, units: dict[str, float]) -> float:
    """The SI value of the unit that ends a column's label."""
    words = _words(table.header[column]) if table.header else []
    return units.get(words[-1], 1.0) if words else 1.0


def _values(table: Table, columns: list[int], units: dict[str, float]) -> npt.NDArray[np.float64]:
    return table.numbers(columns) * [_scale(table, j, units) for j in columns]
