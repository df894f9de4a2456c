"""A unit in a table is converted or refused by name, and never ignored."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dolfinx_unfitted.io.readers.tables import read_points, read_samples, read_stations


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table").write_bytes(text.encode(encoding))
        return tmp_path / "table"

    return save


@pytest.mark.parametrize(
    ("head", "factors"),
    [
        ("distance (mm),height (mm)", (1e-3, 1e-3)),
        ("range (km),depth (m)", (1e3, 1)),
        ("x (inch),y (inch)", (0.0254, 0.0254)),
        ("x_in,y_in", (0.0254, 0.0254)),
        ("Xmm,Ymm", (1e-3, 1e-3)),
        ("x_mm_corrected,y_mm_corrected", (1e-3, 1e-3)),
        ("x (local) [cm],y (in cm)", (1e-2, 1e-2)),
        ('"x, mm","y, mm"', (1e-3, 1e-3)),
        ("Abstand,Tiefe\n[km],[m]", (1e3, 1)),
        ("mm,mm", (1e-3, 1e-3)),
        ("# x y\n# mm cm", (1e-3, 1e-2)),
        ("# units: mm", (1e-3, 1e-3)),
        ("All coordinates in feet\nx,y", (0.3048, 0.3048)),
        ("% Length unit:  \u00b5m\n% x,y", (1e-6, 1e-6)),
        ("x,y # in mm", (1e-3, 1e-3)),
        ("Units: mm\nx (m),y (cm)", (1, 1e-2)),
        ("x y\n# in mm", (1e-3, 1e-3)),
        ("# in mm", (1e-3, 1e-3)),
        ("Units: mm\nx_m,y_m", (1, 1)),
        ("x \u339c,y \uff08\u00c5\uff09", (1e-3, 1e-10)),
        ("pos1_mm,pos2_mm", (1e-3, 1e-3)),
        ("x_rod,y_point", (1, 1)),
        ("x_s,y_s", (1, 1)),
        ("x/c,y/c", (1, 1)),
        ("A 3 mm rod in a tank, 20 ft down, at the foot of a slope\nx,y", (1, 1)),
        ("Pitch (mm): 0.3\nx,y", (1, 1)),
    ],
)
def test_lengths(saved, head, factors):
    assert_allclose(read_points(saved(head + "\n1,2\n3,5\n")) / [[1, 2], [3, 5]], [factors] * 2)


@pytest.mark.parametrize(
    ("head", "factors"),
    [
        ("Time (us),Pressure (kPa)", (1e-6, 1e3)),
        ("Time (microseconds),Pressure", (1e-6, 1)),
        ("timeUs,pMPa", (1e-6, 1e6)),
        ("t / \u00b5S,p / mbar", (1e-6, 100)),
        ("t_mSec,speed mm/s", (1e-3, 1e-3)),
        ("t [min],q [cm\u00b2/s]", (60, 1e-4)),
        ("t (ns),Amplitude (a.u.)", (1e-9, 1)),
        ("Steel bar", (1, 1)),
        ("t,p\n# steel bar", (1, 1)),
        ("Time (msec.),p (kPa) at (0.1; 0.2)", (1e-3, 1e3)),
        ("t,p(t)", (1, 1)),
        ("t,pressure at 30 mm", (1, 1)),
        ("t,signal_in", (1, 1)),
        ("US Navy, steel bar, saved by MS Excel\nt,p", (1, 1)),
    ],
)
def test_samples(saved, head, factors):
    samples = np.transpose(read_samples(saved(head + "\n1,2\n3,5\n")))
    assert_allclose(samples / [[1, 2], [3, 5]], [factors] * 2)


@pytest.mark.parametrize(
    ("read", "head", "message"),
    [
        (read_points, "x (ms),y (m)", r"'x \(ms\)': 'ms' is not a unit of length"),
        (read_points, "x_px,y_px", "'px' is not a unit of length"),
        (read_points, "x (\u00b0),y (\u00b0)", "is not a unit of length"),
        (read_points, "x [Zoll],y [Zoll]", "'Zoll' is not a known unit"),
        (read_points, "x (0.1 mm),y (m)", "'0.1 mm' is not a known unit"),
        (read_points, "x (m) (x1000),y (m)", "'x1000' is not a known unit"),
        (read_points, "x*1000,y*1000", "a factor in a label"),
        (read_points, "x (mm) [cm],y", "the units mm and cm"),
        (read_points, "x,y (mm)", "'x' has no unit, but the other"),
        (read_points, "Bed profile (mm)", "has no unit, but the other"),
        (read_points, "# depths in km", "line 1: it is not clear what is in km"),
        (read_points, "# units: mm\n# units: cm", "gives another unit"),
        (read_points, "x,y,unit\n0,1,mm", "line 2: the unit 'mm' stands in a row"),
        (read_samples, "t (mm),p", "'mm' is not a unit of time"),
        (read_samples, "Zeit_Mikrosekunden,p", "'Mikrosekunden' is not a known unit of time"),
        (read_samples, "t,p (dB re 1 uPa)", "'dB re 1 uPa' is not a known unit of pressure"),
        (read_samples, "t,SPL_dB", "'dB' is not a unit of pressure"),
        (read_samples, "t,p (MPA)", "could be mPa or MPa"),
        (read_samples, "t,Channel 1 mV", "'1 mV' may or may not give its unit"),
        (read_samples, "t (samples),p", "'samples' is not a known unit of time"),
        (read_samples, "sample,value", "'sample' counts the samples"),
        (lambda path: read_samples(path, "pressure"), "t,v (m/s)", "not a unit of pressure"),
    ],
)
def test_refusals(saved, read, head, message):
    with pytest.raises(ValueError, match=message):
        read(saved(head + "\n1,2\n3,5\n"))


def test_si_units_do_without_pint(saved):
    path = saved("Recorded in water\ntime (s),Pressure (Pa)\n1,2\n")
    code = (
        "import sys; from dolfinx_unfitted.io.readers.tables import read_samples; "
        f"print(read_samples({str(path)!r})[1], 'pint' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert run.stdout.strip() == "[2.] False", run.stderr


LENGTHS = {"m": 1, "mm": 1e-3, "\u00b5m": 1e-6, "km": 1e3, "centimetres": 0.01, "inches": 0.0254}
TIMES = {"s": 1, "ms": 1e-3, "\u00b5s": 1e-6, "usec": 1e-6, "nanoseconds": 1e-9, "seconds": 1}
PRESSURES = {
    "Pa": 1,
    "kPa": 1e3,
    "bar": 1e5,
    "megapascals": 1e6,
    "psi": 4.4482216152605 / 0.0254**2,
}
STYLES = ["{} ({})", "{}({})", "{} [{}]", "{}_{}", "{}/{}", "{} / {}", "{} in {}", "{} {}", None]
KINDS = {
    "points": (
        lambda path: read_points(path),
        [["x", "range"], ["y", "z", "height"]],
        2 * [LENGTHS],
    ),
    "stations": (lambda path: read_stations(path).points, [["x"], ["y", "z"]], 2 * [LENGTHS]),
    "samples": (
        lambda path: np.transpose(read_samples(path)),
        [["t", "time"], ["pressure", "amplitude"]],
        [TIMES, PRESSURES],
    ),
}


def spelling(rng, values, labels, units, named):
    """A table of two columns as some person or program might write it."""

    def pick(options):
        return list(options)[rng.integers(len(options))]

    separator, style = pick([",", ", ", ";", "\t", " ", "    "]), pick(STYLES)
    decimal = "." if "," in separator else pick(".,")
    case, digits = pick([str, str.upper, str.lower, str.title]), pick([".15e", ".15E", "+.17g"])
    columns = []
    for column, names, factors in zip(values.T, labels, units, strict=True):
        name, unit = pick(names), pick(factors)
        head = [style.format(name, unit)] if style else [name, pick(["{}", "({})"]).format(unit)]
        cells = [f"{value / factors[unit]:{digits}}".replace(".", decimal) for value in column]
        columns.append([*map(case, head), *cells])
    if named:
        head = [case("name"), *([] if style else ["-"])]
        columns.append(head + [f"{pick(['#', 'R', 'mic_'])}{k}" for k in range(len(values))])
        columns = [columns[j] for j in pick([(2, 0, 1), (2, 1, 0)])]
    elif rng.random() < 0.5:
        columns.reverse()
    quote = pick(["{}", "{}", '"{}"'])
    lines = [separator.join(map(quote.format, row)) for row in zip(*columns, strict=True)]
    if rng.random() < 0.3:
        for k in range(1 if style else 2):
            lines[k] = "# " + lines[k]
    lines.insert(rng.integers(2, len(lines)), pick(["", separator, "# a remark"]))
    title = pick([[], ["Tank test"], ["Exported on 12 March 2024", ""], ["% A 5 mm rod"]])
    return pick(["\n", "\r\n", "\r"]).join([*title, *lines, ""])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_one_table_in_many_spellings_and_units(saved, kind):
    (read, labels, units), rng = KINDS[kind], np.random.default_rng(0)
    values = np.column_stack([np.sort(rng.random(5)), rng.normal(size=5)])
    for _ in range(500):
        text = spelling(rng, values, labels, units, named=kind == "stations")
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
        path = saved(text.replace("\u039c", "\u00b5") if encoding == "cp1252" else text, encoding)
        try:
            assert_allclose(read(path), values, rtol=1e-13)
        except (AssertionError, ValueError) as error:
            error.add_note(text)
            raise
