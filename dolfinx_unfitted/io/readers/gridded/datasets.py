"""Grids in HDF5 and netCDF files, with the attributes that the CF conventions give them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dolfinx_unfitted.io.readers.gridded.stored import (
    MOST_ARRAYS,
    Refusal,
    StoredGrid,
    chosen,
    floats,
)

__all__ = ["read_classic_netcdf", "read_hdf5", "read_matlab_hdf5"]

# What netCDF leaves in floats that were never written.
_DEFAULT_FILL = 9.969209968386869e36
_ATTRIBUTES = {"_fillvalue", "missing_value", "_unsigned", "scale_factor", "add_offset"}
_ATTRIBUTES |= {"valid_min", "valid_max", "valid_range", "units", "unit"}


def read_hdf5(path: Path, variable: str | None) -> StoredGrid:
    """A dataset, which may be a variable of netCDF-4."""
    shapes: dict[str, tuple[int, ...]] = {}

    def note(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            shapes[name] = item.shape or ()
        return len(shapes) >= MOST_ARRAYS or None

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)
        dataset = file[chosen(shapes, variable)]
        if dataset.external or dataset.is_virtual:
            raise Refusal("its array is stored in other files: save it in one")
        pipeline = dataset.id.get_create_plist()
        for code, _, _, name in map(pipeline.get_filter, range(pipeline.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise Refusal(
                    f"its array is compressed by HDF5's filter {_text(name)[:40] or code!r}, which "
                    "is not supported: save it with gzip"
                )
        return _unpacked(dataset, dataset.attrs)


def read_matlab_hdf5(path: Path, variable: str | None) -> StoredGrid:
    """An array in a MATLAB file of version 7.3, which stores each transposed."""
    return StoredGrid(read_hdf5(path, variable and variable.replace(".", "/")).values.T)


def read_classic_netcdf(path: Path, variable: str | None) -> StoredGrid:
    """A variable of a file from before netCDF-4."""
    from scipy.io import netcdf_file

    with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
        found = file.variables[chosen({k: v.shape for k, v in file.variables.items()}, variable)]
        return _unpacked(found.data, found._attributes)


def _unpacked(array: Any, attributes: Mapping[str, Any]) -> StoredGrid:
    """The values stored * scale_factor + add_offset, with NaN for those marked as missing."""
    own = {key.lower(): attributes[key] for key in sorted(attributes) if key.lower() in _ATTRIBUTES}
    stored, kind = floats(array), array.dtype.kind
    meant = {("i", "true"): "u", ("u", "false"): "i"}.get(
        (kind, _text(own.get("_unsigned")).lower())
    )

    def as_meant(values: Any) -> np.ndarray:
        """Numbers in the array's own type, with the sign that it is meant to have."""
        typed = np.asarray(values).astype(array.dtype)
        return (typed.astype(f"{meant}{array.dtype.itemsize}") if meant else typed).astype(float)

    def numbers(key: str, *default: float) -> np.ndarray:
        values = np.ravel(own.get(key, default))
        try:
            values = values if values.dtype.kind in "iuf" else np.array([float(_text(values))])
            if len(values) == len(default) or not default:
                return values
        except ValueError:
            pass
        raise Refusal(f"its attribute {key} is {own[key]!r:.60}, which is not understood")

    stored = as_meant(stored) if meant else stored
    values = stored * numbers("scale_factor", 1) + numbers("add_offset", 0)
    gaps = [*as_meant(numbers("_fillvalue")), *as_meant(numbers("missing_value")), _DEFAULT_FILL]
    values[np.isin(stored, gaps)] = np.nan
    low, high = numbers("valid_range", -np.inf, np.inf)
    for (bound,), sign in (numbers("valid_min", low), -1), (numbers("valid_max", high), 1):
        # A bound of the array's own kind holds for the stored numbers, and another for the values.
        if np.isfinite(bound) and (bound.dtype.kind == "f") == (kind == "f"):
            values[
                sign * stored > sign * (as_meant(bound) if meant or kind == "f" else float(bound))
            ] = np.nan
        else:
            values[sign * values > sign * float(bound)] = np.nan
    return StoredGrid(values, _text(own.get("units", own.get("unit"))) or None)


def _text(value: Any) -> str:
    """An attribute as text, whether it is stored in UTF-8 or in Latin-1."""
    if value is None or isinstance(value, h5py.Empty):
        return ""
    data = b"".join(
        part if isinstance(part, bytes) else str(part).encode(errors="surrogateescape")
        for part in np.ravel(value).tolist()
    )
    try:
        return data.decode().strip("\0 ")
    except UnicodeDecodeError:
        return data.decode("latin-1").strip("\0 ")
