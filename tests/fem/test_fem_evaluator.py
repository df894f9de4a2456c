"""The run-time evaluator equals FFCx on straight cells, for seeded random forms."""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted import fem

# Each keeps any real operand within its domain.
UNARY = [
    *(ufl.sin, ufl.cos, ufl.atan, ufl.tanh, ufl.erf, abs),
    *(lambda a, f=f: f(0.9 * ufl.sin(a)) for f in (ufl.asin, ufl.acos, ufl.tan, ufl.exp)),
    *(lambda a, f=f: f(ufl.cos(a)) for f in (ufl.sinh, ufl.cosh)),
    *(lambda a, f=f: f(1 + a**2) for f in (ufl.sqrt, ufl.ln)),
    *(lambda a, f=f: f(1, 2 + ufl.sin(a)) for f in (ufl.bessel_J, ufl.bessel_Y)),
    lambda a: ufl.diff(ufl.sin(w := ufl.variable(a)) * w, w),
]
BINARY = [
    *(ufl.min_value, ufl.max_value, lambda a, b: a + b, lambda a, b: a * b),
    lambda a, b: a / (2 + ufl.cos(b)),
    lambda a, b: (2 + ufl.sin(a)) ** ufl.cos(b),
    lambda a, b: ufl.atan2(a, 1 + b**2),
    lambda a, b: ufl.conditional(ufl.And(ufl.lt(a, 0.3), ufl.Not(ufl.ge(b, 0.4))), a, b),
    lambda a, b: ufl.conditional(ufl.Or(ufl.gt(a, 0.6), ufl.le(b, 0.1)), b, 2 * a),
]


class RandomForm:
    """Draws integrands. Operators are dealt like cards, so that a few forms use them all."""

    def __init__(self, seed, x, constant, h, fields):
        self.rng, self.x, self.constant, self.fields = (
            np.random.default_rng(seed),
            x,
            constant,
            fields,
        )
        self.leaves = [x[0], x[1], constant[0, 1], h]
        self.deck = list(self.rng.permutation(np.array(UNARY + BINARY)))

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def linear(self, f):
        """A scalar that is linear in a scalar or vector field."""
        x, c, (i, j) = self.x, self.constant, ufl.indices(2)
        if not f.ufl_shape:
            hessian = ufl.grad(ufl.grad(f))
            vectors = [ufl.grad(f), ufl.curl(f), ufl.grad(x[0] * f), hessian * x / 20, f * x]
            return f + self.pick(vectors)[i] * (c * x)[i] / 5
        gradient = ufl.grad(f)
        return self.pick(
            [
                ufl.div(f) + f[1],
                ufl.curl(f) + ufl.dot(ufl.inv(c) * f, ufl.perp(x)),
                ufl.inner(ufl.sym(gradient), ufl.outer(x, x) + ufl.Identity(2)),
                ufl.tr(ufl.dev(gradient).T * c) + ufl.det(c) * ufl.skew(gradient)[0, 1],
                ufl.as_tensor(c[i, j] * f[j], i)[0] + ufl.nabla_grad(f)[i, j] * c[i, j],
            ]
        )

    def scalar(self, depth):
        if depth == 0 or not self.deck:
            return self.pick(self.leaves) + 0.3 * self.linear(self.pick(self.fields))
        operator = self.deck.pop()
        return operator(*(self.scalar(depth - 1) for _ in range(1 + (operator in BINARY))))

    def integrand(self, arguments):
        total = 0
        while self.deck:
            total += self.scalar(3) * np.prod([self.linear(a) for a in arguments])
        return total


@cache
def small_mesh():
    """It has straight cells of both shapes, and hanging nodes."""
    return problems.rod(MPI.COMM_SELF, (5, 4), refine={"rod": 1})


def wave(x):
    return np.sin(2 * x[0] + x[1])


@pytest.mark.parametrize(
    ("seed", "degree", "families"),
    [(0, 1, "P"), (1, 3, ""), (2, 2, "P Flux"), (3, 4, "Flux"), (4, 1, "Flux P"), (5, 2, "P P")],
)
def test_random_forms_equal_ffcx(seed, degree, families):
    mesh = small_mesh()
    spaces = {family: fem.functionspace(mesh, (family, degree)) for family in ("P", "Flux")}
    f, g = map(fem.Function, spaces.values())
    f.interpolate(wave)
    g.interpolate(problems.swirl)
    constant = fem.Constant(mesh, [[1.0, 0.3], [-0.2, 0.8]])
    draw = RandomForm(seed, ufl.SpatialCoordinate(mesh), constant, ufl.CellDiameter(mesh), [f, g])
    arguments = [ufl.Argument(spaces[name], k) for k, name in enumerate(families.split())]
    integrand = fem.coefficient(mesh, {"rod": 2, "background": -1}) * draw.integrand(arguments)
    form = integrand * fem.Measure("dx", mesh)(degree=3)

    assemble = (fem.assemble_scalar, fem.assemble_vector, fem.assemble_matrix)[len(arguments)]
    ours, theirs = (assemble(fem.form(form, compiled=compiled)) for compiled in (False, True))
    size = (lambda a: a.norm()) if arguments else abs
    assert size(theirs) > 0 and size(ours - theirs) < 1e-13 * size(theirs)


def test_a_random_functional_equals_stock_dolfinx():
    """With no part of this package on the other side, on cells and on the boundary."""
    background = dolfinx.mesh.create_rectangle(
        MPI.COMM_SELF, problems.BOX, (5, 3), dolfinx.mesh.CellType.quadrilateral
    )
    mesh, values = du.UnfittedMesh(background), []
    for library, domain in ((fem, mesh), (dolfinx.fem, background)):
        f = library.Function(library.functionspace(domain, ("Lagrange", 3)))
        f.interpolate(wave)
        constant = library.Constant(domain, [[1.0, 0.3], [-0.2, 0.8]])
        x, n = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
        integrand = RandomForm(7, x, constant, ufl.CellDiameter(domain), [f]).integrand([])
        form = integrand * ufl.dx(degree=5) + ufl.dot(ufl.grad(f), n) * x[0] * f * ufl.ds(degree=7)
        values.append(library.assemble_scalar(library.form(form)))
    assert values[0] == pytest.approx(values[1], rel=1e-12)
