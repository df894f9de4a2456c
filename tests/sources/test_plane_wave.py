"""Incident plane waves against exact solutions."""

import re

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import dolfinx_unfitted as du
from exact import PlaneWaveOnCylinder

BOX = [(-1, -1), (1, 1)]
FLUID, ROD = du.Material(rho=1.3, c=1.1), du.Material(rho=2.5, c=0.7)
RICKER, PML = du.Ricker(1.0), du.PML(4)
SIDES = ("left", "right", "bottom", "top")
OPEN = dict.fromkeys(SIDES, PML)
DUCT = {"left": PML, "right": PML, "bottom": "hard", "top": "hard"}
# The corners and sides of the box are included: the total field must reach all the way.
POINTS = np.stack(np.meshgrid(*2 * [np.linspace(-1, 1, 8)]), axis=-1).reshape(-1, 2)
TIMES = np.linspace(0, 5.5, 34)


def problem(wave, boundary=OPEN, regions=None, comm=MPI.COMM_SELF, cells=(8, 9), **options):
    padded = PML.pad(BOX, cells, sides=[side for side in SIDES if boundary.get(side) == PML])
    mesh = du.create_mesh(comm, *padded, regions, refine=options.pop("refine", None))
    materials = {"background": FLUID} | dict.fromkeys(regions or (), options.pop("fill", ROD))
    options = {"degree": 6} | options
    return du.AcousticProblem(mesh, materials, sources=[wave], boundary=boundary, **options)


def record(case, points=POINTS, times=TIMES, **options):
    receivers = du.Receivers(points, times)
    case.solve(times[-1], callbacks=[receivers], **options)
    return receivers


def incident(direction, origin, points=POINTS, wavelet=RICKER, times=TIMES):
    unit = np.divide(direction, np.hypot(*direction))
    return wavelet(times - ((points - origin) @ unit)[:, None] / FLUID.c)


@pytest.mark.parametrize(
    ("direction", "entry"), [((1, 0), (-1, 0)), ((0, -3), (0, 1)), ((-3, 4), (1, -1))]
)
@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
def test_an_empty_box_holds_the_incident_wave(direction, entry, scheme):
    case, exact = problem(du.PlaneWave(direction, RICKER)), incident(direction, entry)
    receivers, unit = record(case, scheme=scheme), np.divide(direction, np.hypot(*direction))
    assert_allclose(receivers.pressure, exact, atol=5e-5)
    inside = (abs(POINTS) < 1).all(axis=1)
    flux = receivers.velocity[inside] * FLUID.rho * FLUID.c
    assert_allclose(flux, exact[inside, :, None] * unit, atol=3e-4)


@pytest.mark.filterwarnings("ignore:The receiver at")
def test_the_energy_is_that_of_the_pulse_and_leaves_with_it():
    """A Gaussian has a mean, which leaves a flux behind in the cells where it entered."""
    case = problem(du.PlaneWave((1, 0), du.GaussianWavelet(1.0)))
    whole = 2 / (FLUID.rho * FLUID.c * np.sqrt(2 * np.pi))
    assert_allclose(case.solve(1.5 + 1 / FLUID.c).energy(), whole, rtol=1e-5)
    assert abs(case.solve(6.0).energy()) < 1e-9


@pytest.mark.filterwarnings("ignore:The receiver at")
def test_the_error_converges_and_nothing_leaks_into_the_layer():
    errors, wave = [], du.PlaneWave((2, 1), RICKER, (-1.2, -1))
    for cells in (10, 20):
        points = [*POINTS, (-1 - 3 / cells, 0.1), (0.2, 1 + 3 / cells)]
        pressure = record(problem(wave, cells=(cells, cells), degree=3), points).pressure
        errors.append(abs(pressure[:-2] - incident((2, 1), (-1.2, -1))).max())
    assert errors[1] < min(errors[0] / 2**3.7, 3e-4)
    assert abs(pressure[-2:]).max() < 1e-4


