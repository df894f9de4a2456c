"""The shapes that a viewer draws for an SVG tree, in its order and with what clips them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from dolfinx_unfitted.io.readers.outlines.clipping import Clip, clip_of
from dolfinx_unfitted.io.readers.outlines.strokes import MOST_ENTITIES, Budget, Stroke, stroke
from dolfinx_unfitted.io.readers.outlines.svg import styles
from dolfinx_unfitted.io.readers.outlines.svg.coordinates import (
    Viewport,
    affine,
    fitted,
    quantity,
    view_box,
)
from dolfinx_unfitted.io.readers.outlines.svg.definitions import Definitions, address_of
from dolfinx_unfitted.io.readers.outlines.svg.page import INKSCAPE
from dolfinx_unfitted.io.readers.outlines.svg.shapes import LINES, SHAPES, strokes_of

__all__ = ["Mark", "Scene"]

_LABEL = f"{INKSCAPE}label"
_PICTURES = {"image", "foreignObject", "video", "canvas", "iframe"}
_DRAWN = SHAPES | _PICTURES | {"svg", "g", "a", "switch", "use"}
_ANIMATIONS = {"animate", "animateColor", "animateMotion", "animateTransform", "set"}
_DEEPEST = 100


@dataclass(eq=False)
class Mark:
    """A shape that can be seen.

    Attributes:
        properties: Its ``id``, ``label`` and ``fill``, and as ``layer`` its innermost named group.
        strokes: Its subpaths, in m.
        even_odd: Whether that is its rule of filling.
        stroked: Whether its outline is drawn.
        clips: The areas outside which it is not seen.
    """

    properties: dict[str, str]
    strokes: list[Stroke]
    even_odd: bool
    stroked: bool
    clips: list[Clip] = field(default_factory=list)


class _Context(NamedTuple):
    """What an element takes from those around it."""

    style: styles.Style
    matrix: np.ndarray
    viewport: Viewport
    layer: str = ""
    depth: int = 0
    clipping: bool = False


class Scene:
    """A drawing.

    Args:
        root: Its tree, with the tags of SVG bare.
        page: What lengths on its page refer to.

    Attributes:
        unpainted: How many shapes were passed over for having neither a fill nor a stroke.
    """

    def __init__(self, root: Element, page: Viewport) -> None:
        self._root, self._page, self._sheet = root, page, styles.StyleSheet(root)
        pages = (e for e in root.iter() if e.tag in ("svg", "symbol") and e is not root)
        self._on_inner_pages = {path for inner in pages for path in inner.iter("clipPath")}
        self._defined = Definitions(root, self._sheet)
        self._count, self._budget, self.unpainted = 0, Budget(), 0
        self._clips: dict[tuple, Clip] = {}

    def marks(self, matrix: np.ndarray) -> list[Mark]:
        """All that is seen, given the matrix from the page's user units to m."""
        for element in self._root.iter():
            if element.tag in _ANIMATIONS:
                raise ValueError(f"the animation <{element.tag}> is not supported: remove it")
        return self._draw(self._root, _Context(styles.INITIAL, matrix, self._page))

    def _draw(self, element: Element, outer: _Context, clone: Element | None = None) -> list[Mark]:
        self._count += 1
        if self._count > MOST_ENTITIES or outer.depth > _DEEPEST:
            raise ValueError(
                f"with its clones it passes the limit of {MOST_ENTITIES:,} elements, nested "
                f"{_DEEPEST} deep"
            )
        tag, style = element.tag, self._sheet.computed(element, outer.style)
        hidden = style["display"].lower() == "none" and tag != "symbol"
        if hidden or not (outer.clipping or styles.opacity(style, "opacity") > 0):
            return []
        if "requiredExtensions" in element.attrib:
            return []
        if tag in _PICTURES and _is_visible(style):
            raise ValueError(f"{_called(element)} is a picture, not an outline: hide or delete it")
        transform = outer.viewport.transform(style)
        context = outer._replace(
            style=style, matrix=outer.matrix @ transform, depth=outer.depth + 1
        )
        label = (_name(clone) if clone is not None else "") or element.get(_LABEL, "")
        if tag in SHAPES:
            marks = list(self._shape(element, context, label))
        else:
            name = label or (element.get("id", "") if outer.depth else "")
            context = context._replace(layer=name or outer.layer)
            if tag == "use":
                context = context._replace(matrix=context.matrix @ _position(element, context))
            marks = self._contents(element, context, clone)
        if not marks and tag not in LINES:
            return []

        is_page = tag in ("svg", "symbol")
        sized = outer.depth > 0 and tag not in LINES | {"g", "a", "switch"}
        marked = tag in LINES and _is_visible(style) and not outer.clipping
        fault = styles.unsupported(style, sized=sized, marked=marked)
        if (tag == "symbol" or not outer.depth) and (transform != np.eye(3)).any():
            fault = "transform"
        if is_page and style["clip-path"].lower() != "none":
            fault = "clip-path"
        fault = fault or next((k for k in ("systemLanguage", "refX", "refY") if element.get(k)), "")
        if fault:
            raise ValueError(f"the {fault} of {_called(element)} is not supported: remove it")
        return _within(marks, self._clip(context)) if marks else []

    def _shape(self, element: Element, context: _Context, label: str) -> Iterator[Mark]:
        style = context.style
        if not _is_visible(style):
            return
        fill, stroked = "none", False
        if not context.clipping:
            fill = self._defined.paint(style, "fill")
            stroked = self._defined.paint(style, "stroke") != "none" and _has_width(style)
            if fill == "none" and not stroked:
                self.unpainted += 1
                return
        rule = "clip-rule" if context.clipping else "fill-rule"
        even_odd = styles.keyword(style, rule, "nonzero", "evenodd") == "evenodd"
        strokes = [*map(self._budget.spend, strokes_of(element, context.viewport, context.matrix))]
        own = {"id": element.get("id", ""), "label": label, "layer": context.layer, "fill": fill}
        if strokes:
            yield Mark(own, strokes, even_odd, stroked)

    def _contents(self, element: Element, context: _Context, clone: Element | None) -> list[Mark]:
        children, window = [child for child in element if child.tag in _DRAWN], None
        if element.tag == "use":
            target = self._defined.target(address_of(element), "a clone")
            if context.clipping and target.tag not in SHAPES:
                raise ValueError(f"a clip path with a clone of <{target.tag}> is not supported")
            return self._draw(target, context, element) if target.tag in _DRAWN | {"symbol"} else []
        if element.tag == "switch":
            children = _chosen(element)
        elif element.tag in ("svg", "symbol") and context.depth > 1:
            context, window = _inner_page(element, context, clone)
        return _within([mark for child in children for mark in self._draw(child, context)], window)

    def _clip(self, context: _Context) -> Clip | None:
        """What an element's ``clip-path`` leaves of it."""
        address, _ = styles.link(context.style, "clip-path")
        if address is None:
            styles.keyword(context.style, "clip-path", "none")
            return None
        key = address, context.matrix.tobytes(), context.viewport
        if key not in self._clips:
            path = self._defined.target(address, "a clip-path")
            if path.tag != "clipPath" or path.get("clipPathUnits") == "objectBoundingBox":
                raise ValueError(
                    f"the clip-path {address!r:.60} must be a <clipPath> in user units"
                )
            if path.find("text") is not None or context.depth > _DEEPEST:
                raise ValueError(f"the clip-path {address!r:.60} holds text, or itself")
            style, depth = self._sheet.in_place(path), context.depth + 1
            # Percentages refer to the page on which it is defined.
            viewport = context.viewport if path in self._on_inner_pages else self._page
            own = _Context(style, context.matrix, viewport, depth=depth, clipping=True)
            inner = own._replace(matrix=own.matrix @ own.viewport.transform(style))
            children = (child for child in path if child.tag in SHAPES | {"use"})
            marks = [mark for child in children for mark in self._draw(child, inner)]
            parts = [clip_of(m.strokes, even_odd=m.even_odd).within(m.clips) for m in marks]
            samples = np.concatenate([[], *(part.samples for part in parts)])
            whole = Clip(shapely.union_all([shapely.Polygon(), *(p.area for p in parts)]), samples)
            self._clips[key] = whole.within([clip] if (clip := self._clip(own)) else [])
        return self._clips[key]


