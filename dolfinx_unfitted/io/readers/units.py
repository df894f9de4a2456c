"""Units, by symbol or by name, as factors to SI. Pint is loaded at the first that is not SI."""

import functools
import re
from typing import Any, Literal

from dolfinx_unfitted.io.readers.text import UNDECODED

__all__ = ["Dimension", "is_unit", "si_factor"]

type Dimension = Literal[
    "length", "time", "pressure", "speed", "density", "frequency", "volume rate", "voltage"
]

# A volume rate is that of a line source or of a point source.
_SI: dict[Dimension, tuple[str, ...]] = {
    "length": ("m",),
    "time": ("s",),
    "pressure": ("Pa",),
    "speed": ("m/s",),
    "density": ("kg/m^3",),
    "frequency": ("Hz",),
    "volume rate": ("m^2/s", "m^3/s"),
    "voltage": ("V",),
}
# What Pint does not know, or takes for something else: its mil is an angle, and its px a length.
_ALIASES = {"mil": "thou", "mils": "thou", "pt": "point", "pc": "pica", "px": "pixel"}
# Letter case is free, except where it alone tells two plausible units apart.
_AMBIGUOUS = {"NM": "nm or nmi", "mpa": "mPa or MPa", "MPA": "mPa or MPa", "mhz": "mHz or MHz"}
# A density is in Mg/m3 or in mg/cm3. Any other pairing has lost its letter case.
_MILLI_OR_MEGAGRAMS = re.compile(
    r"(?i)\s*mg(?![a-z])[\s*./]*(?:per )?(?P<metres>m(?![a-z])|me|cubic.me)?"
)
_CAPITALS = {"pa": "Pa", "hz": "Hz", "v": "V", "n": "N", "hg": "Hg"}
_SIGNS = str.maketrans(
    dict.fromkeys("\u00b5\u03bc\u039c" + UNDECODED, "u")
    | dict(zip("\u00b9\u00b2\u00b3\u207b\u2212\u00b7\u22c5", "123--**", strict=True))
    | {'"': "inch", "\u2033": "inch", "'": "foot", "\u2032": "foot", "\u00b0": "degree"}
    | dict.fromkeys("\u00c5\u212b", "angstrom")
)
_FACTOR = re.compile(r"\s*([*./]?)\s*([A-Za-z_]+)(?:(?:\^|\*\*)?(-?[1-3]))?\s*")
_LONGEST = 40


def si_factor(unit: str, *dimensions: Dimension) -> float:
    """The value in SI of a unit such as ``mm``, ``Microseconds``, ``KPA`` or ``g/cm3``.

    Args:
        unit: Its symbol or its English name.
        dimensions: What it must measure: one of these.

    Raises:
        ValueError: If the unit is not known, is ambiguous, or measures something else.
    """
    expected = [symbol for dimension in dimensions for symbol in _SI[dimension]]
    if unit in expected:
        return 1.0
    if unit in _AMBIGUOUS:
        raise ValueError(f"the unit {unit!r} could be {_AMBIGUOUS[unit]}: write one of these")
    grams = _MILLI_OR_MEGAGRAMS.match(unit.translate(_SIGNS))
    if grams and "density" in dimensions and ("Mg" if grams["metres"] else "mg") not in grams[0]:
        raise ValueError(f"the unit {unit!r:.40} could be in mg or in Mg: write kg/m3 or g/cm3")
    quantity = _parse(unit)
    for symbol in expected if quantity is not None else ():
        if quantity.dimensionality == _registry().get_dimensionality(symbol):
            return float(f"{quantity.m_as(symbol):.15g}")  # so that a foot is 0.3048
    kind = "a known unit" if quantity is None else "a unit"
    raise ValueError(
        f"{unit[:_LONGEST]!r} is not {kind} of {' or '.join(dimensions)}: "
        f"use one such as {expected[0]}"
    )


def is_unit(unit: str, *dimensions: Dimension) -> bool:
    """Whether `si_factor` takes these arguments, or refuses them only as ambiguous."""
    if unit in _AMBIGUOUS:
        return is_unit(_AMBIGUOUS[unit].split()[0], *dimensions)
    try:
        si_factor(unit, *dimensions)
    except ValueError:
        return False
    return True


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.lru_cache(1024)
def _parse(unit: str) -> Any:
    """A product of powers of units as a quantity, or None. Pint would work out any formula."""
    text = unit.translate(_SIGNS).replace(" per ", "/").strip().removesuffix(".")
    if len(text) > _LONGEST:
        return None
    if name := _name(re.sub(r"[\s-]+", "_", text)) or _name(re.sub(r"[\s-]+", "", text)):
        return _registry().Quantity(1.0, name)
    if not text or _FACTOR.sub("", text):
        return None
    powers: dict[str, int] = {}
    for sign, word, power in _FACTOR.findall(text):
        if not (name := _name(word)):
            return None
        powers[name] = powers.get(name, 0) + int(power or 1) * (-1 if sign == "/" else 1)
    return _registry().Quantity(1.0, _registry().UnitsContainer(powers))


def _name(word: str) -> str | None:
    """Pint's name for a unit of one word. ``MS`` and ``Mm`` are ms and mm, but ``Mg`` is mega."""
    if not re.fullmatch(r"[A-Za-z_]+", word):
        return None
    lower = word.lower()
    spellings = [word] if word == "Mg" else [_ALIASES.get(lower, lower), word]
    for ending, symbol in _CAPITALS.items():
        prefix = word[: -len(ending)]
        if lower.endswith(ending) and lower not in ("in", "min") and len(prefix) <= 2:
            mega = prefix in ("M", "G") and ending != "v"
            spellings.insert(0, (prefix if mega else prefix.lower()) + symbol)
    for spelling in spellings:
        for prefix, name, _ in _registry().parse_unit_name(spelling):
            # Decibels and degrees Celsius are no factors.
            if _registry()._units[name].is_multiplicative:
                return prefix + name
    return None
