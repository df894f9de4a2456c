"""Find the separator, the header and the rows of a table in a text file.

Only titles, comments and blank rows are skipped. A line that might be a damaged row is an error.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.io.readers.text import FileFormatError, is_number, parse_number, read_lines

__all__ = ["Table", "read_table"]

_SEPARATORS = ("\t", ";", "|", " ", ",")  # of two that fit equally well, the earlier wins
_COMMENT_LINE = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|[%!]|//)[#%!\s]*')
_TRAILING_COMMENT = re.compile(r"(?<=[\d.\s\"])(?:[#!]|//)|(?<=\s)%")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s\d]+[)\]])?)')  # "x (m)" is one word
_UNIT = re.compile(r".?(?:m|s|sec|pa)|ft|in|met(?:er|re)s|seconds", re.IGNORECASE)
_SAMPLE_SIZE = 500  # lines from which the layout is judged

type Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """The cells of a table, still as text.

    Attributes:
        path: The file.
        separator: What stands between cells; a space means any run of white space.
        header: The label of each column, with its unit if it has one; empty if there is no header.
        lines: The line in the file of each row.
        columns: The cells, by column and then by row.
    """

    path: str | Path
    separator: str
    header: list[str]
    lines: list[int]
    columns: list[tuple[str, ...]]

    def error(self, row: int, cause: str) -> FileFormatError:
        """The error for one row."""
        return FileFormatError.at(self.path, self.lines[row], cause)

    def is_numeric(self, column: int) -> bool:
        """Whether numbers fill at least half of a column."""
        cells = self.columns[column][:_SAMPLE_SIZE]
        return 2 * sum(map(is_number, cells)) >= len(cells)

    def numbers(self, columns: Sequence[int]) -> npt.NDArray[np.float64]:
        """The values in some columns, of shape (rows, len(columns)), read with one decimal mark."""
        width = len(columns)
        cells = [
            cell for row in zip(*(self.columns[j] for j in columns), strict=True) for cell in row
        ]
        point, comma = (np.array([parse_number(c, mark) for c in cells], float) for mark in ".,")
        point_fails, comma_fails = np.isnan(point), np.isnan(comma)
        if (point_fails & comma_fails).any():
            i = int(np.argmax(point_fails & comma_fails))
            what = f"holds {cells[i]!r}" if cells[i] else "is empty"
            cause = f"column {columns[i % width] + 1} {what}, but needs a finite number"
            raise self.error(i // width, cause)
        if point_fails.any() and comma_fails.any():
            i, j = sorted([int(np.argmax(point_fails)), int(np.argmax(comma_fails))])
            cause = (
                f"{cells[j]!r} has another decimal mark than {cells[i]!r} on line "
                f"{self.lines[i // width]}: use the same one throughout"
            )
            raise self.error(j // width, cause)
        if point_fails.any() or comma_fails.any():
            return (comma if point_fails.any() else point).reshape(-1, width)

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


def read_table(path: str | Path, is_label: Callable[[str], bool]) -> Table:
    """Read a table with at least two columns of numbers. Not collective.

    Args:
        path: The file.
        is_label: Whether a cell is a column label that the caller knows. It tells a header from a
            title or a comment.
    """
    lines, comments = [], []
    for number, line in read_lines(path):
        if comment := _COMMENT_LINE.match(line):
            comments.append((number, line[comment.end() :]))
        elif line.strip(' \t,;|"-=+:_') and not line.startswith("```"):  # no blank row or rule
            lines.append((number, _without_comment(line)))
    sample = [line for _, line in lines[:_SAMPLE_SIZE]]
    separator = max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))
    rows = [(number, _split(line, separator)) for number, line in lines]

    widths = Counter(len(cells) for _, cells in rows[:_SAMPLE_SIZE] if _has_pair(cells))
    if not widths:
        seen = f" (line {lines[-1][0]} is {lines[-1][1].strip()[:60]!r})" if lines else ""
        raise FileFormatError(
            f"{path} has no row with two numbers{seen}: "
            "separate them by commas, semicolons, tabs or spaces"
        )
    width, ragged = widths.most_common(1)[0][0], separator != " "
    start = next(i for i, (_, c) in enumerate(rows) if _has_pair(c) and (ragged or len(c) == width))
    preamble, body = rows[:start], rows[start:]

    # A comment can be the header too, as numpy.savetxt writes it.
    remarks = [(n, _split(text, separator)) for n, text in comments if n < body[0][0]]
    remarks = [(n, cells) for n, cells in remarks[-1:] if len(cells) == width]
    header_line, header = _find_header([*remarks, *preamble], width, ragged, is_label)
    width = len(header) or width
    body = [row for row in body if row[1] != header]  # joined files repeat it
    for number, cells in (row for row in preamble if row[0] > header_line):
        units = [cell.strip("()[]") for cell in _padded(cells, width)]
        if header and len(units) == width and _are_units(units, body[0][1]):
            header = [f"{a} ({b})" if b else a for a, b in zip(header, units, strict=True)]
        elif header or _resembles(cells, body[0][1], ragged):
            if cells == [str(len(body))]:  # a count of the rows
                continue
            cause = (
                f"{separator.join(cells)!r} lacks the numbers of a row like that on line "
                f"{body[0][0]}: correct it or, if it is a title, put # before it"
            )
            raise FileFormatError.at(path, number, cause)
    for number, cells in body:
        if len(cells) > width or (len(cells) < width and not ragged):
            cause = (
                f"{separator.join(cells)!r} has {len(cells)} cells where the table has {width}: "
                "correct it or, if it is a remark, put # before it"
            )
            raise FileFormatError.at(path, number, cause)
    for number, line in lines[start:]:
        if line.count('"') % 2:
            raise FileFormatError.at(
                path, number, "a quote is left open: keep each row on one line"
            )
    columns = list(zip(*(_padded(cells, width) for _, cells in body), strict=True))
    return Table(path, separator, header, [number for number, _ in body], columns)


def _without_comment(line: str) -> str:
    """Cut a comment that follows a row's numbers, but not a name such as ``Mic #1``."""
    for mark in _TRAILING_COMMENT.finditer(line):
        before = line[: mark.start()]
        if before.count('"') % 2 == 0 and any(_has_pair(_split(before, s)) for s in _SEPARATORS):
            return before
    return line


