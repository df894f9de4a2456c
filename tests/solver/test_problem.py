"""What users do with a problem, and what they get wrong."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from exact import Cylinder
from problems import AIR, BOX, ROD, pulse, rod

MATERIALS = {"background": AIR, "rod": ROD}


def test_a_pulse_on_a_cylinder_converges_with_the_default_options():
    exact, errors = Cylinder(source=(-0.75, -0.05), width=0.11), []
    x = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 1500))
    reference = exact.pressure(x, 1.0)
    for cells in (36, 72):
        regions = {"rod": du.Circle(exact.centre, exact.radius)}
        mesh = du.create_mesh(MPI.COMM_SELF, [(-2.4, -2.4), (2.4, 2.4)], (cells, cells), regions)
        problem = du.AcousticProblem(mesh, MATERIALS, degree=4, initial_pressure=exact.initial)
        error = problem.solve(1.0).pressure(x.T) - reference
        errors.append(np.linalg.norm(error) / np.linalg.norm(reference))
    assert np.log2(errors[0] / errors[1]) > 4
    assert errors[1] < 5e-4


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_initial_data_in_the_space_are_kept_on_each_side_of_an_interface(mass):
    pressure = {"background": lambda x: x[0] ** 2 - x[1], "rod": lambda x: 3 + x[0] * x[1]}
    velocity = {"rod": lambda x: (x[1], 2 - x[0])}
    options = {"initial_pressure": pressure, "initial_velocity": velocity, "boundary": "hard"}
    start = du.AcousticProblem(rod(MPI.COMM_SELF), MATERIALS, degree=2, mass=mass, **options).solve(
        0
    )
    angles = np.linspace(0, 6, 30)
    x = np.array([0.23 + 0.41 * np.cos(angles), 0.11 + 0.41 * np.sin(angles)])
    for region, data in pressure.items():
        assert start.pressure(x.T, region=region) == pytest.approx(data(x), abs=1e-11)
    assert pytest.approx(np.array(velocity["rod"](x))) == start.velocity(x.T, region="rod").T
    assert not start.velocity(x.T, region="background").any()


def test_the_consistent_mass_projects_in_l2():
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (1, 1))
    options = {"mass": "consistent", "boundary": "hard", "initial_pressure": lambda x: x[0] ** 3}
    start = du.AcousticProblem(mesh, {"background": AIR}, degree=2, **options).solve(0)
    assert start.pressure([(1, 0.3)]) == pytest.approx(0.6)  # x^3 = (3 P_1 + 2 P_3) / 5


def test_a_plane_pulse_travels_with_its_velocity_and_has_the_textbook_energy():
    rho, c, width = 1000.0, 1500.0, 0.01

    def shape(x):
        return np.exp(-((x[0] - 0.06) ** 2) / width**2)

    problem = du.AcousticProblem(
        du.create_mesh(MPI.COMM_SELF, [(0, 0), (0.2, 0.01)], (40, 2)),
        {"background": du.Material(rho=rho, c=c)},
        degree=6,
        initial_pressure=shape,
        initial_velocity=lambda x: (shape(x) / (rho * c), 0),
        boundary="hard",
    )
    solution = problem.solve(0.08 / c)
    assert solution.pressure([(0.14, 0.004)]) == pytest.approx(1, rel=1e-6)
    assert solution.velocity([(0.14, 0.004, 0)])[0] * rho * c == pytest.approx([1, 0], abs=1e-5)
    assert solution.energy() == pytest.approx(0.01 * width * (np.pi / 2) ** 0.5 / (rho * c**2))


@pytest.mark.parametrize("name", ["degree", "materials", "boundary"])
def test_an_assignment_that_would_have_no_effect_is_refused(name):
    with pytest.raises(AttributeError, match=f"{name} cannot be assigned"):
        setattr(make(MPI.COMM_SELF), name, 3)


def make(comm, materials=MATERIALS, **options):
    return du.AcousticProblem(rod(comm, (8, 8)), materials, **({"degree": 2} | options))


def in_one_corner(value):
    return lambda x: np.where((x[0] > 0.9) & (x[1] > 0.9), value, 1.0)


MISTAKES = {
    "rho is 0": lambda comm: du.Material(rho=0, c=1),
    "rho is inf": lambda comm: du.Material(rho=np.inf, c=1),
    "c is nan": lambda comm: du.Material(rho=1, c=np.nan),
    "c is -343": lambda comm: du.Material(rho=1, c=-343),
    "not 'rigid'": lambda comm: du.Obstacle("rigid"),
    "'rod' has no material": lambda comm: make(comm, {"background": AIR}),
    "did you mean 'rod'": lambda comm: make(comm, {"background": AIR, "rood": ROD}),
    "give a Material": lambda comm: make(comm, {"background": AIR, "rod": (1, 1)}),
    "Obstacles fill": lambda comm: make(comm, dict.fromkeys(MATERIALS, du.Obstacle("hard"))),
    "degree is 0": lambda comm: make(comm, degree=0),
    "degree is 9": lambda comm: make(comm, degree=9),
    "degree is 2.5": lambda comm: make(comm, degree=2.5),
    "mass is 'diagonal'": lambda comm: make(comm, mass="diagonal"),
    "operator is 'fast'": lambda comm: make(comm, operator="fast"),
    "initial_pressure is nan at": lambda comm: make(
        comm, initial_pressure=in_one_corner(np.nan)
    ).solve(0.1),
    "initial_velocity must give": lambda comm: make(comm, initial_velocity=pulse).solve(0.1),
    "c of 'background' is -1.0 at": lambda comm: make(
        comm, {"background": du.Material(rho=1, c=in_one_corner(-1)), "rod": ROD}
    ).solve(0.1),
    "time_step=0.5 is above the stability limit": lambda comm: make(comm).solve(1, time_step=0.5),
    "time_step=0.05 is above": lambda comm: make(comm).solve(1, time_step=0.05, local_steps=False),
    "of the Chebyshev scheme": lambda comm: make(comm).solve(1, scheme="chebyshev", time_step=0.05),
    "the wavelet is nan at": lambda comm: du.AcousticProblem(
        du.create_mesh(comm, [(0, 0), (12, 1)], (24, 2)),
        {"background": AIR},
        degree=2,
        sources=[du.PlaneWave((1, 0), lambda t: np.where(t > 2, np.nan, 0))],
        boundary={"left": "absorbing", "top": "hard", "bottom": "hard"},
    ).solve(4),
    "time_step is -1": lambda comm: make(comm).solve(1, time_step=-1),
    "scheme is 'rk4'": lambda comm: make(comm).solve(1, scheme="rk4"),
    "belong to scheme='taylor'": lambda comm: make(comm).solve(1, scheme="chebyshev", order=4),
    "order is 0": lambda comm: make(comm).solve(1, order=0),
    "t_end is -1": lambda comm: make(comm).solve(-1),
    "t_end is nan": lambda comm: make(comm).solve(np.nan),
    "t_end is inf": lambda comm: make(comm).solve(np.inf),
    "wants t = 2": lambda comm: make(comm).solve(1, callbacks=[du.Receivers([(0, 0)], [2])]),
    r"bare PointSource: put it in a list, as in \[PointSource\(...\)\]": lambda comm: make(
        comm, sources=du.PointSource((0, 0), np.sin)
    ),
    "bare Source": lambda comm: make(comm).start().set_sources(du.Source(pulse, np.sin)),
    "give a list of PointSource": lambda comm: make(comm, sources=[du.Ricker(1)]),
    r"write callbacks=\[": lambda comm: make(comm).solve(1, callbacks=du.Receivers([], [1])),
    r"For one point, write \[\(0.5, 0.25\)\]": lambda comm: (
        make(comm).solve(0).pressure((0.5, 0.25))
    ),
    "write np.transpose": lambda comm: du.Receivers(np.zeros((2, 5)), [0]),
    "points are <zip": lambda comm: make(comm).solve(0).velocity(zip([0], [0], strict=True)),
    "points are .* real numbers": lambda comm: du.Receivers(np.array([(0, 1j)]), [0]),
    "receivers' times are": lambda comm: du.Receivers([(0, 0)], {0.1, 0.2}),
    "writer's times are": lambda comm: du.io.FieldWriter(comm, "unwritten.vtkhdf", {0.1}),
    "solution is <Simulation": lambda comm: du.io.plot_pressure(make(comm).start()),
    "simulation is <Acoustic": lambda comm: du.io.save_checkpoint(make(comm), "unwritten"),
    r"write load_checkpoint\(problem": lambda comm: du.io.load_checkpoint("unread", make(comm)),
    "must be callable and have": lambda comm: make(comm).solve(1, callbacks=[print]),
    "1.5, 0. lies outside the domain": lambda comm: (
        make(comm).solve(0).pressure([(1.5, 0)] if comm.rank == comm.size - 1 else [])
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message](MPI.COMM_SELF)


def test_a_shape_in_the_wrong_unit_is_warned_of():
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (4, 4), {"rod": du.Circle((230, 110), 41)})
    with pytest.warns(UserWarning, match="'rod' lies outside the domain"):
        du.AcousticProblem(mesh, MATERIALS, degree=2)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_receiver_in_a_pml_is_warned_of_but_not_one_on_its_edge():
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (10, 10))
    problem = du.AcousticProblem(mesh, {"background": AIR}, degree=2, boundary=du.PML(2))
    problem.start(1.0, callbacks=[du.Receivers([(0.6, -0.6)], [1.0])])
    with pytest.warns(UserWarning, match=r"\(0.61, 0\) is in a PML"):
        problem.start(1.0, callbacks=[du.Receivers([(0, 0), (0.61, 0)], [1.0])])


def test_a_subclass_of_receivers_gets_a_last_time_that_round_off_put_past_the_end():
    def call(self, solution):
        du.Receivers.__call__(self, solution)
        self.seen = self.pressure.copy()

    receivers = type("Own", (du.Receivers,), {"__call__": call})([(0, 0)], [0.1 + 0.2])
    end = make(MPI.COMM_SELF, initial_pressure=pulse).solve(0.3, callbacks=[receivers])
    assert receivers.seen[0] == end.pressure([(0, 0)])


def make_every_mistake():
    for message, mistake in MISTAKES.items():
        with pytest.raises(ValueError, match=message):
            mistake(MPI.COMM_WORLD)
    check_recovery(MPI.COMM_WORLD)


def test_every_rank_hears_of_a_mistake(on_ranks):
    on_ranks(3, make_every_mistake)


@pytest.mark.filterwarnings("ignore")
def test_a_field_that_overflows_stops_the_run_and_says_when():
    problem = make(MPI.COMM_SELF, sources=[du.Source(lambda x, t: 1e306 * (t > 0.2))])
    with pytest.raises(FloatingPointError, match=r"no longer finite at t = \d"):
        problem.solve(50.0, scheme="taylor")


@pytest.mark.filterwarnings("ignore")
def test_a_run_that_overflows_leaves_the_problem_fit_for_the_next():
    check_recovery(MPI.COMM_SELF)


def check_recovery(comm):
    problem, points = make(comm, initial_pressure=pulse), [(0.2, 0.1), (-0.5, 0.3)]
    before = problem.solve(0.3).pressure(points)
    problem.sources = [du.PointSource((0.2, 0.1), du.Ricker(4.0, amplitude=1e308))]
    with pytest.raises(FloatingPointError):
        problem.solve(1.0, scheme="taylor")
    problem.sources = []
    assert np.array_equal(problem.solve(0.3).pressure(points), before)


def test_the_step_at_the_measured_limit_is_refused_and_the_largest_allowed_is_stable():
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (24, 24))
    problem = du.AcousticProblem(mesh, {"background": AIR}, degree=3, initial_pressure=pulse)
    limit = 2 / problem.spectral_radius
    with pytest.raises(ValueError, match="above the stability limit"):
        problem.solve(20.0, scheme="chebyshev", time_step=limit)
    end = problem.solve(20.0, scheme="chebyshev", time_step=0.99 * limit)
    assert end.energy() == pytest.approx(problem.solve(0).energy(), rel=1e-2)
