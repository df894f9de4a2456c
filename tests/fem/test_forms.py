"""Users' own forms: measures, conditions, solvers, and what is refused."""

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numpy as np
import pytest
import ufl
from numpy.testing import assert_allclose

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted import fem

CORE, SHELL, FLOOR = 0.25, 0.55, -0.73


class Case:
    """A coated rod above a floor."""

    def __init__(self, comm):
        regions = {
            "floor": du.Below(lambda x: FLOOR + 0 * x),
            "shell": du.Circle((0.03, 0.1), SHELL),
            "core": du.Circle((0.05, 0.12), CORE),
        }
        self.mesh = mesh = du.create_mesh(comm, problems.BOX, (10, 11), regions, refine={"core": 1})
        self.dx, self.dS, self.ds = (fem.Measure(kind, mesh) for kind in ("dx", "dS", "ds"))
        self.x, self.n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        self.V = fem.functionspace(mesh, ("Lagrange", 2))
        self.u, self.v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)

    def laplacian(self, u, v):
        """With Nitsche's terms on the interfaces."""
        n, h = self.n, ufl.avg(ufl.CellDiameter(self.mesh))
        glue = 100 / h * ufl.jump(u) * ufl.jump(v)
        for a, b in ((u, v), (v, u)):
            glue -= ufl.dot(ufl.avg(ufl.grad(a)), ufl.jump(b, n))
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx + glue * self.dS

    def distance(self, a, b):
        return np.sqrt(fem.assemble_scalar((a - b) ** 2 * self.dx))


@pytest.fixture(scope="module")
def case():
    return Case(MPI.COMM_SELF)


def test_measures(case):
    dx, dS, ds = case.dx, case.dS, case.ds
    enclosed = ufl.dot(case.x, case.n("+")) / 2
    core, shell = np.pi * CORE**2, np.pi * SHELL**2
    marks = fem.coefficient(case.mesh, {"core": 1, "shell": 10})
    for form, wanted in (
        (1 * dx, 4),
        (1 * dx(["core", "shell"]), shell),
        (1 * (dx("core") + dx("floor")), core + 2 * (1 + FLOOR)),
        (1 * dS, 2 * np.pi * (CORE + SHELL) + 2),
        (enclosed * dS("shell"), shell - core),
        (enclosed * dS("shell", "core"), -core),
        (enclosed * dS(["core", "shell"]), core + shell),
        (enclosed * dS(["shell", "core"]), shell - core),
        (ufl.dot(case.x, case.n("-")) * dS("core"), -2 * core),
        (marks("+") * dS, 2 * np.pi * (CORE + 10 * SHELL)),
        (ufl.jump(marks) * dS("core"), -18 * np.pi * CORE),
        (1 * dS("core", "floor"), 0),
        (ufl.dot(case.x, case.n) * ds, 8),
        (case.n[0] * ds("left"), -2),
        (1 * ds("left", "floor"), 1 + FLOOR),
        (1 * ds(["top", lambda x: x[1] > 0.999, lambda x: np.isclose(x[0], 1)]), 4),
        (marks * ufl.dx + (1 + marks) * ufl.ds, 10 * shell - 9 * core + 8),
        (case.x[0] ** 2 * ds("top", degree=1), 2 / 3 - 2 * 0.2**2 / 12),
    ):
        assert fem.assemble_scalar(form) == pytest.approx(wanted, abs=1e-12), str(form)


def test_a_form_follows_its_constants_and_functions(case):
    constant, f = dolfinx.fem.Constant(case.mesh, (1.0, 2.0)), fem.Function(case.V)
    form = fem.form(constant[1] * f * case.v * case.dx)
    assert fem.assemble_vector(form).norm() == 0
    constant.value[1], f.x.array[:] = 3, 0.5
    assert fem.assemble_vector(form).sum() == pytest.approx(6, rel=1e-13)


