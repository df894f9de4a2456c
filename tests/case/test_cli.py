"""The command, from a case file to its results, through faults, signals and kills."""

import csv
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import Normalize
from PIL import Image

import dolfinx_unfitted as du
import exact
from dolfinx_unfitted.case.folder import Folder
from dolfinx_unfitted.case.pictures import Canvas
from dolfinx_unfitted.case.results import Results
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io.pixels import Pixels
from rod_case import rod_case

WATER = """
[domain]
corners = [[0, 0], [0.03, 0.02]]
[time]
end = 3e-5
[background]
rho = 1000
c = 1500
[[sources]]
position = [0.008, 0.01]
wavelet = "ricker"
frequency = 2e5
amplitude = 1e-5
[[receivers]]
points = [[0.025, 0.01], [0.02, 0.018], [0.03, 0]]
names = ["=1+1", "../up; \\"x\\"", "$^$"]
[output]
snapshots = 3
velocity = true
traces = ["csv", "npz", "specfem"]
"""
ROD = rod_case(
    domain={"boundary": {"top": "soft", "bottom": "hard", "left": "hard"}},
    time={"scheme": "chebyshev"},
    output={"snapshots": [1, 2, 4], "pictures": False},
)


def refusal(result):
    status, _, errors = result
    assert status == 1 and errors.startswith("error: ") and errors.count("\n") == 1
    return errors


