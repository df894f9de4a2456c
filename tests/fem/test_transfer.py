"""DOLFINx functions and UFL expressions into a problem, and its fields out again."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from numpy.testing import assert_allclose

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted import fem
from dolfinx_unfitted.fem import transfer

MATERIALS = {"background": problems.AIR, "rod": problems.ROD}


@pytest.fixture
def comm():
    return MPI.COMM_SELF


def cubic(x):
    return 1 + x[0] ** 3 - 2 * x[0] * x[1] ** 2 + x[1]


def flow(x):
    return np.array([x[0] * x[1], 1 - x[0] ** 2])


def stock(comm, element, data=None, box=problems.BOX, cell="triangle", cells=(5, 7)):
    mesh = dolfinx.mesh.create_rectangle(comm, box, cells, dolfinx.mesh.CellType[cell])
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    if data:
        function.interpolate(data)
    return function


def make(comm, materials=MATERIALS, **options):
    mesh = problems.rod(comm, (8, 7))
    return du.AcousticProblem(mesh, materials, degree=3, boundary="hard", **options)


@pytest.mark.filterwarnings("ignore:The wavelet .* is under-resolved")
def test_all_kinds_of_data_give_one_run(comm):
    problem, wavelet = make(comm), du.Ricker(2.0, 0.1)
    x = ufl.SpatialCoordinate(problem.mesh)
    scalar, vector = stock(comm, ("P", 3), cubic), stock(comm, ("N1curl", 3), flow)
    own = fem.Function(problem.matrices.pressure_space)
    other = fem.Function(fem.functionspace(problems.tilted(comm), ("P", 3)))
    own.interpolate(scalar)
    other.interpolate(cubic)
    y = ufl.SpatialCoordinate(scalar.function_space.mesh)
    runs = []
    for pressure, velocity, shape in (
        (cubic, flow, cubic),
        (scalar, vector, stock(MPI.COMM_SELF, ("DQ", 3), cubic, cell="quadrilateral")),
        (cubic(x), ufl.as_vector(flow(x)), 2 * scalar - cubic(y)),
        ({"rod": own, "background": cubic}, {"rod": flow, "background": vector}, other),
    ):
        problem.initial_pressure, problem.initial_velocity = pressure, velocity
        problem.sources = [du.Source(shape, wavelet)]
        runs.append(problems.observe(problem, 0.05, scheme="taylor"))
    # Python functions get a longer rule along the arcs than the polynomials do.
    assert_allclose(runs[1:], 3 * runs[:1], atol=1e-9)


def test_a_run_can_start_from_the_end_of_another(comm):
    problem = make(comm, initial_pressure=problems.pulse, mass="consistent")
    options = {"scheme": "taylor", "time_step": 0.005, "local_steps": False}
    whole, half = problem.solve(0.1, **options), problem.solve(0.05, **options)
    problem.initial_pressure = half.pressure_function()
    problem.initial_velocity = half.velocity_function()
    again = problem.solve(0.05, **options)
    assert_allclose(again.pressure(problems.POINTS), whole.pressure(problems.POINTS), atol=1e-11)


def test_a_function_in_a_form_is_read_at_each_assembly(comm):
    mesh = problems.rod(comm, (8, 8))
    f, dx = stock(comm, ("P", 3), cubic, [(-1, -1), (0, 1)]), fem.Measure("dx", mesh)
    form = fem.form((f + f.dx(1)) * dx)  # zero where its mesh does not reach
    assert fem.assemble_scalar(form) == pytest.approx(2 - 1 / 2 + 2 / 3 + 2, abs=2e-2)
    before = fem.assemble_scalar(form)
    f.x.array[:] *= 3
    assert fem.assemble_scalar(form) == pytest.approx(3 * before, rel=1e-12)
    f.x.array[:] = np.nan if comm.rank == comm.size - 1 else 0
    with pytest.raises(ValueError, match="not finite at"):
        fem.assemble_scalar(form)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e4])
def test_a_slanted_mesh_ends_at_its_boundary(comm, unit):
    f = stock(comm, ("P", 1), lambda x: 1 + 0 * x[0], 0.4 * np.array(problems.BOX), cells=(2, 2))
    x = f.function_space.mesh.geometry.x
    x[:, :2] = unit * x[:, :2] @ [(0.8, 0.6), (-0.6, 0.8)]
    mesh = du.create_mesh(comm, unit * np.array(problems.BOX), (20, 20))
    area = fem.assemble_scalar(f * fem.Measure("dx", mesh))
    assert area / unit**2 == pytest.approx(0.64, rel=5e-3)


@pytest.mark.parametrize(
    ("element", "cell"),
    [
        (("P", 3), "triangle"),
        (("DQ", 2), "quadrilateral"),
        (("P", 2, (2,)), "quadrilateral"),
        (("RT", 3), "triangle"),
        (basix.ufl.quadrature_element("triangle", degree=3), "triangle"),
    ],
)
def test_fields_go_into_any_element(comm, element, cell):
    problem = make(comm, initial_pressure=cubic, initial_velocity=flow, mass="consistent")
    found = stock(comm, element, cell=cell)
    wanted = dolfinx.fem.Function(found.function_space)
    wanted.interpolate(flow if found.ufl_shape else cubic)
    problem.start().solution().interpolate_into(found)
    assert_allclose(found.x.array, wanted.x.array, atol=1e-10)


def test_single_precision_there_and_back(comm):
    mesh = dolfinx.mesh.create_rectangle(comm, problems.BOX, (7, 7), dtype=np.float32)
    f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 3)), dtype=np.float32)
    u = fem.Function(fem.functionspace(problems.rod(comm, (8, 7)), ("P", 3)))
    u.interpolate(cubic)
    u.interpolate_into(f)
    assert fem.assemble_scalar((f - u) ** 2 * fem.Measure("dx", u.mesh)) < 1e-10


def test_data_that_ufl_reduces_to_zero(comm):
    f = stock(comm, ("P", 1), cubic)
    problem = make(comm, initial_pressure=0 * f, initial_velocity=0 * ufl.grad(f))
    assert problem.solve(0.01).energy() == 0


def test_one_part_of_a_mixed_function_is_filled(comm):
    u = fem.Function(fem.functionspace(problems.rod(comm, (8, 7)), ("P", 3)))
    u.interpolate(cubic)
    parts = [basix.ufl.element("P", "triangle", degree) for degree in (1, 3)]
    found = stock(comm, basix.ufl.mixed_element(parts))
    found.x.array[:] = 7
    wanted = found.copy()
    wanted.sub(1).interpolate(cubic)
    u.interpolate_into(found.sub(1))
    assert_allclose(found.x.array, wanted.x.array, atol=1e-12)
    with pytest.raises(ValueError, match="mixed space"):
        u.interpolate_into(found)


def test_nodes_are_located_once_until_the_mesh_moves(comm):
    simulation, f = make(comm, initial_pressure=cubic).start(), stock(comm, ("P", 2))
    located = []
    with pytest.MonkeyPatch.context() as patch:
        probe = transfer.Probe
        patch.setattr(transfer, "Probe", lambda *given: located.append(1) or probe(*given))
        for step in range(4):
            simulation.step()
            f.function_space.mesh.geometry.x[:] *= 0.5 if step == 2 and comm.rank == 0 else 1
            simulation.solution().interpolate_into(f)
            nodes = f.function_space.tabulate_dof_coordinates()
            assert_allclose(f.x.array, simulation.solution().pressure(nodes), atol=1e-13)
            assert len(located) == 1 + (step >= 2)


def test_obstacles_and_the_outside(comm):
    materials = MATERIALS | {"rod": du.Obstacle("hard")}
    solution = make(comm, materials, initial_pressure=1.0).start().solution()
    f = stock(comm, ("P", 4), box=[(-1, -1), (1.2, 1)])
    with pytest.raises(ValueError, match="outside the domain: pass outside=0"):
        solution.interpolate_into(f)
    solution.interpolate_into(f, outside=-1)
    x, y, _ = f.function_space.tabulate_dof_coordinates().T
    wanted = np.where(x > 1, -1, np.hypot(x - 0.23, y - 0.11) > 0.41)
    assert_allclose(f.x.array, wanted, atol=1e-11)


def test_bad_functions(comm):
    problem = make(comm)
    line = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(comm, 9), ("P", 1))
    scalar = stock(comm, ("P", 1))
    complex_valued = dolfinx.fem.Function(scalar.function_space, dtype=complex)
    for data, message in (
        (stock(comm, ("P", 1, (2,))), r"initial_pressure has shape \(2,\)"),
        (stock(comm, ("P", 1), box=[(5, 5), (6, 6)]), "misses the domain"),
        (stock(comm, ("P", 1), lambda x: np.nan * x[0]), "initial_pressure is not finite"),
        (dolfinx.fem.Function(line), "mesh of the plane"),
        (ufl.CellDiameter(scalar.function_space.mesh), "CellDiameter is of another mesh"),
        (complex_valued, "is complex"),
        (ufl.sqrt(ufl.SpatialCoordinate(problem.mesh)[0] + 0.9), "not finite at"),
        (ufl.TestFunction(problem.matrices.pressure_space), "test or trial function"),
    ):
        problem.initial_pressure = data
        with pytest.raises(ValueError, match=message):
            problem.solve(0.01)
    problem.initial_pressure = None
    solution = problem.start().solution()
    for target, message in (
        (np.zeros(3), "dolfinx.fem.Function"),
        (stock(comm, ("P", 1, (3,))), "shape"),
    ):
        with pytest.raises(ValueError, match=message):
            solution.interpolate_into(target)
    with pytest.raises(ValueError, match="Python function of position"):
        du.Material(rho=1.0, c=scalar)
