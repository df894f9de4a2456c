"""Regions from pictures, drawings and soundings are read as they are meant."""

import math
import struct
import zlib

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from PIL import Image, ImageOps

import dolfinx_unfitted as du
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.geometry import arrange
from outlines import area, points_along

pytestmark = pytest.mark.filterwarnings("error")

CASE = """
domain = {{corners = {box}, pml_cells = 2}}
time = {{end = 1}}
mesh = {{cells = [12, 8], degree = 2}}
background = {{rho = 1, c = 100}}
sources = [{{position = {box[0]}, wavelet = "ricker", frequency = 2}}]
regions = [{{name = "it", rho = 2, c = 200, {keys}}}]
"""
# The share of each of 120 x 80 pixels that a disk of radius 16 at (70, 50) covers.
_Y, _X = (np.indices((640, 960)) + 0.5) / 8
COVER = (np.hypot(_X - 70, _Y - 30) < 16).reshape(80, 8, 120, 8).mean(axis=(1, 3))
SOFT, CRISP = np.uint8(np.round(255 * COVER)), np.uint8(COVER > 0.5)
NOISE = np.random.default_rng(0).normal(size=COVER.shape)
BLACK = 0 * SOFT


@pytest.fixture
def study(tmp_path):
    def make(keys, box=((0, 0), (120, 80)), edition=2):
        (tmp_path / "case.toml").write_text(CASE.format(box=np.array(box).tolist(), keys=keys))
        return Study(MPI.COMM_SELF, tmp_path / "case.toml", edition)

    return make


@pytest.fixture
def picture(study, tmp_path):
    """The study of a region from an array or from the bytes of a file."""

    def make(pixels, keys="", name="a.png", edition=2, **options):
        if isinstance(pixels, bytes):
            (tmp_path / name).write_bytes(pixels)
        else:
            Image.fromarray(pixels).save(tmp_path / name, **options)
        return study(f'shape = "image", file = "{name}"{keys and ", "}{keys}', edition=edition)

    return make


def arranged(study):
    return arrange(study.shapes, shapely.box(*study.frame.padded.ravel()), study.cell_size)


def assert_is_the_disk(study):
    disk = arranged(study)
    assert abs(np.hypot(*(points_along(disk) - (70, 50)).T) - 16).max() < 0.5
    domain = shapely.box(*study.frame.padded.ravel())
    assert area(disk, "it", domain) == pytest.approx(256 * math.pi, rel=0.01)