def _inner_page(
    element: Element, context: _Context, clone: Element | None
) -> tuple[_Context, Clip | None]:
    """The context within an inner page or a symbol, and the window that it is seen through."""
    given = element.attrib | ({} if clone is None else clone.attrib)
    texts = {key: given.get(key, "auto").replace("auto", "100%") for key in ("width", "height")}
    size = np.array([context.viewport.length(*item) for item in texts.items()])
    matrix, window = context.matrix @ _position(element, context), None
    overflow = styles.keyword(
        context.style, "overflow", "visible", "auto", "hidden", "scroll", "clip"
    )
    if overflow not in ("visible", "auto") or size.min() <= 0:
        x, y = np.maximum(size, 0)
        corners = matrix @ [[0, x, x, 0], [0, 0, y, y], [1, 1, 1, 1]]
        window = clip_of([stroke([corners[0] + 1j * corners[1]])], even_odd=False)
    if (box := view_box(element.attrib)) is not None:
        matrix, size = matrix @ fitted(box, size, element.attrib), box[2:]
    viewport = replace(context.viewport, width=size[0], height=size[1])
    return context._replace(matrix=matrix, viewport=viewport), window


def _position(element: Element, context: _Context) -> np.ndarray:
    x, y = (context.viewport.length(key, element.get(key) or "0") for key in "xy")
    return affine(e=x, f=y)


def _chosen(switch: Element) -> list[Element]:
    """The first child that needs no extension. Foreign content yields to its fallback."""
    offered = [
        child
        for child in switch
        if child.tag in (_DRAWN - {"foreignObject"}) | {"text"}
        and "requiredExtensions" not in child.attrib
    ]
    if any(c.tag != "text" for c in offered) and "systemLanguage" in offered[0].attrib:
        raise ValueError("a <switch> by systemLanguage is not supported: keep one of its parts")
    return [child for child in offered[:1] if child.tag != "text"]


def _within(marks: list[Mark], clip: Clip | None) -> list[Mark]:
    if clip:
        for mark in marks:
            mark.clips.append(clip)
    return marks


def _is_visible(style: styles.Style) -> bool:
    return styles.keyword(style, "visibility", "visible", "hidden", "collapse") == "visible"


def _has_width(style: styles.Style) -> bool:
    return quantity(style["stroke-width"])[0] != 0


def _name(element: Element) -> str:
    return element.get(_LABEL) or element.get("id", "")


def _called(element: Element) -> str:
    return f"<{element.tag}> {_name(element)!r:.60}" if _name(element) else f"a <{element.tag}>"
