"""`estimate_error` and `run --verify` tell the true error of the traces."""

import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from exact import point_source_on_cylinder
from rod_case import rod_case
from scenes import UNIT, drawn, errors

QUIET, LINE = {"pictures": False, "snapshots": 0}, {"line": [[0.2, 0.9], [1.9, 0.85]]}
CASE = rod_case(mesh=None, receivers=LINE, output=QUIET) + "[mesh]\naccuracy = 0.02\n"


@pytest.mark.filterwarnings("ignore:The receiver at")
@pytest.mark.parametrize(
    ("seed", "accuracy"), [(2000, 1e-2), (2001, 1e-2), (2003, 1e-2), (2007, 1e-2), (5018, 1e-3)]
)
def test_the_estimate_is_near_the_true_error_of_each_trace(seed, accuracy):
    scene = drawn(seed)[1]
    problem, receivers = scene.solve(accuracy, MPI.COMM_WORLD)
    ratios = problem.estimate_error(receivers) / errors(receivers.pressure, scene.exact)
    assert ((ratios > 0.6) & (ratios < 1.5)).all()


def estimate_for_own_points():
    """Initial data, of which rank 0 hears nothing."""
    comm = MPI.COMM_WORLD
    options = {
        "frequency": 1.5,
        "smooth": True,
        "initial_pressure": lambda x: np.sin(3 * x[0] ** 3),
    }

    def run(accuracy):
        given = [(0, 0), (2, 1)], {}, {"background": UNIT}
        problem = du.create_problem(comm, *given, accuracy=accuracy, boundary="hard", **options)
        receivers = du.Receivers([(0.2, 0.4), (1.5, 0.1)][: comm.rank], np.linspace(0, 2, 50))
        problem.solve(2, callbacks=[receivers])
        return problem, receivers

    problem, receivers = run(0.03)
    true = errors(receivers.pressure, run(1e-4)[1].pressure)
    assert problem.estimate_error(receivers) == pytest.approx(true, rel=0.3)


def test_each_rank_gets_the_estimates_of_its_own_points(on_ranks):
    on_ranks(3, estimate_for_own_points)


def test_what_cannot_be_estimated_is_refused():
    box, water = [(0, 0), (1, 1)], {"background": UNIT}
    sources, traces = [du.PointSource((0.1, 0.1), du.Ricker(1))], du.Receivers([(1, 1)], [0, 1])
    mesh = du.create_mesh(MPI.COMM_SELF, box, (4, 4))
    with pytest.raises(ValueError, match="needs a problem from create_problem"):
        du.AcousticProblem(mesh, water, degree=2).estimate_error(traces)
    problem = du.create_problem(
        MPI.COMM_SELF, box, {}, water, sources=sources, accuracy=2e-8, boundary="hard"
    )
    with pytest.raises(ValueError, match="solve"):
        problem.estimate_error(traces)
    problem.solve(1, callbacks=[traces])
    with pytest.raises(ValueError, match=r"cannot be estimated.*the least is 1e-08"):
        problem.estimate_error(traces)


@pytest.mark.parametrize("afterwards", [False, True])
def test_verify_prints_the_estimate_and_stores_it(command, afterwards):
    if afterwards:
        assert command("run case.toml", CASE)[0] == 0
    status, printed, _ = command("run case.toml --verify" + afterwards * " --resume", CASE)
    record, traces = Path("case_results/run.json"), np.load("case_results/traces.npz")
    stored = json.loads(record.read_text())
    source, rod = ((0.4, 0.4), du.Ricker(0.7)), ((1.2, 0.5), 0.3, (2, 1.2))
    right = point_source_on_cylinder(traces["points"].T, traces["times"], *source, *rod)
    estimates = list(stored["estimated_error"].values())
    assert (status, stored["status"]) == (0, "finished")
    assert estimates == pytest.approx(errors(traces["pressure"], right), rel=0.4)
    assert f"about {max(estimates):.1e} at most" in printed


def test_verify_works_on_two_ranks(mpirun, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    done = mpirun(2, "-m", "dolfinx_unfitted", "run", "case.toml", "--verify", cwd=tmp_path)
    stored = json.loads((tmp_path / "case_results" / "run.json").read_text())["estimated_error"]
    assert done.stdout.count("at the median receiver") == 1
    assert 1e-5 < max(stored.values()) < 0.02


@pytest.mark.parametrize(
    ("case", "remedy"),
    [
        (rod_case(), "give mesh.accuracy"),
        (rod_case(mesh=None, receivers=None), "add [[receivers]]"),
    ],
    ids=["own cells", "no receivers"],
)
def test_verify_refuses_before_the_run(command, case, remedy):
    status, _, said = command("run case.toml --verify", case)
    assert status
    assert remedy in said
    assert not Path("case_results").exists()
