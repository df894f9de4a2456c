"""Gradients, against the Bessel series and against differences of plain runs."""

import gc
import json
import sys
import warnings
import weakref
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import dolfinx_unfitted as du
import gradient_cases as cases
from dolfinx_unfitted.solver.gradient import shot
from dolfinx_unfitted.solver.gradient.history import History
from gradient_cases import BOX, CASES, DIFFERENCES, EXACT, POINTS, TIMES, Rod, misfit

# One of each kind. `benchmarks/gradients.py accuracy` takes them all.
SOME = [
    *("hard circle", "soft circle", "ellipse", "spline", "hard polygon", "graded polygon"),
    *("level layer", "smooth layer", "level set", "density of a layer", "speed in a PML"),
    *("plane wave, shape", "plane wave, its own function", "piston, shape", "walls, speed"),
    *("attenuation, shape", "attenuation, speed", "axis, cone", "axis, density in a PML"),
]


def small(materials=None, shape=cases.DISC, comm=MPI.COMM_SELF, cells=(9, 9), **options):
    """A problem on a grid of its own, whose derivatives in materials are exact however coarse."""
    mesh = du.create_mesh(comm, BOX, cells, {"it": shape} if shape else {})
    materials = (
        {"background": cases.WATER} | ({"it": cases.ROCK} if shape else {}) | (materials or {})
    )
    return du.AcousticProblem(mesh, materials, **{"degree": 4, "sources": [cases.SOURCE]} | options)


def gradient(problem, points=POINTS, times=TIMES, function=misfit, **options):
    return problem.gradient(du.Receivers(points, times), function, **options)


def summary(found):
    parts = *found.shape("it").values(), *found.material("it").values()
    return np.concatenate([found.value, *parts], axis=None)


@pytest.fixture(scope="module")
def rod():
    return Rod()


def test_the_gradient_of_a_rod_is_the_exact_one(rod):
    exact = rod.exact()
    assert_allclose(exact[:3], EXACT, rtol=1e-6, atol=1e-8)
    assert_allclose(rod.gradient(rod.problem(1e-4))[1], exact, rtol=1e-3)


@pytest.mark.parametrize("name", SOME)
def test_a_derivative_is_the_central_difference_of_plain_runs(name):
    case, difference = CASES[name], json.loads(DIFFERENCES.read_text())[name]
    assert case.derivative(case.gradient(1e-4)) == pytest.approx(difference, rel=1e-3)


@pytest.mark.parametrize("key", ["rho", "c"])
def test_single_pixels_in_cut_and_in_whole_cells(key):
    pixels = 1 + 0.05 * np.random.default_rng(0).random((12, 10))

    def problem(pixels):
        material = du.Material(**{"rho": 1, "c": 1, key: du.Raster(pixels, BOX)})
        return small({"background": material}, boundary="hard")

    found = gradient(problem(pixels), mass_scaling=False).material("background")[key]
    assert found.shape == pixels.shape
    for pixel in ((0, 8), (3, 5)):
        change, values = np.zeros_like(pixels), []
        change[pixel] = 1e-4
        for trial in (pixels + change, pixels - change):
            receivers = du.Receivers(POINTS, TIMES)
            problem(trial).solve(TIMES[-1], mass_scaling=False, callbacks=[receivers])
            values.append(misfit(receivers.pressure)[0])
        assert found[pixel] == pytest.approx((values[0] - values[1]) / 2e-4, rel=1e-3)


def test_the_mass_may_be_scaled_or_not():
    """Without it the steps are so short that the traces' sampling rate could alias in the sums."""
    problem = small(boundary="hard", cells=(13, 13), degree=5)
    scaled, plain = (summary(gradient(problem, mass_scaling=on)) for on in (True, False))
    assert_allclose(scaled, plain, rtol=1e-3)
    assert not np.array_equal(scaled, plain)


