"""A stored run resumes by its own decisions, whatever the rules have become."""

import json
import signal
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from rod_case import rod_case

END = 5


def change_the_rules(patch):
    """The cells, the PML, the features and the fit of the losses."""
    patch.setattr("dolfinx_unfitted.model.rules._SHARE", 0.1)
    patch.setattr("dolfinx_unfitted.model.widening._MARGIN", 300)
    patch.setattr("dolfinx_unfitted.model.features._NEAR_OUTLINE", 0.2)
    patch.setattr("dolfinx_unfitted.acoustics.fitting._FREQUENCIES", 40)


def scene(accuracy=0.03, radius=0.1, q=20, rho=1):
    fluid = du.Material(rho=rho, c=1, attenuation=du.ConstantQ(q, 0.7))
    return du.create_problem(
        MPI.COMM_WORLD,
        [(0, 0), (1.5, 1)],
        {"wire": du.Circle((0.7, 0.5), radius)},
        {"background": fluid, "wire": du.Obstacle("soft")},
        sources=[du.PointSource((0.55, 0.45), du.Ricker(0.7))],
        accuracy=accuracy,
    )


def receivers():
    return du.Receivers([(1.3, 0.8)], np.linspace(0, END, 60))


def store(path):
    simulation = scene().start(END, callbacks=[traces := receivers()])
    while not simulation.finished:
        simulation.step()
        if simulation.num_steps == 30:
            du.io.save_checkpoint(simulation, path)
    return traces.pressure, scene().num_unknowns


def resume_under_other_rules(path, unbroken, unknowns):
    with pytest.MonkeyPatch.context() as patch:
        change_the_rules(patch)
        problem, traces = scene(), receivers()
        assert problem.num_unknowns > unknowns
        simulation = du.io.load_checkpoint(problem, path, callbacks=[traces])
    assert problem.num_unknowns == unknowns
    while not simulation.finished:
        simulation.step()
    assert abs(traces.pressure - unbroken).max() < 1e-9 * abs(unbroken).max()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "run.h5"
    return path, *store(path)


def test_a_script_resumes_under_other_rules(stored):
    resume_under_other_rules(*stored)


def test_it_does_on_other_ranks_too(stored, on_ranks):
    on_ranks(3, resume_under_other_rules, *stored)


@pytest.mark.parametrize(
    "change", [{"accuracy": 0.029}, {"radius": 0.1001}, {"radius": 0.2}, {"q": 21}, {"rho": 1.01}]
)
def test_stored_decisions_hide_no_change_to_the_problem(stored, monkeypatch, change):
    change_the_rules(monkeypatch)
    problem = scene(**change)
    unknowns = problem.num_unknowns
    with pytest.raises(ValueError, match="is from a run with other"):
        du.io.load_checkpoint(problem, stored[0], callbacks=[receivers()])
    assert problem.num_unknowns == unknowns


def test_a_case_resumes_under_other_rules(command, monkeypatch):
    lossy = {"attenuation": {"q": 20, "frequency": 0.7}}
    case = rod_case(mesh=None, background=lossy, output={"pictures": False, "snapshots": 0})
    command("run case.toml -o unbroken", case + "[mesh]\naccuracy = 0.03\n")
    step = du.Simulation.step

    def step_and_signal(simulation):
        step(simulation)
        if simulation.t > 2:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr("dolfinx_unfitted.case.run._POLL_SECONDS", 0)
        patch.setattr(du.Simulation, "step", step_and_signal)
        assert command("run case.toml -o broken")[0] == 143
    change_the_rules(monkeypatch)
    assert command("run case.toml -o broken --resume")[0] == 0
    assert command("run case.toml -o new")[0] == 0
    folders = [Path(name) for name in ("unbroken", "broken", "new")]
    chosen = [json.loads((folder / "run.json").read_text())["chosen"] for folder in folders]
    right, found, _ = (np.load(folder / "traces.npz")["pressure"] for folder in folders)
    assert chosen[0] == chosen[1] != chosen[2]
    assert abs(found - right).max() < 1e-9 * abs(right).max()
