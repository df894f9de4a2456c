"""Find where the rows of a table begin, and check that they are alike.

Only titles, comments and blank rows are skipped. A line that might be a damaged row is an error.
"""

import itertools
import re
from collections import Counter
from pathlib import Path

from dolfinx_unfitted.io.readers.table import Table
from dolfinx_unfitted.io.readers.table_frames import numbered_header
from dolfinx_unfitted.io.readers.table_header import around_labels, find_header, known_labels
from dolfinx_unfitted.io.readers.table_labels import role
from dolfinx_unfitted.io.readers.table_rows import Row, has_pair, read_rows, sample
from dolfinx_unfitted.io.readers.text import FileFormatError, is_number, parse_number

__all__ = ["read_table"]

_PLACEHOLDERS = ("nan", "null", "none", "inf", "missing", "tbd", "error")


def read_table(path: str | Path) -> Table:
    """Read a table with at least two columns of numbers. Not collective."""
    separator, rows, comments = read_rows(path)
    ragged, first = separator != " ", rows[: len(sample(row.text for row in rows))]
    clock = _take_clock(rows)
    if not (numeric := [row for row in first if has_pair(row.cells)]):
        seen = f" (line {first[-1].number} is {first[-1].text.strip()[:60]!r})" if first else ""
        raise FileFormatError(
            f"{path} has no row with two numbers{seen}: "
            "separate them by commas, semicolons, tabs or spaces, and keep units to the header"
        )
    numeric = _without_settings(first, numeric)
    width = Counter(len(row.cells) for row in numeric).most_common(1)[0][0]
    top = next(row for row in numeric if ragged or len(row.cells) == width)
    preamble, body = rows[: rows.index(top)], rows[rows.index(top) :]
    remarks = [row for row in comments if row.number < top.number][-20:]
    header, units = find_header(preamble[-20:], remarks, top.cells, width, separator)
    if not header.cells and (numbered := numbered_header(path, numeric)):
        header, body = numbered, [row for row in body if row.number > numbered.number]
    width = len(header.cells) or width
    for row in preamble:
        if row.number <= max(header.number, units.number) or row.cells == [str(len(body))]:
            continue  # the last is a count of the rows
        if any(role(cell)[0] for cell in header.cells) or _resembles(row.cells, top.cells, ragged):
            cause = (
                f"{row.text.strip()[:80]!r} lacks the numbers of a row like that on line "
                f"{top.number}: correct it or, if it is a title, put # before it"
            )
            raise FileFormatError.at(path, row.number, cause)

    repeated = {header.text, units.text}  # in files that were joined
    body = [row for row in body if row.text not in repeated]
    for number, text, cells in body:
        if len(cells) > width or (len(cells) < width and not ragged):
            cause = (
                f"{text.strip()[:80]!r} has {len(cells)} cells where the table has {width}: "
                "correct it or, if it is a remark, put # before it"
            )
            raise FileFormatError.at(path, number, cause)
        if text.count('"') % 2:
            cause = "a quote is left open: keep each row on one line"
            raise FileFormatError.at(path, number, cause)
        cells += [""] * (width - len(cells))

    labels = list(header.cells)
    for j, unit in enumerate(units.cells):
        labels[j] += f" ({unit.strip('()[]{}<>')})" if unit else ""
    notes = {row.number: row.text for row in (*preamble, *comments) if row.text not in repeated}
    if header.cells and any(beside := around_labels(header.text)[::2]):
        notes[header.number] = " ".join(beside)
    columns = list(zip(*(row.cells for row in body), strict=True))
    return Table(path, separator, labels, [row.number for row in body], columns, notes, clock)


def _take_clock(rows: list[Row]) -> tuple[float, float] | None:
    """Cut the first time and the interval out of a header, where Rigol oscilloscopes put them."""
    for above, row in itertools.pairwise(rows[:20]):
        if [cell.lower() for cell in above.cells[-2:]] == ["start", "increment"]:
            if not len(row.cells) == len(above.cells) > 3:
                continue
            start, interval = (parse_number(cell.replace(",", ".")) for cell in row.cells[-2:])
            if start is not None and interval is not None and interval > 0:
                del above.cells[-2:], row.cells[-2:]
                return start, interval
    return None


def _pattern(cells: list[str]) -> list[int]:
    return [j for j, cell in enumerate(cells) if is_number(cell)]


def _without_settings(rows: list[Row], numeric: list[Row]) -> list[Row]:
    """The rows with numbers, less an instrument's settings, which stand above the header."""
    for row in reversed(rows):
        if numeric[0].number < row.number < numeric[-1].number and not _pattern(row.cells):
            above = [other for other in numeric if other.number < row.number]
            below = numeric[len(above) :]
            pattern = _pattern(below[0].cells)
            unlike = all(not set(pattern) <= set(_pattern(other.cells)) for other in above)
            named = all(re.match(r"[^\W\d]{2}|$", other.cells[0]) for other in above)
            if unlike and named and known_labels(row.cells):
                return below
            break
    return numeric


def _resembles(cells: list[str], row: list[str], ragged: bool) -> bool:
    """Whether a line above the table could be a damaged row rather than a title."""
    text = " ".join(cells)
    word = re.match(r"[^\W\d_]{3,}\b", text)
    if word and word[0].lower() not in _PLACEHOLDERS and is_number(row[0]):
        # "NACA 0012" is a title, and "about 1,2" is not.
        return has_pair(cells[-2:]) or (ragged and len(_pattern(cells)) == len(row) - 1)
    if ragged and len(cells) == len(row) and re.search(r"\d", text):
        return True
    # A row has hardly more words than the others have names.
    words = len(re.findall(r"[^\W\d_]{2,}", text))
    spare = sum(not is_number(cell) for cell in row) + 1 - words
    digits = len(re.findall(r"(?:^|[\s,;|])[-+]?\.?\d", text))
    return has_pair(cells[-2:]) or (spare >= 0 and (digits >= 2 or any(map(is_number, cells))))
