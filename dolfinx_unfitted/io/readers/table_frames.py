"""The labels 0, 1, ... that pandas gives to the columns of a data frame without names."""

import re
from pathlib import Path

from mpi4py import MPI

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.io.readers.table_rows import Row
from dolfinx_unfitted.io.readers.text import is_number, parse_number

__all__ = ["numbered_header"]


def numbered_header(path: str | Path, rows: list[Row]) -> Row | None:
    """The first of some rows of numbers as a header, if it is one. A doubtful one is warned of.

    Its cells leave the first column unlabelled if that is the frame's index, and else it has none.
    """
    first, body = rows[0], [row.cells for row in rows[1:]]
    labels = first.cells[not first.cells[0] :]
    if not body or list(map(_value, labels)) != list(range(len(labels))):
        return None
    # With spaces between the cells, the empty label of the index is lost.
    counted = all(len(c) == len(labels) + 1 and c[0] == str(k) for k, c in enumerate(body))
    if counted or (not first.cells[0] and all(cells[0] for cells in body)):
        return first._replace(cells=["", *(f"column {k}" for k in range(len(labels)))])
    if any(len(cells) != len(labels) for cells in body):
        return None
    cells = [cell for row in body for cell in row if is_number(cell)]
    is_unlike = all(map(_is_whole, labels)) and not any(map(_is_whole, cells))
    # What writes 10.0 for ten would not write 0 and 1 for numbers.
    if is_unlike and any(re.fullmatch(r"-?\d+[.,]0", cell) for cell in cells):
        return first._replace(cells=[])
    if is_unlike or _stands_apart(body):
        warn(
            MPI.COMM_SELF,
            f"{path}, line {first.number}: {first.text.strip()!r:.40} is read as numbers, but may "
            "be the header of a data frame. If so, delete it, and else put a header above it.",
        )
    return None


def _value(cell: str) -> float | None:
    return parse_number(cell.replace(",", "."))


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdecimal()


def _stands_apart(body: list[list[str]]) -> bool:
    """Whether the row 0, 1, ... would lie well outside the others in every column."""
    for label, column in enumerate(zip(*body, strict=True)):
        values = [value for value in map(_value, column) if value is not None]
        if len(values) < 3:
            return False
        low, high = min(values), max(values)
        if max(low - label, label - high) <= 2 + (high - low) / 4:
            return False
    return True