def test_a_cylinder_scatters_as_the_bessel_series_says():
    exact = PlaneWaveOnCylinder(RICKER, (3, 4), (-1, -1), (0.1, 0.05), 0.5, (2.5, 0.7), (1.3, 1.1))
    mesh = du.create_mesh(
        MPI.COMM_SELF, *du.PML().pad(BOX, (12, 12)), {"rod": du.Circle((0.1, 0.05), 0.5)}
    )
    sources, materials = [du.PlaneWave((3, 4), RICKER)], {"background": FLUID, "rod": ROD}
    case = du.AcousticProblem(mesh, materials, degree=6, sources=sources, boundary=du.PML())
    times = np.linspace(0, 8, 60)
    assert_allclose(record(case, times=times).pressure, exact.pressure(POINTS.T, times), atol=1e-4)


@pytest.mark.parametrize(
    "boundary",
    [dict.fromkeys(SIDES, "absorbing"), OPEN | {"left": "absorbing", "top": "absorbing"}],
    ids=["absorbing", "mixed"],
)
def test_absorbing_walls_let_it_in_and_out_at_any_angle(boundary):
    receivers = record(problem(du.PlaneWave((1, 2), RICKER), boundary))
    assert_allclose(receivers.pressure, incident((1, 2), (-1, -1)), atol=5e-5)


@pytest.mark.parametrize(("floor", "sign"), [("hard", 1), ("soft", -1)])
@pytest.mark.parametrize("left", [PML, "absorbing"])
def test_walls_that_it_runs_into_reflect_it(floor, sign, left):
    boundary = {"left": left, "top": PML, "bottom": floor, "right": "hard"}
    exact = sum(
        amplitude * incident((2 * sx, -sy), (1 - 2 * sx, 2 * sy - 1))
        for sx in (1, -1)
        for sy, amplitude in ((1, 1), (-1, sign))
    )
    receivers = record(problem(du.PlaneWave((2, -1), RICKER), boundary))
    assert_allclose(receivers.pressure, exact, atol=2e-4)


def step_in_a_duct(points):
    """The pressure where the wave from x = -1 meets ROD at x = 0.13."""
    ratio, x = ROD.rho * ROD.c / (FLUID.rho * FLUID.c), points[:, :1] - 0.13
    reflection, t = (ratio - 1) / (ratio + 1), TIMES - 1.13 / FLUID.c
    before = RICKER(t - x / FLUID.c) + reflection * RICKER(t + x / FLUID.c)
    return np.where(x < 0, before, (1 + reflection) * RICKER(t - x / ROD.c))


@pytest.mark.parametrize("ends", [PML, "absorbing"])
@pytest.mark.filterwarnings("ignore:.*under-resolved")
def test_a_duct_may_end_in_another_medium(ends):
    boundary, regions = DUCT | {"left": ends, "right": ends}, {"b": shapely.box(0.13, -9, 9, 9)}
    case = problem(du.PlaneWave((1, np.cos(np.pi / 2)), RICKER), boundary, regions, cells=(12, 3))
    assert_allclose(record(case).pressure, step_in_a_duct(POINTS), atol=2e-3)


def test_hard_obstacles_may_form_the_duct():
    walls = {"floor": du.Below(-0.43), "roof": shapely.box(-9, 0.51, 9, 9)}
    wave, points = du.PlaneWave((1, 0), RICKER), POINTS * (0.7, 0.43)
    case = problem(wave, {"left": PML, "right": PML}, walls, fill=du.Obstacle("hard"))
    assert_allclose(record(case, points).pressure, incident((1, 0), (-1, 0), points), atol=2e-4)


def test_a_duct_may_be_narrower_than_the_box():
    whole = dolfinx.mesh.create_rectangle(
        MPI.COMM_SELF, [(-2, -1), (2, 1)], (16, 4), dolfinx.mesh.CellType.quadrilateral
    )
    kept = dolfinx.mesh.locate_entities(whole, 2, lambda x: (x[0] > 0.9) | (x[1] < 0.1))
    mesh = du.UnfittedMesh(dolfinx.mesh.create_submesh(whole, 2, kept)[0])
    boundary, sources = {lambda x: True: "hard", "left": PML}, [du.PlaneWave((1, 0), RICKER)]
    case = du.AcousticProblem(
        mesh, {"background": FLUID}, degree=6, sources=sources, boundary=boundary
    )
    points, times = np.array([(-1, -0.9), (-0.8, 0)]), np.linspace(0, 3, 30)  # before the echo
    exact = incident((1, 0), (-1, 0), points, times=times)
    assert_allclose(record(case, points, times).pressure, exact, atol=5e-5)


