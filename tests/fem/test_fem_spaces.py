"""The unfitted spaces, and quadrature along the true curve."""

from functools import cache

from mpi4py import MPI

import basix
import numpy as np
import pytest
import ufl
from numpy.testing import assert_allclose
from scipy import sparse, special

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted import fem
from dolfinx_unfitted.fem.cells import edge_rule
from dolfinx_unfitted.fem.elements import gauss
from dolfinx_unfitted.fem.forms.evaluator import evaluate
from dolfinx_unfitted.fem.measures import Edges
from dolfinx_unfitted.fem.probe import Probe

CENTRE, RADIUS = (0.23, 0.11), 0.41
DEGREES = range(1, 9)


@cache
def rod(deviation=None):
    """Oblong cells, with hanging nodes on both sides of the circle."""
    return problems.rod(MPI.COMM_SELF, (7, 6), refine={"rod": 1}, max_deviation=deviation)


def inner_edge_rules(space, count):
    """Gauss rules on the straight edges of all cells, but those on the outer boundary."""
    for cells in space.cells:
        for number in range(len(basix.topology(cells.shape)[1])):
            edges = Edges(cells, np.full(len(cells), number))
            is_arc = (cells.arcs >= 0) & (number == 0)
            yield edge_rule(*edges.select(~is_arc & (edges.sides() < 0)), *gauss(count))


def trace(space, rule, towards):
    """Maps unknowns to their values at a rule's points, as the limit from some direction."""
    probe = Probe(space, (rule.points + 1e-7 * towards).reshape(-1, 2))
    probe.points = rule.points.reshape(-1, 2)
    return probe.matrix(space)


def random_function(space):
    values = np.random.default_rng(space.degree).normal(size=space.dofmap.num_local)
    return fem.Function(space, array=values)


@pytest.mark.parametrize("degree", DEGREES)
def test_dimensions_without_an_interface(degree):
    mesh = du.create_mesh(MPI.COMM_SELF, problems.BOX, (3, 2))
    scalar, flux = (fem.Function(fem.functionspace(mesh, (f, degree))) for f in ("P", "Flux"))
    assert scalar.x.petsc_vec.size == (3 * degree + 1) * (2 * degree + 1)
    assert flux.x.petsc_vec.size == 6 * 2 * degree * (degree + 1)


@pytest.mark.parametrize("degree", DEGREES)
def test_each_region_holds_a_polynomial_of_its_own(degree):
    pieces = {
        "rod": lambda x: (0.6 * x[0] - 0.8 * x[1] + 0.5) ** degree,
        "background": lambda x: 2 - (0.3 * x[0] + 0.5 * x[1]) ** degree,
    }
    u = fem.Function(fem.functionspace(rod(), ("Lagrange", degree)))
    u.interpolate(pieces)
    x = problems.POINTS
    inside = np.hypot(*(x - CENTRE).T) < RADIUS
    wanted = np.where(inside, pieces["rod"](x.T), pieces["background"](x.T))
    assert_allclose(u.eval(x), wanted, atol=1e-12)
    circle = CENTRE + RADIUS * np.c_[np.cos(np.arange(40)), np.sin(np.arange(40))]
    for region, piece in pieces.items():
        assert_allclose(u.eval(circle, region=region), piece(circle.T), atol=1e-11)


@pytest.mark.parametrize("degree", DEGREES)
def test_the_pressure_is_conforming_with_hanging_nodes(degree):
    space = fem.functionspace(rod(), ("Lagrange", degree))
    assert space.dofmap.constraints.shape[0] > 20 * degree
    u = random_function(space)
    for rule in inner_edge_rules(space, 3):
        beyond = trace(space, rule, rule.normals) @ u.x.array
        assert_allclose(beyond, evaluate(u, rule).ravel(), atol=1e-11)