def _split(line: str, separator: str) -> list[str]:
    """The cells of a line, trimmed, without the empty ones at its end."""
    if separator == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _has_pair(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= 2


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """Rank a separator: by the rows of numbers it finds, then by how little it leaves as text."""
    rows = [cells for cells in (_split(line, separator) for line in lines) if _has_pair(cells)]
    return len(rows), -sum(not is_number(cell) for cells in rows for cell in cells)


def _find_header(
    candidates: list[Row], width: int, ragged: bool, is_label: Callable[[str], bool]
) -> Row:
    """The line with the most known labels, and the last of those; (0, []) if none has any."""
    known = [
        (sum(map(is_label, cells)), number, cells)
        for number, cells in candidates
        if (len(cells) == width or (ragged and len(cells) > 1)) and not any(map(is_number, cells))
    ]
    count, number, cells = max(known, default=(0, 0, []))
    return (number, cells) if count else (0, [])


def _are_units(cells: list[str], row: list[str]) -> bool:
    """Whether a line has a unit above some of a row's numbers, and no digit anywhere."""
    above = (cell for cell, below in zip(cells, row, strict=False) if is_number(below))
    return any(map(_UNIT.fullmatch, above)) and not re.search(r"\d", "".join(cells))


def _resembles(cells: list[str], row: list[str], ragged: bool) -> bool:
    """Whether a line above the table could be a damaged row rather than a title."""
    text = " ".join(cells)
    if ragged and len(cells) == len(row) and re.search(r"\d", text):
        return True
    # A row has hardly more words than the others have names.
    words = len(re.findall(r"[^\W\d_]{2,}", text))
    spare = sum(not is_number(cell) for cell in row) + 1 - words
    digits = len(re.findall(r"(?:^|[\s,;|])[-+]?\.?\d", text))
    return _has_pair(cells[-2:]) or (spare >= 0 and (digits >= 2 or any(map(is_number, cells))))
