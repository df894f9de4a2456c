"""Point and distributed sources against the Green's function, and reciprocity."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from scipy import integrate

import dolfinx_unfitted as du
from exact import point_source_pressure

BOX = [(-1, -1), (1, 1)]
FLUID, ROD = du.Material(rho=1.0, c=1.0), du.Material(rho=2.5, c=0.7)
CIRCLE = du.Circle((0.1, 0.05), 0.4)
ON_CIRCLE = (0.1 + 0.4 * np.cos(1), 0.05 + 0.4 * np.sin(1))
TIMES = np.linspace(0, 6, 61)
SCHEMES = ["chebyshev", "taylor"]


def traces(problem, source, points, times=TIMES, **options):
    problem.sources, receivers = [source], du.Receivers(points, times)
    problem.solve(times[-1], callbacks=[receivers], **options)
    return receivers.pressure


def errors(found, exact):
    """The largest error of each trace over its peak."""
    return abs(found - exact).max(axis=-1) / abs(exact).max(axis=-1)


@cache
def with_a_rod(material, parallel=False, degree=5):
    comm = MPI.COMM_WORLD if parallel else MPI.COMM_SELF
    mesh = du.create_mesh(comm, *du.PML(5).pad(BOX, (10, 10)), {"rod": CIRCLE})
    materials = {"background": FLUID, "rod": material}
    return du.AcousticProblem(mesh, materials, degree=degree, boundary=du.PML(5))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_open_water_has_the_greens_function_long_after_echoes_were_due(scheme):
    wavelet, position = du.Ricker(1e4, amplitude=1e-6), (-0.021, 0.013)
    mesh = du.create_mesh(MPI.COMM_SELF, *du.PML().pad(np.multiply(BOX, 0.15), (12, 12)))
    water = {"background": du.Material(rho=1000, c=1500)}
    problem = du.AcousticProblem(mesh, water, degree=6, boundary=du.PML())
    points, times = np.array([(0.15, 0.15), (-0.15, 0), (0.07, -0.04)]), np.linspace(0, 9e-4, 200)
    found = traces(problem, du.PointSource(position, wavelet), points, times, scheme=scheme)
    exact = point_source_pressure(points.T, times, position, wavelet, rho=1000, c=1500)
    assert errors(found, exact).max() < 2e-5


@pytest.mark.parametrize("position", [(-0.6, 0.2), (-0.6, 0.13), (0.495, 0.06), ON_CIRCLE])
def test_a_point_source_counts_once_wherever_it_is(position):
    """At a vertex, on an edge, in a curved triangle and on the interface of a rod of the fluid."""
    wavelet, points = du.Ricker(0.8), np.array([(0.9, -0.8), (-0.7, -0.9)])
    found = traces(with_a_rod(FLUID), du.PointSource(position, wavelet), points)
    assert errors(found, point_source_pressure(points.T, TIMES, position, wavelet)).max() < 1e-4


def test_the_third_point_lies_in_a_curved_triangle():
    mesh = with_a_rod(FLUID).mesh.induced
    assert mesh.triangle_arcs[mesh.locate([(0.495, 0.06)])[0] - len(mesh.quadrilaterals)] >= 0


@pytest.mark.parametrize(("scheme", "inside"), [("chebyshev", ON_CIRCLE), ("taylor", (0.2, -0.1))])
def test_source_and_receiver_can_be_swapped_across_an_interface(scheme, inside):
    problem, wavelet, outside = with_a_rod(ROD), du.Ricker(0.8), (-0.83, 0.41)
    there, back = (
        traces(problem, du.PointSource(a, wavelet), [b], TIMES[:40], scheme=scheme)
        for a, b in ((outside, inside), (inside, outside))
    )
    assert errors(there, back) < 1e-9


def on_several_ranks():
    serial, parallel = with_a_rod(ROD, degree=2), with_a_rod(ROD, parallel=True, degree=2)
    mesh = parallel.mesh.induced
    owners = parallel.mesh.owner[: len(mesh.quadrilaterals)]
    first, second = (mesh.quadrilaterals[owners == rank] for rank in (0, 1))
    shared = mesh.grid.to_physical(mesh.vertices[np.intersect1d(first, second)])
    position = shared[np.linalg.norm(shared, axis=1).argmin()]
    source, points = du.PointSource(position, du.Ricker(0.4, 0.2)), [position, position + 0.1]
    found, expected = (traces(p, source, points, TIMES[:4], order=4) for p in (parallel, serial))
    assert errors(found, expected).max() < 1e-11
    with pytest.raises(ValueError, match=r"source at \(7, 0\) lies outside"):
        traces(parallel, du.PointSource((7, 0), np.sin), points)


def test_a_source_between_ranks_counts_once(on_ranks):
    on_ranks(2, on_several_ranks)


def ramped_sine(t):
    return np.sin(3 * t) * (1 - np.exp(-(t**4)))


UNEVEN = np.linspace(0, 1, 120) ** 1.3 * 5
WAVELETS = {
    "Ricker": du.Ricker(0.8),
    "Gaussian": du.GaussianWavelet(0.8, amplitude=-3),
    "tone burst": du.ToneBurst(1.0, cycles=3),
    "function": ramped_sine,
    "table": du.SampledWavelet(UNEVEN, du.Ricker(0.8)(UNEVEN)),
}
HEIGHT, WIDTH = 0.1, 0.1


def sheet(x):
    return np.exp(-((x[0] / WIDTH) ** 2)) / (WIDTH * np.sqrt(np.pi))


@cache
def duct():
    """So narrow that a point source is a sheet, which sends rho c / 2 times its rate each way."""
    mesh = du.create_mesh(MPI.COMM_SELF, [(-2, 0), (2, HEIGHT)], (32, 1))
    boundary = {"left": du.PML(), "right": du.PML(), "bottom": "hard", "top": "hard"}
    return du.AcousticProblem(mesh, {"background": FLUID}, degree=5, boundary=boundary)


@pytest.mark.parametrize("name", WAVELETS)
@pytest.mark.parametrize("kind", ["point", "product", "general", "plane"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_wavelet_drives_every_source(name, kind, scheme):
    if (kind, scheme) == ("general", "chebyshev"):
        with pytest.raises(ValueError, match="use scheme='taylor'"):
            traces(duct(), du.Source(lambda x, t: sheet(x)), [(1, 0)], scheme=scheme)
        return
    wavelet, times = WAVELETS[name], TIMES[: 18 if kind == "general" else 40]

    def arrival(x):
        t = times - (0.75 - x)
        return np.where(t > 0, wavelet(t), 0)

    spread = integrate.quad_vec(lambda x: sheet([x]) * arrival(x), -0.6, 0.6, epsabs=1e-7)[0]
    source, exact = {
        "point": (du.PointSource((0, 0.03), wavelet), arrival(0) / (2 * HEIGHT)),
        "product": (du.Source(sheet, wavelet), spread / 2),
        "general": (du.Source(lambda x, t: sheet(x) * wavelet(t)), spread / 2),
        "plane": (du.PlaneWave((1, 0), wavelet), arrival(-1.25)),
    }[kind]
    assert errors(traces(duct(), source, [(0.75, 0.08)], times, scheme=scheme), exact) < 2e-4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: du.PointSource(0.5, np.sin), "position of a point source is 0.5"),
        (lambda: du.PointSource([(0, 0), (1, 1)], np.sin), "two finite numbers"),
        (lambda: du.PointSource((0, np.inf), np.sin), "two finite numbers"),
        (lambda: du.PointSource(("a", "b"), np.sin), "two finite numbers"),
        (lambda: du.PointSource((0, 0), [0, 1, 0]), "give a function of time"),
        (lambda: du.PointSource((0, 0), du.Ricker), "class Ricker itself"),
        (lambda: du.PointSource((0, 9), np.sin), r"source at \(0, 9\) lies outside the domain"),
        (lambda: du.PointSource((0, 0), lambda t: np.where(t > 0.2, np.nan, t)), "wavelet is nan"),
        (lambda: du.Source(1.0), r"give a function f\(x, t\)"),
        (lambda: du.Source(sheet), r"must take x and t"),
        (lambda: du.Source({"rod": sheet}, np.sin), "no region 'rod'"),
        (lambda: du.Source(lambda x: x, np.sin), "must give real numbers of shape"),
    ],
)
def test_bad_sources(make, message):
    with pytest.raises(ValueError, match=message):
        traces(duct(), make(), [(0, 0)], TIMES[:4])


def test_a_source_in_an_obstacle_is_refused_and_one_in_a_pml_is_warned_of():
    with pytest.raises(ValueError, match="inside the obstacle 'rod'"):
        traces(with_a_rod(du.Obstacle("hard"), degree=2), du.PointSource((0, 0), np.sin), [(1, 1)])
    with pytest.warns(UserWarning, match=r"source at \(-1\.5, 0\) is in a PML"):
        traces(duct(), du.PointSource((-1.5, 0), du.Ricker(1)), [(0, 0)], TIMES[:2])
