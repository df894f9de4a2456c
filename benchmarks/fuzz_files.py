"""Fuzz the readers of drawings, maps, wings, grids and images, as `fuzz_tables.py` does tables.

python benchmarks/fuzz_files.py svg -max_total_time=600 -rss_limit_mb=3000 -timeout=120
"""

import io
import json
import sys
import tempfile
from pathlib import Path

import ezdxf
import h5py
import imagecodecs
import numpy as np
import segyio
import shapely
import tifffile
from ezdxf.xclip import XClip
from PIL import Image
from scipy.io import netcdf_file, savemat

import dolfinx_unfitted as du

# These are otherwise imported at their first use, too late to be instrumented.
import dolfinx_unfitted.io.readers.gridded.datasets
import dolfinx_unfitted.io.readers.gridded.tiff
import dolfinx_unfitted.io.readers.outlines.dxf.reader
import dolfinx_unfitted.io.readers.outlines.svg.reader
from dolfinx_unfitted.io.readers.grids import read_grid
from dolfinx_unfitted.io.readers.image_files import read_picture
from fuzz_tables import fuzz

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from random_svgs import Artist

VALUES = np.arange(24).reshape(4, 6)


def shapes(path):
    found = du.io.read_shapes(path).values()
    areas = [shapely.geometry.shape(shape) for shape in found if not isinstance(shape, du.Below)]
    return shapely.get_coordinates(areas)


def saved(name, save):
    with tempfile.TemporaryDirectory() as folder:
        save(Path(folder, name))
        return Path(folder, name).read_bytes()


def svgs():
    drawings = sorted((Artist(seed, browser=True).drawing()[0] for seed in range(100)), key=len)
    lines = (
        '<svg width="9mm" height="9mm"><style>@media screen {g {stroke: url(#a) red}}</style>'
        '<linearGradient id="a"><stop/></linearGradient><g fill="none"><line x2="9"/>'
        '<polyline points="0,0 0,9 9,0"/><circle cx="2" cy="2" r="1"/></g></svg>'
    )
    return [lines, *drawings[:20]]


def dxfs():
    document = ezdxf.new("R2000", units=4)
    space, square = document.modelspace(), [(0, 0), (9, 0), (9, 9), (0, 9)]
    document.blocks.new("rod").add_circle((0, 0), 2)
    XClip(space.add_blockref("rod", (20, 0))).set_block_clipping_path([(0, 0), (3, 3)])
    space.add_blockref("rod", (30, 0)).grid((2, 2), (5, 5))
    space.add_lwpolyline([(*point, 0.2) for point in square], "xyb", close=True)
    space.add_spline(square, dxfattribs={"layer": "a", "flags": 1})
    space.add_open_spline(square, dxfattribs={"layer": "b", "flags": 1})
    space.add_ellipse((4, 4), (2, 1), 0.5)
    paths = space.add_hatch(dxfattribs={"layer": "c"}).paths
    paths.add_polyline_path(square)
    paths.add_edge_path().add_arc((4, 4), 2)
    document.write(text := io.StringIO())
    text = text.getvalue()
    header = "0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1015\n9\n$INSUNITS\n70\n4\n0\nENDSEC\n"
    body = text[text.index("  0\nSECTION\n  2\nBLOCKS") : text.index("  0\nSECTION\n  2\nOBJECTS")]
    lines = "".join(
        f"0\nLINE\n8\n\\U+6C34\n10\n{a[0]}\n20\n{a[1]}\n11\n{b[0]}\n21\n{b[1]}\n"
        for a, b in zip(square, square[1:] + square[:1], strict=True)
    )
    bare = f"0\nSECTION\n2\nENTITIES\n{lines}0\nENDSEC\n0\nEOF\n"
    binary = saved("a", lambda path: document.saveas(path, fmt="bin"))
    return [text, f"{header}{body}0\nEOF\n", header + bare, f"{header}0\nENDSEC\n{bare}", binary]


