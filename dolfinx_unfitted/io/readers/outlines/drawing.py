"""What the readers of SVG and DXF share."""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import shapely

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.io.readers.outlines.features import Feature
from dolfinx_unfitted.io.readers.outlines.strokes import Stroke, enclosed, filled, samples_of

__all__ = ["NO_UNIT", "bare_outlines", "library", "parsing", "warn_of_open_lines"]

NO_UNIT = 'it does not say how long its units are: give a unit, such as "mm"'


def library(name: str) -> Any:
    """An optional package that reads a format."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"reading it needs the package {name}: pip install {name}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Blame the file for what a library's parser raises, which may be any exception."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(f"cannot be read as {kind}: {cause:.200}") from None


def bare_outlines(
    name: str, properties: Mapping[str, Any], strokes: Sequence[Stroke]
) -> tuple[list[Feature], list[shapely.Geometry]]:
    """A feature for each loop, of one stroke or of several; and the lines that close none."""
    features = [
        Feature(name, properties, filled([s], even_odd=True), samples_of([s]), filled=False)
        for s in strokes
        if s.closed
    ]
    rest: list[shapely.Geometry] = []
    if loose := [s for s in strokes if not s.closed]:
        loops, lines = enclosed(loose)
        samples, rest = samples_of(loose), list(lines)
        features += [Feature(name, properties, loop, samples, filled=False) for loop in loops]
    return [feature for feature in features if feature.geometry.area > 0], rest


def warn_of_open_lines(path: Path, name: str, lines: Sequence[shapely.Geometry]) -> None:
    """Say where some lines that were left out end, which is where a gap would be."""
    if lines:
        x, y = shapely.get_coordinates(shapely.line_merge(shapely.multilinestrings(lines)))[0]
        warn(
            MPI.COMM_SELF,
            f"{path}: lines in {name!r:.60} close no outline and are left out. One ends at "
            f"({x:.6g}, {y:.6g}) m: close any gap there.",
        )
