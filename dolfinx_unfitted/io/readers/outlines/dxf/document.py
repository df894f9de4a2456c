"""Opening a DXF file, and finding its unit and the space that it is drawn in."""

import io
import logging
import re
from functools import cache
from pathlib import Path
from typing import Any

import ezdxf
from ezdxf import recover
from ezdxf.audit import AuditError

from dolfinx_unfitted.io.readers.outlines.strokes import MOST_ENTITIES
from dolfinx_unfitted.io.readers.text import UNDECODED

__all__ = ["ANNOTATION", "drawn_space", "open_document", "unescaped"]

ANNOTATION = re.compile(r"TEXT|DIMENSION|LEADER|^ATT|POINT|RAY|XLINE|TOLERANCE|TABLE|VIEWPORT")
"""Finds the types of entity that are no part of any outline."""

# In m, by the value of $INSUNITS. From 21 on they are the US survey's.
_UNITS = {1: 0.0254, 2: 0.3048, 3: 1609.344, 4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 8: 2.54e-8}
_UNITS |= {9: 2.54e-5, 10: 0.9144, 11: 1e-10, 12: 1e-9, 13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0}
_UNITS |= {21 + k: feet * 1200 / 3937 for k, feet in enumerate([1, 1 / 12, 3, 5280])}
# The repairs by which ezdxf guesses a number, or changes or drops something that is drawn.
_GUESSES = re.compile(
    r"INTEGER|FLOATING|GRAPHIC|UNDEFINED_BLOCK|CYCLE|SPLINE|VERTEX|RADIUS|AXIS|RATIO|HATCH|EXTRUSION"
)
_DEEPEST = 100

logging.getLogger("ezdxf").addHandler(logging.NullHandler())


def open_document(path: Path, text: str) -> tuple[Any, float | None]:
    """A drawing, and its unit in m if it has one. `text` is empty for a binary file."""
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    start = re.search(r"(?m)^ *+0\nSECTION", text)
    decoded = text[start.start() :] if start and UNDECODED not in text else None
    try:
        # Else it is binary, or names its code page.
        document = ezdxf.read(io.StringIO(decoded)) if decoded else ezdxf.readfile(path)
    except (ezdxf.DXFError, OSError):
        if not text:
            raise
        if not re.search(r"(?m)^EOF$|^ENDSEC\s*+\Z", text) or "\nENTITIES" not in text:
            raise ValueError("it is cut short, or has no section of entities") from None
        document = _recovered(
            decoded.encode("ascii", "dxfreplace") if decoded else path.read_bytes()
        )
    # For a file without this variable, ezdxf makes one up.
    stated = "$INSUNITS" in text or (not text and b"$INSUNITS" in path.read_bytes())
    return document, _UNITS.get(document.units) if stated else None


def _recovered(data: bytes) -> Any:
    """A drawing whose structure is faulty, provided that mending it loses nothing."""
    document, auditor = recover.read(io.BytesIO(data))
    for fault in (*auditor.errors, *auditor.fixes):
        is_stray_entity = "outside section: (0," in fault.message
        if is_stray_entity or _GUESSES.search(AuditError(fault.code).name):
            raise ValueError(f"it is damaged ({fault.message.removesuffix('.'):.120})")
    return document


def drawn_space(document: Any) -> Any:
    """The model space or, if that is empty, the only sheet with anything on it."""
    used = [
        layout
        for layout in document.layouts
        if any(not ANNOTATION.search(entity.dxftype()) for entity in layout)
    ]
    if len(used) > 1 and not any(layout.is_modelspace for layout in used):
        names = ", ".join(repr(layout.name) for layout in used[:8])
        raise ValueError(
            f"it is drawn in paper space, on {names:.100}: move one to the model space"
        )
    space = used[0] if len(used) == 1 else document.modelspace()
    _require_modest(document, space)
    return space


def unescaped(name: str) -> str:
    """A name with the characters that a file before R2007 writes as codes."""
    name = re.sub(r"\\U\+([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), name)
    if ezdxf.lldxf.encoding.has_mif_encoding(name):
        name = ezdxf.lldxf.encoding.decode_mif_to_unicode(name)
    return name.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _require_modest(document: Any, space: Any) -> None:
    """Count the entities before any block is copied."""

    @cache
    def size(name: str, depth: int) -> int:
        if depth > _DEEPEST:
            raise ValueError(f"its blocks hold themselves, or nest more than {_DEEPEST} deep")
        if name not in document.blocks:
            raise ValueError(f"the block {name!r:.60} is inserted, but not defined")
        if document.blocks[name].block_record.is_xref:
            raise ValueError(f"the block {name!r:.60} is in another file: bind it to this one")
        return sum(
            max(e.mcount, 1) * (1 + size(e.dxf.name, depth + 1)) if e.dxftype() == "INSERT" else 1
            for e in document.blocks[name]
        )

    if size(space.block_record.dxf.name, 0) > MOST_ENTITIES:
        raise ValueError(f"with its blocks it passes the limit of {MOST_ENTITIES:,} entities")
