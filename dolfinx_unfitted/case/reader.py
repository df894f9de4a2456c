"""Reading a case file, and saying in one line what is wrong with it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dolfinx_unfitted.case.schema import VERSION, Case
from dolfinx_unfitted.case.section import suggestion
from dolfinx_unfitted.io.readers.shape_files import read_text
from dolfinx_unfitted.io.readers.text import FileFormatError

__all__ = ["read_case"]

_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list",
    "tuple_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of {max_length}",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "at least {ge}",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "at most {le}",
}
# What a line that is not TOML often looks like, and the remedy.
_SLIPS = {
    r"[\u2018\u2019\u201c\u201d]": 'use straight quotes, "like these"',
    r'"[^"]*\\': "in a path, write / for \\",
    r"[\u00a0\u2212\u2013]": "retype its spaces and minus signs, which are typographic ones",
    r"=\s*[-+]?\d+,\d": "write a decimal point, not a comma",
    r"(?<![\w\"])\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*[-+.\de]+\s*[a-df-z\u00b5]": "write a bare number, in SI units",
    r"=.*\d\s*[*/^]": "write the number itself, as nothing is worked out",
    r"=\s*(?:True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z]": "put text in quotes",
}


def read_case(path: Path) -> tuple[Case, list[Path]]:
    """A case, and all the files that it is read from. Not collective.

    Raises:
        FileFormatError: With the line or the key, the cause and the remedy.
    """
    data, inputs = _parse(path), [path]
    version = data.get("version", VERSION)
    if type(version) is int and version > VERSION:
        raise FileFormatError(
            f"{path} has version {version} of the format, and this release reads up to "
            f"{VERSION}: upgrade dolfinx-unfitted"
        )
    try:
        case = Case.model_validate(data, context={"folder": path.parent, "inputs": inputs})
    except ValidationError as error:
        raise FileFormatError(f"{path}: {_explain(error.errors()[0], data)}") from None
    return case, inputs


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise FileFormatError(f"{path} nests its lists too deeply to be a case file") from None
    except tomllib.TOMLDecodeError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if not found:
            raise FileFormatError(f"{path} is not valid TOML: {error}") from None
        line = text.split("\n")[int(found[2]) - 1].strip()
        slips = (remedy for slip, remedy in _SLIPS.items() if re.search(slip, line.split("#")[0]))
        cause = f"{line[:80]!r} is not valid TOML: {next(slips, found[1])}"
        raise FileFormatError.at(path, int(found[2]), cause) from None


def _explain(error: Any, data: dict[str, Any]) -> str:
    kind, context, value = error["type"], error.get("ctx", {}), error["input"]
    steps = error["loc"][:-1] if kind == "missing" else error["loc"]
    if kind == "value_error":
        cause = str(context["error"])
    elif kind == "missing" and isinstance(error["loc"][-1], str):
        cause = f"the {'key' if steps else 'table'} {error['loc'][-1]!r} is missing"
    elif kind == "missing":
        cause = f"the list {value!r:.60} is too short"
    elif kind == "union_tag_not_found":
        cause = "the key 'shape' is missing"
        if isinstance(value, dict) and any(isinstance(inner, dict) for inner in value.values()):
            cause += ": begin each region with [[regions]], and give it a name and a shape"
    elif kind in ("literal_error", "union_tag_invalid"):
        known = re.findall(r"'(\w+)'", context.get("expected") or context["expected_tags"])
        word = context.get("tag", value)
        cause = f"{word!r:.60} is not known: {suggestion(str(word), known)}"
    else:
        expected = _EXPECTED.get(kind, "").format(**context) or error["msg"]
        cause = f"expected {expected}, but found {value!r:.60}"
    place = _place(steps, data)
    return f"{place}: {cause}" if place else cause


def _place(steps: tuple[str | int, ...], data: Any) -> str:
    """A key's path as the user wrote it: entries of lists go by their names, or count from 1."""
    place = ""
    for step in steps:
        if isinstance(data, list) and isinstance(step, int):
            data = data[step]
            name = data.get("name") if isinstance(data, dict) else None
            place += f"[{name!r}]" if isinstance(name, str) else f"[{step + 1}]"
        elif isinstance(data, dict) and step in data:
            data, place = data[step], f"{place}.{step}"
    return place.lstrip(".")
