"""`accuracy` holds in the scenes that are hard on it: see also benchmarks/honesty.py."""

from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
import shapely

import dolfinx_unfitted as du
import ducts
from exact import transfers
from scenes import SIDES, UNIT, Scene, as_exact, drawn, errors, xy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HARD, SOFT, PULSE = du.Obstacle("hard"), du.Obstacle("soft"), du.Ricker(1)
OPEN = dict.fromkeys(SIDES, du.PML())
DUCT = OPEN | {"bottom": "hard", "top": "hard"}


def pulsed(box, regions, materials, at, points, end, transfer=None, **options):
    """A point source in the unit fluid."""
    if transfer:
        transfer = partial(transfer, source=at, fluid=as_exact(UNIT), axis="axis" in options)
    source, materials = du.PointSource(xy(at), PULSE), {"background": UNIT} | materials
    return Scene(box, regions, materials, source, points, end, transfer, options)


def beside_a_rod(gap, filling=SOFT, points=(-1.2 + 0.8j,)):
    series = partial(transfers.ball, radius=0.5, filling=as_exact(filling))
    shapes = {"rod": du.Circle((0, 0), 0.5)}, {"rod": filling}
    return pulsed((-1.5 - 1j, 1.5 + 1j), *shapes, -0.5 - gap, points, 5, series)


def under_a_surface(gap):
    images = partial(transfers.strata, below=[("soft", 0)])
    shapes = {"air": du.Below(0)}, {"air": SOFT}
    return pulsed((-0.4j, 2 + 1j), *shapes, 0.3 + 1j * gap, [1.7 + 0.6j], 5, images)


def small_box(side):
    ends = side * (0.1 + 0.1j), [side * (0.95 + 0.9j)]
    return pulsed((0j, side * (1 + 1j)), {}, {}, *ends, 4, transfers.free)


def near_cut_offs():
    modes = partial(transfers.strata, below=[("hard", 0)], above=[("hard", 0)], height=0.73)
    return pulsed((0j, 2 + 0.73j), {}, {}, 0.5 + 0.15j, [1.8 + 0.3j], 40, modes, boundary=DUCT)


def bubble():
    air, radius = du.Material(rho=1.2e-3, c=0.23), 0.002
    ball = {"radius": radius, "filling": as_exact(air), "plane_wave": True}
    series = partial(transfers.ball, source=-1j, fluid=as_exact(UNIT), axis=True, **ball)
    shapes = {"air": du.Circle((0, 0), radius)}, {"background": UNIT, "air": air}
    wave = du.PlaneWave((0, 1), PULSE)
    return Scene((-1j, 1 + 1j), *shapes, wave, [0.5], 20, series, {"axis": "left"})


def lossy_path(q):
    fluid = du.Material(rho=1, c=1, attenuation=du.ConstantQ(q, 1))
    gamma, sheet = as_exact(fluid)[1], du.Transducer([(0.5, 0), (0.5, 0.5)], PULSE)

    def plane(s, point):
        return s / gamma(s) * np.exp(-gamma(s) * (point.real - 0.5))

    given = (0j, 19 + 0.5j), {}, {"background": fluid}, sheet, [18.5 + 0.25j]
    return Scene(*given, 25, plane, {"boundary": DUCT})


