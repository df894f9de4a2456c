"""The small case file that tests and benchmarks vary."""

import json

TABLES = {
    "domain": {"corners": [[0, 0], [2, 1]]},
    "time": {"end": 4},
    "mesh": {"cells": [8, 4], "degree": 3},
    "background": {"rho": 1, "c": 1},
    "regions": {"name": "rod", "shape": "circle", "centre": [1.2, 0.5], "radius": 0.3}
    | {"rho": 2, "c": 1.2},
    "sources": {"position": [0.4, 0.4], "wavelet": "ricker", "frequency": 0.7},
    "receivers": {"line": [[0.2, 0.8], [1.9, 0.3]], "count": 4},
    "output": {},
}


def rod_case(**changes):
    """The text of a pulse that meets a rod. Give a table's other keys, or None to leave it out."""
    lines = [""]
    for name, table in TABLES.items():
        if (change := changes.get(name, {})) is not None and table | change:
            lines.append(f"[[{name}]]" if name.endswith("s") else f"[{name}]")
            lines += [f"{key} = {_toml(value)}" for key, value in (table | change).items()]
    return "\n".join([*lines, ""])


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + "}"
    return json.dumps(value)
