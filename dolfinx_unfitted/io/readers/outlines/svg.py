"""The areas in an SVG drawing, read by svgelements."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.io.readers.outlines.drawing import (
    NO_UNIT,
    bare_outlines,
    library,
    parsing,
    warn_of_open_lines,
)
from dolfinx_unfitted.io.readers.outlines.features import Feature
from dolfinx_unfitted.io.readers.outlines.strokes import (
    MOST_ENTITIES,
    Piece,
    Stroke,
    filled,
    samples_of,
    stroke,
    welded,
)

__all__ = ["svg_features"]

_INCH, _PIXELS_AN_INCH = 0.0254, 96
_UNITS = {"mm": 1e-3, "cm": 1e-2, "q": 2.5e-4, "in": _INCH, "pt": _INCH / 72, "pc": _INCH / 6}
_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"
_LINK = "{http://www.w3.org/1999/xlink}href"
_SHAPES = {"path", "rect", "circle", "ellipse", "line", "polyline", "polygon"}
_GROUPS = {"svg", "g", "a", "switch", "use"}
_DEEPEST = 100
# svgelements stops at other characters without a word.
_PATH_DATA = re.compile(r"(?i)[-+.,\d\semlhvcsqtaz]*")
_TRANSFORMS = re.compile(
    r"(?i)(?:[\s,]*+(?:matrix|translate|scale|rotate|skew[xy])\s*+\([^()]++\))*\s*"
)


def svg_features(path: Path, text: str, unit: float | None) -> list[Feature]:
    """Each visible shape, with y upward from the bottom of the page."""
    svgelements = library("svgelements")
    with parsing("SVG"):
        root = _root(path, text)
        scale, height = _page(root)
    if not (scale := unit or scale):
        raise ValueError(NO_UNIT)
    with parsing("SVG"):
        source = io.BytesIO(tostring(_plain(root)))
        page = svgelements.SVG.parse(source, reify=False, ppi=_PIXELS_AN_INCH, on_error="raise")
        shapes = list(_visible(page, ""))
        strokes = defaultdict(list)
        for k, found in welded(
            (k, found)
            for k, (shape, _) in enumerate(shapes)
            for found in _strokes(shape, scale, height)
        ):
            strokes[k].append(found)
    if re.search(r"(?:clip-path|mask)\s*[=:]\s*[\"']?url", text):
        warn(MPI.COMM_SELF, f"{path}: clip paths and masks are not applied: each shape is whole.")

    features = []
    loose: dict[str, list[Stroke]] = defaultdict(list)
    properties = [_properties(*shape) for shape in shapes]
    for k, name in enumerate(_names(properties, path.stem)):
        own, even_odd = properties[k], shapes[k][0].values.get("fill-rule") == "evenodd"
        area = None if own["fill"] == "none" else filled(strokes[k], even_odd=even_odd)
        if area and area.area > 0:
            features.append(Feature(name, own, area, samples_of(strokes[k])))
        else:
            closed = [s for s in strokes[k] if s.closed]
            features += bare_outlines(name, own, closed)[0]
            loose[own["layer"]] += [s for s in strokes[k] if not s.closed]
    for layer, group in loose.items():
        loops, lines = bare_outlines(layer or path.stem, {"layer": layer, "fill": "none"}, group)
        warn_of_open_lines(path, layer or path.stem, lines)
        features += loops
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
    return root


def _length(text: str) -> tuple[float, str]:
    """A number and its unit, or NaN."""
    found = re.fullmatch(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([a-z]*)", text.strip().lower())
    return (float(found[1]), found[2]) if found else (np.nan, "")


def _page(root: Element) -> tuple[float | None, float]:
    """The length in m of a user unit, if the page has one; and the page's bottom in user units."""
    sizes = [_length(root.get(key, "")) for key in ("width", "height")]
    metres = np.array([value * _UNITS.get(unit, np.nan) for value, unit in sizes])
    known = not np.isnan(metres).all()
    if "viewBox" not in root.attrib:
        pixel = _INCH / _PIXELS_AN_INCH
        height = np.nan_to_num(metres[1] / pixel if sizes[1][1] in _UNITS else sizes[1][0])
        return pixel if known else None, height
    box = np.array(root.attrib["viewBox"].replace(",", " ").split(), dtype=float)
    if len(box) != 4 or not box[2:].min() > 0 or (metres <= 0).any():
        raise ValueError("its viewBox or its page has no size")
    scales, fit = metres / box[2:], root.get("preserveAspectRatio", "")
    if "none" in fit and abs(scales[0] / scales[1] - 1) > 1e-4:
        raise ValueError("its viewBox is stretched over the page: give both one proportion")
    scale = (np.nanmax if "slice" in fit else np.nanmin)(scales) if known else None
    return scale, box[1] + box[3]


