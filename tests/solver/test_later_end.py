"""A run that goes on from a solution gives what one longer run gives."""

import json
from functools import cache

from mpi4py import MPI

import h5py
import numpy as np
import pytest

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted.io import FieldWriter, load_checkpoint, save_checkpoint

POINTS, TIMES = 0.9 * problems.POINTS[:20], np.linspace(0, 9, 181)
LOSSY = du.Material(rho=2.5, c=0.7, attenuation=du.ConstantQ(20, 1.0))
# The boundary, the rod, and the bounds on the difference for Taylor and for Chebyshev.
CASES = {
    "hard": ("hard", problems.ROD, 6e-6, 1e-6),
    "pml": (du.PML(), problems.ROD, 2e-5, 4e-5),
    "lossy": ("hard", LOSSY, 7e-6, 3e-5),
    "absorbing": ("absorbing", problems.ROD, 2e-5, 1e-3),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*(under-resolved|in a PML)")


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@cache
def burst(name):
    """A source among the scaled cells beside a rod, which is at its loudest near t = 3.5."""
    boundary, rod = CASES[name][:2]
    return du.create_problem(
        MPI.COMM_SELF,
        problems.BOX,
        {"rod": du.Circle((0.23, 0.11), 0.41)},
        {"background": problems.AIR, "rod": rod},
        sources=[du.PointSource((0.2, 0.54), du.ToneBurst(1.0, cycles=6))],
        boundary=boundary,
    )


def traces(problem, ends, schemes, times=TIMES, **options):
    """Those of runs that each go on from the one before, and the last solution."""
    solution = None
    for end, scheme in zip(ends, schemes, strict=True):
        receivers = du.Receivers(POINTS, times[times <= end])
        solution = problem.solve(
            end, scheme=scheme, callbacks=[receivers], after=solution, **options
        )
    return receivers.pressure, solution


def finish(simulation):
    while not simulation.finished:
        simulation.step()
    return simulation.solution()


@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
@pytest.mark.parametrize("name", CASES)
def test_two_runs_equal_one(name, scheme):
    whole, _ = traces(burst(name), [9], [scheme])
    joined, solution = traces(burst(name), [3.5, 9], 2 * [scheme])
    assert (solution.t, solution.scheme, solution.mass_scaling) == (9, scheme, True)
    assert relative(joined, whole) < CASES[name][2 + (scheme == "chebyshev")]


def test_the_scheme_may_change_at_each_join():
    whole, _ = traces(burst("hard"), [9], ["taylor"])
    joined, _ = traces(burst("hard"), [0, 2.51, 5, 5, 9], [*2 * ["taylor", "chebyshev"], "taylor"])
    assert relative(joined, whole) < 5e-6


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_at_a_whole_step_the_join_is_exact_with_initial_data_and_local_steps(operator):
    problem = problems.problem("into layers", degree=2, operator=operator)
    step, times = problem.start().time_step, np.linspace(0, 0.3, 16)
    whole, expected = traces(problem, [0.3], ["taylor"], times)
    joined, found = traces(problem, [5 * step, 0.3], 2 * ["taylor"], times)
    assert relative(joined, whole) < 1e-12
    assert relative(found.velocity(POINTS), expected.velocity(POINTS)) < 1e-12


def test_new_sources_act_from_the_join_as_if_set_in_a_run():
    problem, later = problems.problem("rod", degree=2), [du.PointSource((0.23, 0.53), np.cos)]
    problem.sources = [du.PointSource((0.23, 0.53), np.sin)]
    run = problem.start(0.4, mass_scaling=True)
    for _ in range(4):
        run.step()
    middle = run.solution()
    run.set_sources(later)
    problem.sources = later
    found = problem.solve(0.4, scheme="taylor", after=middle)
    assert relative(found.pressure(POINTS), finish(run).pressure(POINTS)) < 1e-8


def through_checkpoints(folder, comm=MPI.COMM_WORLD):
    """Each stage is stored by all ranks, and taken up by each alone."""
    settings = {"degree": 2, "sources": [du.PointSource((0.23, 0.53), du.Ricker(1.0))]}
    shared, alone = (problems.problem("layers", c, **settings) for c in (comm, MPI.COMM_SELF))
    times, path = np.linspace(0, 5, 26), f"{folder}/run.h5"

    def receivers(end):
        return [du.Receivers(POINTS, times[times <= end])]

    for scheme in ("taylor", "chebyshev"):
        expected, last = traces(alone, [1.5, 5], 2 * [scheme], times, mass_scaling=True)
        first = shared.start(1.5, scheme=scheme, mass_scaling=True, callbacks=receivers(1.5))
        finish(first)
        save_checkpoint(first, path)
        stored = load_checkpoint(alone, path, callbacks=receivers(1.5))
        assert stored.finished and stored.t == 1.5
        alone.solve(5, scheme=scheme, after=stored.solution(), callbacks=(found := receivers(5)))
        assert relative(found[0].pressure, expected) < 1e-10

        second = shared.start(5, scheme=scheme, after=first.solution(), callbacks=receivers(5))
        for share in (0, 0.4, 0.9):
            while second.num_steps < share * second.expected_steps:
                second.step()
            save_checkpoint(second, path)
            finish(load_checkpoint(alone, path, callbacks=(found := receivers(5))))
            assert relative(found[0].pressure, expected) < 1e-10

        save_checkpoint(finish(second), path)
        ends = [alone.solve(5.5, after=s) for s in (load_checkpoint(alone, path).solution(), last)]
        assert relative(*(end.pressure(POINTS) for end in ends)) < 1e-10

    idle = problems.problem("one cell", comm)
    joined = idle.solve(0.2, time_step=0.01, after=idle.solve(0.1, time_step=0.01))
    assert joined.energy() == pytest.approx(idle.solve(0.2, time_step=0.01).energy(), 1e-12)


def test_checkpoints_serve_before_and_after_a_join_on_any_ranks(on_ranks, tmp_path):
    on_ranks(2, through_checkpoints, tmp_path)


@pytest.mark.filterwarnings("ignore:The run ended before")
def test_maps_go_on_through_checkpoints(tmp_path):
    def maps():
        return [du.Spectrum([0.8, 1.1]), du.PeakPressure()]

    problem, path = burst("hard"), tmp_path / "run.h5"
    problem.solve(6, callbacks=(whole := maps()))
    finish(first := problem.start(3.5, callbacks=(early := maps())))
    save_checkpoint(first, path)
    stored = load_checkpoint(problem, path, callbacks=(found := maps()))
    assert np.array_equal(found[0].response(POINTS), early[0].response(POINTS))
    second = problem.start(6, callbacks=found, after=stored.solution())
    second.step()
    save_checkpoint(second, path)
    finish(load_checkpoint(problem, path, callbacks=(found := maps())))
    assert relative(found[0].response(POINTS), whole[0].response(POINTS)) < 1e-5
    assert relative(found[1].minimum(POINTS), whole[1].minimum(POINTS)) < 1e-5


@pytest.mark.filterwarnings("ignore:The run ended before")
def test_a_spectrum_that_cannot_go_on_is_refused_and_kept(tmp_path):
    problem = problems.problem("empty", sources=[du.PointSource((0, 0), du.Ricker(1.0))])
    first = problem.solve(4, scheme="chebyshev", callbacks=[spectrum := du.Spectrum(1.0)])
    before = spectrum.pressure(POINTS)
    with pytest.raises(ValueError, match="cannot go on from the Chebyshev"):
        problem.solve(5, after=first, callbacks=[spectrum])
    assert np.array_equal(spectrum.pressure(POINTS), before)

    first = problem.solve(1, scheme="taylor", callbacks=[spectrum])
    for other in (du.Spectrum(2.0), du.PeakPressure()):
        with pytest.raises(ValueError, match="did not end with a"):
            problem.solve(2, after=first, callbacks=[other])
    with pytest.raises(ValueError, match="Spectrum that goes on"):
        problem.solve(2, scheme="chebyshev", after=first, callbacks=[spectrum])

    problem.sources = [du.PointSource((0, 0), du.Ricker(1.2))]
    save_checkpoint(problem.start(2, after=first, callbacks=[spectrum]), tmp_path / "run.h5")
    finish(load_checkpoint(problem, tmp_path / "run.h5", callbacks=[spectrum]))
    with pytest.raises(ValueError, match="share no wavelet"):
        spectrum.response(POINTS)


def test_a_checkpoint_of_version_2_resumes(tmp_path):
    problem, path = problems.problem("one cell"), tmp_path / "run.h5"
    (run := problem.start(0.2, time_step=0.05)).step()
    save_checkpoint(run, path)
    with h5py.File(path, "r+") as file:
        header = json.loads(file.pop("header")[:].tobytes()) | {"version": 2}
        del header["t_begin"], header["finished"], header["has_wavelets"]
        file["header"] = np.frombuffer(json.dumps(header).encode(), "u1")
    assert finish(load_checkpoint(problem, path)).energy() == pytest.approx(finish(run).energy())


def test_a_file_of_fields_grows(tmp_path):
    problem, times = problems.problem("empty"), [0.1, 0.2, 0.3]

    def solve(name, end, times, after=None):
        writer = FieldWriter(MPI.COMM_SELF, tmp_path / name, times, velocity=True, mode="a")
        return problem.solve(end, time_step=0.01, callbacks=[writer], after=after)

    solve("whole", 0.3, times)
    solve("later", 0.3, times[2:], solve("later", 0.2, times[:2]))
    solve("all", 0.3, times, solve("all", 0.2, times[:2]))
    for name in ("Steps/Values", "PointData/pressure", "PointData/velocity"):
        whole, *others = (
            h5py.File(tmp_path / f)["VTKHDF"][name][:] for f in ("whole", "later", "all")
        )
        assert all(np.allclose(other, whole, 0, 1e-12) for other in others)


def test_what_cannot_go_on_is_refused():
    problem = problems.problem("one cell")
    first = problem.solve(0.2, callbacks=[du.Receivers([(0, 0)], [0.1])])
    for arguments, cause in [
        ({"after": 0.2}, "after is 0.2"),
        ({"after": problems.problem("one cell").solve(0.2)}, "another problem"),
        ({"t_end": 0.1}, "before after.t = 0.2"),
        ({"mass_scaling": True}, "keeps mass_scaling=False"),
        ({"callbacks": [du.Receivers([(0, 0)], [0.15])]}, "did not record"),
        ({"callbacks": [du.Receivers([(0, 0.5)], [0.1])]}, "did not record"),
    ]:
        with pytest.raises(ValueError, match=cause):
            problem.solve(**{"t_end": 0.3, "after": first} | arguments)
