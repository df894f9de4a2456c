"""Tell a table's header from the titles and comments around it."""

import itertools
import re
from collections.abc import Callable, Iterator

from dolfinx_unfitted.io.readers.table_labels import looks_like_unit, role
from dolfinx_unfitted.io.readers.table_rows import Row, split
from dolfinx_unfitted.io.readers.text import is_number

__all__ = ["around_labels", "find_header", "known_labels"]

_NO_ROW = Row(0, "", [])
_SET_OFF = re.compile(r"[(\[/_]|\sin\s", re.IGNORECASE)  # as a unit is from its label


def find_header(
    titles: list[Row], comments: list[Row], top: list[str], width: int, separator: str
) -> tuple[Row, Row]:
    """The header, and the row of units under it. Either may have no cells.

    The header is the line with the most known labels, and the last of those. If none has any, it
    is the line above the numbers, provided that this has a label for each column.

    Args:
        titles: The lines above the numbers that are not comments.
        comments: Those that are, which can be the header too, as `numpy.savetxt` writes it.
        top: The cells of the first row of numbers.
        width: The number of columns.
        separator: That of the rows.
    """
    plain = {row.number for row in titles}
    candidates = []
    for row in sorted(titles + comments):
        splits = [cells for cells in _splits(row, separator, width) if len(cells) == width]
        # Rows may leave their last cells empty, and so be narrower than the header.
        if separator != " " and row.number in plain and len(row.cells) > 1:
            splits.append(row.cells)
        cells = max(splits, key=known_labels, default=[])
        if cells and not any(map(is_number, cells)) and not _is_prose(row, cells):
            candidates.append(row._replace(cells=cells))

    def nearest(number: float) -> list[Row]:
        """The candidates above a line with no title in between, the likeliest header last."""
        start = max((other for other in plain if other < number), default=0)
        rows = [row for row in candidates if start <= row.number < number]
        return sorted(rows, key=lambda row: (known_labels(row.cells), row.number in plain))

    for units in sorted(last := nearest(float("inf")), reverse=True):
        above = [row for row in nearest(units.number) if len(row.cells) >= len(units.cells)]
        if above and _are_units(units.cells, top, all if units.number not in plain else any):
            return above[-1], units
    # An early comment needs two labels, lest "profile x" pass for a header.
    early = {row.number for row in comments[:-1]}
    known = [row for row in candidates if known_labels(row.cells) > (row.number in early)]
    if known:
        return max(reversed(known), key=lambda row: known_labels(row.cells)), _NO_ROW
    if last and len(last[-1].cells) == width and _could_be_labels(last[-1].cells, top):
        return last[-1], _NO_ROW
    return _NO_ROW, _NO_ROW


def known_labels(cells: list[str]) -> int:
    """How many cells have a role."""
    return sum(bool(role(cell)[0]) for cell in cells)


def around_labels(line: str) -> tuple[str, str, str]:
    """A line as a lead such as ``columns:``, the labels, and a comment."""
    lead = found[0] if (found := re.match(r"\s*\w+:\s", line)) else ""
    labels, *comment = re.split(r"\s(?:#|!|//)\s", line[len(lead) :], maxsplit=1)
    return lead, labels, "".join(comment)


def _splits(row: Row, separator: str, width: int) -> Iterator[list[str]]:
    """The ways to split a header, which is often not separated as its rows are."""
    line = around_labels(row.text)[1].strip()
    if separator != " ":
        yield (cells := row.cells if line == row.text.strip() else split(line, separator))
        if len(cells) == width:
            return
    for other in "\t;,":
        cells = split(line, other)
        if all(cell.count("(") == cell.count(")") for cell in cells):
            yield cells
    if '"' in line:
        yield split(line, " ")
        return
    yield re.split(r"\s{2,}", line)
    yield re.split(r"(?<=[)\]])\s+", line)
    labels: list[str] = []
    for previous, word in itertools.pairwise(["", *split(line, " ")]):
        follows = {word.lower(), previous.lower()} & {"/", "in"} or looks_like_unit(word)
        if labels and follows and not looks_like_unit(labels[0][:40]):
            word = f"{labels.pop()} {word}"
        labels.append(word)
    if not re.match(r"(?i)in (?!in\b)", line):  # "in mm" is no pair of units
        yield labels
    if not re.search(r"(?i)\bin (?!in\b)", line):
        yield split(line, " ")
        yield line.split()


def _is_prose(row: Row, cells: list[str]) -> bool:
    """Whether a line such as "Depth profile (m)" has a word for each column only by chance."""
    roles = [role(cell)[0] for cell in cells]
    known, line = set(roles) - {""}, row.text.strip()
    if len(known) > 1 or re.search(r'[\t;|"]|,\S|\S {2}', line) or re.search(r"[(\[]", cells[0]):
        return False
    if cells == row.cells:  # it is split as the rows are
        listed = "," in line and " " not in "".join(cells)
        if listed or known & {"x", "y", "z", "count"} or (known and len(cells) > 2):
            return False
    if all(looks_like_unit(cell) or _SET_OFF.search(cell) for cell in cells[-2:]):
        return False
    words = re.findall(r"[^\W\d_]{2,}", re.sub(r"(?i)\b(?:in |second )", "", line))
    in_order = roles[0] in ("", "time", "horizontal") and roles[-1] in ("", "value", "vertical")
    return not (in_order and any(map(looks_like_unit, words)))


def _above_numbers(cells: list[str], top: list[str]) -> list[str]:
    return [cell for cell, below in zip(cells, top, strict=False) if cell and is_number(below)]


def _are_units(cells: list[str], top: list[str], enough: Callable[[list[bool]], bool]) -> bool:
    """Whether a line has units above enough of the numbers, and no label of a coordinate."""
    above = _above_numbers(cells, top)
    units = [looks_like_unit(cell) or cell[0] + cell[-1] in ("()", "[]") for cell in above]
    return any(units) and enough(units) and not {role(cell)[0] for cell in cells} & set("xyz")


def _could_be_labels(cells: list[str], top: list[str]) -> bool:
    """Whether a line is neither a damaged row, such as ``1m 2m``, nor a title like "Steel bar"."""
    above = _above_numbers(cells, top)
    wordy = any(re.search(r"^\D*$|^[A-Za-z]{2,}\d$|[(\[_]", cell) for cell in above)
    return wordy and len({looks_like_unit(cell) for cell in above}) == 1
