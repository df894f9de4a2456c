"""Images and grids give the numbers that their files store, or are named for what they are."""

import gzip
import os
import struct
import zlib

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import netcdf_file

from dolfinx_unfitted.io.readers.gridded import rehearsal
from dolfinx_unfitted.io.readers.gridded.stored import Refusal
from dolfinx_unfitted.io.readers.grids import read_grid
from dolfinx_unfitted.io.readers.image_files import read_picture
from dolfinx_unfitted.io.readers.text import FileFormatError

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.arange(24).reshape(4, 6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a"


@pytest.mark.parametrize("kind", ["i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
def test_a_tiff_of_any_type_order_and_compression(path, kind, order, compression):
    values = (5 * COUNTS - 60 * (kind[0] != "u")).astype(kind)
    tifffile.imwrite(path, values, byteorder=order, compression=compression)
    assert read_picture(path).values.tolist() == read_grid(path).values.tolist() == values.tolist()


def test_the_mask_and_the_preview_of_a_tiff_are_no_slices(path):
    with tifffile.TiffWriter(path) as file:
        file.write(np.int16(COUNTS), metadata=None)
        file.write(COUNTS != 7, subfiletype=4, photometric="mask", metadata=None)
        file.write(np.int16(COUNTS[::2, ::2]), subfiletype=1, metadata=None)
    assert np.array_equal(read_grid(path).values, np.where(COUNTS == 7, np.nan, COUNTS), True)
    assert np.array_equal(read_picture(path).opaque, COUNTS != 7)


@pytest.mark.parametrize("read", [read_grid, read_picture])
def test_missing_strips_of_a_tiff_do_not_become_zeros(path, read):
    tifffile.imwrite(path, np.int16(COUNTS), compression="zlib", rowsperstrip=2, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        tag = file.pages.first.tags["StripByteCounts"]
        tag.overwrite((tag.value[0], 0))
    with pytest.raises(FileFormatError, match="pixels are missing"):
        read(path)


def png(samples, depth, kind, *more):
    """Written from the standard, for samples of shape (rows, columns, channels)."""
    bits = samples[..., None] >> np.arange(depth)[::-1] & 1
    rows = np.packbits(bits.reshape(len(samples), -1), axis=1)
    header = b"IHDR" + struct.pack(">IIBBBBB", *samples.shape[1::-1], depth, kind, 0, 0, 0)
    data = b"IDAT" + zlib.compress(np.pad(rows, [(0, 0), (1, 0)]).tobytes())
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in (header, *more, data, b"IEND")
    )


@pytest.mark.parametrize("depth", [1, 2, 4, 8, 16])
def test_a_grey_png_of_any_depth(path, depth):
    values = 101 * COUNTS % 2**depth
    path.write_bytes(png(values[..., None], depth, 0))
    assert read_picture(path).values.tolist() == values.tolist()
    path.write_bytes(png(values[..., None], depth, 0, b"tRNS" + struct.pack(">H", values[0, 1])))
    assert np.array_equal(read_picture(path).opaque, values != values[0, 1])


@pytest.mark.parametrize(("greys", "alphas", "kind"), [(1, 1, 4), (3, 0, 2), (3, 1, 6)])
def test_sixteen_bits_of_grey_among_other_channels(path, greys, alphas, kind):
    samples = np.dstack([101 * COUNTS] * greys + [65535 * (COUNTS > 3)] * alphas)
    options = {"photometric": "rgb" if greys == 3 else "minisblack", "extrasamples": [2] * alphas}
    path.write_bytes(png(samples, 16, kind))
    tifffile.imwrite(path.with_suffix(".tif"), np.uint16(samples), **options)
    for picture in map(read_picture, (path, path.with_suffix(".tif"))):
        assert picture.values.tolist() == (101 * COUNTS).tolist()
        assert np.array_equal(picture.opaque, COUNTS > 3 if alphas else None)


def hdf5(path, values, attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("vp", data=values).attrs.update(attributes)


def classic(path, values, attributes):
    with netcdf_file(path, "w") as file:
        for name, count in zip("yx", values.shape, strict=True):
            file.createDimension(name, count)
        variable = file.createVariable("vp", values.dtype, ("y", "x"))
        variable[:] = values
        for name, value in attributes.items():
            setattr(variable, name, value)


BYTES = (11 * COUNTS).astype("u1").view("i1")
PACKED = {"_Unsigned": "true", "scale_factor": 10.0, "add_offset": 500.0}


@pytest.mark.parametrize("save", [hdf5, classic])
@pytest.mark.parametrize(
    ("values", "attributes", "gaps"),
    [
        (BYTES, PACKED, []),
        (BYTES, PACKED | {"_FillValue": BYTES[3, 5]}, [23]),
        (BYTES, PACKED | {"valid_range": BYTES.flat[[1, 21]]}, [0, 22, 23]),
        (np.int16(110 * COUNTS), {"Add_Offset": 500, "valid_max": 2950.0}, [23]),
        (np.float32(np.where(COUNTS, 500 + 110 * COUNTS, 9.969209968386869e36)), {}, [0]),
    ],
)
def test_the_attributes_of_netcdf_unpack_a_grid(path, save, values, attributes, gaps):
    save(path, values, attributes)
    exact = np.where(np.isin(COUNTS, gaps), np.nan, 500 + 110 * COUNTS)
    assert np.array_equal(read_grid(path).values, exact, equal_nan=True)


@pytest.mark.parametrize("key", ["units", "Units", "UNIT"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_unit_is_found_in_any_spelling(path, key, encoding):
    hdf5(path, COUNTS, {key: np.bytes_("mm/\u00b5s".encode(encoding))})
    assert read_grid(path).unit == "mm/\u00b5s"


def segy(sample, code, weight=0):
    """Two traces of three equal samples, given as bytes."""
    head, trace = np.zeros(1800, ">i2"), np.zeros(120, ">i2")
    head[[1608, 1610, 1612]], trace[[57, 84]] = (1000, 3, code), (3, weight)
    return head.tobytes() + 2 * (trace.tobytes() + 3 * sample)


@pytest.mark.parametrize(
    ("sample", "code", "weight", "value"),
    [
        (struct.pack(">f", 3000), 5, 1, 3000),
        (bytes.fromhex("43BB8000"), 1, 1, 3000),
        (bytes.fromhex("440BB800"), 1, 0, 3000),
        (bytes.fromhex("C0280000"), 1, 0, -0.15625),
        (struct.pack(">h", 12000), 3, 2, 3000),
        (struct.pack(">H", 48000), 11, 4, 3000),
    ],
)
def test_a_weight_in_segy_scales_only_integers(path, sample, code, weight, value):
    path.write_bytes(segy(sample, code, weight))
    assert read_grid(path).values.tolist() == [[value] * 3] * 2


def test_a_file_on_which_its_library_hangs_or_crashes_is_refused(path, monkeypatch):
    monkeypatch.setattr(rehearsal, "_SECONDS", 1)
    hdf5(path, COUNTS, {"units": "m/s"})
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 64] = bytes(48)  # HDF5 then goes round in the heap of strings.
    path.write_bytes(data)
    with pytest.raises(FileFormatError, match="damaged"):
        read_grid(path)
    with pytest.raises(Refusal, match="crashes on it"):
        rehearsal.rehearse(os.abort, 0)


def written(data):
    return lambda path: path.write_bytes(data)


def with_unknown_filter(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("vp", (4, 6), "f4", compression=32001, allow_unknown_filter=True)


def with_unknown_codec(path):
    tifffile.imwrite(path, np.uint8(COUNTS))
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["Compression"].overwrite(32809)


def with_objects(path):
    with path.open("wb") as file:
        np.save(file, COUNTS.astype(object))


def image(kind):
    return lambda path: Image.fromarray(np.uint8(COUNTS)).save(path, kind)


@pytest.mark.parametrize(
    ("save", "readers", "name"),
    [
        (written(bytes(128) + b"DICM" + bytes(99)), (read_grid, read_picture), "DICOM"),
        (written(bytes(344) + b"n+1\0" + bytes(99)), (read_grid, read_picture), "NIfTI"),
        (written(gzip.compress(b"1 2")), (read_grid, read_picture), "gzip"),
        (written(b"CDF\x05" + bytes(99)), (read_grid, read_picture), "CDF-5"),
        (image("WEBP"), (read_grid, read_picture), "WebP"),
        (with_unknown_codec, (read_grid, read_picture), "compression THUNDERSCAN"),
        (with_objects, (read_grid, read_picture), "Python objects"),
        (image("PNG"), (read_grid,), "PNG image"),
        (with_unknown_filter, (read_grid,), "filter 32001"),
        (written(segy(bytes(4), 4)), (read_grid,), "fixed point with gain"),
        (lambda path: hdf5(path, COUNTS, {}), (read_picture,), "HDF5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_file_that_is_not_supported_is_named(path, save, readers, name):
    save(path)
    for read in readers:
        with pytest.raises(FileFormatError, match=name) as refusal:
            read(path)
        assert "damaged" not in str(refusal.value)
