"""Reading a case file, and saying in one line what is wrong with it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dolfinx_unfitted.case.regions import Filling
from dolfinx_unfitted.case.schema import VERSION, Case
from dolfinx_unfitted.case.section import Section, suggestion
from dolfinx_unfitted.io.readers.text import FileFormatError, read_text

__all__ = ["read_case"]

_MEGABYTES, _MOST_ENTRIES = 8, 10_000
# The TOML parser's time and memory grow with the square of the parts in a key.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){32}""")
# In m/s. No fluid is slower than the first, and a speed in km/s always is.
_SLOWEST, _SLOWEST_GAS = 15, 100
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
    r"^\w+\s*:": "write = between a key and its value",
    r"^[^\W\d][^=\[\]]*$": "if it is a title, put # before it",
}


def read_case(path: Path) -> tuple[Case, list[Path]]:
    """A case, and all the files that it is read from. Not collective.

    Raises:
        FileFormatError: With the line or the key, the cause and the remedy.
    """
    data, inputs = _parse(path), [path]
    for key, entries in data.items():
        if isinstance(entries, list) and len(entries) > _MOST_ENTRIES:
            raise FileFormatError(
                f"{path} has {len(entries):,} {key[:40]}, and the limit is {_MOST_ENTRIES:,}"
            )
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
    _refuse_kilometres(path, case)
    return case, list(dict.fromkeys(inputs))


def _refuse_kilometres(path: Path, case: Case) -> None:
    """One speed in km/s among others in m/s would have its region refined a thousandfold."""
    layers = enumerate(case.layers.materials if case.layers else (), 1)
    fillings: dict[str, Filling] = {f"layers.materials[{k}]": layer for k, layer in layers}
    fillings |= {f"regions[{region.name!r}]": region for region in case.regions}
    speeds = {place: f.c for place, f in fillings.items() if isinstance(f.c, float)}
    around = case.background.c if case.background else None
    around = around if isinstance(around, float) else max(speeds.values(), default=0)
    if case.mesh.cells or around < _SLOWEST_GAS:
        return
    for place, c in speeds.items():
        if c < _SLOWEST and fillings[place].refine is None:
            raise FileFormatError(
                f"{path}: {place}: c = {c:g} beside {around:g} m/s looks like km/s: write "
                f"{1000 * c:g} or, if it is meant, give the region its own 'refine'"
            )


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, _MEGABYTES)
    if deep := _DEEP_KEY.search(text):
        raise FileFormatError.at(path, text.count("\n", 0, deep.end()) + 1, "the key is too long")
    try:
        return _in_lower_case(tomllib.loads(text), _keys(Section))
    except RecursionError:
        raise FileFormatError(f"{path} nests its lists too deeply to be a case file") from None
    except tomllib.TOMLDecodeError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if not found:
            raise FileFormatError(f"{path} is not valid TOML: {error}") from None
        line = text.split("\n")[int(found[2]) - 1].strip()[:1000]
        slips = (remedy for slip, remedy in _SLIPS.items() if re.search(slip, line.split("#")[0]))
        cause = f"{line[:80]!r} is not valid TOML: {next(slips, found[1])}"
        raise FileFormatError.at(path, int(found[2]), cause) from None
    except ValueError as error:
        cause = "a number has too many digits" if "digits" in str(error) else str(error)
        raise FileFormatError(f"{path}: {cause}") from None


def _keys(section: type[Section]) -> set[str]:
    return set(section.model_fields).union(*map(_keys, section.__subclasses__()))


def _in_lower_case(data: Any, keys: set[str]) -> Any:
    """Some tables with our keys in lower case. Those under ``where`` are the user's own."""
    if isinstance(data, list):
        return [_in_lower_case(entry, keys) for entry in data]
    if not isinstance(data, dict):
        return data
    lowered = {}
    for written, value in data.items():
        key = written.lower() if written.lower() in keys else written
        if key in lowered:
            raise ValueError(f"{key!r} is spelt in two ways in one table: keep one")
        lowered[key] = value if key == "where" else _in_lower_case(value, keys)
    return lowered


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