def maps():
    block = shapely.box(987000, 210000, 987100, 210100)
    features = [
        {"type": "Feature", "properties": {"name": "a"}, "geometry": block.__geo_interface__}
    ]
    systems = [{"type": "name", "properties": {"name": f"EPSG:{code}"}} for code in (2263, 3857)]
    texts = [json.dumps({"crs": system, "features": features}) for system in (None, *systems)]
    return [*texts, f"SRID=32633;{block}", f"GEOMETRYCOLLECTION ({block}, POINT (1 2))"]


def wings():
    x = np.linspace(0, 1, 7)
    upper, lower = ([f"{a:.3f} {s * a * (1 - a):.3f}" for a in x] for s in (0.2, -0.2))
    selig, lednicer = [*upper[::-1], *lower[1:]], ["7. 7.", "", *upper, "", *lower]
    return ["\n".join(["T 12 (9%)", *rows, "redrawn 1/2/03"]) for rows in (selig, lednicer)]


def tiffs():
    options = [
        {},
        {"byteorder": ">", "compression": "lzw"},
        {"compression": "zlib", "predictor": 2},
    ]
    options += [{"tile": (16, 16), "extratags": [(42113, "s", 0, "5"), (274, "H", 1, 6)]}]
    return [saved("a", lambda p, o=o: tifffile.imwrite(p, np.int16(VALUES), **o)) for o in options]


def grids():
    def hdf5(path):
        with h5py.File(path, "w") as file:
            own = file.create_dataset("vp", data=np.int8(VALUES)).attrs
            own.update(units="m/s", _Unsigned="true", scale_factor=2, valid_range=[0, 99])

    def netcdf(path):
        with netcdf_file(path, "w") as file:
            file.createDimension("y", 4), file.createDimension("x", 6)
            own = file.createVariable("vp", "f", ("y", "x"))
            own[:], own.units, own._FillValue = VALUES, "m/s", 3

    savers = {
        "a.npy": lambda path: np.save(path, VALUES),
        "a.npz": lambda path: np.savez(path, vp=VALUES),
        "a.mat": lambda path: savemat(path, {"medium": {"c": VALUES}, "dx": 1}),
        "b.mat": lambda path: savemat(path, {"c": VALUES}),
        "a.sgy": lambda path: segyio.tools.from_array2D(path, np.float32(VALUES)),
        "a.h5": hdf5,
        "a.nc": netcdf,
    }
    return [*(saved(*item) for item in savers.items()), *tiffs()]


def images():
    image = Image.fromarray(np.uint8(VALUES))
    kinds = [(mode, f"a.{kind}") for mode in ("L", "P", "RGB") for kind in ("png", "tif", "bmp")]
    kinds += [("L", "a.gif"), ("L", "a.pgm"), ("L", "a.jpg"), ("1", "a.png")]
    deep = imagecodecs.png_encode(np.uint16(np.dstack([VALUES, 3000 * VALUES])))
    return [*(saved(name, image.convert(mode).save) for mode, name in kinds), bytes(deep), *tiffs()]


READERS = {
    "svg": (shapes, svgs, ".svg", "none inherit url(#c0) 1e308 % <use href= @media ! marker mask"),
    "dxf": (shapes, dxfs, ".dxf", "INSERT SPLINE HATCH POLYLINE ARC ENDSEC CENTER 1e308 nan"),
    "maps": (shapes, maps, ".json", "EPSG: 4326 5513 4978 null code MultiPolygon 1e308 EMPTY"),
    "wings": (shapes, wings, ".dat", "x y mm units 1e308 nan # ( ) ; ,"),
    "bellhop": (shapes, lambda: ["'L'\n3\n0 20\n.1 40 /\n1 9 ! end\n"], ".ati", "'CL' 'R' 1e308"),
    "grids": (lambda p: np.nan_to_num(read_grid(p).values), grids, "", "add_offset valid_min"),
    "images": (lambda p: read_picture(p).greys, images, "", "tRNS eXIf"),
}

if __name__ == "__main__":
    name, *options = sys.argv[1:]
    read, seeds, suffix, words = READERS[name]
    fuzz(read, seeds(), words, options, suffix)