def test_action_and_adjoint(case):
    a = case.u.dx(0) * case.v * case.dx("core") + case.u("+") * case.v("-") * case.dS
    f, matrix = fem.Function(case.V), fem.assemble_matrix(a)
    f.interpolate(problems.pulse)
    assert (fem.assemble_vector(ufl.action(a, f)) - matrix @ f.x.petsc_vec).norm() < 1e-14
    assert (fem.assemble_matrix(ufl.adjoint(a)) - matrix.transpose()).norm() < 1e-14


def test_a_quadratic_solves_poisson_exactly(case):
    x, scale = case.x, fem.Constant(case.mesh, 1.0)
    exact = scale * (1 + x[0] ** 2 + x[0] * x[1] + 2 * x[1] ** 2)
    neumann = ufl.dot(ufl.grad(exact), case.n) * case.v * case.ds(["top", "right"])
    residual = case.laplacian(case.u, case.v) + 6 * scale * case.v * case.dx - neumann
    bcs = [fem.dirichletbc(9, case.V, "left"), fem.dirichletbc(exact, case.V, ["left", "bottom"])]
    problem = fem.LinearProblem(*ufl.system(residual), bcs=bcs)
    for scale.value in (1.0, -3.0):
        assert case.distance(problem.solve(), exact) < 1e-10
    assert problem.A.isSymmetric(1e-9)
    assert_allclose(problem.u.eval([(0.5, 0.5)]), -6, rtol=1e-10)


@pytest.mark.parametrize("options", [None, {"ksp_type": "gmres", "ksp_rtol": 0.1}])
def test_what_is_set_on_a_solver_holds(case, options):
    mass = case.u * case.v * case.dx
    problem = fem.LinearProblem(mass, case.x[0] * case.v * case.dx, petsc_options=options)
    solver = problem.solver
    assert solver.getType() == ("gmres" if options else "preonly")
    solver.setType("cg")
    solver.pc.setType("jacobi")
    solver.setTolerances(rtol=1e-12)
    for _ in range(2):
        assert case.distance(problem.solve(), case.x[0]) < 1e-9
        assert (solver.getType(), solver.pc.getType()) == ("cg", "jacobi")
        assert solver.getIterationNumber() > 5 and solver.getOperators()[1] == problem.A
    solver.setOperators(problem.A, own := fem.assemble_matrix(2 * mass))
    assert case.distance(problem.solve(), case.x[0]) < 1e-9
    assert solver.getOperators() == (problem.A, own)


def test_options_reach_inner_solvers_and_leave_the_database_as_it_was(case):
    database = PETSc.Options("mine_")
    database["ksp_type"] = "bcgs"
    options = {"ksp_type": "cg", "pc_type": "bjacobi", "sub_pc_type": "lu"}
    forms = case.u * case.v * case.dx, case.v * case.dx
    problem = fem.LinearProblem(*forms, petsc_options=options, petsc_options_prefix="mine_")
    assert case.distance(problem.solve(), 1) < 1e-10
    assert (problem.solver.getType(), problem.solver.getIterationNumber()) == ("cg", 1)
    assert database.getAll() == {"ksp_type": "bcgs"}
    assert fem.LinearProblem(*forms, petsc_options_prefix="mine_").solver.getType() == "bcgs"
    del database["ksp_type"]


def test_a_misspelt_attribute_is_refused(case, tmp_path):
    problem = fem.LinearProblem(case.u * case.v * case.dx, case.v * case.dx)
    problem.solve()
    for thing, wrong, right in [
        (problem, "bc", "bcs"),
        (problem.u, "functionspace", "function_space"),
        (problem.u.x, "arrray", "array"),
        (case.V, "degre", "degree"),
        (fem.dirichletbc(0, case.V), "dof", "dofs"),
        (du.Stepper(problem.A, 0 * problem.A, time_step=1.0), "timestep", "time_step"),
        (du.io.FieldWriter(case.mesh.comm, tmp_path / "a.vtkhdf", [0]), "time", "times"),
    ]:
        with pytest.raises(AttributeError, match=f"did you mean '{right}'"):
            setattr(thing, wrong, 1)
    with pytest.warns(UserWarning, match="changes no result"):
        fem.Measure("dx", case.mesh).degree = 3