KNOWN = {
    "a source beside a soft rod": (partial(beside_a_rod, 0.001), [1e-2, 1e-3]),
    "a source under a soft surface": (partial(under_a_surface, 0.001), [1e-3]),
    "a box of a fifth of a wavelength": (partial(small_box, 0.2), [1e-4]),
    "a box of a hundredth": (partial(small_box, 0.01), [1e-3, 1e-4]),
    "modes near their cut-offs": (near_cut_offs, [1e-3, 1e-5]),
    "a bubble at resonance": (bubble, [1e-2, 1e-4]),
    "a path that loses 16 dB": (partial(lossy_path, 30), [1e-3]),
    "a path that loses 38 dB": (partial(lossy_path, 10), [1e-2, 1e-3]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_hard_scene_has_the_accuracy_asked_for(name, comm=MPI.COMM_WORLD):
    make, accuracies = KNOWN[name]
    scene = make()
    for accuracy in accuracies:
        assert errors(scene.solve(accuracy, comm)[1].pressure, scene.exact).max() < accuracy


@pytest.mark.parametrize("name", ["a source beside a soft rod", "a path that loses 16 dB"])
def test_three_ranks_have_it_too(on_ranks, name):
    on_ranks(3, test_a_hard_scene_has_the_accuracy_asked_for, name)


SEEDS = {seed: [1e-2, 1e-3, 1e-4][seed % 3] for seed in range(2000, 2016)}
# Near a source on an axis, in open water and in a ball; and beside a thin tube of gas.
SEEDS |= dict.fromkeys((4042, 4145, 4261), 1e-4)


@pytest.mark.parametrize(("seed", "accuracy"), SEEDS.items())
def test_a_seeded_scene_has_it(seed, accuracy):
    scene = replace(drawn(seed)[1], declares=True)
    outcome = scene.outcome(accuracy)
    assert outcome.errors.max() < accuracy
    assert not outcome.warnings


def test_a_film_of_air_does_not_loosen_the_scaling_of_the_mass():
    bed = {"film": du.Material(rho=1.2e-3, c=0.23), "rock": du.Material(rho=830, c=4.4)}
    below = [(as_exact(bed["film"]), 0.017), (as_exact(bed["rock"]), np.inf)]
    strata = partial(transfers.strata, below=below, above=[("soft", 0)], height=0.6)
    shapes, walls = {"film": du.Below(0), "rock": du.Below(-0.017)}, OPEN | {"top": "soft"}
    scene = pulsed((-0.25j, 1.2 + 0.6j), shapes, bed, 0.1 + 0.37j, [0.7 + 0.46j], 6, strata)
    assert errors(scene.solve(1e-3, boundary=walls)[1].pressure, scene.exact) < 1e-3


def test_the_inside_of_a_dense_body_is_heard_as_well():
    scene = replace(beside_a_rod(0.3, du.Material(rho=830, c=2.5), [0.1 + 0.03j]), end=8)
    with pytest.warns(UserWarning, match="far lighter or denser fluid"):
        scene.solve(1e-3)
    assert errors(replace(scene, declares=True).solve(1e-3)[1].pressure, scene.exact) < 1e-3


def resonator():
    wall = shapely.box(-0.06, -0.06, 0.06, 0.06) - shapely.box(-0.05, -0.05, 0.05, 0.05)
    wall -= shapely.box(-0.2, -0.005, 0, 0.005)
    return pulsed((-1 - 0.5j, 0.5 + 0.5j), {"wall": wall}, {"wall": HARD}, -0.8 + 0.1j, [0j], 25)


def canal():
    wall = shapely.box(-9, -9, 0, 9) - shapely.box(-0.22, -0.03, 9, 0.03)
    shapes = {"wall": wall}, {"wall": HARD}
    return pulsed((-0.35, 0.44 + 0.44j), *shapes, 0.09, [-0.21], 6, axis="bottom")


@pytest.mark.parametrize("make", [resonator, canal])
def test_a_narrow_neck_converges_as_asked(make):
    scene = replace(make(), declares=True)
    right = scene.solve(2e-5)[1].pressure
    for accuracy in 1e-2, 1e-3:
        assert errors(scene.solve(accuracy)[1].pressure, right) < accuracy


def test_a_patch_on_a_wall_keeps_its_ends():
    walls = dict.fromkeys(SIDES, "hard")
    walls[lambda x: (x[1] > 1.9999) & (abs(x[0] - 1.25) < 0.200001)] = du.Impedance(1)
    scene = pulsed((0j, 3 + 2j), {}, {}, 0.5 + 0.5j, [2 + 1j], 12, boundary=walls)
    # The vertices of this grid hold both ends.
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (3, 2)], (60, 40))
    fitted = du.AcousticProblem(
        mesh, scene.materials, degree=4, sources=[scene.source], boundary=walls
    )
    fitted.solve(12, callbacks=[right := du.Receivers([(2, 1)], scene.times)])
    for accuracy in 1e-2, 1e-3:
        assert errors(scene.solve(accuracy)[1].pressure, right.pressure) < accuracy


