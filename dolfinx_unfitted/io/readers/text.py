"""Lines and numbers of text files, as editors, spreadsheets and Fortran programs save them."""

import codecs
import math
import re
from pathlib import Path

__all__ = [
    "TABLE_MEGABYTES",
    "UNDECODED",
    "FileFormatError",
    "is_number",
    "parse_number",
    "read_table_lines",
    "read_text",
]

UNDECODED = "\ufffd"
"""Stands for a byte of a legacy code page, whose meaning the file does not give."""

TABLE_MEGABYTES = 128
"""The size of the largest table that is read."""

_MOST_LINES, _LONGEST_LINE = 2_000_000, 20_000
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Invisible marks, and the end-of-file character of DOS.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_MINUS_SIGNS = dict.fromkeys(map(ord, "\u2212\u2013"), "-")
_GROUP_MARKS = "'\u2019\u00a0\u202f"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+)"
    # "1." is a number, but "1," is one followed by a separator.
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    mantissa = rf"[-+]?(?:{whole}(?:{fraction})?|[{decimal}]\d+)"
    # Fortran leaves out the letter before an exponent of three digits.
    exponent = r"[ed](?P<exponent>[-+]?\d+)|(?<=\d{4})(?P<bare>[-+]\d{3})"
    return re.compile(rf"(?P<mantissa>{mantissa})(?:{exponent})?", re.IGNORECASE)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NOT_DIGITS = {mark: re.compile(rf"[^-+\d{mark}]") for mark in _NUMBERS}


class FileFormatError(ValueError):
    """A file cannot be read, or can be read in more than one way."""

    @classmethod
    def at(cls, path: str | Path, line: int, cause: str) -> "FileFormatError":
        """The error for one line of a file."""
        return cls(f"{path}, line {line}: {cause}")


def read_text(path: str | Path, megabytes: int = 256) -> str:
    """A file's text, with its lines ended by line feeds. Not collective.

    UTF-8, UTF-16 and UTF-32 are decoded. In a legacy code page the digits and separators are still
    ASCII; any other character becomes `UNDECODED`.

    Args:
        path: The file.
        megabytes: The size above which it is refused.
    """
    most = megabytes * 10**6
    try:
        with Path(path).open("rb") as file:
            size = Path(path).stat().st_size  # zero for a pipe
            data = file.read((size or most) + 1) if size <= most else b""
    except OSError as error:
        raise FileFormatError(f"cannot read {path}: {error.strerror}") from error
    if max(size, len(data)) > most:
        raise FileFormatError(f"{path} is larger than {megabytes} MB, the limit for such a file")
    text = data.decode(_encoding(data), errors="replace").rstrip("\0")
    if "\0" in text:
        raise FileFormatError(f"{path} is not a text file: save it as CSV or plain text")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _INVISIBLE.sub("", text)


def read_table_lines(path: str | Path) -> list[tuple[int, str]]:
    """The lines that are not blank, each with its number from 1, within the limits for tables."""
    text = read_text(path, TABLE_MEGABYTES)
    if (count := text.count("\n")) > _MOST_LINES:
        raise FileFormatError(
            f"{path} has {count:,} lines, and the limit is {_MOST_LINES:,}: "
            "cut it to the part that is needed, or thin it out"
        )
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > _LONGEST_LINE:
        cause = f"the line is longer than {_LONGEST_LINE:,} characters: give each row its own line"
        raise FileFormatError.at(path, lines.index(longest) + 1, cause)
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def _encoding(data: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return encoding
    # Unmarked UTF-16 shows by the zero half of its ASCII characters.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The finite number that `text` spells with this decimal mark, or None.

    Fortran's ``1.d-3``, a typographic minus and digits grouped in threes are understood.
    """
    match = _NUMBERS[decimal].fullmatch(text if text.isascii() else text.translate(_MINUS_SIGNS))
    if match is None:
        return None
    mantissa = _NOT_DIGITS[decimal].sub("", match["mantissa"]).replace(",", ".")
    value = float(f"{mantissa}e{match['exponent'] or match['bare'] or 0}")
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    """Whether `text` spells a number with either decimal mark, or is NaN or infinity."""
    if parse_number(text) is not None or parse_number(text, ",") is not None:
        return True
    return text.lower().lstrip("+-") in ("nan", "inf", "infinity")