def cut_inlet(comm, **options):
    """Triangles and hanging nodes where the wave enters, from a region that changes nothing."""
    wave, regions = du.PlaneWave((2, 1), du.Ricker(0.5)), {"same": du.Circle((-1, 0.2), 0.37)}
    case = problem(wave, OPEN, regions, comm, (5, 5), fill=FLUID, degree=4, **options)
    return record(case, 0.6 * POINTS, TIMES[:24]).pressure


@pytest.mark.parametrize(
    "options", [{}, {"mass": "consistent"}, {"operator": "assembled"}], ids=str
)
def test_any_cells_and_any_operator_let_it_in(options):
    exact = incident((2, 1), (-1, -1), 0.6 * POINTS, du.Ricker(0.5), TIMES[:24])
    assert_allclose(cut_inlet(MPI.COMM_SELF, **options), exact, atol=5e-4)


def on_several_ranks():
    comm = MPI.COMM_WORLD
    assert_allclose(cut_inlet(comm), cut_inlet(MPI.COMM_SELF), atol=1e-10)
    wave, regions = du.PlaneWave((1, 0), RICKER), {"rod": du.Circle((-1, 0), 0.3)}
    duct = [record(problem(wave, DUCT, comm=c, degree=3)).pressure for c in (comm, MPI.COMM_SELF)]
    assert_allclose(*duct, atol=1e-10)
    with pytest.raises(ValueError, match="one uniform medium"):
        problem(wave, DUCT, regions, comm, degree=2).solve(1.0)


def test_ranks_agree(on_ranks):
    on_ranks(3, on_several_ranks)


def test_the_advice_for_a_wave_that_starts_inside_works():
    with pytest.raises(ValueError, match="inside the box already") as error:
        problem(du.PlaneWave((1, 0), RICKER, (0, 0)), DUCT).solve(1.0)
    more = float(re.search(r"by (\S+) s more", str(error.value))[1])
    late = du.Ricker(1.0, RICKER.delay + more)
    receivers = record(problem(du.PlaneWave((1, 0), late, (0, 0)), DUCT))
    assert_allclose(receivers.pressure, incident((1, 0), (0, 0), wavelet=late), atol=5e-5)


@pytest.mark.filterwarnings("ignore:Near")
@pytest.mark.parametrize(
    ("direction", "boundary", "regions", "fill", "message"),
    [
        ((1, 0), {}, None, ROD, "no way in: make the boundary at 'left'"),
        ((1, 0), DUCT | {"left": "hard"}, None, ROD, "no way in"),
        ((1, 0), DUCT | {"top": "soft"}, None, ROD, "along the soft wall at 'top'"),
        ((1, 0.1), DUCT, None, ROD, "from behind the hard wall at 'bottom'"),
        ((1, 1), OPEN | {"top": "hard", (lambda x: x[0] > 0): "soft"}, None, ROD, "unlike walls"),
        ((0, -1), OPEN, {"bed": du.Below(0.1)}, ROD, r"one uniform medium.*rho = 2\.5"),
        ((1, 0), OPEN, {"all": du.Below(9)}, du.Material(rho=1, c=lambda x: 3 + x[1]), "uniform"),
        ((1, 0), DUCT, {"bed": du.Below(0.1)}, du.Obstacle("soft"), "obstacle 'bed' is in the way"),
        ((1, -1), OPEN, {"bed": du.Below(0.1)}, du.Obstacle("hard"), "obstacle 'bed'"),
    ],
)
def test_what_cannot_be_right_is_refused(direction, boundary, regions, fill, message):
    case = problem(du.PlaneWave(direction, RICKER), boundary, regions, degree=2, fill=fill)
    with pytest.raises(ValueError, match=message):
        case.solve(1.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 0), RICKER), "direction of a plane wave is zero"),
        ((0.3, RICKER), "direction of a plane wave is 0.3"),
        (((1, np.nan), RICKER), "two finite numbers"),
        (((1, 0), 2.0), "The wavelet is 2.0"),
        (((1, 0), RICKER, "left"), "origin is 'left'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        du.PlaneWave(*arguments)
