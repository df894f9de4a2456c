"""A run that is stored and taken up again equals the unbroken one, and no other run is accepted."""

import json
import shutil
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np
import pytest

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted.io import checkpoint, load_checkpoint, save_checkpoint
from dolfinx_unfitted.solver.simulation import run_of

STORED = Path(__file__).parents[1] / "data"
POINTS = [(-0.5, 0.4), (0.3, 0.5), (0.6, 0.2), (0.7, -0.7), (-0.5, 0.4)]
SOURCE = du.PointSource((-0.4, 0.5), du.Ricker(3.0))
GENTLE = {"initial_pressure": None, "initial_velocity": None, "sources": [SOURCE]}


pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")


class Energies:
    def __init__(self, times):
        self.times, self.values = times, {}

    def __call__(self, solution):
        self.values[solution.t] = solution.energy()


def callbacks(t_end):
    return [du.Receivers(POINTS, np.linspace(0, t_end, 31)), Energies(t_end * np.array([0.5, 0.8]))]


def finish(simulation, receivers, energies):
    while not simulation.finished:
        simulation.step()
    last = simulation.solution()
    fields = last.pressure(problems.POINTS), last.velocity(problems.POINTS)
    return [*fields, receivers.pressure, receivers.velocity], energies.values


def assert_same(resumed, unbroken, since):
    for a, b in zip(resumed[0], unbroken[0], strict=True):
        assert abs(a - b).max() < 1e-11 * abs(b).max()
    assert resumed[1] == pytest.approx({t: e for t, e in unbroken[1].items() if t > since}, 1e-11)


def store_along(problem, t_end, folder, fractions, **options):
    """Run to the end, with checkpoints on the way. Returns their paths and the results."""
    watchers, paths = callbacks(t_end), []
    simulation = problem.start(t_end, callbacks=watchers, **options)
    for fraction in fractions:
        while simulation.num_steps < int(fraction * (simulation.expected_steps - 2)):
            simulation.step()
        paths.append(Path(folder, f"{fraction}.h5"))
        save_checkpoint(simulation, paths[-1])
    return paths, finish(simulation, *watchers)


def resume_all(problem, t_end, paths, unbroken):
    for path in paths:
        watchers = callbacks(t_end)
        simulation = load_checkpoint(problem, path, callbacks=watchers)
        since = simulation.t
        assert_same(finish(simulation, *watchers), unbroken, since)