@pytest.mark.parametrize("degree", DEGREES)
def test_the_flux_holds_the_gradient_of_the_pressure(degree):
    u = random_function(fem.functionspace(rod(), ("Lagrange", degree)))
    q, dx = fem.Function(fem.functionspace(rod(), ("Flux", degree))), fem.Measure("dx", rod())
    q.interpolate(ufl.grad(u))
    missed = fem.assemble_scalar((q - ufl.grad(u)) ** 2 * dx)
    assert missed < 1e-24 * fem.assemble_scalar(q**2 * dx)


@pytest.mark.parametrize("cells", [(5, 5), (17, 11), (40, 40)])
def test_area_and_perimeter_of_a_circle(cells):
    mesh = problems.rod(MPI.COMM_SELF, cells)
    dx, dS, x = fem.Measure("dx", mesh), fem.Measure("dS", mesh), ufl.SpatialCoordinate(mesh)
    area = np.pi * RADIUS**2
    for form, wanted in (
        (1 * dx("rod"), area),
        (1 * dx("background"), 4 - area),
        (1 * dS, 2 * np.pi * RADIUS),
        (((x[0] - CENTRE[0]) / RADIUS) ** 8 * dx("rod"), area * 7 / 128),
    ):
        assert fem.assemble_scalar(form) == pytest.approx(wanted, rel=1e-12)


def test_area_and_perimeter_of_an_ellipse():
    regions = {"rod": du.Ellipse((0.1, 0), (0.7, 0.4), 0.3)}
    mesh = du.create_mesh(MPI.COMM_SELF, problems.BOX, (16, 16), regions)
    dx, dS = fem.Measure("dx", mesh), fem.Measure("dS", mesh)
    assert fem.assemble_scalar(1 * dx("rod")) == pytest.approx(np.pi * 0.28, rel=1e-12)
    perimeter = 4 * 0.7 * special.ellipe(1 - (0.4 / 0.7) ** 2)
    assert fem.assemble_scalar(1 * dS) == pytest.approx(perimeter, rel=1e-12)


@pytest.mark.parametrize(("degree", "rho"), [(1, 2.5), (2, 0.4), (3, 2.5), (5, 0.4)])
def test_the_papers_divergence_form_is_minus_the_transpose(degree, rho):
    """H+(u, psi) = -(u, div psi) + <u+, [psi].n> on all edges, with no integration by parts."""
    materials = {"background": problems.AIR, "rod": du.Material(rho=rho, c=0.7)}
    mesh = rod(0.05)
    matrices = du.AcousticProblem(mesh, materials, degree=degree, mass="consistent").matrices
    V, W = matrices.pressure_space, matrices.velocity_space
    u, psi, n = ufl.TrialFunction(V), ufl.TestFunction(W), ufl.FacetNormal(mesh)
    # The paper takes u on an interface from the side that does not give the flux.
    dx, dS = fem.Measure("dx", mesh), fem.Measure("dS", mesh)("background" if rho > 1 else "rod")
    paper = csr(fem.assemble_matrix(-u * ufl.div(psi) * dx + u("+") * ufl.jump(psi, n) * dS))
    for rule in inner_edge_rules(V, degree + 1):
        weighted = (rule.weights[..., None] * rule.normals).reshape(-1, 2)
        flux = trace(W, rule, -rule.normals)
        normal_flux = sum(sparse.diags_array(weighted[:, i]) @ flux[i::2] for i in (0, 1))
        paper += normal_flux.T @ trace(V, rule, np.array([np.cos(1), np.sin(1)]))
    paper = paper[:, np.setdiff1d(np.arange(paper.shape[1]), fem.dirichletbc(0, V).dofs)]
    assert abs(paper + csr(matrices.divergence).T).max() < 1e-12 * abs(paper).max()
    assert abs(paper - csr(matrices.gradient)).max() < 1e-12 * abs(paper).max()


def csr(matrix):
    return sparse.csr_array(matrix.getValuesCSR()[::-1], matrix.size)
