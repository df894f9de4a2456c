"""The areas in an SVG drawing."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import shapely

from dolfinx_unfitted.io.readers.outlines.clipping import Clip, clipped
from dolfinx_unfitted.io.readers.outlines.drawing import advise, bare_outlines, parsing
from dolfinx_unfitted.io.readers.outlines.features import Feature
from dolfinx_unfitted.io.readers.outlines.strokes import Stroke, filled, samples_of, welded
from dolfinx_unfitted.io.readers.outlines.svg.page import missing_unit, read_page
from dolfinx_unfitted.io.readers.outlines.svg.scene import Mark, Scene

__all__ = ["svg_features"]


def svg_features(path: Path, text: str, unit: float | None) -> list[Feature]:
    """Each visible shape, with y upward from the bottom left of the page."""
    with parsing("SVG"):
        root = _root(path, text)
        page = read_page(root)
    if not unit and page.scales is None:
        raise ValueError(missing_unit(text))
    with parsing("SVG"):
        scene = Scene(root, page.viewport)
        marks = scene.marks(page.to_metres(unit))
        lines = welded((mark, line) for mark in marks for line in mark.strokes)
    for mark in marks:
        mark.strokes = []
    for mark, line in lines:
        mark.strokes.append(line)
    features = _areas(path, marks)
    if not features and scene.unpainted:
        raise ValueError("its shapes cannot be seen: give them a fill or a stroke")
    _warn_of_scraps(path, features, page.sheet(unit))
    return features


def _root(path: Path, text: str) -> Element:
    """The tree, with the tags of SVG bare. Only the parser can decode a declared code page."""
    try:
        root = fromstring(path.read_bytes())
    except (ParseError, ValueError):
        root = fromstring(text[max(text.find("<"), 0) :])
    for element in root.iter():
        element.tag = element.tag.removeprefix("{http://www.w3.org/2000/svg}")
    if root.tag != "svg":
        raise ValueError(f"it begins with <{root.tag:.60}>, not <svg>")
    if re.search(r"<\?xml-stylesheet\s", text):
        raise ValueError("its xml-stylesheet is in another file: put the styles in a <style>")
    return root


def _areas(path: Path, marks: list[Mark]) -> list[Feature]:
    features: list[Feature] = []
    loose: dict[tuple[str, tuple[Clip, ...]], list[Stroke]] = defaultdict(list)
    for mark, name in zip(marks, _names([m.properties for m in marks], path.stem), strict=True):
        own, strokes = mark.properties, mark.strokes
        area = None if own["fill"] == "none" else filled(strokes, even_odd=mark.even_odd)
        if area and area.area > 0:
            features += clipped([Feature(name, own, area, samples_of(strokes))], mark.clips)
        elif mark.stroked:
            closed = [line for line in strokes if line.closed]
            features += clipped(bare_outlines(name, own, closed)[0], mark.clips)
            loose[own["layer"], tuple(mark.clips)] += [line for line in strokes if not line.closed]
    for (layer, clips), group in loose.items():
        loops, advice = bare_outlines(layer or path.stem, {"layer": layer, "fill": "none"}, group)
        advise(path, advice)
        features += clipped(loops, clips)
    return features


def _names(shapes: list[dict[str, str]], stem: str) -> Iterator[str]:
    """A shape without a name takes that of its group, if the others there are of its colour."""
    fills = defaultdict(set)
    for own in shapes:
        if not (own["label"] or own["id"]):
            fills[own["layer"]].add(own["fill"])
    for k, own in enumerate(shapes, 1):
        group = own["layer"] or stem
        shared = group if len(fills[own["layer"]]) == 1 else f"{group} {k}"
        yield own["label"] or own["id"] or shared


def _warn_of_scraps(path: Path, features: list[Feature], sheet: shapely.Polygon | None) -> None:
    """An editor shows what lies beside the page, and a browser does not."""
    if sheet and (names := [f.name for f in features if f.geometry.disjoint(sheet)]):
        where = f"{len(names)} shape(s), such as {names[0]!r:.60}, lie off the page"
        advise(path, [f"{where}, and are read all the same. Delete them, or enlarge the page."])
