"""Fuzz the readers of tables and case files: each input gives finite values or our own error.

It needs Atheris (pip install atheris). Options after the reader's name go to libFuzzer:

    python benchmarks/fuzz_tables.py stations -max_total_time=600 -rss_limit_mb=1500 -timeout=20
"""

import importlib
import sys
import tempfile
import warnings
from importlib.resources import files
from pathlib import Path
from types import FunctionType

import atheris
import numpy as np

from dolfinx_unfitted.case.reader import read_case
from dolfinx_unfitted.io.readers.specfem import read_interfaces
from dolfinx_unfitted.io.readers.tables import read_points, read_samples, read_stations
from dolfinx_unfitted.io.readers.text import FileFormatError
from dolfinx_unfitted.io.readers.units import si_factor

TABLES = [
    'Title\nname,x (mm),y [km]\n#1,0.5,2\n"a, b",3,4e2 # far\n',
    "# units: mm\n# x y\n1.d-3 -2.5\n3 4\n",
    "Zeit;Druck\n(us);(kPa)\n0,5;1.250,5\n1;2\n",
    "X,CH1,Start,Increment,\nSequence,Volt,-2e-6,1e-6\n0,0,\n1,2,\n",
    "Segments,1,Size,502\nTime / ms,p_dB\n0,1\n1,2\n",
    "S1\tAA\t1\t2\t0\t0\nS2\tAA\t3\t4\t0\t0\n",
    '"Points:0","Points:1","Points:2"\n1,2,0\n',
    "NACA 0012\n3. 3.\n0 0\n.5 .1\n1 0\n0 0\n.5 -.1\n1 0\n",
    "'L'\n2\n0 50\n1 40\n",
    ",0,1\n0,1.0,2.5\n1,3.0,4.0\n",
    "0,1\n10.0,2.5\n30.0,4.0\n",
    "% t in us   speed mm/s\n0 1\n1 2\n",
]
WORDS = (
    "mm km us kPa MPA dB in m/s ^-2 x y z time name burial depth 1e308 nan # % ( ) [ ] ; , units"
)
KEYS = (
    "[[regions]] [[sources]] [[receivers]] [layers] [mesh] [output] shape file points line count "
    "where materials table plane direction delay cycles cells snapshots version 1e308 inf true"
)


def unit(path):
    """The factor of a unit, which is refused by a plain ValueError."""
    try:
        text = path.read_bytes().decode(errors="replace")
        return si_factor(text, "length", "pressure", "speed", "density")
    except ValueError as error:
        if type(error) is ValueError and ("is not a" in str(error) or "could be" in str(error)):
            return 1.0
        raise


READERS = {
    "points": (read_points, TABLES),
    "samples": (read_samples, TABLES),
    "stations": (lambda path: read_stations(path).points, TABLES),
    "interfaces": (
        lambda path: np.concatenate(read_interfaces(path)),
        ["Title\n2\n2 # flat\n0 0\n9.d2,0\n2\n0,5;1\n900 2\n12\n"],
    ),
    "units": (unit, ["mm", "N/m^2", "kilometres per second", "kg m-1 s-2", "Mg/m3"]),
    "case": (
        lambda path: read_case(path)[0].time.end,
        [(files("dolfinx_unfitted.case") / "example.toml").read_text()],
    ),
}


def fuzz(read, seeds, words, options, suffix=""):
    """Mutate some files, and stop at any fault but a `FileFormatError` of one line."""
    for module in list(sys.modules):
        if module.startswith(("dolfinx_unfitted.io.readers.", "dolfinx_unfitted.case.")):
            own = list(vars(importlib.import_module(module)).values())
            own += [f for kind in own if isinstance(kind, type) for f in vars(kind).values()]
            for function in own:
                if isinstance(function, FunctionType) and function.__module__ == module:
                    atheris.instrument_func(function)
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", category=UserWarning, module="__main__|fuzz_")

    with tempfile.TemporaryDirectory() as scratch:
        corpus, path, listed = (Path(scratch, part) for part in ("corpus", f"a{suffix}", "words"))
        corpus.mkdir()
        for k, seed in enumerate(seeds):
            (corpus / str(k)).write_bytes(seed if isinstance(seed, bytes) else seed.encode())
        listed.write_text("".join(f'"{word}"\n' for word in words.split()))

        def run(data):
            path.write_bytes(data)
            try:
                values = read(path)
            except FileFormatError as error:
                assert "\n" not in str(error)
            else:
                assert np.isfinite(values).all()

        atheris.Setup([sys.argv[0], str(corpus), f"-dict={listed}", *options], run)
        atheris.Fuzz()


if __name__ == "__main__":
    name, *options = sys.argv[1:]
    fuzz(*READERS[name], KEYS if name == "case" else WORDS, options)
