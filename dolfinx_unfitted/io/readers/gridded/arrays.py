"""Grids in NumPy's files, and in MATLAB's up to version 7."""

import math
from pathlib import Path
from typing import IO

import numpy as np

from dolfinx_unfitted.io.readers.gridded.stored import (
    MOST_ARRAYS,
    Refusal,
    StoredGrid,
    chosen,
    floats,
)

__all__ = ["mapped_npy", "read_matlab", "read_npz"]


def mapped_npy(path: Path) -> np.ndarray:
    """The one array in a ``.npy`` file, still on the disk."""
    with path.open("rb") as file:
        _require_numbers(_header(file)[1])
    return np.load(path, mmap_mode="r", allow_pickle=False)


def read_npz(path: Path, variable: str | None) -> StoredGrid:
    """An array in a ``.npz`` file."""
    headers = {}
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        for member in arrays.zip.namelist()[:MOST_ARRAYS]:
            if member.endswith(".npy"):
                with arrays.zip.open(member) as file:
                    headers[member.removesuffix(".npy")] = _header(file)
        if not headers:
            raise Refusal("it is a ZIP archive or a spreadsheet, with no NumPy array in it")
        name = chosen({name: shape for name, (shape, _) in headers.items()}, variable)
        _require_numbers(headers[name][1])
        return StoredGrid(floats(arrays[name]))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def _require_numbers(dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise Refusal("its array holds Python objects, not real numbers")


def read_matlab(path: Path, variable: str | None) -> StoredGrid:
    """A file up to version 7. The fields of its structs go by names such as medium.density."""
    from scipy.io import loadmat, whosmat

    listed = whosmat(path, appendmat=False)
    shapes = {name: shape for name, shape, kind in listed if kind not in ("struct", "cell", "char")}
    structs = [name for name, shape, kind in listed if kind == "struct" and shape == (1, 1)]
    fields = {}
    if structs and variable not in shapes:
        loaded = loadmat(path, appendmat=False, variable_names=structs)
        pending = {name: loaded[name] for name in structs}
        while pending:
            name, value = pending.popitem()
            if value.dtype.names and math.prod(value.shape) == 1:
                pending |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
            else:
                fields[name] = value
    name = chosen(shapes | {name: value.shape for name, value in fields.items()}, variable)
    loaded = fields if name in fields else loadmat(path, appendmat=False, variable_names=name)
    array = loaded[name]
    return StoredGrid(floats(array.toarray() if hasattr(array, "toarray") else array))
