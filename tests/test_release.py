"""What each release stored resumes to the numbers that it gave itself."""

import json
import shutil

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
import pinned
import pinned_2
from dolfinx_unfitted import cli
from dolfinx_unfitted.legacy.rules import design_for

pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")


def assert_same(found, stored, tolerance=1e-12):
    for name, values in stored.items():
        if values.dtype.kind == "f":
            assert abs(found[name] - values).max() <= tolerance * abs(values).max(), name


@pytest.mark.parametrize("scheme", pinned.RUNS)
def test_a_checkpoint_with_interfaces_corners_and_a_pml_resumes(scheme):
    traces = pinned.receivers(scheme)
    path = pinned.FOLDER / f"{scheme}.h5"
    simulation = du.io.load_checkpoint(pinned.problem(), path, callbacks=[traces])
    assert 0 < simulation.t < simulation.t_end
    assert_same(pinned.finish(simulation, traces), np.load(path.with_suffix(".npz")))


def resume_script(name):
    observers, path = pinned_2.callbacks(), pinned_2.FOLDER / f"{name}.h5"
    problem = pinned_2.SCRIPTS[name](MPI.COMM_WORLD)
    simulation = du.io.load_checkpoint(problem, path, callbacks=observers)
    assert 0 < simulation.t < simulation.t_end
    assert_same(pinned_2.finish(simulation, *observers), np.load(path.with_suffix(".npz")), 1e-9)
    assert problem.solve(pinned_2.END + 0.2, after=simulation.solution()).t > pinned_2.END


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", pinned_2.SCRIPTS)
def test_a_script_of_the_second_release_resumes(name):
    resume_script(name)


def test_a_script_of_the_second_release_resumes_on_three_ranks(on_ranks):
    on_ranks(3, resume_script, "lossy")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed before a checkpoint"])
@pytest.mark.parametrize("name", ["case", *pinned_2.CASES])
def test_a_folder_of_results_resumes(tmp_path, name, killed):
    stored, prefix = (pinned.FOLDER, "") if name == "case" else (pinned_2.FOLDER, f"{name}_")
    folder = shutil.copytree(stored, tmp_path / "release") / f"{prefix}stopped"
    if killed:
        (folder / "checkpoint.h5").unlink()
    with pytest.raises(SystemExit) as ending:
        cli.main(["run", str(folder.with_name(f"{name}.toml")), "-o", str(folder), "--resume"])
    assert ending.value.code == 0
    unbroken = folder.with_name(f"{prefix}unbroken")
    assert_same(*(np.load(f / "traces.npz") for f in (folder, unbroken)), 1e-9 if prefix else 1e-12)
    if prefix:
        found, right = (
            np.genfromtxt(f / "response.csv", delimiter=",", skip_header=1)
            for f in (folder, unbroken)
        )
        assert np.nanmax(abs(found - right)) <= 1e-9 * np.nanmax(abs(right))
    found, stored = (json.loads((f / "run.json").read_text()) for f in (folder, unbroken))
    assert found["steps"] == stored["steps"]
    assert stored["chosen"].items() <= found["chosen"].items()


@pytest.mark.filterwarnings("ignore")
def test_the_rules_of_the_second_release_choose_what_it_chose():
    stored = json.loads((pinned_2.FOLDER / "designs.json").read_text())
    assert [pinned_2.summary(design_for, seed) for seed in range(len(stored))] == stored
