"""The cells of a table, and their values in SI units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.io.readers.table_labels import (
    label_factor,
    looks_like_unit,
    role,
    title_factor,
)
from dolfinx_unfitted.io.readers.text import FileFormatError, is_number, parse_number
from dolfinx_unfitted.io.readers.units import Dimension, is_unit, si_factor

__all__ = ["Table"]

_SAMPLE_SIZE = 500  # rows from which a column is judged


@dataclass(frozen=True)
class Table:
    """The cells of a table, still as text.

    Attributes:
        path: The file.
        separator: What stands between cells; a space means any run of white space.
        header: The label of each column, with its unit if it has one; empty if there is no header.
        lines: The line in the file of each row.
        columns: The cells, by column and then by row.
        notes: The titles and comments, by line.
        clock: The first time and the interval in s, if the header has them and the rows only count.
    """

    path: str | Path
    separator: str
    header: list[str]
    lines: list[int]
    columns: list[tuple[str, ...]]
    notes: dict[int, str]
    clock: tuple[float, float] | None

    def error(self, row: int, cause: str) -> FileFormatError:
        """The error for one row."""
        return FileFormatError.at(self.path, self.lines[row], cause)

    def is_numeric(self, column: int) -> bool:
        """Whether numbers fill at least half of a column."""
        cells = self.columns[column][:_SAMPLE_SIZE]
        return 2 * sum(map(is_number, cells)) >= len(cells)

    def role(self, column: int) -> str:
        """What a column holds by its label, or ""."""
        return role(self.header[column])[0] if self.header else ""

    def column(self, wanted: str) -> int | None:
        """The column that the header most plainly gives this role."""
        ranks = {}
        for j, (found, looseness) in enumerate(map(role, self.header)):
            if found == wanted:  # beside a name, an id only counts the rows
                ranks[j] = bool(re.search(r"(?i)(?<![a-z])id\b", self.header[j])), looseness
        least = min(ranks.values(), default=None)
        best = [j for j, rank in ranks.items() if rank == least]
        if len(best) > 1 and wanted != "name":
            labels = " and ".join(repr(self.header[j]) for j in best[:3])
            raise FileFormatError(f"{self.path}: {labels} could each be the {wanted}: keep one")
        return best[0] if best else None

    def numbers(self, columns: Sequence[int]) -> npt.NDArray[np.float64]:
        """The values in some columns, of shape (rows, len(columns)), read with one decimal mark."""
        width = len(columns)
        cells = [
            cell for row in zip(*(self.columns[j] for j in columns), strict=True) for cell in row
        ]
        point, comma = (_leading_numbers(cells, mark) for mark in ".,")
        first, last = sorted([len(point), len(comma)])
        if last < len(cells):
            cell = cells[last]
            if parse_number(cell) is None and parse_number(cell, ",") is None:
                what = f"holds {cell[:40]!r}" if cell else "is empty"
                cause = f"column {columns[last % width] + 1} {what}, but needs a finite number"
            else:
                cause = (
                    f"{cell!r} has another decimal mark than {cells[first]!r} on line "
                    f"{self.lines[first // width]}: use the same one throughout"
                )
            raise self.error(last // width, cause)
        if first < len(cells):
            return max(point, comma, key=len).reshape(-1, width)

        # Every mark is followed by three digits, so it could as well group thousands.
        usual, unusual = (comma, ".") if self.separator == ";" else (point, ",")
        for i, cell in enumerate(cells):
            if unusual in cell:
                small, large = sorted([point[i], comma[i]], key=abs)
                cause = (
                    f"{cell!r} could be {small:g} or {large:.0f}: write {large:.0f} without the "
                    f"mark, or {cell}0 for the fraction"
                )
                raise self.error(i // width, cause)
        return usual.reshape(-1, width)

    def factor(self, column: int, *dimensions: Dimension) -> float | None:
        """The SI value of a column's unit, from its label or else from a note, or None."""
        label = self.header[column] if self.header else ""
        try:
            if (factor := label_factor(label, dimensions)) is not None:
                return factor
        except ValueError as error:
            raise FileFormatError(f"{self.path}: the column {label[:80]!r}: {error}") from None
        remedy = "give each column its unit in a header, in brackets"
        self._refuse_units_in_rows(column, dimensions, remedy)
        factors = {}
        for text, line in {text: line for line, text in reversed(self.notes.items())}.items():
            try:
                if (factor := title_factor(text, dimensions)) is not None:
                    factors[factor] = line
                if len(factors) > 1:
                    raise ValueError(f"line {max(factors.values())} gives another unit")
            except ValueError as error:
                raise FileFormatError.at(self.path, line, f"{error}: {remedy}") from None
        return next(iter(factors), None)

    def in_si(self, values: np.ndarray, factors: Sequence[float | None]) -> npt.NDArray[np.float64]:
        """Values of shape (rows, n) times the factors of their columns."""
        with np.errstate(over="ignore"):
            values = values * [factor or 1.0 for factor in factors]
        if not (finite := np.isfinite(values).all(axis=1)).all():
            raise self.error(int(finite.argmin()), "a number is too large")
        return values

    def _refuse_units_in_rows(
        self, column: int, dimensions: Sequence[Dimension], remedy: str
    ) -> None:
        """Rows such as ``3 mm 4 mm`` must not be taken as SI."""
        for j in range(column + 1, len(self.columns)):
            cells = set() if self.role(j) else set(self.columns[j]) - {""}
            if all(map(looks_like_unit, cells)):
                for unit in sorted(cell for cell in cells if is_unit(cell, *dimensions)):
                    if unit.isupper() or si_factor(unit, *dimensions) != 1:
                        cause = f"the unit {unit!r} stands in a row: {remedy}"
                        raise self.error(self.columns[j].index(unit), cause)


def _leading_numbers(cells: list[str], decimal: str) -> npt.NDArray[np.float64]:
    """The values of the cells up to the first that is no number with this decimal mark."""
    text = " ".join(cells)
    if not re.search(rf"[^-+0-9eE {decimal}]|,(?!\d)", text):  # the common case, ten times faster
        try:
            plain = np.array([float(word) for word in text.replace(",", ".").split(" ")])
            if len(plain) == len(cells) and np.isfinite(plain).all():
                return plain
        except ValueError:
            pass
    values = []
    for cell in cells:
        if (value := parse_number(cell, decimal)) is None:
            break
        values.append(value)
    return np.array(values)