def test_a_thin_lossy_layer_is_seen_wherever_it_lies(monkeypatch):
    monkeypatch.setattr("dolfinx_unfitted.acoustics.medium._SAMPLES", 20)

    def peak(row):
        loss = np.zeros((40, 40))
        loss[row : row + 2] = 0.03
        law = du.PowerLaw(du.Raster(loss, [(0, 0), (4, 4)]), 1, 1)
        fluid = {"background": du.Material(rho=1, c=1, attenuation=law)}
        scene = pulsed((0j, 4 + 4j), {}, fluid, 2 + 1j, [2 + 3j], 5)
        return abs(scene.solve(1e-2)[1].pressure).max()

    shares = np.array([peak(row) for row in (18, 19, 20)]) / peak(40)
    assert shares == pytest.approx(10 ** (-0.6 / 20), abs=0.02)
    assert np.ptp(shares) < 0.003


@pytest.mark.parametrize("name", ["square, hard rod", "pipe, slow ball"])
def test_a_mode_that_a_duct_traps_does_not_grow(name):
    peaks = ducts.peaks(name, 400, 1e-2)
    assert peaks[2:].max() < 1.02 * peaks[1] < 1


def feed_a_trapped_mode(scheme, comm=MPI.COMM_WORLD):
    thin = DUCT | dict.fromkeys(("left", "right"), du.PML(4, reflection=1e-8))
    problem, _ = ducts.duct("square, hard rod", 2000, 0.1, comm, boundary=thin)
    with pytest.raises(FloatingPointError, match=r"keeps growing.*trapped wave.*PML"):
        problem.solve(2000, scheme=scheme, progress=False)


@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
def test_a_field_that_keeps_growing_stops_the_run(scheme):
    feed_a_trapped_mode(scheme)


def test_it_stops_on_every_rank(on_ranks):
    on_ranks(2, feed_a_trapped_mode, "chebyshev")