def test_shots_add_up_and_a_material_may_be_asked_for_later():
    problem, parts = small(), []
    for position in ((-0.8, 0.4), (0.1, -0.8)):
        problem.sources = [du.PointSource(position, cases.WAVELET)]
        parts.append(gradient(problem))
    at_once = gradient(problem, materials=["it"])
    problem.sources = []
    assert_allclose(summary(parts[1]), summary(at_once), rtol=1e-6)
    assert_allclose(summary(sum(parts)), sum(map(summary, parts)))
    assert at_once.shape("it")["center"] is not None
    outward = at_once.along("it", lambda x: (x[:2] - np.c_[[0.1, 0]]) / 0.4)
    assert outward == pytest.approx(at_once.shape("it")["radius"])


def test_a_loop_neither_compiles_nor_leaks_nor_jumps(rod):
    errors, sizes, kernels, operators = [], set(), [], []
    for parameters in np.linspace(rod.parameters, (-0.1, 0.2, 0.6, 2, 0.9), 3):
        value, _ = rod.gradient(problem := rod.problem(1e-2, parameters))
        errors.append(value / rod.misfit(rod.traces(*parameters))[0] - 1)
        sizes.add(problem.num_unknowns)
        kernels.append(cases.compiled_kernels())
        operators.append(weakref.ref(problem._discretisation))
    del problem
    gc.collect()
    assert len(sizes) == 3 and np.ptp(errors) < 1e-2 and len(set(kernels)) == 1
    assert not any(reference() for reference in operators)


def test_the_samples_of_a_long_run_are_not_all_kept(monkeypatch):
    """A run in many windows gives what one window does."""
    problem, histories = small({"background": cases.gridded("c")}, None, boundary="hard"), []
    monkeypatch.setattr(shot, "History", lambda *a: histories.append(History(*a)) or histories[-1])
    times, found = np.linspace(0, 70, 101), []
    for window in (shot._VOLUME_WINDOW, 1000):
        monkeypatch.setattr(shot, "_VOLUME_WINDOW", window)
        found.append(gradient(problem, times=times).material("background")["c"])
    assert_allclose(*found, rtol=1e-8)
    assert 3 * histories[0]._values.size < histories[1]._values.size


@pytest.mark.parametrize(("samples", "window", "most"), [(5, 9, 1), (70, 8, 2), (900, 3, 3)])
def test_a_history_comes_back_in_order_from_few_passes(samples, window, most):
    """The state of this stand-in is the sum of the numbers of its steps."""
    work = []

    class Counter:
        def __init__(self):
            self.num_steps, self.iterates = 0, np.zeros((2, 1))

        def step(self):
            self.num_steps += 1
            self.iterates += self.num_steps
            work.append(1)

        def memory(self):
            return SimpleNamespace(fields={"iterates": self.iterates})

    steps = range(4, 4 + 2 * samples, 2)
    history = History(steps, window, 1, lambda z, out: np.copyto(out, z))
    history.record(Counter())
    found = [(n, values[0]) for n, values in history.backwards(Counter)]
    assert found == [(n, n * (n + 1) / 2) for n in reversed(steps)]
    assert len(work) <= most * steps[-1]


def test_pixels_in_the_way_of_a_plane_wave_stay_as_they_are():
    def problem(pixels):
        water = du.Material(rho=1, c=du.Raster(pixels, BOX))
        options = {"boundary": "absorbing", "sources": [du.PlaneWave((1, 0), cases.WAVELET)]}
        return small({"background": water}, None, **options)

    found = gradient(problem(np.ones((20, 20)))).material("background")["c"]
    assert found[5:-5, 5:-5].all() and not found[:2].any()
    problem(1 + 0.1 * found / abs(found).max()).solve(0.01)


def test_an_outline_that_carries_a_transducer_moves_only_elsewhere():
    block = shapely.box(-0.4, -0.3, 0.3, 0.4)
    piston = du.Transducer([(0.3, -0.2), (0.3, 0.3)], cases.WAVELET)
    found = gradient(small({"it": cases.HARD}, block, sources=[piston]))
    for ask in (lambda: found.shape("it"), lambda: found.along("it", lambda x: x[:2])):
        with pytest.raises(ValueError, match=r"a transducer lies on the outline of 'it'.*\(0.3, "):
            ask()
    assert found.along("it", lambda x: (np.minimum(x[0], 0), 0)) != 0
    crossing = du.Transducer([(0, 0), (0.7, 0.2)], cases.WAVELET)
    assert gradient(small(shape=block, sources=[crossing])).shape("it")["geometry"].any()


