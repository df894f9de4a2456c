"""Split the lines of a table into cells, and tell its rows from its comments."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.io.readers.text import FileFormatError, is_number, read_table_lines

__all__ = ["Row", "has_pair", "read_rows", "sample", "split"]

_SEPARATORS = ("\t", ";", "|", " ", ",")  # of two that fit equally well, the earlier wins
_COMMENT_LINE = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|[%!]|//)[#%!\s]*')
_TRAILING_COMMENT = re.compile(r"(?<=[\d.\s\"])(?:[#!]|//)|(?<=\s)%")
_MARKED_NAME = re.compile(r'\s*"?[#%!]\w')
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s\d]+[)\]])?)')  # "x (m)" is one word
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 500, 100_000
_MOST_CELLS = 10_000_000


class Row(NamedTuple):
    """A line of the file: its number, its text without any comment mark, and its cells."""

    number: int
    text: str
    cells: list[str]


def read_rows(path: str | Path) -> tuple[str, list[Row], list[Row]]:
    """The separator, the lines that are not comments, and the comments. Not collective.

    A space as the separator means any run of white space.
    """
    lines = [
        (number, line)
        for number, line in read_table_lines(path)
        if line.strip(' \t,;|"-=+:_') and not line.startswith("```")  # no blank row or rule
    ]
    plain = (line for _, line in lines if _MARKED_NAME.match(line) or not _COMMENT_LINE.match(line))
    first = [line[: _comment_start(line, _SEPARATORS)] for line in sample(plain)]
    separator = max(_SEPARATORS, key=lambda candidate: _fit(first, candidate))
    count = sum(len(line.split(separator.strip(" ") or None)) for _, line in lines)
    if count > _MOST_CELLS:
        raise FileFormatError(
            f"{path} has {count:,} cells, and the limit is {_MOST_CELLS:,}: "
            "keep only the columns that are needed"
        )

    def row(number: int, text: str) -> Row:
        return Row(number, text, split(text, separator))

    rows, comments, marked = [], [], []
    for number, line in lines:
        if mark := _COMMENT_LINE.match(line):
            comments.append(row(number, line[mark.end() :]))
            if _MARKED_NAME.match(line):
                marked.append(row(number, line[: _comment_start(line, [separator])]))
            continue
        end = _comment_start(line, [separator])
        rows.append(row(number, line[:end]))
        if end < len(line):
            comments.append(Row(number, line[end:], []))
    named = _named_rows(path, marked, rows)
    taken = {row.number for row in named}
    return separator, sorted(rows + named), [row for row in comments if row.number not in taken]


def sample(lines: Iterable[str]) -> list[str]:
    """The first lines, from which the layout is judged."""
    first = list(itertools.islice(lines, _SAMPLE_LINES))
    return first[: sum(n <= _SAMPLE_CHARACTERS for n in itertools.accumulate(map(len, first)))]


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, trimmed, without the empty ones at its end."""
    if separator == " ":
        if '"' not in line and "(" not in line and "[" not in line:
            return line.split()
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def has_pair(cells: Sequence[str]) -> bool:
    """Whether at least two cells are numbers."""
    return len(list(itertools.islice(filter(is_number, cells), 2))) == 2


def _comment_start(line: str, separators: Sequence[str]) -> int:
    """Where a comment follows a row's numbers, as it does not in ``Mic #1``; or the line's end."""
    if "#" in line or "!" in line or "%" in line or "//" in line:
        for mark in itertools.islice(_TRAILING_COMMENT.finditer(line), 4):
            before = line[: mark.start()]
            if before.count('"') % 2 == 0 and any(has_pair(split(before, s)) for s in separators):
                return mark.start()
    return len(line)


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """Rank a separator: by the rows of numbers it finds, then by how little it leaves as text."""
    rows = [cells for cells in (split(line, separator) for line in lines) if has_pair(cells)]
    if separator == " " and rows:  # such rows cannot be ragged, nor hold another separator
        width = statistics.mode(map(len, rows))
        rows = [cells for cells in rows if len(cells) == width and not {",", ";"} & set(cells)]
    return len(rows), -sum(not is_number(cell) for cells in rows for cell in cells)


def _named_rows(path: str | Path, marked: list[Row], rows: list[Row]) -> list[Row]:
    """Of the lines that begin like ``#1`` or ``#A``, those in which that is a name.

    Such a line could as well be a row that was put out of use. It counts if the name is in quotes,
    or is a number in a table whose other names are not. Else it is skipped, with a warning.
    """
    marked = [row for row in marked if has_pair(row.cells[1:])]
    last = (
        next((row.cells for row in reversed(rows) if has_pair(row.cells)), None) if marked else []
    )
    if last is not None:
        # Without a column of names or of serial numbers, a mark cannot be part of a name.
        if not has_pair(last[1:]) or (is_number(last[0]) and not last[0].isdecimal()):
            return []
        alike = [row for row in marked if all(map(_is_alike, row.cells[1:], last[1:]))]
        # All rows may have such a name, and then the only other line with numbers is a title.
        is_title = len(marked) > 1 and sum(has_pair(row.cells) for row in rows[:_SAMPLE_LINES]) == 1
        marked = alike or (marked if is_title else [])
    numbered = last is not None and last[0].isdecimal()
    named: list[Row] = []
    doubtful: list[Row] = []
    for row in marked:
        counts = row.text.lstrip()[0] == '"' or (row.cells[0][1:].isdecimal() and not numbered)
        (named if counts else doubtful).append(row)
    if doubtful:
        number, name = doubtful[0].number, next(filter(None, doubtful[0].cells))
        more = f", and so are {len(doubtful) - 1} more like it" if doubtful[1:] else ""
        warn(
            MPI.COMM_WORLD,
            f"{path}, line {number} is skipped as a comment{more}. If {name[:40]!r} is a name, "
            f"put it in double quotes, and else put a space after the {name[0]}.",
        )
    return named


def _is_alike(cell: str, other: str) -> bool:
    return is_number(cell) == is_number(other)