def test_a_resonance_that_a_source_drives_is_not_stopped():
    tone = du.PointSource((0.1, 0.1), lambda t: np.sin(np.pi * t) * np.tanh(t / 4) ** 4)
    room = Scene((0j, 1 + 0.3j), {}, {"background": UNIT}, tone, [1], 600)
    trace = abs(room.solve(1e-2, boundary="hard", frequency=1)[1].pressure[0])
    assert trace.max() / trace[: len(trace) // 10].max() == pytest.approx(10, rel=0.15)


def traces_among_shapes(move=lambda z: z, units=(1, 1, 1), swapped=False):
    """A wedge and a rod, moved by a map of the plane, and in units of length, time and density."""
    length, time, density = units

    def place(points):
        return [xy(length * move(z)) for z in points]

    box = np.sort(place([-1 - 0.8j, 1.2 + 0.9j]), axis=0)
    regions = {
        "wedge": du.Polygon(place([-0.3 - 0.5j, 0.4 - 0.35j, 0.1j])),
        "rod": du.Circle(*place([0.3 + 0.4j]), 0.17 * length),
    }
    water, gel = (du.Material(rho=r * density, c=c * length / time) for r, c in [(1, 1), (3, 0.7)])
    at, heard = place([-0.7 + 0.1j, 0.9 - 0.2j][:: -1 if swapped else 1])
    problem = du.create_problem(
        MPI.COMM_SELF,
        box,
        regions,
        {"background": water, "wedge": HARD, "rod": gel},
        sources=[du.PointSource(at, du.Ricker(1 / time, amplitude=time / density))],
        duration=7 * time,
    )
    problem.solve(7 * time, callbacks=[traces := du.Receivers([heard], np.arange(70) * time / 10)])
    return traces.pressure


@pytest.mark.parametrize(
    "change",
    [
        {"move": lambda z: z + 4321.123 - 987.6j},
        {"move": lambda z: -z.conjugate()},
        {"move": lambda z: 1j * z.conjugate()},
        {"units": (1e-4, 1e-4 / 1480, 1000)},
        {"units": (3e3, 3e3 / 343, 1.2)},
        {"swapped": True},
    ],
    ids=["shifted", "mirrored", "transposed", "in water", "in air", "source for receiver"],
)
def test_the_answer_does_not_depend_on_how_a_scene_is_told(change):
    assert errors(traces_among_shapes(**change), traces_among_shapes()) < 1e-3


@pytest.mark.parametrize(
    ("point", "cause"), [(-0.9 + 0.01j, "a point source"), (-0.3 + 0.401j, "an outline")]
)
def test_a_receiver_that_needs_smaller_cells_gets_them_or_a_warning(point, cause):
    scene = beside_a_rod(0.4, points=[point])
    with pytest.warns(UserWarning, match=f"too close to {cause}.*receivers to create_problem"):
        scene.solve(1e-3)
    assert errors(replace(scene, declares=True).solve(1e-3)[1].pressure, scene.exact) < 1e-3


def test_one_near_a_source_on_an_axis_is_warned_of_from_farther_away():
    with pytest.warns(UserWarning, match="too close to a point source"):
        replace(drawn(5090)[1], declares=False).solve(1e-3)


def test_one_in_the_shadow_of_a_soft_body_gets_them_or_a_warning():
    scene = beside_a_rod(0.1, points=[0.8])
    with pytest.warns(UserWarning, match=r"shadow of a soft body.*receivers to create_problem"):
        coarse, receivers = scene.solve(1e-3)
    assert errors(receivers.pressure, scene.exact) > 1e-3
    assert errors(replace(scene, declares=True).solve(1e-3)[1].pressure, scene.exact) < 1e-3
    lit = replace(scene, declares=True, points=[-1.2 + 0.8j]).solve(1e-3)[0]
    assert lit.degree == coarse.degree
    assert lit.mesh.induced.grid.shape == coarse.mesh.induced.grid.shape


def test_a_case_allows_for_that_shadow(command):
    scene = beside_a_rod(0.1, points=[0.8])
    case = """
        domain.corners = [[-1.5, -1], [1.5, 1]]
        time.end = 5
        background = {rho = 1, c = 1}
        regions = [{name = "a", shape = "circle", centre = [0, 0], radius = 0.5, obstacle = "soft"}]
        sources = [{position = [-0.6, 0], wavelet = "ricker", frequency = 1}]
        receivers = [{points = [[0.8, 0]]}]
        output = {pictures = false, snapshots = 0, sample_interval = INTERVAL}
    """
    assert command("run case.toml", case.replace("INTERVAL", str(scene.times[1])))[0] == 0
    assert errors(np.load("case_results/traces.npz")["pressure"], scene.exact) < 1e-3


def test_a_receiver_on_a_source_is_warned_of():
    with pytest.warns(UserWarning, match="take it off the source"):
        replace(beside_a_rod(0.4, points=[-0.9]), declares=True).solve(1e-2)


def test_too_many_narrow_gaps_are_warned_of():
    blocks = [shapely.box(x, y, x + 0.49, y + 0.2) for x in np.arange(9) / 2 for y in range(4)]
    shapes = {"blocks": shapely.MultiPolygon(blocks)}, {"blocks": HARD}
    with pytest.warns(UserWarning, match=r"narrow gaps in \d+ cells, too many.* of 0.01\d* m"):
        pulsed((-1 - 1j, 5 + 4j), *shapes, -0.5, [-0.5 + 2j], 3).solve(1e-2)


@pytest.mark.parametrize("top", [4.02, 4.1])
def test_an_image_goes_straight_on_from_a_side_that_cuts_its_pixels(top):
    row, column = np.mgrid[:30, :30]
    bar = du.LabelImage(abs(row + 0.6 * column - 22) < 3, [(0, 0), (6, 6)])
    materials = {"background": UNIT, "bar": du.Material(rho=1.85, c=1.9)}
    problem = du.create_problem(
        MPI.COMM_SELF, [(1, 2), (5, top)], {"bar": bar}, materials, accuracy=0.03, frequency=6
    )
    assert problem._discretisation.layer.mismatch() is None
