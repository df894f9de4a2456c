"""The scaled mass takes the step of the plain grid, keeps the accuracy, and is stable."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
import exact
import problems
from problems import AIR, BOX, CASES, ROD, observe, problem
from stability import scaled_growth, scaled_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # some grids resolve little
SCALED = {"scheme": "taylor", "mass_scaling": True}
IN_THE_BAND = du.PointSource((0.23, 0.53), du.Ricker(2.0, 0.1))


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", CASES)
def test_a_run_equals_that_on_the_assembled_matrices(name):
    fast, assembled = (
        observe(problem(name, degree=2, operator=operator), 0.07, **SCALED)
        for operator in ("matrix-free", "assembled")
    )
    assert abs(fast - assembled).max() < 1e-10 * abs(assembled).max()


@pytest.mark.parametrize("min_delta", [None, 0.01])
def test_the_cylinder_takes_the_steps_of_an_empty_box_for_the_same_error(min_delta):
    case, x = (
        exact.Cylinder(width=0.08, source=(-0.55, -0.05)),
        np.random.default_rng(0).uniform(-1, 1, (2, 2000)),
    )
    runs = []
    for regions in ({"rod": du.Circle(case.centre, case.radius)}, {}):
        mesh = du.create_mesh(
            MPI.COMM_SELF, [(-2, -2), (2, 2)], (38, 38), regions, min_delta=min_delta
        )
        materials = {"background": AIR} | dict.fromkeys(regions, ROD)
        runs.append(du.AcousticProblem(mesh, materials, degree=7, initial_pressure=case.initial))
    scaled, plain, empty = (
        runs[0].solve(1.0),
        runs[0].solve(1.0, mass_scaling=False),
        runs[1].solve(1.0),
    )
    assert scaled.mass_scaling and not plain.mass_scaling and not empty.mass_scaling
    assert scaled.num_steps <= 1.05 * empty.num_steps < 0.4 * plain.num_steps
    errors = [relative(s.pressure(x.T), case.pressure(x, 1.0)) for s in (scaled, plain)]
    assert errors[0] < 1.1 * errors[1] < 3e-4


def test_the_change_is_of_fourth_order_in_the_step():
    case = problem(
        "rod",
        degree=6,
        initial_velocity=None,
        sources=[],
        initial_pressure=lambda x: (
            problems.pulse(x - [[-0.3], [0.4], [0]]) ** 2 * np.prod(1 - x[:2] ** 2, axis=0) ** 4
        ),
    )
    plain = case.solve(0.5, mass_scaling=False).pressure(problems.POINTS)
    changes = [
        relative(
            case.solve(0.5, scheme="chebyshev", time_step=step, mass_scaling=True).pressure(
                problems.POINTS
            ),
            plain,
        )
        for step in (4e-3, 2e-3)
    ]
    assert changes[0] < 1e-4 and np.log2(changes[0] / changes[1]) > 3


def free_field(regions, position, points, scheme, boundary, **options):
    """The error of traces where the regions are of the background's fluid."""
    wavelet = du.Ricker(1.0)
    corners, cells = du.PML().pad(BOX, (10, 10))
    mesh = du.create_mesh(
        MPI.COMM_SELF, corners, cells, regions, min_delta=options.pop("min_delta", 0.01)
    )
    case = du.AcousticProblem(
        mesh,
        dict.fromkeys(mesh.induced.names, AIR),
        degree=6,
        boundary=boundary,
        sources=[du.PointSource(position, wavelet)],
    )
    traces = du.Receivers(points, np.linspace(0, 4, 81))
    solution = case.solve(4.0, scheme=scheme, callbacks=[traces], **options)
    expected = exact.point_source_pressure(np.transpose(points), traces.times, position, wavelet)
    return relative(traces.pressure, expected), solution.num_steps


@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
def test_a_point_source_in_the_band_matches_the_greens_function(scheme):
    regions, points = {"rod": du.Circle((0.1, 0.05), 0.5)}, [(0.1, -0.46), (0.62, 0.1), (-0.8, 0.9)]
    scaled, _ = free_field(regions, (0.13, 0.53), points, scheme, du.PML())
    plain, _ = free_field(
        regions, (0.13, 0.53), points, "chebyshev", du.PML(), mass_scaling=False, min_delta=None
    )
    assert scaled < max(1.2 * plain, 1e-4) < 1e-3


def test_an_interface_through_the_pml_keeps_the_accuracy():
    points = [(0.9, -0.11), (0.3, -0.6), (-0.8, 0.9)]
    scaled, few = free_field({"bed": du.Below(-0.13)}, (-0.3, 0.4), points, "chebyshev", du.PML())
    plain, many = free_field(
        {"bed": du.Below(-0.13)},
        (-0.3, 0.4),
        points,
        "chebyshev",
        du.PML(),
        mass_scaling=False,
        min_delta=None,
    )
    assert scaled < max(1.2 * plain, 1e-4) and few < 0.7 * many


