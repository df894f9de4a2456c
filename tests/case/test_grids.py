"""Grids in case files are read as they are meant, however they were saved."""

import json
import sys

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.io import savemat

import dolfinx_unfitted as du
from dolfinx_unfitted.case.model_picture import draw_model
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io.readers.text import FileFormatError

pytestmark = pytest.mark.filterwarnings("error")

CASE = """
domain = {{corners = [[0, -30], [50, 0]], pml_cells = 2}}
time = {{end = 0.03}}
mesh = {{cells = [10, 6], degree = 3}}
sources = [{{position = [12, -8], wavelet = "ricker", frequency = 60}}]
receivers = [{{points = [[30, -20]]}}]
{}
"""
SPEEDS = 1500.0 + 10 * np.arange(24).reshape(4, 6)
CORNERS = "corners = [[-5, -35], [55, 5]]"
UPRIGHT = f'axes = ["down", "right"], {CORNERS}'


@pytest.fixture
def study(tmp_path):
    def make(text):
        (tmp_path / "case.toml").write_text(CASE.format(text))
        return Study(MPI.COMM_SELF, tmp_path / "case.toml")

    return make


@pytest.fixture
def speeds(study):
    def read(name, keys=UPRIGHT):
        made = study(f'background = {{rho = 1000, c = {{file = "{name}", {keys}}}}}')
        raster = made.materials["background"].c
        assert raster.corners.tolist() == [[-5, -35], [55, 5]]
        return raster.pixels

    return read


def hdf5(path, values, name="model/vp", header=b"", **attributes):
    with h5py.File(path, "w", userblock_size=512 * bool(header)) as file:
        file["x"], file[name] = np.arange(6), values
        file[name].attrs.update(attributes)
    with path.open("r+b") as file:
        file.write(header)


def tiff(path, values, **options):
    pytest.importorskip("tifffile").imwrite(path, values, **options)


def segy(path, traces, order=">", code=5, lines=lambda k: (0, 0)):
    """Written byte by byte from the standard: IEEE (5) or IBM (1) floats."""
    pytest.importorskip("segyio")
    head = np.zeros(1800, f"{order}i2")
    head[[1608, 1610, 1612]] = 10_000, traces.shape[1], code
    with path.open("wb") as file:
        file.write(head.tobytes())
        for k, trace in enumerate(traces):
            header = np.zeros(60, f"{order}i4")
            header[47:49], header.view(f"{order}i2")[57] = lines(k), len(trace)
            ibm = (0x43 << 24) + np.round(trace * 2**12)
            samples = trace.astype(f"{order}f4") if code == 5 else ibm.astype(f"{order}u4")
            file.write(header.tobytes() + samples.tobytes())


