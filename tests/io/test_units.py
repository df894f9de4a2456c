"""Units give the factors that define them, or an error that names them."""

import pytest

from dolfinx_unfitted.io.readers.units import si_factor

FACTORS = {
    "length": {
        1.0: ["m", "M", "metres", "Meter"],
        1e-3: ["mm", "MM", "Mm", "millimetres", "milli-meter"],
        1e-6: ["um", "\u00b5m", "\u03bcm", "\u039cM", "microns"],
        1e3: ["km", "KM", "Kilometers"],
        0.0254: ["in", "IN", "inch", "Inches", '"'],
        0.3048: ["ft", "feet"],
        2.54e-5: ["mil", "thou"],
        1852.0: ["nmi", "nautical miles"],
    },
    "time": {1e-3: ["ms", "MS", "msec"], 1e-6: ["us", "US", "Microseconds"], 60.0: ["min"]},
    "pressure": {
        1.0: ["Pa", "PA", "pascals", "N/m2", "N/m\u00b2", "N m^-2"],
        1e3: ["kPa", "KPA", "kpa"],
        1e6: ["MPa", "Mpa", "megapascal"],
        1e-3: ["mPa"],
        0.1: ["dyn/cm2", "\u00b5bar"],
    },
    "speed": {1e3: ["km/s", "mm/us", "kilometres per second", "km.s-1"]},
    "density": {1e3: ["g/cm3", "g/cc", "G/CM3", "Mg/m3", "Mg m-3"], 1.0: ["mg/cm3", "KG/M3"]},
    "frequency": {1e6: ["MHz", "MHZ"], 1e3: ["khz"]},
    "voltage": {1.0: ["Volt", "v"], 1e-3: ["mV", "MV"]},
}


@pytest.mark.parametrize("dimension", FACTORS)
def test_factors(dimension):
    for factor, units in FACTORS[dimension].items():
        assert {unit: si_factor(unit, dimension) for unit in units} == dict.fromkeys(units, factor)


@pytest.mark.parametrize(
    ("unit", "dimension", "message"),
    [
        ("ms", "length", "'ms' is not a unit of length"),
        ("px", "length", "'px' is not a unit of length"),
        ("Zoll", "length", "'Zoll' is not a known unit of length"),
        ("", "length", "'' is not a known unit"),
        ("m**9**9**9", "length", "is not a known unit"),
        ("dB", "pressure", "'dB' is not a .*unit of pressure"),
        ("MPA", "pressure", "could be mPa or MPa"),
        ("MG/M3", "density", "could be in mg or in Mg"),
        ("mg/m3", "density", "could be in mg or in Mg"),
        ("Mg/Cm3", "density", "could be in mg or in Mg"),
        ("mhz", "frequency", "could be mHz or MHz"),
        ("NM", "length", "could be nm or nmi"),
    ],
)
def test_refusals(unit, dimension, message):
    with pytest.raises(ValueError, match=message):
        si_factor(unit, dimension)