@pytest.mark.parametrize(
    ("pixels", "keys", "name"),
    [
        (SOFT, "", "anti-aliased.png"),
        (SOFT, "label = 255", "anti-aliased.png"),
        (np.uint8(np.clip(SOFT + 6 * NOISE, 0, 255)), "", "noisy.png"),
        (np.uint16(1000 + 800 * COVER + 20 * NOISE), "", "ct.tif"),
        (np.uint16(1000 + 800 * COVER + 20 * NOISE), "threshold = 1400", "ct.png"),
        (np.float32(COVER), "", "shares.tif"),
        (255 - SOFT, "invert = true", "black-on-white.png"),
        (255 - SOFT, "invert = true, threshold = 128", "black-on-white.jpg"),
        (255 - 255 * CRISP, "label = 0", "black-on-white.bmp"),
        (np.dstack([255 * CRISP] * 4), "", "white-on-nothing.png"),
        (np.dstack([BLACK, SOFT]), "", "black-on-nothing.png"),
        (np.dstack([BLACK, BLACK, BLACK, SOFT]), "label = 0", "black-on-nothing.png"),
        (np.dstack([~BLACK, ~SOFT, ~SOFT]), 'label = "#FF0000"', "red-on-white.png"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_picture_of_a_disk_gives_the_disk(picture, pixels, keys, name):
    assert_is_the_disk(picture(pixels, keys, name))


@pytest.mark.parametrize(
    ("pixels", "keys", "message"),
    [
        (255 - SOFT, "", "dark figure on a bright ground: set invert = true"),
        (np.uint8(_X[::8, ::8] + _Y[::8, ::8]), "", "no two plain tones: give a threshold"),
        (100 + CRISP, "", "give a label, such as 100 or 101"),
        (SOFT, "threshold = 300", "range from 0 to 255"),
        (SOFT, "threshold = 9, label = 255", "'threshold' has no meaning"),
        (np.dstack([np.uint8(2 * _X[::8, ::8])] * 3 + [SOFT]), "", "transparency, and several"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_picture_is_refused_with_the_remedy(picture, pixels, keys, message):
    with pytest.raises(ValueError, match=message):
        _ = picture(pixels, keys).shapes


def test_pixels_that_are_no_numbers_are_refused(picture):
    with pytest.raises(ValueError, match="NaN"):
        _ = picture(np.float32(np.where(CRISP, np.nan, SOFT)), "label = 0", "a.tif").shapes


def test_a_bright_ground_and_a_stretched_picture_are_pointed_out(picture):
    with pytest.warns(UserWarning, match="invert = true"):
        _ = picture(255 - 255 * CRISP).shapes
    with pytest.warns(UserWarning, match="stretched.* 1.5 m wide and 1 m high"):
        _ = picture(CRISP[:, 20:100]).shapes
    assert picture(CRISP[:, 20:100], "corners = [[0, 0], [120, 80]]").shapes
    assert picture(255 - 255 * CRISP, "invert = false").shapes


def white_is_zero(values, bits):
    """An uncompressed TIFF that stores just these numbers."""
    data = (np.packbits(values, axis=1) if bits == 1 else values.astype(f"<u{bits // 8}")).tobytes()
    tags = {256: 120, 257: 80, 258: bits, 259: 1, 262: 0, 273: 8, 278: 80, 279: len(data)}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    return b"II*\0" + struct.pack("<I", 8 + len(data)) + data + b"\x08\0" + entries + bytes(4)


@pytest.mark.parametrize(
    ("data", "label"),
    [
        (white_is_zero(CRISP, 1), 1),
        (white_is_zero(7 * CRISP, 8), 7),
        (white_is_zero(7 * CRISP, 16), 7),
        (b"P5 120 80 3\n" + (2 * CRISP).tobytes(), 2),
        (b"P5 120 80 4095\n" + (CRISP * np.uint16(1001)).astype(">u2").tobytes(), 1001),
        (b"P2\n# labels\n120 80\n5\n" + " ".join(map(str, CRISP.ravel())).encode(), 1),
    ],
    ids=["1 bit", "8 bits", "16 bits", "PGM to 3", "PGM to 4095", "plain PGM"],
)
def test_labels_are_the_numbers_in_the_file(picture, data, label):
    assert_is_the_disk(picture(data, f"label = {label}", "a"))
    assert_is_the_disk(picture(data, "", "a"))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.jpg"])
@pytest.mark.parametrize(("orientation", "stored"), [(3, SOFT[::-1, ::-1]), (6, np.rot90(SOFT))])
def test_a_picture_is_turned_as_its_exif_data_say(picture, name, orientation, stored):
    exif = Image.Exif()
    exif[ImageOps.ExifTags.Base.Orientation] = orientation
    assert_is_the_disk(picture(stored, "threshold = 128", name, exif=exif))


def test_a_stored_run_keeps_the_values_that_it_was_made_with(picture):
    assert_is_the_disk(picture(b"P5 120 80 3\n" + CRISP.tobytes(), "label = 85", "a", edition=1))
    assert_is_the_disk(picture(white_is_zero(7 * CRISP, 8), "label = 248", "a", edition=1))


@pytest.mark.parametrize("side", [10_001, 10**6])
def test_too_many_pixels_are_refused_before_they_are_decoded(picture, side):
    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)
    chunk = struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header))
    with pytest.raises(ValueError, match="100,000,000"):
        _ = picture(b"\x89PNG\r\n\x1a\n" + chunk + b"\0\0\0\0IDAT").shapes


def test_a_dipping_layer_in_an_image_is_level_in_the_pml(picture):
    row, column = np.indices((80, 120))
    made = picture(np.uint8(row > 10 + 0.7 * column))
    x, y = points_along(arranged(made)).T
    assert np.ptp(y[x < 0]) < 1e-12 and np.ptp(x[y < 0]) < 1e-12
    assert isinstance(made.problem, du.AcousticProblem)  # and no warning of a tilt


RIDGE = [[0, -200], [400, -200], [420, -120], [580, -120], [600, -200], [1000, -200]]


@pytest.mark.parametrize(
    "keys",
    [
        f"points = {RIDGE}, smooth = false",
        f'points = {(np.array(RIDGE) / 1000).tolist()}, smooth = false, unit = "km"',
        'file = "ridge.BTY"',
        'file = "ridge.ati"',
    ],
)
def test_a_bed_is_straight_between_its_points(study, tmp_path, keys):
    rows = "".join(f"{x / 1000} {-y}\n" for x, y in RIDGE[1:-1])
    for name in "ridge.BTY", "ridge.ati":
        (tmp_path / name).write_text(f"'L'\n4\n{rows}")
    x, y = points_along(arranged(study(f'shape = "below", {keys}', [(0, -300), (1000, 0)]))).T
    assert y == pytest.approx(np.interp(x, *np.transpose(RIDGE)), abs=1e-10)


def test_a_spline_that_strays_from_the_soundings_is_pointed_out(study):
    keys, box = f'shape = "below", points = {RIDGE}', [(0, -300), (1000, 0)]
    with pytest.warns(UserWarning, match="strays"):
        arranged(study(keys, box))
    assert arranged(study(f"{keys}, smooth = true", box)).interfaces


def test_a_drawing_keeps_its_curves_and_goes_on_through_the_pml(study, tmp_path):
    (tmp_path / "a.svg").write_text(
        '<svg viewBox="0 0 120 80"><path id="bay" d="M0 20a20 20 0 0 1 0 40z"/>'
        '<circle id="rod" cx="60" cy="40" r="5"/></svg>'
    )
    made = study('shape = "polygon", file = "a.svg", unit = "m", where = {name = "bay"}')
    found = area(arranged(made), "it", shapely.box(*made.frame.padded.ravel()))
    assert found == pytest.approx(200 * math.pi + 20 * 40, rel=1e-7)


def test_a_crack_in_an_image_hardly_shortens_the_step():
    y, x = np.mgrid[:40, :40]
    pixels = ((x - 20) ** 2 + (y - 20) ** 2 < 14**2) & (abs(x - 20.3) >= 0.12 * (20 - y))
    box, water = [(0, 0), (40, 40)], du.Material(rho=1000, c=1500)

    def radius(regions):
        mesh = du.create_mesh(MPI.COMM_SELF, box, (8, 8), regions, tolerance=0.01)
        materials = dict.fromkeys(["background", *regions], water)
        return du.AcousticProblem(mesh, materials, degree=3).spectral_radius

    assert radius({"bone": du.LabelImage(pixels, box, threshold=0.5)}) < 10 * radius({})


@pytest.mark.parametrize("keys", ['"Circle", radius = 9', '"ellipse", semi_axes = [9, 9]'])
def test_center_stands_for_centre(study, keys):
    ours, theirs = (study(f"shape = {keys}, {key} = [60, 40]") for key in ("centre", "center"))
    assert ours.case.model_dump() == theirs.case.model_dump()
    with pytest.raises(ValueError, match="'centre' and 'center' exclude each other"):
        study(f"shape = {keys}, centre = [60, 40], center = [60, 40]")