SAVED = {
    "plain.npy": lambda p: np.save(p, SPEEDS),
    "fortran.npy": lambda p: np.save(p, np.asfortranarray(SPEEDS, ">i2")),
    "slice.npy": lambda p: np.save(p, SPEEDS[:, None]),
    "zipped.npz": lambda p: np.savez_compressed(p, vp=SPEEDS, dx=10),
    "four.mat": lambda p: savemat(p, {"vp": SPEEDS}, format="4"),
    "seven.mat": lambda p: savemat(p, {"vp": SPEEDS, "dx": 10, "by": "me"}, do_compression=True),
    "struct.mat": lambda p: savemat(p, {"medium": {"sound_speed": SPEEDS, "density": 1000}}),
    "large.mat": lambda p: hdf5(p, SPEEDS.T, header=b"MATLAB 7.3 MAT-file"),
    "plain.h5": lambda p: hdf5(p, SPEEDS[None]),
    "units.h5": lambda p: hdf5(p, SPEEDS / 1000, units=np.bytes_("km s-1")),
    "packed.nc": lambda p: hdf5(p, np.int8(SPEEDS / 10 - 150), scale_factor=[10], add_offset=1500),
    "double.tif": lambda p: tiff(p, SPEEDS, byteorder=">", compression="zlib"),
    "turned.tif": lambda p: tiff(p, np.rot90(SPEEDS), extratags=[(274, "H", 1, 6)]),
    "lzw.tif": lambda p: Image.fromarray(np.float32(SPEEDS)).save(p, compression="tiff_lzw"),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_format_gives_the_same_grid(name, speeds, tmp_path):
    if name.endswith(".tif"):
        pytest.importorskip("tifffile")
    SAVED[name](tmp_path / name)
    assert speeds(name, CORNERS if name.endswith(".tif") else UPRIGHT) == pytest.approx(SPEEDS)


@pytest.mark.parametrize(("order", "code"), [(">", 1), (">", 5), ("<", 5)])
def test_so_does_segy(order, code, speeds, tmp_path):
    segy(tmp_path / "vp.sgy", SPEEDS.T, order, code, lambda k: (7, k))
    assert speeds("vp.sgy", f'axes = ["right", "down"], {CORNERS}') == pytest.approx(SPEEDS)


@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        (SPEEDS[::-1].T, f'axes = ["right", "UP"], {CORNERS}'),
        (SPEEDS[:, ::-1], f'axes = ["down", "left"], {CORNERS}'),
        (SPEEDS, 'axes = ["down", "right"], spacing = 10, top_left = [0, 0]'),
        (SPEEDS / 0.3048, f'{UPRIGHT}, unit = "ft/s"'),
    ],
)
def test_the_keys_turn_place_and_scale_it(stored, keys, speeds, tmp_path):
    np.save(tmp_path / "a.npy", stored)
    assert speeds("a.npy", keys) == pytest.approx(SPEEDS)


