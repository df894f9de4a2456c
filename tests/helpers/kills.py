"""Kill a run of the command, look at what it left, and resume it."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
from PIL import Image, ImageSequence
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

from dolfinx_unfitted import cli


def command(*words):
    """Run the command in this process, quietly, and give its exit status."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            cli.main(list(map(str, words)))
    except SystemExit as ending:
        return ending.code


def launch(case, folder, kill_when=lambda seconds: False):
    """Run a case in a new process, and give the seconds from its first file to its end."""
    words = [sys.executable, "-m", "dolfinx_unfitted", "run", case, "-o", folder]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        deadline, began = time.monotonic() + 600, None
        while process.poll() is None and not (began and kill_when(time.monotonic() - began)):
            assert time.monotonic() < deadline, "the run takes too long"
            began = began or ((folder / "run.json").exists() and time.monotonic())
            time.sleep(0.001)
        assert began and not process.returncode, "the run failed"
        return time.monotonic() - began
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def fields_by_vtk(path):
    """The times in a file of fields and the pressure at each, as VTK reads them."""
    with h5py.File(path, locking=False) as file:
        steps = file["VTKHDF/Steps"]
        times = steps["Values"][:]
        assert 0 < len(times) <= steps.attrs["NSteps"], "VTK would crash"
    reader, pressures = vtkHDFReader(), []
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    if reader.GetNumberOfSteps() > 1:  # it takes one step for a still picture
        times = reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS())
    for step in range(reader.GetNumberOfSteps()):
        reader.SetStep(step)
        reader.Update()
        array = reader.GetOutputDataObject(0).GetPointData().GetArray("pressure")
        pressures.append(vtk_to_numpy(array).copy())
    return np.array(times), np.array(pressures)


def open_all(folder, unbroken):
    """Read every file whole, and compare the fields. Gives the number of their steps."""
    steps = 0
    for path in (p for p in folder.rglob("[!.]*") if p.is_file()):
        match path.suffix:
            case ".json":
                json.loads(path.read_text())
            case ".csv" | ".semp":
                table = np.genfromtxt(path, delimiter="," * (path.suffix == ".csv") or None)
                assert np.isfinite(np.atleast_2d(table)[1:]).all()
            case ".npz":
                assert dict(np.load(path))
            case ".png" | ".gif":
                with Image.open(path) as image:
                    assert all(frame.load() for frame in ImageSequence.Iterator(image))
            case ".h5":
                with h5py.File(path) as file:
                    file.visititems(_read_dataset)
            case ".vtkhdf":
                (_, found), (_, whole) = map(fields_by_vtk, (path, unbroken / path.name))
                steps = len(found)
                assert abs(found - whole[:steps]).max() <= 1e-10 * abs(whole).max()
            case _:
                raise AssertionError(f"{path} is no result")
    return steps


def resume(case, folder, unbroken):
    """Finish a run, and give the relative difference of its traces from the unbroken ones."""
    assert command("run", case, "-o", folder, "--resume") == 0
    found, whole = ({p.relative_to(f) for p in f.rglob("*")} for f in (folder, unbroken))
    assert found == whole, found ^ whole
    open_all(folder, unbroken)
    found, whole = (fields_by_vtk(f / "fields.vtkhdf")[0] for f in (folder, unbroken))
    assert np.array_equal(found, whole)
    found, whole = (np.load(f / "traces.npz")["pressure"] for f in (folder, unbroken))
    return abs(found - whole).max() / abs(whole).max()


def _read_dataset(name, item):
    if isinstance(item, h5py.Dataset):
        item[()]
