"""Wing sections, as Selig's and Lednicer's collections list them."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from dolfinx_unfitted.io.readers.tables import around_aerofoil
from dolfinx_unfitted.io.readers.text import parse_number, read_table_lines

__all__ = ["is_wing", "read_wing"]

# What a table says of its columns. No title of a wing does.
_HEADER = re.compile(
    r"(?i)\bunits?\b|\ball\b.* in \w|^\W*[xyz](?![a-z/]).*(?<![a-z])[xyz](?![a-z/])"
)
_COMMENT = re.compile(r"[#!%]|//")


def is_wing(points: np.ndarray, slack: float) -> bool:
    """Whether points (n, 2) go from x = 1 to 0 and back, to within some distance, and are slim."""
    if len(points) < 10:
        return False
    x, y = points.T
    ends = np.array([x.min(), x.max() - 1, x[0] - 1, x[-1] - 1])
    return bool(abs(ends).max() <= slack and np.ptp(y) <= 0.6)


def read_wing(path: Path) -> np.ndarray | None:
    """The points (n, 2) of a section of unit chord, or None if the file is another table.

    The first line is a free title, unless it is a point. Other text may stand before the first
    point and after the last.
    """
    lines = [line for _, line in read_table_lines(path)]
    rows = [(line, _numbers(line)) for line in lines if not _COMMENT.match(line.lstrip())]
    # Two numbers that are no point are a title, unless they are Lednicer's counts.
    first, count = rows[0][1] if rows else [], sum(bool(values) for _, values in rows)
    if max(map(abs, first), default=0) > 2 and sum(first) != count - 1:
        del rows[0]
    rows = [row for row in rows if row[0].strip(' \t,;|"')]
    runs = [(paired, list(run)) for paired, run in groupby(rows, lambda row: len(row[1]) == 2)]
    lists = [k for k, (paired, run) in enumerate(runs) if paired and len(run) > 2]
    if len(lists) != 1:
        return None
    (k,), body = lists, runs[lists[0]][1]
    # A line beside the points that begins as one of them may be a point that is damaged.
    beside = [row for _, run in runs[:k] + runs[k + 1 :] for row in run]
    if any(re.match(r"\W*[01][.,]\d+[\s,;]+[-+(.\d]\S*\s*$", line) for line, _ in beside):
        return None
    if any(map(_HEADER.search, lines[: lines.index(body[0][0])])):
        return None
    points = around_aerofoil(np.array([values for _, values in body]))
    return points if is_wing(points, 0.05) else None


def _numbers(line: str) -> list[float]:
    """The two numbers on a line, or none if it holds more. Old tables put some in brackets."""
    text = re.sub(r'[()"]', " ", re.split(r"[#!]|//|\s%", line)[0])
    for word, decimal in (r"[^\s;|,]+", "."), (r"[^\s;|]+", ","):
        values = [parse_number(found, decimal) for found in re.findall(word, text)[:3]]
        if len(values) == 2 and None not in values:
            return [value for value in values if value is not None]
    return []
