"""The kinds of value in a case file, and what all of its tables have in common."""

import difflib
import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    Strict,
    ValidationInfo,
    model_validator,
)

from dolfinx_unfitted.io.readers.text import UNDECODED
from dolfinx_unfitted.mesh.grid import MAX_LEVEL

__all__ = [
    "Corners",
    "Count",
    "File",
    "Flag",
    "Keyword",
    "Level",
    "Listed",
    "Location",
    "Name",
    "Number",
    "Point",
    "Positive",
    "Section",
    "suggestion",
]

# Words from other solvers that no likeness of spelling would lead to our key.
_SYNONYMS = {
    "density": "rho",
    "speed": "c",
    "sound_speed": "c",
    "velocity": "c",
    "vp": "c",
    "f0": "frequency",
    "duration": "end",
    "dt": "step",
    "order": "degree",
    "type": "shape",
}


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest of some words, or all of them, to end an error message with."""
    known, word = list(known), word.strip().lower()[:80]
    near = [key for key in known if key == _SYNONYMS.get(word)]
    near += difflib.get_close_matches(word, known, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"


class Section(BaseModel):
    """A table that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r:.80}: {suggestion(key, cls.model_fields)}")
        return data

    def need(self, *keys: str) -> None:
        """Check that exactly one of some keys was given."""
        given = [key for key in keys if key in self.model_fields_set]
        if not given:
            raise ValueError(f"the key {' or '.join(map(repr, keys))} is missing")
        if len(given) > 1:
            raise ValueError(f"{given[0]!r} and {given[1]!r} exclude each other: keep one")

    def forbid(self, reason: str, *keys: str) -> None:
        """Check that none of some keys was given."""
        for key in keys:
            if key in self.model_fields_set:
                raise ValueError(f"{key!r} has no meaning {reason}: remove it")


def _pair(value: Any) -> Any:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError(f"expected a point [x, y], but found {value!r:.60}")
    return value


def _two_corners(value: Any) -> Any:
    if not (isinstance(value, list) and [type(corner) for corner in value] == [list, list]):
        raise ValueError(f"expected [[x_min, y_min], [x_max, y_max]], but found {value!r:.60}")
    return value


def _in_order(corners: Any) -> Any:
    if not all(low < high for low, high in zip(*corners, strict=True)):
        raise ValueError("give the lower left corner first, and then the upper right")
    return corners


def _text(text: str) -> str:
    if UNDECODED in text:
        raise ValueError(f"{text!r} is in an unknown encoding: save the case file as UTF-8")
    if re.search(r"[\x00-\x1f\x7f-\x9f]", text):
        raise ValueError(f"{text!r} holds a control character: in a path, write / for \\")
    return text.strip()


def _name(text: str) -> str:
    if not text.strip():
        raise ValueError("a name cannot be empty")
    return unicodedata.normalize("NFC", _text(text))


def _location(value: Any, info: ValidationInfo) -> Path:
    if not (isinstance(value, str) and value.strip()):
        raise ValueError(f"expected a path in quotes, but found {value!r:.60}")
    assert info.context
    path = Path(_text(value).replace("\\", "/"))
    return info.context["folder"] / (path.expanduser() if path.parts[:1] == ("~",) else path)


def _file(value: Any, info: ValidationInfo) -> Path:
    path = _location(value, info)
    if not os.path.isfile(path):  # noqa: PTH113, as Path.is_file raises for too long a name
        raise ValueError(f"there is no file {path} (paths start from the case file's folder)")
    assert info.context
    info.context["inputs"].append(path)
    return path


def _identity(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


Keyword = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
"""Lets a word from a fixed set be written in any case."""

Listed = BeforeValidator(lambda value: [value] if isinstance(value, dict | str) else value)
"""Lets one table or word stand for a list of one."""

Number = Annotated[float, Strict()]
# The bounds keep products of these finite.
Positive = Annotated[float, Strict(), Field(gt=0, lt=1e30)]
_Coordinate = Annotated[float, Strict(), Field(gt=-1e30, lt=1e30)]
Count = Annotated[int, Strict(), Field(ge=1)]
Level = Annotated[int, Strict(), Field(ge=0, le=MAX_LEVEL)]
Flag = Annotated[bool, Strict()]
Name = Annotated[str, Strict(), AfterValidator(_name)]
Point = Annotated[tuple[_Coordinate, _Coordinate], BeforeValidator(_pair)]
Corners = Annotated[tuple[Point, Point], BeforeValidator(_two_corners), AfterValidator(_in_order)]
Location = Annotated[Path, PlainValidator(_location), PlainSerializer(str)]
File = Annotated[Path, PlainValidator(_file), PlainSerializer(_identity)]
