"""What the label of a column says: the column's role, and its unit."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from dolfinx_unfitted.io.readers.text import UNDECODED
from dolfinx_unfitted.io.readers.units import Dimension, is_unit, si_factor

__all__ = ["label_factor", "looks_like_unit", "role", "title_factor"]

_ROLES = {  # a label with words of two roles takes the earlier
    "x": "x easting",
    "y": "y northing",
    "z": "z",
    "time": "t time times second seconds",
    "value": "value values amplitude ampl wavelet signal pressure",
    "network": "network net",
    "name": "name station receiver sensor label id",
    "burial": "burial",
    "horizontal": "range distance offset",
    "vertical": "depth height elevation",
    "angle": "longitude latitude lon lat lng",
    "count": "index sample samples sequence n",
}
_WORDS = {word: name for name, words in _ROLES.items() for word in words.split()}
_PARAVIEW = re.compile(r"(?:points|coordinates)[:_]([012])", re.IGNORECASE)
_MICRO = dict.fromkeys(map(ord, "\u03bc\u039c" + UNDECODED), "u")
_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
# What is set off like a unit, but leaves the numbers as they are.
_NO_UNIT = re.compile(
    r"[-\d]?|[a-gi-ln-rt-z]|si|east|north|up|horizontal|vertical|local|global|model"
    + "".join(f"|{word}" for word, name in _WORDS.items() if name not in ("angle", "count")),
    re.IGNORECASE,
)
_ARBITRARY = re.compile(
    r"a\.? ?u\.?|arb.*|norm.*|rel\w*\.?|counts?|raw|none|(?:dimension|unit)less", re.IGNORECASE
)
# Units that count even as a bare word. Pint knows many more, but its rod, point and hand are words
# that a label is likelier to use in another sense.
_UNMISTAKABLE = (
    r"[nucdmk]m|[pnum]s|[pnum]secs?|[uhkmg]pa|[um]v|[um]bar|ft|feet|inch(?:es)?|microns?"
    r"|(?:pico|nano|mi[ck]ro|milli|[cz]enti|deci|kilo|mega)(?:met|se[ckg]|pas|volt|bar)[a-z]*"
)
_BARE = re.compile(
    rf"{_UNMISTAKABLE}|met(?:er|re)s?|sec(?:ond)?s?|pa|pascals?|volts?|foot|yd|yards?|mils?|thou"
    r"|miles?|nmi|fathoms?|angstroms?|min(?:ute)?s?|hours?|bar|psi|atm|torr|mmhg"
    r"|px|pixels?|deg(?:rees?)?|rad|db[a-z]{0,3}|samples",
    re.IGNORECASE,
)
# These count only at the end of a label, and only if they fit.
_FINAL = {"m": "length", "in": "length", "s": "time"}
_TOKEN = re.compile(r"(?P<number>(?<![^\W_])\d[\d.]{0,20}[ -]?)?(?P<word>[A-Za-z]+)")
_MENTION = re.compile(
    r"(?:(?:[(\[{]|(?i:\b(?:in|units?)\b)[\s:=,;\"]{0,9}(?:(?:are|in|CH\d:) ?){0,2})"
    r"(?P<announced>[A-Za-z]+)|(?<![A-Za-z\d])(?<![\d.][ -])"
    rf"(?P<bare>{_UNMISTAKABLE}|[uhkM]Pa|[um]V))(?![A-Za-z]|/\w|[)\]}}]?[\s:=,;]{{0,9}}[-+]?\d)"
)
_DECLARATION = re.compile(
    r"\b(?:units?|all|coordinates|positions|lengths|dimensions|times|x\W+[yz])\b"
    r"|^\W*(?:in )?\w+\W*$",
    re.IGNORECASE,
)


def role(label: str) -> tuple[str, int]:
    """What a column holds, or "", and how loosely its label says so.

    ``x (m)`` is an x, ``Receiver X`` is one more loosely, and ``velocityX`` more loosely still.
    """
    if axis := _PARAVIEW.fullmatch(label):
        return "xyz"[int(axis[1])], 0
    label = _plain(label)
    words = re.findall(r"[a-z]+", _BRACKETS.sub(" ", label).lower())
    words = words[:1] + [w for w in words[1:] if w not in _FINAL and not _BARE.fullmatch(w)]
    parts = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", label)
    pieces = [_unglued(part)[0].lower() for part in parts]
    for looseness, found in ((int(len(words) > 1), words), (2, pieces)):
        if roles := {_WORDS[word] for word in found if word in _WORDS}:
            return min(roles, key=list(_ROLES).index), looseness
    return "", 0


def looks_like_unit(cell: str) -> bool:
    """Whether a cell is a common unit, in brackets or not, and nothing else."""
    words = _plain(cell).strip("()[]{}<>").split("/")
    return all(word.lower() in (*_FINAL, "v") or _BARE.fullmatch(word) for word in words)


def label_factor(label: str, dimensions: Sequence[Dimension]) -> float | None:
    """The SI value of the unit in a label, or None if it has none.

    Raises:
        ValueError: If the unit is unknown or of another dimension, or if there are two.
    """
    label, is_signal = _plain(label), "voltage" in dimensions
    outside = _BRACKETS.sub(" ", label)
    if re.search(r"[*/\u00d7]\s*\d|\b10\^|\b1e[-+]?\d", outside):
        raise ValueError("a factor in a label is not understood: name a unit instead")
    set_off = [text.strip().removeprefix("in ") for text in _BRACKETS.findall(label)]
    set_off = set_off or _trailing_unit(label, dimensions)
    set_off = [
        text
        for text in set_off
        if not (_NO_UNIT.fullmatch(text) and not _BARE.fullmatch(text))
        and not (is_signal and _ARBITRARY.fullmatch(text))
    ]
    units = [text for text in set_off if is_unit(text, *dimensions)]
    # Beside a unit, other brackets are remarks. But 1000 or dB in them changes what it means.
    doubtful = (text for text in set_off if re.fullmatch(r"(?i)db.*|\W*x?10?[\de^+-]+", text))
    units = [*units, *doubtful] if units else set_off or list(_bare_units(outside, dimensions))
    factors = {si_factor(unit, *dimensions) for unit in units}
    if len(factors) > 1:
        raise ValueError(f"it has the units {' and '.join(units)}: keep one")
    return factors.pop() if factors else None


def title_factor(title: str, dimensions: Sequence[Dimension]) -> float | None:
    """The SI value of the unit that a title or a comment declares, as in ``units: mm``, or None.

    Raises:
        ValueError: If it names a unit other than SI, and does not say plainly what for.
    """
    title = _plain(title)
    words = {found["announced"] or found["bare"] for found in _MENTION.finditer(title)}
    units = sorted(w for w in words if looks_like_unit(w) and is_unit(w, *dimensions))
    factors = {si_factor(unit, *dimensions) for unit in units}
    if factors <= {1.0}:
        return None
    if len(factors) > 1 or re.search(r"(?<!CH)\d", title) or not _DECLARATION.search(title):
        raise ValueError(f"it is not clear what is in {' or '.join(units)}")
    return factors.pop()


def _plain(text: str) -> str:
    """Text with ``u`` for micro, and without typographic variants of letters and brackets."""
    return unicodedata.normalize("NFKC", text).translate(_MICRO)


def _trailing_unit(label: str, dimensions: Sequence[Dimension]) -> list[str]:
    """What ends a label as in ``t / us``, ``x, mm``, ``x in mm`` or ``speed mm/s``, if anything."""
    if (quotient := re.search(r"(?<![A-Za-z])[A-Za-z]{1,9}\^?\d?/\S+$", label)) and (
        not re.fullmatch(r"[pvV]/.*", quotient[0]) and is_unit(quotient[0], *dimensions)
    ):
        return [quotient[0]]
    found = re.search(r"(?:/|,|\sin\s)([^,:]+)$", label, re.IGNORECASE)
    return [found[1].strip().removeprefix("in ")] if found else []


def _bare_units(label: str, dimensions: Sequence[Dimension]) -> Iterator[str]:
    """The units among the words of a label, as in ``x_mm``, ``timeUs`` or ``Xmm``."""
    for token in _TOKEN.finditer(label):
        word = token["word"]
        tails = [word[k:] for k in range(max(len(word) - 14, 1), len(word)) if word[k].isupper()]
        unit = next(filter(_BARE.fullmatch, [word, _unglued(word)[1], *tails]), None)
        if token.end() == len(label.rstrip()) and _FINAL.get(word.lower()) in dimensions:
            unit = word.lower()
        if unit and not token["number"]:
            yield unit
        elif unit and is_unit(unit, *dimensions):  # else a quantity, as in "pressure at 30 mm"
            raise ValueError(f"{token[0]!r} may or may not give its unit: put that in brackets")
    yield from re.findall(r"[\u00b0\u2032%]", label)


def _unglued(word: str) -> tuple[str, str]:
    """A word such as ``xmm`` as a name and a unit; any other, and nothing."""
    found = re.fullmatch(rf"([xyztp]|time)({_UNMISTAKABLE})", word, re.IGNORECASE)
    return (found[1], found[2]) if found else (word, "")