@pytest.mark.parametrize(
    ("name", "settings", "options"),
    [
        ("light rod", {"boundary": problems.MIXED}, {"scheme": "taylor"}),
        ("refined", {}, {"scheme": "taylor", "order": 5, "gamma": 0.3}),
        ("layers", {}, {"scheme": "chebyshev"}),
        ("layers", GENTLE, {"scheme": "chebyshev"}),
        ("layers", GENTLE | {"sources": [du.PlaneWave((1, 0.3), du.Ricker(3.0))]}, {"order": 4}),
        ("layers", {"operator": "assembled"}, {}),
    ],
)
def test_resuming_at_any_step_changes_nothing(name, settings, options, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_VALUES_AT_ONCE", 3000)
    problem, t_end = (
        problems.problem(name, degree=2, **settings),
        1.5 if name == "layers" and options else 0.3,
    )
    watchers = callbacks(t_end)
    unbroken = finish(problem.start(t_end, callbacks=watchers, **options), *watchers)
    paths, stored = store_along(problem, t_end, tmp_path, (0, 0.02, 0.4, 0.71), **options)
    assert_same(stored, unbroken, 0)
    resume_all(problem, t_end, paths, unbroken)


def across_ranks(folder):
    """Store on three ranks and resume on one, and the reverse."""
    world, folder = MPI.COMM_WORLD, Path(folder)
    together, alone = (problems.problem("layers", c, 2, **GENTLE) for c in (world, MPI.COMM_SELF))
    for scheme, t_end in (("taylor", 0.3), ("chebyshev", 1.0)):
        paths, unbroken = store_along(together, t_end, folder, [0.75], scheme=scheme)
        if world.rank == 0:
            resume_all(alone, t_end, paths, unbroken)
            store_along(alone, t_end, folder, [0.75], scheme=scheme)
        resume_all(together, t_end, paths, unbroken)

    idle = problems.problem("one cell", world)
    resume_all(idle, 1.0, *store_along(idle, 1.0, folder, [0.5]))
    with pytest.raises(OSError, match="cannot write"):
        save_checkpoint(idle.start(1.0), folder / "absent" / "run.h5")
    with pytest.raises(ValueError, match="other sources"):
        idle.sources = idle.sources[:1]
        load_checkpoint(idle, folder / "0.5.h5", callbacks=callbacks(1.0))


def test_any_number_of_ranks_resumes(on_ranks, tmp_path):
    on_ranks(3, across_ranks, tmp_path)


def test_a_run_without_end_resumes_with_the_sources_it_had_last(tmp_path):
    problem = problems.problem("empty")
    simulation = problem.start()
    simulation.step()
    sources = [du.Source(lambda x, t: np.sin(x[0] + t))]
    simulation.set_sources(sources)
    simulation.step()
    save_checkpoint(simulation, tmp_path / "run.h5")
    with pytest.raises(ValueError, match="other sources"):
        load_checkpoint(problem, tmp_path / "run.h5")
    problem.sources = sources
    resumed = load_checkpoint(problem, tmp_path / "run.h5")
    simulation.step(), resumed.step()
    assert resumed.solution().energy() == pytest.approx(simulation.solution().energy(), 1e-13)


def plain():
    mesh = du.create_mesh(MPI.COMM_SELF, problems.BOX, (2, 2))
    sources = [du.PointSource((-0.4, 0.5), du.Ricker(0.2))]
    return du.AcousticProblem(mesh, {"background": problems.AIR}, degree=3, sources=sources)


def store_plain(scheme):
    """Write the checkpoint that the next test keeps."""
    simulation = plain().start(20.0, scheme=scheme, callbacks=[du.Receivers([(0.3, 0.5)], [9, 14])])
    while simulation.t < 10:
        simulation.step()
    save_checkpoint(simulation, STORED / f"{scheme}_checkpoint_{checkpoint._VERSION}.h5")


@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
def test_a_checkpoint_of_the_first_release_resumes(scheme):
    """If a scheme comes to store other numbers, convert these or raise the format's version."""
    resumed, unbroken = (du.Receivers([(0.3, 0.5)], [9, 14]) for _ in range(2))
    expected = plain().solve(20.0, scheme=scheme, callbacks=[unbroken]).pressure(POINTS)
    simulation = load_checkpoint(plain(), STORED / f"{scheme}_checkpoint_1.h5", callbacks=[resumed])
    while not simulation.finished:
        simulation.step()
    assert simulation.solution().pressure(POINTS) == pytest.approx(expected, rel=1e-7)
    assert resumed.pressure == pytest.approx(unbroken.pressure, rel=1e-7)


def small(centre=0.23, rho=2.5, degree=2, **options):
    mesh = du.create_mesh(MPI.COMM_SELF, problems.BOX, (5, 5), {"rod": du.Circle((centre, 0), 0.4)})
    materials = {"background": problems.AIR, "rod": du.Material(rho=rho, c=0.7)}
    data = {"sources": [du.PointSource((-0.4, 0.5), du.Ricker(2.0))], "boundary": "hard"}
    return du.AcousticProblem(mesh, materials, degree=degree, **(data | options))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return store_along(small(), 1.0, tmp_path_factory.mktemp("stored"), [0.5])[0][0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"degree": 3}, "other unknowns"),
        ({"centre": 0.23001}, "other mesh"),
        ({"rho": 2.50001}, "materials"),
        ({"boundary": {"left": "hard"}}, "boundaries"),
        ({"sources": [du.PointSource((-0.4, 0.50001), du.Ricker(2.0))]}, "other sources"),
        ({"sources": [du.PointSource((-0.4, 0.5), du.Ricker(2.00001))]}, "other sources"),
        ({"initial_pressure": problems.pulse}, "other initial data"),
    ],
)
def test_another_problem_is_refused(stored, change, cause):
    with pytest.raises(ValueError, match=cause):
        load_checkpoint(small(**change), stored, callbacks=callbacks(1.0))


def test_other_callbacks_are_refused(stored):
    receivers, energies = callbacks(1.0)
    for others, cause in [
        ([receivers], "times"),
        ([du.Receivers(POINTS, receivers.times**2), energies], "times"),
        ([du.Receivers([(0, 0)], receivers.times), energies], "receivers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            load_checkpoint(small(), stored, callbacks=others)


def test_damage_is_refused_or_harmless(stored, tmp_path):
    problem, data, path = small(), stored.read_bytes(), tmp_path / "damaged.h5"
    for length in (0, 7, 500, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match="cut short"):
            load_checkpoint(problem, path, callbacks=callbacks(1.0))

    def arrays(path):
        simulation = load_checkpoint(problem, path, callbacks=callbacks(1.0))
        return [entry.array[:, entry.columns].tolist() for _, entry in run_of(simulation).arrays()]

    sound, refused = arrays(stored), 0
    for place in range(11, len(data), len(data) // 30):
        path.write_bytes(data[:place] + bytes([data[place] ^ 16]) + data[place + 1 :])
        try:
            assert arrays(path) == sound
        except ValueError as error:
            refused += "damaged" in str(error)
    assert refused > 15


def test_a_later_format_is_refused_with_the_release_that_reads_it(stored, tmp_path):
    with h5py.File(shutil.copy(stored, tmp_path / "later.h5"), "r+") as file:
        header = json.loads(file.pop("header")[:].tobytes()) | {"version": 9, "release": "9.1"}
        file["header"] = np.frombuffer(json.dumps(header).encode(), "u1")
    with pytest.raises(ValueError, match=r"version 9 of the format.*release 9\.1"):
        load_checkpoint(small(), tmp_path / "later.h5")


def test_a_failed_write_leaves_the_previous_checkpoint(stored, tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "HDF5's many lines")

    path = Path(shutil.copy(stored, tmp_path / "run.h5"))
    monkeypatch.setattr(checkpoint, "_write", full_disk)
    with pytest.raises(OSError, match="No space left"):
        save_checkpoint(small().start(1.0), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == stored.read_bytes()