def _plain(root: Element) -> Element:
    """A tree of styles, groups and shapes alone, in user units and with the clones copied in."""
    targets, count = {element.get("id"): element for element in root.iter()}, 0

    def expanded(element: Element, depth: int, clone: Element | None = None) -> Element:
        nonlocal count
        if (count := count + 1) > MOST_ENTITIES or depth > _DEEPEST:
            raise ValueError(
                f"with its clones it passes the limit of {MOST_ENTITIES:,} elements, nested "
                f"{_DEEPEST} deep"
            )
        result = Element(element.tag if element.tag in _SHAPES else "g", element.attrib)
        for key, pattern in (("d", _PATH_DATA), ("points", _PATH_DATA), ("transform", _TRANSFORMS)):
            if not pattern.fullmatch(element.get(key, "")):
                raise ValueError(f"{key}={element.get(key)!r:.60} is not valid")
        if clone is not None and (name := clone.get(_LABEL) or clone.get("id")):
            result.set(_LABEL, name)
        if element.tag in ("svg", "symbol", "use"):
            _place(result, clone, outermost=not depth)
        if element.tag == "use":
            link = element.get("href") or element.get(_LINK, "")
            if not link.startswith("#") or link[1:] not in targets:
                raise ValueError(f"a clone refers to {link!r:.60}, which is not in the file")
            if targets[link[1:]].tag in _SHAPES | _GROUPS | {"symbol"}:
                result.append(expanded(targets[link[1:]], depth + 1, element))
        elif element.tag not in _SHAPES:
            result.extend([expanded(e, depth + 1) for e in element if e.tag in _SHAPES | _GROUPS])
        return result

    # Percentages refer to this size.
    size = root.get("viewBox", "").replace(",", " ").split()[2:]
    size = size or [root.get(key, "100%") for key in ("width", "height")]
    page = Element("svg", width=size[0], height=size[1])
    page.extend([*root.iter("style"), expanded(root, 0)])
    page[-1].attrib.pop("id", None)
    return page


def _place(group: Element, clone: Element | None, *, outermost: bool) -> None:
    """Turn the position and the viewBox of an inner page, a symbol or a clone into a transform."""
    svgelements = library("svgelements")
    keys = "x", "y", "width", "height", "viewBox"
    given = {key: group.attrib.pop(key) for key in keys if key in group.attrib}
    if outermost:
        return
    if clone is not None:
        given |= {key: clone.attrib[key] for key in keys[2:4] if key in clone.attrib}
    x, y = (svgelements.Length(given.get(key, 0)).value(ppi=_PIXELS_AN_INCH) for key in "xy")
    steps = [group.get("transform", ""), f"translate({float(x)!r}, {float(y)!r})"]
    if "viewBox" in given:
        box = svgelements.Viewbox(given["viewBox"])
        sizes = [_length(given.get(key, "")) for key in keys[2:4]]
        if any(np.isnan(value) or unit not in ("", "px") for value, unit in sizes):
            raise ValueError("an inner viewBox needs a width and a height in user units")
        view = box.x, box.y, box.width, box.height, group.get("preserveAspectRatio")
        steps.append(box.viewbox_transform(0, 0, sizes[0][0], sizes[1][0], *view))
    group.set("transform", " ".join(steps))


def _visible(group: Any, layer: str) -> Iterator[tuple[Any, str]]:
    """The shapes in a group, each with the name of the innermost named group around it."""
    for element in group:
        own = element.values.get("attributes", {})
        if _length(own.get("opacity", "1"))[0] == 0:
            continue
        if isinstance(element, list):
            yield from _visible(element, own.get(_LABEL) or own.get("id") or layer)
        elif element.values.get("visibility") not in ("hidden", "collapse"):
            yield element, layer


def _properties(shape: Any, layer: str) -> dict[str, str]:
    own, paint = shape.values["attributes"], str(shape.values.get("fill")).strip().lower()
    if paint.startswith("url"):
        fill = paint
    else:
        fill = "none" if shape.fill.value is None or not shape.fill.alpha else shape.fill.hexrgb
    return {"id": own.get("id", ""), "label": own.get(_LABEL, ""), "layer": layer, "fill": fill}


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


def _strokes(shape: Any, scale: float, height: float) -> Iterator[Stroke]:
    """The subpaths. Curves are transformed point by point, which is exact under a skew too."""
    svgelements, m = library("svgelements"), shape.transform
    matrix = scale * np.array([complex(m.a, -m.b), complex(m.c, -m.d)])
    shift = scale * complex(m.e, height - m.f)

    def curve(segment: Any) -> Piece:
        return lambda t: np.asarray(segment.npoint(t)) @ matrix + shift

    pieces: list[Piece] = []
    for segment in shape.segments(transformed=False):
        if isinstance(segment, svgelements.Curve):
            pieces.append(curve(segment))
        elif isinstance(segment, svgelements.Linear):
            pieces.append(np.array([[*segment.start], [*segment.end]]) @ matrix + shift)
        if isinstance(segment, svgelements.Move | svgelements.Close) and pieces:
            yield stroke(pieces)
            pieces = []
    if pieces:
        yield stroke(pieces)