def test_a_duct_does_not_move_where_a_plane_wave_enters():
    options = {"boundary": {"left": "absorbing", "right": "absorbing", "top": "hard"}}
    options["sources"] = [du.PlaneWave((1, 0), cases.WAVELET)]
    with pytest.raises(ValueError, match="a plane wave enters beside the outline of 'it'"):
        gradient(small({"it": cases.HARD}, du.Below(-0.6), **options)).shape("it")


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"initial_pressure": 1.0}, "from rest"),
        ({"sources": []}, "needs sources"),
        ({"sources": [du.Source(lambda x, t: x[0] * t)]}, "each with a wavelet"),
        ({"operator": "assembled"}, "the default operator"),
    ],
)
def test_a_problem_without_a_gradient_is_refused(options, text):
    with pytest.raises(ValueError, match=text):
        gradient(small(shape=None, **options))


def test_a_bad_request_is_refused():
    problem, times = (
        small({"it": cases.SOFT}, du.LevelSet(lambda x: x[0] ** 2 + x[1] ** 2 - 0.1)),
        [0.5],
    )
    for options, text in [
        ({"function": None}, "misfit is None"),
        ({"function": np.sum}, "must return its value, and its derivative"),
        ({"function": lambda p: (0, p.T)}, r"shape of the traces, \(3, 1\)"),
        ({"function": lambda p: (0, p * np.nan)}, "sample 0 of trace 0"),
        ({"function": lambda p: (p, p)}, "The misfit's value"),
        ({"times": [0]}, "no time after 0"),
        ({"materials": ["it"]}, "is an obstacle"),
        ({"materials": ["other"]}, "'other'"),
    ]:
        with pytest.raises(ValueError, match=text):
            gradient(problem, **{"times": times} | options)
    found = gradient(problem, times=times, function=lambda p: (0, p))
    with pytest.raises(ValueError, match=r"Use along\("):
        found.shape("it")
    with pytest.raises(ValueError, match="'background' has no shape"):
        found.along("background", lambda x: x[:2])


def on_ranks():
    world, times, wavelet = MPI.COMM_WORLD, np.linspace(0, 2, 41), du.Ricker(0.8, 1.2)

    def energy(p):
        return np.sum(p**2), 2 * p

    def everything(comm):
        lossy = {"it": cases.gridded("c", rho=2, attenuation=du.ConstantQ(20, 1))}
        shape = du.Polygon(cases.QUADRANGLE * 0.6 - (0.2, 0))
        sources = [
            du.PlaneWave((0, 1), cases.WAVELET),
            du.Transducer([(-1, 0), (-0.8, 0)], wavelet),
        ]
        options = {"axis": "left", "sources": sources, "boundary": du.PML(2), "degree": 3}
        problem, points = small(lossy, shape, comm, (12, 12), **options), [(0.3, 0), (-1, -0.5)]
        found = gradient(problem, points, times, energy, materials=["it", "background"])
        return np.append(summary(found), list(found.material("background").values()))

    found = everything(world)

    # A rank with no cell, and receivers that differ between the ranks.
    def tiny(comm, points):
        problem = small(shape=None, comm=comm, cells=(2, 1), degree=3)
        found = gradient(problem, points, times, energy, materials=["background"])
        return [found.value, *found.material("background").values()]

    with warnings.catch_warnings(action="ignore"):
        shared = tiny(world, [POINTS[:1], [], POINTS[1:]][world.rank])
        assert_allclose(shared, tiny(MPI.COMM_SELF, POINTS), 1e-5)
    with pytest.raises(ZeroDivisionError):
        gradient(small(None, None, world), POINTS, [0.1], lambda p: (1 / (world.rank - 1), p))
    if world.rank == 0:
        assert_allclose(found, everything(MPI.COMM_SELF), rtol=1e-5, atol=1e-7)


def test_three_ranks_agree_with_one(mpirun):
    mpirun(3, __file__, "on_ranks")


if __name__ == "__main__":
    globals()[sys.argv[1]]()
