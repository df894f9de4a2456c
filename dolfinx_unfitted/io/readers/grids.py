"""Grids of numbers in NumPy, MATLAB, HDF5, netCDF, TIFF and SEG-Y files. Not collective."""

import warnings
from collections.abc import Callable
from pathlib import Path

from dolfinx_unfitted.io.readers.gridded import arrays, segy
from dolfinx_unfitted.io.readers.gridded.rehearsal import rehearse
from dolfinx_unfitted.io.readers.gridded.stored import Refusal, StoredGrid, floats
from dolfinx_unfitted.io.readers.signatures import NUMPY, TIFF, format_of
from dolfinx_unfitted.io.readers.text import FileFormatError

__all__ = ["StoredGrid", "read_grid"]

_FORMATS = "NumPy, MATLAB, HDF5, netCDF, TIFF or SEG-Y"


def read_grid(path: Path, variable: str | None = None) -> StoredGrid:
    """The grid in a file, whose format is told from its content.

    Args:
        path: The file.
        variable: The name of the array, in a MATLAB, HDF5, netCDF or ``.npz`` file with several.
    """
    with path.open("rb") as file:
        head = file.read(3600)
    try:
        # What the libraries warn of is either harmless or gives values that are refused later.
        with warnings.catch_warnings(action="ignore"):
            if named := _reader_by_name(path, head):
                rehearse(lambda: named(path, variable), path.stat().st_size)
                return named(path, variable)
            return _only_grid(path, head, variable)
    except Refusal as error:
        raise FileFormatError(f"{path}: {error}") from None
    except MemoryError:
        raise FileFormatError(f"{path} is damaged, or too large for the memory") from None
    except Exception as error:  # A damaged file may raise anything.
        cause = " ".join(str(error).split())
        raise FileFormatError(f"{path} is damaged or cut short ({cause:.120})") from error


def _reader_by_name(path: Path, head: bytes) -> Callable[[Path, str | None], StoredGrid] | None:
    """The reader of a format whose arrays have names."""
    import h5py

    from dolfinx_unfitted.io.readers.gridded import datasets

    if head.startswith((NUMPY, *TIFF)):
        return None
    if h5py.is_hdf5(path):
        return datasets.read_matlab_hdf5 if head.startswith(b"MATLAB") else datasets.read_hdf5
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return datasets.read_classic_netcdf
    if head.startswith(b"PK"):
        return arrays.read_npz
    is_matlab = path.suffix.lower() == ".mat" and not format_of(head)
    return arrays.read_matlab if is_matlab or head[126:128] in (b"IM", b"MI") else None


def _only_grid(path: Path, head: bytes, variable: str | None) -> StoredGrid:
    # SEG-Y has no signature: its code of two bytes may stand in any file by chance.
    is_known = head.startswith((NUMPY, *TIFF))
    is_segy = segy.is_segy(path, head) and not (is_known or format_of(head))
    if not (is_segy or is_known):
        if kind := format_of(head, path.suffix):
            raise Refusal(f"it is {kind}, which is not read as a grid: save it as {_FORMATS}")
        raise Refusal(f"it is no {_FORMATS} file: save it as one of these")
    if variable is not None:
        raise Refusal("it has no named arrays: remove 'variable'")
    if head.startswith(TIFF):
        from dolfinx_unfitted.io.readers.gridded.tiff import read_tiff

        return read_tiff(path)
    return segy.read_segy(path, head) if is_segy else StoredGrid(floats(arrays.mapped_npy(path)))
