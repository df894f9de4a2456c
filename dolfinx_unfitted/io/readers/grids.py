"""Grids of numbers in NumPy, MATLAB, HDF5, TIFF and SEG-Y files. Nothing here is collective."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dolfinx_unfitted.io.readers.text import FileFormatError
from dolfinx_unfitted.model.raster import MOST_PIXELS

__all__ = ["StoredGrid", "read_grid"]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SEGY_SUFFIXES, _SEGY_FORMATS = (".sgy", ".segy", ".seg"), (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
# Where a SEG-Y file gives the format of its samples, and how many arrays of a file are looked at.
_FORMAT_CODE, _MOST_ARRAYS = slice(3224, 3226), 10_000


class StoredGrid(NamedTuple):
    """A file's numbers.

    Attributes:
        values: Two-dimensional, indexed as by the program that wrote them: by (trace, sample) in
            SEG-Y. NaN where the file marks a value as missing.
        unit: What the file says they are in, if it does.
        is_picture: Whether the format itself makes the first row the top.
    """

    values: np.ndarray
    unit: str | None = None
    is_picture: bool = False


class _Refusal(Exception):
    """A file was understood, and cannot serve."""


def read_grid(path: Path, variable: str | None = None) -> StoredGrid:
    """The grid in a file, whose format is told from its content.

    Args:
        path: The file.
        variable: The name of the array, in a MATLAB, HDF5 or ``.npz`` file that has several.
    """
    import h5py

    with path.open("rb") as file:
        head = file.read(3600)
    named: Callable[[Path, str | None], StoredGrid] | None = None
    try:
        if h5py.is_hdf5(path):
            named = _matlab_hdf5 if head.startswith(b"MATLAB") else _hdf5
        elif head.startswith(b"PK"):
            named = _npz
        elif head[126:128] in (b"IM", b"MI") or path.suffix.lower() == ".mat":
            named = _matlab
        if named and not head.startswith((b"\x93NUMPY", *_TIFF)):
            return named(path, variable)
        if variable is not None:
            raise _Refusal("it has no named arrays: remove 'variable'")
        if head.startswith(b"\x93NUMPY"):
            return StoredGrid(_floats(np.load(path, mmap_mode="r", allow_pickle=False)))
        return _tiff(path) if head.startswith(_TIFF) else _segy(path, head)
    except _Refusal as error:
        raise FileFormatError(f"{path}: {error}") from None
    except Exception as error:  # A damaged file may raise anything.
        raise FileFormatError(f"{path} is damaged or cut short ({error!s:.120})") from error


def _plane(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A shape less its spare axes of length 1, if it is that of a grid that we can hold."""
    plane = shape if len(shape) == 2 else tuple(n for n in shape if n != 1)
    if len(plane) != 2 or not all(plane):
        raise _Refusal(f"its array has shape {shape}, but a grid has two axes: save one slice")
    if math.prod(plane) > MOST_PIXELS:
        raise _Refusal(f"its {plane[0]} x {plane[1]} values are over {MOST_PIXELS:,}: save fewer")
    return plane


def _floats(array: Any) -> np.ndarray:
    """An array as floats. One that is still on the disk is checked before it is read."""
    plane = _plane(array.shape)
    if array.dtype.kind not in "biuf":
        raise _Refusal(f"its array holds {array.dtype!s:.60}, not real numbers")
    with np.errstate(invalid="ignore"):
        return np.array(array[()], dtype=float).reshape(plane)