def contents(folder="case_results"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def numbers(folder):
    """The traces, the energies and the fields in a folder."""
    traces = np.load(Path(folder, "traces.npz"))
    with h5py.File(Path(folder, "fields.vtkhdf")) as file:
        assert file["VTKHDF/Steps"].attrs["NSteps"] == 3
        fields = file["VTKHDF/PointData/pressure"][:]
    energies = np.loadtxt(Path(folder, "energy.csv"), delimiter=",", skiprows=1)
    return traces["pressure"], traces["velocity"], energies, fields


def assert_same(folder, other):
    for a, b in zip(numbers(folder), numbers(other), strict=True):
        assert abs(a - b).max() < 1e-10 * abs(b).max()


def test_a_short_case_gives_the_exact_traces_in_every_format(command):
    status, output, errors = command("run case.toml", WATER)
    assert (status, errors) == (0, "") and "\x1b" not in output
    folder = Path("case_results")
    saved = np.load(folder / "traces.npz")
    wavelet = du.Ricker(2e5, amplitude=1e-5)
    expected = exact.point_source_pressure(
        saved["points"].T, saved["times"], (0.008, 0.01), wavelet, rho=1000, c=1500
    )
    assert np.linalg.norm(saved["pressure"] - expected) < 1e-3 * np.linalg.norm(expected)
    assert saved["times"][-1] == pytest.approx(3e-5)
    assert saved["names"].tolist() == ["=1+1", '../up; "x"', "$^$"]

    header, *rows = csv.reader((folder / "pressure.csv").read_text().splitlines())
    assert header == ["time (s)", "p =1+1 (Pa)", 'p ../up; "x" (Pa)', "p $^$ (Pa)"]
    assert np.allclose(np.array(rows, float).T[1:], saved["pressure"], 1e-14, 0)
    velocity = np.loadtxt(folder / "velocity.csv", delimiter=",", skiprows=1)
    assert np.allclose(velocity[:, 3:5], saved["velocity"][1], 1e-14, 0)
    seismogram = np.loadtxt(folder / "seismograms/AA.%2E%2E%2Fup%3B%20%22x%22.PRE.semp")
    assert np.array_equal(seismogram.T, [saved["times"], saved["pressure"][1]])

    record = json.loads((folder / "run.json").read_text())
    assert (record["status"], record["settings"]["mesh"]["accuracy"]) == ("finished", 1e-3)
    assert f"{record['chosen']['unknowns']:,}" in output
    assert Image.open(folder / "animation.gif").n_frames == 3
    assert {str(path.relative_to(folder)) for path in folder.rglob("*.png")} == {
        *("mesh.png", "traces.png", "energy.png"),
        *(f"snapshots/pressure_000{k}.png" for k in (1, 2, 3)),
    }
    assert not (folder / "checkpoint.h5").exists()


def test_a_case_needs_no_snapshots(command):
    assert command("run case.toml -o some", ROD)[0] == 0
    assert command("run case.toml", ROD.replace("[1, 2, 4]", "0").replace("false", "true"))[0] == 0
    assert {path.name for path in contents() if path.suffix != ".h5"} == {
        *("run.json", "traces.npz", "pressure.csv", "mesh.png", "traces.png")
    }
    found, expected = (np.load(f"{f}/traces.npz")["pressure"] for f in ("case_results", "some"))
    assert np.allclose(found, expected, 0, 1e-12)


def test_a_snapshot_shows_the_field_where_its_axes_say(tmp_path):
    (tmp_path / "case.toml").write_text(ROD)
    study = Study(MPI.COMM_SELF, tmp_path / "case.toml")
    raster = Pixels(du.fem.functionspace(study.mesh, ("P", 1)), study.frame.box)
    pixels, canvas = np.random.default_rng(0).uniform(-3, 3, (4, 8)), Canvas(study, raster)
    canvas.save(tmp_path / "frame.png", 1.0, pixels, 2.0)
    x, y = canvas._ax.transData.transform(np.mgrid[0.1:2:0.25, 0.1:1:0.25].reshape(2, -1).T).T
    picture = np.array(Image.open(tmp_path / "frame.png"))[::-1]
    expected = colormaps["RdBu_r"](Normalize(-2, 2)(pixels.T.ravel()), bytes=True)[:, :3]
    assert (picture[y.astype(int), x.astype(int)] == expected).all(axis=1).mean() > 0.9


def test_the_example_passes_the_check(command):
    assert command("example")[0] == 0
    assert "exists" in refusal(command("example"))
    status, output, errors = command("check case.toml")
    assert (status, errors) == (0, "")
    assert {"unknowns", "steps", "memory", "time"} < set(output.split())
    assert list(contents()) == [Path("case_results/check.png")]


def test_results_are_replaced_only_when_asked_and_only_by_a_sound_case(command):
    assert "no run to resume" in refusal(command("run case.toml --resume", ROD))
    assert command("run case.toml")[0] == 0
    Path("case_results/notes.txt").write_text("mine")
    Path("case_results/energy.csv").write_text("0, 0\n1, 1\n2, 0\n3, 0\n")
    before = contents()
    assert "--overwrite" in refusal(command("run case.toml"))
    assert "finished already" in command("run case.toml --resume")[1]
    unstable = ROD.replace("[time]", "[time]\nstep = 1")
    assert "stability limit" in refusal(command("run case.toml --overwrite", unstable))
    reads_result = ROD.replace(
        '"ricker"\nfrequency = 0.7', '"table"\nfile = "case_results/energy.csv"'
    )
    assert "would write" in refusal(command("run case.toml --overwrite", reads_result))
    with Folder(Study(MPI.COMM_SELF, Path("case.toml")), Path("busy")):
        assert "another run" in refusal(command("run case.toml -o busy", ROD))
    assert contents() == before

    assert command("run case.toml --overwrite", ROD + "fields = false")[0] == 0
    assert set(before) - set(contents()) == {Path("case_results/fields.vtkhdf")}


@pytest.mark.parametrize(
    ("line", "case", "cause"),
    [
        ("run absent.toml", "", "cannot read absent.toml"),
        ("check case.toml", ROD.replace("radius", "raduis"), "did you mean 'radius'"),
        ("run case.toml -o case.toml/inside", ROD, "cannot write to the folder"),
        (
            "run case.toml",
            ROD.replace("[8, 4]\ndegree = 3", "[16000, 16000]\ndegree = 8"),
            "memory",
        ),
        ("run case.toml", ROD.replace("c = 1.2", "c = 1.2\nrefine = 18"), "memory"),
        ("check case.toml", ROD.replace("end = 4", "end = 4e12"), "memory"),
        ("run case.toml", WATER.replace("3e-5", "30"), "6e+06 periods"),
        ("run case.toml", WATER.replace("2e5", "200"), "no source sets in"),
        ("run case.toml", ROD + "sample_interval = 1e-14", "memory"),
        ("run case.toml", WATER.replace("0.03, 0.02", "30, 20"), "memory|units"),
    ],
)
def test_bad_input_ends_in_one_line_before_any_work(command, line, case, cause, monkeypatch):
    monkeypatch.delattr(Study, "mesh")
    errors = refusal(command(line, case))
    assert any(word in errors for word in cause.split("|"))
    assert list(Path().iterdir()) == [Path("case.toml")]


def test_a_field_that_overflows_stops_the_run_and_says_when(command):
    loud = ROD.replace("0.7\n", "0.7\namplitude = 1e303\n").replace("chebyshev", "taylor")
    status, _, errors = command("run case.toml", loud)
    assert status == 1 and "no longer finite at t = " in errors.splitlines()[-1]
    assert json.loads(Path("case_results/run.json").read_text())["status"] == "failed"


@pytest.mark.parametrize(("number", "scheme"), [("SIGINT", "taylor"), ("SIGTERM", "chebyshev")])
def test_a_signal_leaves_a_checkpoint_and_results(command, monkeypatch, number, scheme):
    case, write = ROD.replace("chebyshev", scheme), Results.__call__
    assert command("run case.toml -o unbroken", case)[0] == 0

    def write_and_signal(results, solution):
        write(results, solution)
        if solution.t == 2:
            signal.raise_signal(signal.Signals[number])

    monkeypatch.setattr(Results, "__call__", write_and_signal)
    monkeypatch.setattr("dolfinx_unfitted.case.run._POLL_SECONDS", 0)
    monkeypatch.setattr("dolfinx_unfitted.solver.progress._BAR_DELAY", 0)
    status, output, errors = command("run case.toml" + " --progress" * (scheme == "taylor"))
    assert status == 128 + signal.Signals[number] and "--resume" in output
    assert ("%" in errors) == (scheme == "taylor")
    early, whole = (np.load(f"{folder}/traces.npz") for folder in ("case_results", "unbroken"))
    assert 1.9 < early["times"][-1] < 2.2
    assert np.allclose(early["pressure"], whole["pressure"][:, : len(early["times"])], 0, 1e-12)

    before, checkpoint = contents(), Path("case_results/checkpoint.h5")
    other = refusal(command("run case.toml --resume", case.replace("c = 1.2", "c = 1.3")))
    assert "another case, with regions[1].c = 1.2, not 1.3" in other
    checkpoint.write_bytes(before[checkpoint][:-100])
    assert "cut short" in refusal(command("run case.toml --resume", case))
    checkpoint.write_bytes(before[checkpoint])
    assert contents() == before

    assert command("run case.toml --resume", case + "checkpoint_minutes = 3")[0] == 0
    assert_same("case_results", "unbroken")


# Dies after the first checkpoint that is younger than a snapshot.
MORTAL = """
import os, signal
from dolfinx_unfitted import cli
from dolfinx_unfitted.case import run

def store(self, name, store=run.Run._store):
    if os.path.exists("case_results/energy.csv"):
        store(self, name)
        signal.raise_signal(signal.SIGKILL)

run.Run._store, run._POLL_SECONDS = store, 0
cli.main(["run", "case.toml"])
"""


def test_a_killed_run_resumes_on_another_number_of_ranks(command, mpirun):
    case = ROD + "checkpoint_minutes = 1e-9"
    assert command("run case.toml -o unbroken", case)[0] == 0
    killed = subprocess.run([sys.executable, "-c", MORTAL], timeout=180)
    assert killed.returncode == -signal.SIGKILL
    shutil.copytree("case_results", "early", ignore=shutil.ignore_patterns("checkpoint.h5"))

    Path("case.toml").write_text(ROD)
    resumed = mpirun(2, "-m", "dolfinx_unfitted", "run", "case.toml", "--resume")
    assert resumed.stdout.count("Resuming at") == 1 and "step 0" not in resumed.stdout
    assert_same("case_results", "unbroken")
    assert "step 0" in command("run case.toml --resume -o early")[1]
    assert_same("early", "unbroken")


def test_many_ranks_give_one_line_for_a_fault(mpirun, tmp_path):
    (tmp_path / "case.toml").write_text(ROD)
    arguments = "-m", "dolfinx_unfitted", "run", "case.toml", "-o", "case.toml"
    result = mpirun(2, *arguments, cwd=tmp_path, check=False)
    assert "it is a file" in refusal((result.returncode, result.stdout, result.stderr))


@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
def test_a_later_end_goes_on_from_a_finished_or_a_stopped_run(command, monkeypatch, scheme):
    def case(end, snapshots):
        return rod_case(
            domain={"boundary": "hard"},
            time={"end": end, "scheme": scheme},
            mesh={"degree": 4},
            output={"snapshots": snapshots, "pictures": False, "sample_interval": 0.05},
        )

    assert command("run case.toml -o whole", case(6, 3))[0] == 0
    assert command("run case.toml", case(2, 1))[0] == 0
    assert "time.end = 2.0, not 1.0" in refusal(command("run case.toml --resume", case(1, 1)))
    assert "snapshots = 1, not 2" in refusal(command("run case.toml --resume", case(2, 2)))

    # It is stopped on its way to a second end, and then asked for a third.
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "asks_to_stop", lambda folder: True)
        assert "stop file" in command("run case.toml --resume", case(4, 2))[1]
    assert command("run case.toml --resume", case(6, 3))[0] == 0
    for a, b in zip(numbers("case_results"), numbers("whole"), strict=True):
        assert abs(a - b).max() < 1e-4 * abs(b).max()
    assert "finished already" in command("run case.toml --resume")[1]

    Path("case_results/final_state.h5").unlink()
    assert "no final_state.h5" in refusal(command("run case.toml --resume", case(7, 3)))


def test_a_later_end_keeps_the_grid_and_adds_to_the_pictures(command):
    def chosen(folder):
        return json.loads(Path(folder, "run.json").read_text())["chosen"]

    short, long = (WATER.replace("3e-5", end) for end in ("1.2e-5", "3e-5"))
    assert command("run case.toml", short)[0] == 0
    first = chosen("case_results")
    assert "first end, t = 1.2e-05 s" in command("run case.toml --resume", long)[1]
    assert chosen("case_results")["unknowns"] == first["unknowns"]
    assert Study(MPI.COMM_SELF, Path("case.toml")).problem.num_unknowns > first["unknowns"]
    assert Image.open("case_results/animation.gif").n_frames == 5
    saved, wavelet = np.load("case_results/traces.npz"), du.Ricker(2e5, amplitude=1e-5)
    expected = exact.point_source_pressure(
        saved["points"].T, saved["times"], (0.008, 0.01), wavelet, rho=1000, c=1500
    )
    assert saved["times"][-1] == pytest.approx(3e-5)
    assert np.linalg.norm(saved["pressure"] - expected) < 2e-3 * np.linalg.norm(expected)
