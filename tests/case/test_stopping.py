"""Runs that are asked to stop, are killed or fill the disk leave whole files, and resume."""

import json
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

import kills
from dolfinx_unfitted.case import stopping
from dolfinx_unfitted.case.results import Results
from dolfinx_unfitted.io import files
from test_cli import ROD

CASE = ROD.replace("[1, 2, 4]", "12")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopping")
    (folder / "case.toml").write_text(CASE)
    assert kills.command("run", folder / "case.toml", "-o", folder / "unbroken") == 0
    return folder / "unbroken"


@pytest.fixture
def case(unbroken):
    return unbroken.with_name("case.toml")


@pytest.fixture
def after_snapshot(monkeypatch):
    """Have something done once a run has written so many snapshots."""

    def arrange(count, action):
        def write_and_act(results, solution, write=Results.__call__):
            write(results, solution)
            if len(results.history) == count:
                monkeypatch.setattr(Results, "__call__", write)
                action()

        monkeypatch.setattr(Results, "__call__", write_and_act)

    monkeypatch.setattr("dolfinx_unfitted.case.run._POLL_SECONDS", 0)
    return arrange


def status(folder):
    return json.loads((folder / "run.json").read_text())["status"]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1:30:00", 5400), ("2-00:00:05", 172805), ("1H 30min", 5400), ("1.5d", 129600)],
)
def test_a_wall_time_is_read_as_batch_systems_and_people_write_it(text, seconds):
    assert stopping.seconds_in(text) == seconds


@pytest.mark.parametrize("text", ["1:30", "", "0", "nan", "1h30", "5ms", "1:75:00"])
def test_a_wall_time_that_could_be_misread_is_refused(text, case, capsys):
    assert kills.command("run", case, "--wall-time", text) == 2
    assert "1:30:00" in capsys.readouterr().err


def test_a_run_ends_before_its_wall_time(case, unbroken, tmp_path, after_snapshot, monkeypatch):
    clock = [0.0]

    def go_on(seconds):
        clock[0] += seconds

    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    after_snapshot(5, lambda: go_on(2000))  # another such pause would be too long
    assert kills.command("run", case, "-o", tmp_path, "--wall-time", "1:00:00") == 0
    assert status(tmp_path) == "interrupted" and kills.open_all(tmp_path, unbroken) == 5
    assert kills.resume(case, tmp_path, unbroken) < 1e-12


def test_a_stop_file_ends_a_run_once(case, unbroken, tmp_path, after_snapshot):
    after_snapshot(7, (tmp_path / "STOP").touch)
    assert kills.command("run", case, "-o", tmp_path) == 0
    assert status(tmp_path) == "interrupted" and kills.open_all(tmp_path, unbroken) == 7
    assert kills.resume(case, tmp_path, unbroken) < 1e-12


def test_ranks_stop_together(case, unbroken, tmp_path, mpirun):
    (tmp_path / "STOP").touch()
    result = mpirun(2, "-m", "dolfinx_unfitted", "run", case, "-o", tmp_path)
    assert result.stdout.count("by the stop file") == 1 and status(tmp_path) == "interrupted"
    assert kills.resume(case, tmp_path, unbroken) < 1e-10


@pytest.mark.long
@pytest.mark.parametrize("snapshots", [2, 7])
def test_a_killed_run_leaves_files_that_open(snapshots, case, unbroken, tmp_path):
    often, folder = tmp_path / "case.toml", tmp_path / "killed"
    often.write_text(CASE + "checkpoint_minutes = 1e-9")
    kills.launch(often, folder, lambda _: _snapshots(folder) >= snapshots)
    assert kills.open_all(folder, unbroken) >= snapshots
    assert kills.resume(case, folder, unbroken) < 1e-12


def test_vtk_opens_the_fields_after_every_single_write(
    case, unbroken, tmp_path, after_snapshot, monkeypatch
):
    """So a kill at any moment is harmless, also while a resumed run goes back some steps."""
    write, counts = files._Forbearing.write, []

    def write_and_look(file, data):
        written = write(file, data)
        if Path(file.name).name == "fields.vtkhdf":
            counts.append(len(kills.fields_by_vtk(file.name)[1]))
        return written

    after_snapshot(10, (tmp_path / "STOP").touch)
    assert kills.command("run", case, "-o", tmp_path) == 0
    shutil.copy(unbroken / "fields.vtkhdf", tmp_path)
    monkeypatch.setattr(files._Forbearing, "write", write_and_look)
    assert kills.resume(case, tmp_path, unbroken) < 1e-12
    assert set(counts) == {10, 11, 12} and len(counts) > 10


def _snapshots(folder):
    table = folder / "energy.csv"
    return len(table.read_text().splitlines()) - 1 if table.exists() else 0


def test_the_fields_of_the_first_release_are_carried_on(case, unbroken, tmp_path, after_snapshot):
    after_snapshot(4, (tmp_path / "STOP").touch)
    assert kills.command("run", case, "-o", tmp_path) == 0
    with h5py.File(tmp_path / "fields.vtkhdf", "r+") as file:
        steps = file["VTKHDF/Steps"]
        times = np.pad(steps["Values"], (0, 8), "edge")
        del steps["Values"]
        steps["Values"] = times
    after_snapshot(6, (tmp_path / "STOP").touch)
    assert kills.command("run", case, "-o", tmp_path, "--resume") == 0
    assert kills.open_all(tmp_path, unbroken) == 6
    assert kills.resume(case, tmp_path, unbroken) < 1e-12


@contextmanager
def room():
    """Gives a function that lets no file grow beyond a size, as a full disk would not."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_full_disk_gives_one_line_and_whole_steps(
    share, case, unbroken, tmp_path, after_snapshot, capsys
):
    folder, size = tmp_path / "full", (unbroken / "fields.vtkhdf").stat().st_size
    with room() as limit:
        after_snapshot(2, lambda: limit(int(share * size)))
        assert kills.command("run", case, "-o", folder) == 1
    assert capsys.readouterr().err == (
        f"error: cannot write {folder / 'fields.vtkhdf'}: File too large\n"
    )
    assert status(folder) == "failed"
    assert 2 <= kills.open_all(folder, unbroken) == _snapshots(folder) < 12
    assert kills.resume(case, folder, unbroken) < 1e-12


def test_a_file_that_finds_no_room_leaves_its_old_version(tmp_path):
    path = tmp_path / "a.h5"
    path.write_text("old")
    with pytest.raises(OSError, match=r"^cannot write \S*/a.h5: File too large$"), room() as limit:
        limit(5000)
        with files.replacing(path) as draft, files.writing_hdf5(draft, "w", libver="v110") as file:
            file.create_dataset("x", data=np.ones(10**4), fletcher32=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