def _chosen(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """The array of some name, or else the only one that is more than a list."""
    grids = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    name = variable.strip("/") if variable else grids[0] if len(grids) == 1 else None
    if name is None or name not in shapes:
        listed = ", ".join(f"{other!r:.40} {shapes[other]}" for other in (grids or [*shapes])[:8])
        cause = f"it has no array {variable!r:.60}" if variable else f"it has {len(grids)} grids"
        raise _Refusal(f"{cause}: set 'variable' to one of {listed}" if listed else cause)
    _plane(shapes[name])
    return name


def _npz(path: Path, variable: str | None) -> StoredGrid:
    shapes = {}
    with np.load(path, allow_pickle=False) as arrays:
        for member in arrays.zip.namelist()[:_MOST_ARRAYS]:
            with arrays.zip.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                npy = np.lib.format
                header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shapes[member.removesuffix(".npy")] = header(file)[0]
        return StoredGrid(_floats(arrays[_chosen(shapes, variable)]))


def _matlab(path: Path, variable: str | None) -> StoredGrid:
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
            if value.dtype.names and value.size == 1:
                pending |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
            else:
                fields[name] = value
    name = _chosen(shapes | {name: value.shape for name, value in fields.items()}, variable)
    loaded = fields if name in fields else loadmat(path, appendmat=False, variable_names=name)
    array = loaded[name]
    return StoredGrid(_floats(array.toarray() if hasattr(array, "toarray") else array))


def _matlab_hdf5(path: Path, variable: str | None) -> StoredGrid:
    """A file of version 7.3, which stores each array transposed."""
    return StoredGrid(_hdf5(path, variable and variable.replace(".", "/")).values.T)


def _hdf5(path: Path, variable: str | None) -> StoredGrid:
    """A dataset, with the attributes for packing, gaps and units that netCDF gives it."""
    import h5py

    shapes: dict[str, tuple[int, ...]] = {}

    def note(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            shapes[name] = item.shape or ()
        return len(shapes) >= _MOST_ARRAYS or None

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)
        dataset = file[_chosen(shapes, variable)]
        if dataset.external or dataset.is_virtual:
            raise _Refusal("its array is stored in other files: save it in one")
        values, attributes = _floats(dataset), dataset.attrs
        for key in attributes.keys() & {"_FillValue", "missing_value"}:
            values[np.isin(values, np.asarray(attributes[key]).astype(dataset.dtype))] = np.nan
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
        unit = np.ravel(attributes.get("units", attributes.get("unit", ""))).astype(str)
    return StoredGrid(values, "".join(unit).strip() or None)


def _tiff(path: Path) -> StoredGrid:
    """One band, turned as its tag says, with GDAL's packing and gaps."""
    import tifffile

    logging.getLogger("tifffile").addHandler(logging.NullHandler())
    with tifffile.TiffFile(path) as file:
        page, series = file.pages.first, file.series
        if page.samplesperpixel > 1 or page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            raise _Refusal("it has colours, or several bands: save the values as one band")
        if len(series) > 1:
            raise _Refusal("it is a stack of images: save one slice")
        _plane(series[0].shape)
        values, tags = _floats(_decoded(path, page)), page.tags
        if (gap := tags.valueof("GDAL_NODATA")) is not None:
            values[values == np.array(float(gap)).astype(page.dtype)] = np.nan
        packing = dict(re.findall(r'role="(\w+)"[^>]*>([^<]*)', tags.valueof("GDAL_METADATA", "")))
        turn = int(tags.valueof("Orientation", 1)) - 1
    values = values * float(packing.get("scale", 1)) + float(packing.get("offset", 0))
    values = values.T if turn >= 4 else values
    values = values[:: -1 if turn % 4 >= 2 else 1, :: -1 if turn % 4 in (1, 2) else 1]
    return StoredGrid(values, packing.get("unittype"), is_picture=True)


def _decoded(path: Path, page: Any) -> np.ndarray:
    """The stored numbers. Pillow has LZW, which tifffile lacks without a further package."""
    from PIL import Image

    try:
        return page.asarray()
    except (ValueError, ImportError) as error:
        if "imagecodecs" not in str(error):
            raise
    plain = page.photometric == 1 and page.tags.valueof("Orientation", 1) == 1
    if not (plain and page.parent.byteorder == "<" and page.dtype in ("u1", "u2", "i2", "f4")):
        raise _Refusal("its compression needs a package: pip install imagecodecs")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        return np.asarray(Image.open(file, formats=["TIFF"]))


def _segy(path: Path, head: bytes) -> StoredGrid:
    """The traces of one line, in the order of the file."""
    codes = {order: int.from_bytes(head[_FORMAT_CODE], order) for order in ("big", "little")}
    orders = [order for order, code in codes.items() if code in _SEGY_FORMATS]
    if not orders and path.suffix.lower() in _SEGY_SUFFIXES:
        raise _Refusal("its SEG-Y header is missing, or names no known format of samples")
    if not orders:
        raise _Refusal("it is no NumPy, MATLAB, HDF5, TIFF or SEG-Y file: save it as one of these")
    try:
        import segyio
    except ImportError:
        raise _Refusal("reading SEG-Y needs a package: pip install segyio") from None

    with segyio.open(path, ignore_geometry=True, endian=orders[0]) as file:
        plane, field = _plane((file.tracecount, len(file.samples))), segyio.TraceField
        inlines, crosslines, delays, weights = (
            file.attributes(key)[:]
            for key in (
                field.INLINE_3D,
                field.CROSSLINE_3D,
                field.DelayRecordingTime,
                field.TraceWeightingFactor,
            )
        )
        if all(1 < len(np.unique(lines)) <= plane[0] / 2 for lines in (inlines, crosslines)):
            raise _Refusal("it is a volume, of several inlines and crosslines: save one line")
        if np.ptp(delays):
            raise _Refusal("its traces start at different depths: save them with one start")
        return StoredGrid(_floats(file.trace.raw[:].reshape(plane)) * 0.5 ** weights[:, None])