def huge(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("vp", (10**6, 10**6), "f4", chunks=(100, 100))


def cut_short(path):
    np.save(path, SPEEDS)
    path.write_bytes(path.read_bytes()[:-9])


GOOD = SAVED["plain.npy"]
REFUSED = [
    ("a.npy", GOOD, CORNERS, r"background.c: the key 'axes' is missing.*\(4, 6\)"),
    ("a.npy", GOOD, 'axes = ["down", "right"], spacing = 10', "'top_left' is missing"),
    ("a.npy", GOOD, f'axes = ["down", "up"], {CORNERS}', "one of the axes"),
    ("a.npy", GOOD, f'axes = ["dwon", "right"], {CORNERS}', r"c.axes\[1\].*did you mean 'down'"),
    ("a.npy", GOOD, f'{UPRIGHT}, unit = "kg"', "not a unit of speed"),
    ("a.npy", GOOD, f'{UPRIGHT}, variable = "vp"', "no named arrays"),
    ("a.npy", GOOD, 'axes = ["down", "right"], corners = [[0, 1], [50, 30]]', "outside the domain"),
    ("a.npy", lambda p: np.save(p, SPEEDS / 1000), UPRIGHT, 'say unit = "km/s"'),
    ("a.npy", lambda p: np.save(p, SPEEDS - 1510), UPRIGHT, r"-10 at \(0, 0\).* positive"),
    ("a.npy", lambda p: np.save(p, np.ones((2, 3, 4))), UPRIGHT, "save one slice"),
    ("a.npy", lambda p: np.save(p, 1j * SPEEDS), UPRIGHT, "not real numbers"),
    ("a.npy", cut_short, UPRIGHT, "cut short"),
    ("a.npy", lambda p: p.write_text("1 2\n3 4"), UPRIGHT, "no NumPy, MATLAB"),
    ("a.mat", lambda p: savemat(p, {"vp": SPEEDS, "vs": SPEEDS}), UPRIGHT, "one of 'vp'.*'vs'"),
    ("a.h5", lambda p: hdf5(p, SPEEDS, _FillValue=1510), UPRIGHT, r"nan at \(10, 0\)"),
    ("a.h5", huge, UPRIGHT, "over 100,000,000"),
    ("a.tif", lambda p: tiff(p, np.ones((4, 6, 3), "u1")), CORNERS, "colours"),
    ("a.tif", lambda p: tiff(p, np.ones((5, 7, 6))), CORNERS, "save one slice"),
    ("a.tif", lambda p: tiff(p, SPEEDS, extratags=[(42113, "s", 0, "1510")]), CORNERS, "nan at"),
    ("a.sgy", lambda p: segy(p, SPEEDS.T, lines=lambda k: divmod(k, 3)), UPRIGHT, "a volume"),
]


@pytest.mark.parametrize(("name", "save", "keys", "message"), REFUSED)
def test_what_cannot_be_meant_is_refused(name, save, keys, message, speeds, tmp_path):
    save(tmp_path / name)
    with pytest.raises(FileFormatError, match=message):
        speeds(name, keys)


def test_a_missing_package_is_named(speeds, tmp_path, monkeypatch):
    segy(tmp_path / "a.sgy", SPEEDS.T)
    monkeypatch.setitem(sys.modules, "segyio", None)
    with pytest.raises(FileFormatError, match="pip install segyio"):
        speeds("a.sgy")


def test_a_unit_that_is_not_converted_is_pointed_out(study, tmp_path):
    hdf5(tmp_path / "a.h5", SPEEDS / 1e4, units="Np/m")
    law = f'{{db_per_cm = {{file = "a.h5", {UPRIGHT}}}, exponent = 1, frequency = 60}}'
    with pytest.warns(UserWarning, match="'Np/m', is not converted"):
        study(f"background = {{rho = 1000, c = 1500, attenuation = {law}}}")


def test_a_background_placed_in_kilometres_is_warned_of(study, tmp_path):
    np.save(tmp_path / "a.npy", SPEEDS)
    grid = '{file = "a.npy", axes = ["down", "right"], spacing = 0.01, top_left = [0, 0]}'
    with pytest.warns(UserWarning, match="check that its place is in m"):
        study(f"background = {{rho = 1000, c = {grid}}}")


def test_grids_in_a_shape_give_the_script_s_traces_and_are_drawn(study, tmp_path):
    for name, values in {"c": SPEEDS, "rho": SPEEDS / 1000, "q": SPEEDS / 50}.items():
        np.save(tmp_path / name, values)
    made = study(f"""
        background = {{rho = 1000, c = 2000}}
        [[regions]]
        name = "lens"
        shape = "circle"
        centre = [30, -16]
        radius = 9
        c = {{file = "c.npy", {UPRIGHT}}}
        rho = {{file = "rho.npy", unit = "g/cm3", {UPRIGHT}}}
        attenuation = {{q = {{file = "q.npy", {UPRIGHT}}}, frequency = 60}}
    """)
    c, q = (du.Raster(values, [(-5, -35), (55, 5)]) for values in (SPEEDS, SPEEDS / 50))
    lens = du.Material(rho=c, c=c, attenuation=du.ConstantQ(q, 60))
    materials = {"background": du.Material(rho=1000, c=2000), "lens": lens}
    script = du.AcousticProblem(
        made.mesh, materials, degree=3, sources=made.sources, boundary=du.PML(2)
    )
    traces = [made.receivers(), made.receivers()]
    for problem, receivers in zip((made.problem, script), traces, strict=True):
        problem.solve(0.03, callbacks=[receivers])
    assert traces[0].pressure == pytest.approx(
        traces[1].pressure, abs=1e-9 * traces[1].pressure.max()
    )
    assert '"name": "q.npy", "sha256"' in json.dumps(made.case.settings())
    assert len(made.inputs) == 4

    figure = Figure()
    assert draw_model(figure.add_subplot(), made)
    speed, _, _ = (ax.images[0].get_array() for ax in figure.axes if ax.images)
    assert speed[0, 0] == 2000
    assert speed[len(speed) // 2, speed.shape[1] // 2] == pytest.approx(c([25, -15]), abs=1)