def test_a_mesh_in_single_precision_gives_the_run_of_one_in_double():
    pressures = []
    for dtype in (np.float32, np.float64):
        box, kind = [(0.1, -0.3), (2.3, 0.9)], dolfinx.mesh.CellType.quadrilateral
        grid = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, box, (11, 7), kind, dtype=dtype)
        f = dolfinx.fem.Function(dolfinx.fem.functionspace(grid, ("P", 2)), dtype=dtype)
        f.interpolate(lambda x: np.cos(x[0]) * x[1])
        mesh = du.UnfittedMesh(grid, {"rod": du.Below(lambda x: 0.11 + 0.1 * x)})
        materials = {"background": problems.AIR, "rod": problems.ROD}
        problem = du.AcousticProblem(mesh, materials, degree=3, initial_pressure=f, boundary="hard")
        problem.solve(0.3).interpolate_into(f)
        pressures.append(f.x.array)
    assert_allclose(*pressures, atol=1e-5)


def test_newtons_method_in_dolfinxs_idiom(case):
    exact = 1 + case.x[0] * case.x[1]
    u, step = fem.Function(case.V), fem.Function(case.V)
    residual = case.laplacian(u, case.v) + (u**3 - exact**3) * case.v * case.dx
    F, J = fem.form(residual), fem.form(ufl.derivative(residual, u))
    bcs = [fem.dirichletbc(lambda x: 1 + x[0] * x[1], case.V)]
    solver = PETSc.KSP().create(case.mesh.comm)
    solver.setType("preonly")
    solver.pc.setType("lu")
    solver.pc.setFactorSolverType("mumps")
    for _ in range(5):
        b = fem.assemble_vector(F)
        fem.apply_lifting(b, [J], [bcs], x0=[u.x.petsc_vec], alpha=-1)
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        fem.set_bc(b, bcs, u.x.petsc_vec, -1)
        solver.setOperators(fem.assemble_matrix(J, bcs))
        solver.solve(b, step.x.petsc_vec)
        u.x.petsc_vec.axpy(-1, step.x.petsc_vec)
        u.x.scatter_forward()
    assert case.distance(u, exact) < 1e-10


def test_a_space_on_some_regions_with_an_iterative_solver(case):
    V = fem.functionspace(case.mesh, ("Lagrange", 2), regions="core")
    u, v, exact = ufl.TrialFunction(V), ufl.TestFunction(V), case.x[0] * case.x[1]
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) * case.dx + u("+") * v("+") * case.dS("core")
    robin = (exact + ufl.dot(ufl.grad(exact), case.n("+"))) * v("+") * case.dS("core")
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13}
    found = fem.LinearProblem(a, robin, petsc_options=options).solve()
    assert case.distance(found, fem.coefficient(case.mesh, {"core": exact})) < 1e-11
    with pytest.raises(RuntimeError, match="DIVERGED_"):
        fem.LinearProblem(a, robin, petsc_options=options | {"ksp_max_it": 2}).solve()
    assert "unfitted_ksp_max_it" not in PETSc.Options()


def test_a_nodal_rule_lumps_the_mass(case):
    mesh = du.create_mesh(case.mesh.comm, problems.BOX, (4, 4))
    V = fem.functionspace(mesh, ("Lagrange", 1))
    dx = fem.Measure("dx", mesh)(rule=([(0, 0), (1, 0), (0, 1), (1, 1)], 4 * [0.25]))
    mass = fem.assemble_matrix(ufl.TrialFunction(V) * ufl.TestFunction(V) * dx)
    assert mass.getInfo()["nz_used"] == 25
    assert mass.getDiagonal().sum() == pytest.approx(4)


