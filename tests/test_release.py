"""What the first release stored resumes to the numbers that it gave itself."""

import json
import shutil

import numpy as np
import pytest

import dolfinx_unfitted as du
import pinned
from dolfinx_unfitted import cli

pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")


def assert_same(found, stored):
    for name, values in stored.items():
        if values.dtype.kind == "f":
            assert abs(found[name] - values).max() <= 1e-12 * abs(values).max(), name


@pytest.mark.parametrize("scheme", pinned.RUNS)
def test_a_checkpoint_with_interfaces_corners_and_a_pml_resumes(scheme):
    traces = pinned.receivers(scheme)
    path = pinned.FOLDER / f"{scheme}.h5"
    simulation = du.io.load_checkpoint(pinned.problem(), path, callbacks=[traces])
    assert 0 < simulation.t < simulation.t_end
    assert_same(pinned.finish(simulation, traces), np.load(path.with_suffix(".npz")))


@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed before a checkpoint"])
def test_a_folder_of_results_resumes(tmp_path, killed):
    folder = shutil.copytree(pinned.FOLDER, tmp_path / "release") / "stopped"
    if killed:
        (folder / "checkpoint.h5").unlink()
    with pytest.raises(SystemExit) as ending:
        cli.main(["run", str(folder.with_name("case.toml")), "-o", str(folder), "--resume"])
    assert ending.value.code == 0
    unbroken = folder.with_name("unbroken")
    assert_same(*(np.load(f / "traces.npz") for f in (folder, unbroken)))
    found, stored = (json.loads((f / "run.json").read_text()) for f in (folder, unbroken))
    assert found["steps"] == stored["steps"]
    assert stored["chosen"].items() <= found["chosen"].items()