def test_two_rods_a_hundredth_of_a_cell_apart_are_as_accurate_as_unscaled():
    regions = {"a": du.Circle((-0.301, 0.03), 0.3), "b": du.Circle((0.301, 0.03), 0.3)}
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (10, 10), regions)
    materials, sources = (
        {"background": AIR, "a": ROD, "b": ROD},
        [du.PointSource((-0.1, 0.75), du.Ricker(1.0, 1.2))],
    )
    case, fine = (du.AcousticProblem(mesh, materials, degree=p, sources=sources) for p in (3, 6))
    points = [(0, 0.03), *problems.POINTS[problems.POINTS[:, 1] < 0.3]]
    converged = fine.solve(2.2).pressure(points)
    scaled, plain = (case.solve(2.2, scheme="chebyshev", mass_scaling=m) for m in (True, False))
    careful = case.solve(2.2, scheme="chebyshev", mass_scaling=True, time_step=scaled.time_step / 2)
    assert careful.time_step > 50 * plain.time_step
    errors = [relative(s.pressure(points), converged) for s in (scaled, careful, plain)]
    assert errors[0] < 1e-2 and errors[1] < 1.2 * errors[2] < 3e-3


@pytest.mark.parametrize("boundary", [du.PML(), "absorbing"], ids=str)
@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
def test_a_plane_wave_enters_through_the_band(scheme, boundary):
    wavelet, sides = du.Ricker(1.0), ["left", "right"]
    corners, cells = du.PML().pad(
        [(0, 0), (2, 0.6)], (10, 3), sides=sides * isinstance(boundary, du.PML)
    )
    mesh = du.create_mesh(MPI.COMM_SELF, corners, cells, {"bed": du.Below(0.23)}, min_delta=0.01)
    case = du.AcousticProblem(
        mesh,
        {"background": AIR, "bed": AIR},
        degree=6,
        sources=[du.PlaneWave((1, 0), wavelet)],
        boundary={lambda x: True: "hard"} | dict.fromkeys(sides, boundary),
    )
    traces = du.Receivers([(1.5, 0.22), (1.5, 0.5)], np.linspace(0, 6, 121))
    assert case.solve(6.0, scheme=scheme, callbacks=[traces]).mass_scaling
    # Leapfrog has an error of second order at an absorbing wall.
    bound = 1e-3 if (scheme, boundary) == ("chebyshev", "absorbing") else 1e-4
    assert abs(traces.pressure - wavelet(traces.times - 1.5)).max() < bound


@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
@pytest.mark.parametrize(
    "case",
    [
        ("rod", "steel", "closed", 2),
        ("wedge", "hard", "closed", 1),
        ("bed", "air", "pml", 2),
        ("thin bed", "mild", "pml corner", 1),
        ("bed", "mild", "absorbing", 2),
        ("bed", "steel", "impedance", 2),
    ],
    ids=str,
)
def test_no_mode_of_a_step_grows(case, scheme):
    assert scaled_growth(scaled_problem(*case), scheme) < 1e-10


def test_a_run_that_names_its_steps_is_unscaled_on_the_usual_mesh():
    case = problem("rod", degree=2)
    case.sources = case.sources[:1]
    assert case.solve(6.0).mass_scaling and not case.solve(0.01).mass_scaling
    for options in ({"scheme": "chebyshev"}, {"order": 4}, {"time_step": 1e-3}):
        assert not case.solve(2.0, **options).mass_scaling
    assert not case.start().mass_scaling
    with pytest.raises(ValueError, match="True, False or None"):
        case.solve(0.01, mass_scaling="yes")


RUNS = [(name, "taylor") for name in CASES]
RUNS += [(name, "chebyshev") for name in ("into layers", "refined", "in a corner")]


def on_all_ranks(name, scheme):
    case = problem(name, MPI.COMM_WORLD, degree=2)
    # The Chebyshev scheme leaves its first 110 steps to Taylor's, if outputs are wanted there.
    t_end = 0.07 if scheme == "taylor" else 1.5 if name == "in a corner" else 3.0
    return observe(case, t_end, scheme=scheme, mass_scaling=True)


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_any_number_of_ranks_agrees(on_ranks, name, scheme):
    alone = on_all_ranks(name, scheme)
    for ranks in (2, 3):
        assert abs(on_ranks(ranks, on_all_ranks, name, scheme) - alone).max() < 1e-10


def resume_alone(folder):
    world = MPI.COMM_WORLD
    both = [
        problem("into layers", comm, 2, sources=[IN_THE_BAND, du.PointSource((0, 0.08), np.cos)])
        for comm in (world, MPI.COMM_SELF)
    ]
    for scheme in ("taylor", "chebyshev"):
        unbroken, resumed = (du.Receivers(problems.POINTS[:5], np.linspace(0, 3, 20)) for _ in "ab")
        run = both[0].start(3.0, scheme=scheme, mass_scaling=True, callbacks=[unbroken])
        while run.num_steps < run.expected_steps * 0.7:
            run.step()
        du.io.save_checkpoint(run, f"{folder}/{scheme}.h5")
        again = du.io.load_checkpoint(both[1], f"{folder}/{scheme}.h5", callbacks=[resumed])
        assert again.mass_scaling
        for simulation in (run, again):
            while not simulation.finished:
                simulation.step()
        assert relative(resumed.pressure, unbroken.pressure) < 1e-10


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_run_resumes_on_another_number_of_ranks(on_ranks, ranks, tmp_path):
    on_ranks(ranks, resume_alone, tmp_path)