def test_a_conditional_may_hide_a_singularity(case):
    x = case.x[0]
    form = ufl.conditional(ufl.gt(x, 0), ufl.sqrt(x) ** 2, 0) * case.dx("floor", degree=2)
    assert fem.assemble_scalar(form) == pytest.approx((1 + FLOOR) / 2, rel=1e-2)


REFUSED = {
    "CellVolume": lambda c: fem.form(ufl.CellVolume(c.mesh) * c.dx),
    "Circumradius": lambda c: fem.form(ufl.Circumradius(c.mesh) * c.dx),
    "Jacobian": lambda c: fem.form(ufl.Jacobian(c.mesh)[0, 0] * c.dx),
    "CellAvg": lambda c: fem.form(ufl.cell_avg(c.v) * c.dx),
    "complex value": lambda c: fem.form(1j * c.v * c.dx),
    "Constant 2j is complex": lambda c: fem.form(abs(fem.Constant(c.mesh, 2j)) * c.v * c.dx),
    "Constant 3j is complex": lambda c: fem.dirichletbc(fem.Constant(c.mesh, 3j), c.V),
    "Constant 4j is complex": lambda c: fem.Function(c.V).interpolate(fem.Constant(c.mesh, 4j)),
    "array is complex": lambda c: fem.Function(c.V, array=1j + fem.Function(c.V).x.array),
    "Coefficient": lambda c: fem.form(ufl.Coefficient(c.V) * c.dx),
    "Grad of FacetNormal": lambda c: fem.form(ufl.div(c.n)("+") * c.dS),
    "interior_facet": lambda c: fem.form(c.v("+") * ufl.dS),
    "'cell' over 1": lambda c: fem.form(c.v * ufl.dx(1)),
    "quadrature_rule": lambda c: fem.form(c.v * ufl.dx(scheme="vertex")),
    "MixedFunctionSpace": lambda c: fem.form(ufl.Argument(c.V, 0, 1) * c.dx),
    "'dP'": lambda c: fem.Measure("dP", c.mesh),
    "N1curl": lambda c: fem.functionspace(c.mesh, ("N1curl", 1)),
    "degree is 9": lambda c: fem.functionspace(c.mesh, ("Lagrange", 9)),
    "not linear": lambda c: fem.form(c.u**2 * c.v * c.dx),
    "write that as a Constant": lambda c: fem.form(ufl.rhs(c.u * c.v * c.dx)),
    "needs a side": lambda c: fem.assemble_vector(c.v * c.dS),
    "has no side": lambda c: fem.assemble_vector(c.v("+") * c.dx),
    "FacetNormal has no meaning": lambda c: fem.assemble_scalar(c.n[0] * c.dx),
    "Grad of": lambda c: fem.assemble_scalar(fem.coefficient(c.mesh, problems.pulse).dx(0) * c.dx),
    "not finite": lambda c: fem.assemble_scalar(ufl.ln(c.x[0] + 0.9) * c.dx),
    "did you mean 'core'": lambda c: c.dx("cor"),
    "no region 1": lambda c: c.dx(1),
    "as a list": lambda c: c.dx("core", "shell"),
    "no side 'west'": lambda c: c.ds("west"),
    "true on no edge": lambda c: c.ds(lambda x: x[0] > 5),
    "gives a vector": lambda c: fem.assemble_matrix(c.v * c.dx),
    "Nitsche": lambda c: fem.dirichletbc(0, c.V, c.dS),
    "dirichletbc.value, V, where": lambda c: fem.dirichletbc(0, np.arange(3), c.V),
    "takes lists": lambda c: fem.apply_lifting(None, c.u * c.v * c.dx, []),
    "another space": lambda c: fem.assemble_matrix(
        c.u * c.v * c.dx, [fem.dirichletbc(0, fem.functionspace(c.mesh, ("P", 1)))]
    ),
    "mixes unfitted meshes": lambda c: fem.form(
        c.v * fem.Measure("dx", du.create_mesh(c.mesh.comm, problems.BOX, (2, 2)))
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(case, message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message](case)
