"""The outlines on each layer of a DXF drawing."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from ezdxf.xclip import XClip

from dolfinx_unfitted.io.readers.outlines.clipping import Clip, clip_of
from dolfinx_unfitted.io.readers.outlines.drawing import NO_UNIT, advise, bare_outlines, parsing
from dolfinx_unfitted.io.readers.outlines.dxf.curves import HATCHES, outlines_of, projected
from dolfinx_unfitted.io.readers.outlines.dxf.document import (
    ANNOTATION,
    drawn_space,
    open_document,
    unescaped,
)
from dolfinx_unfitted.io.readers.outlines.features import Feature, alternating, polygons_in
from dolfinx_unfitted.io.readers.outlines.strokes import Stroke, samples_of, stroke, welded

__all__ = ["dxf_features"]

# The types of line that mark axes: by name, and ISO 128's long dash with a dot or a short dash.
_CENTRE_LINE = re.compile(r"(?i)CENT(?:ER|RE)|MITTE|ISO0[48]W")
# How many levels of loops within loops bound a hatch, by its style.
_HATCH_DEPTHS = {1: 2, 2: 1}


class _Context(NamedTuple):
    """What an entity takes from the blocks around it. The matrix brings it to m."""

    matrix: np.ndarray
    layer: str = "0"
    linetype: str = ""
    clips: tuple[Clip, ...] = ()


class _Part(NamedTuple):
    """Strokes that make an area together: one hatch, or the lines seen through some windows."""

    layer: str
    clips: tuple[Clip, ...]
    hatch: int | None = None
    depth: int | None = None


def dxf_features(path: Path, text: str, unit: float | None) -> list[Feature]:
    """The loops on each layer that is shown, seen from above. `text` is empty for a binary file."""
    with parsing("DXF"):
        document, stated = open_document(path, text)
    if not (scale := unit or stated):
        raise ValueError(NO_UNIT)
    remarks: list[str] = []
    with parsing("DXF"):
        strokes = welded(_strokes(document, scale, remarks))
    spellings: dict[str, str] = {}
    layers: dict[str, dict[_Part, list[Stroke]]] = defaultdict(lambda: defaultdict(list))
    for part, line in strokes:
        layer = spellings.setdefault(part.layer.upper(), part.layer)
        layers[layer][part._replace(layer=layer)].append(line)
    features: list[Feature] = []
    for layer, parts in layers.items():
        drawn = {part: lines for part, lines in parts.items() if part.hatch is None}
        found, advice = _outlines(layer, drawn)
        if not found and len(drawn) < len(parts):  # Else a hatch only repeats the outlines.
            found, advice = _outlines(layer, {p: s for p, s in parts.items() if p not in drawn})
        features += found
        remarks += advice
    advise(path, remarks)
    return features


def _strokes(document: Any, scale: float, remarks: list[str]) -> Iterator[tuple[_Part, Stroke]]:
    """All that is drawn, in m. What is left out, and may be missed, is added to the remarks."""
    hidden = {own.dxf.name.upper() for own in document.layers if own.is_off() or own.is_frozen()}
    unread: set[str] = set()
    outermost = _Context(np.diag([scale, scale, scale, 1]))
    for k, (entity, context) in enumerate(_entities(drawn_space(document), outermost)):
        if context.layer.upper() in hidden | {"DEFPOINTS"}:
            continue
        part = _Part(unescaped(context.layer), context.clips)
        if is_hatch := entity.dxftype() in HATCHES:
            style = entity.dxf.hatch_style if entity.dxftype() == "HATCH" else 0
            part = part._replace(hatch=k, depth=_HATCH_DEPTHS.get(style))
        for line in map(stroke, filter(None, outlines_of(entity, context.matrix, unread))):
            if is_hatch or not _CENTRE_LINE.search(context.linetype):
                yield part, line
            elif line.closed:
                remarks.append(
                    f"an outline in {part.layer!r:.60} is a centre line, and is left out. If it "
                    "bounds a region, give it another type of line."
                )
    if unread:
        kinds = ", ".join(sorted(unread))
        remarks.append(f"{kinds:.200} cannot be read: explode it into lines and arcs.")


def _entities(block: Iterable[Any], outer: _Context) -> Iterator[tuple[Any, _Context]]:
    """Each entity that is no annotation, with the blocks opened."""
    for entity in block:
        kind, layers = entity.dxftype(), entity.doc.layers
        if ANNOTATION.search(kind):
            continue
        if not entity.dxf.is_supported("layer"):
            yield entity, outer
        elif not entity.dxf.invisible:
            name = outer.layer if entity.dxf.layer == "0" else entity.dxf.layer
            layer = layers.get(name) if name in layers else None
            inherited = {"BYBLOCK": outer.linetype, "BYLAYER": layer.dxf.linetype if layer else ""}
            linetype = inherited.get(entity.dxf.linetype.upper(), entity.dxf.linetype)
            context = outer._replace(layer=name, linetype=linetype)
            if kind != "INSERT":
                yield entity, context
            elif not (layer and layer.is_frozen()):
                for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    matrix = np.array(list(copy.matrix44().rows())) @ outer.matrix
                    clips = (*outer.clips, *_window(entity, matrix))
                    yield from _entities(
                        entity.block(), context._replace(matrix=matrix, clips=clips)
                    )


def _window(insert: Any, matrix: np.ndarray) -> Iterator[Clip]:
    """The boundary to which XCLIP has cut an inserted block, if any."""
    clip = XClip(insert)
    if clip.has_clipping_path and clip.is_clipping_enabled:
        own = clip.get_spatial_filter().dxf
        if clip.is_inverted_clip or own.has_front_clipping_plane or own.has_back_clipping_plane:
            raise ValueError(
                f"the XCLIP of the block {insert.dxf.name!r:.60} is inverted or has a depth, which "
                "is not supported: explode the block, and trim it"
            )
        corners = projected((v.vec3 for v in clip.get_block_clipping_path().vertices), matrix)
        yield clip_of([stroke([corners])], even_odd=True)


def _outlines(layer: str, parts: dict[_Part, list[Stroke]]) -> tuple[list[Feature], list[str]]:
    """The loops that bound what is seen of some parts of a layer, and any advice."""
    features: list[Feature] = []
    remarks: list[str] = []
    areas: list[Clip] = []
    for part, strokes in parts.items():
        loops, advice = bare_outlines(layer, {"layer": layer}, strokes)
        remarks += advice
        if part.hatch is None and not part.clips:
            features += loops
        elif loops:
            area = alternating([loop.geometry for loop in loops], part.depth)
            areas.append(Clip(area, samples_of(strokes)).within(part.clips))
    if areas:
        samples = np.concatenate([seen.samples for seen in areas])
        rings = shapely.get_rings(polygons_in(shapely.union_all([seen.area for seen in areas])))
        features += [
            Feature(layer, {"layer": layer}, shapely.Polygon(ring), samples, filled=False)
            for ring in rings
        ]
    return features, remarks
