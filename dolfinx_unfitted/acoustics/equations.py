"""The method, in UFL.

With q the negative of the particle velocity, find u in X_p and q in W_p with

    (a u_t, v) = H-(q, v) + (f, v),                  (b q_t, psi) = H+(u, psi),

    H+(u, psi) = (grad u, psi) - <[u], psi.n>,       H-(q, v) = -H+(v, q).

Here a = 1 / (rho c^2) and b = rho. On an interface psi and the outward normal n belong to the
denser side, and [u] is the pressure there less that on the other. There is no penalty. With an
axis, every integral is weighted by the circumference.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from scipy import linalg

from dolfinx_unfitted import fem
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.medium import Medium, Part
from dolfinx_unfitted.acoustics.symmetry import Symmetry
from dolfinx_unfitted.fem.assembly import local_vector
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import gauss, line_stiffness, lobatto, tensor_rule
from dolfinx_unfitted.fem.forms.coefficients import as_coefficient
from dolfinx_unfitted.fem.forms.form import Form
from dolfinx_unfitted.fem.measures import Edges
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["Equations", "field_labels", "prepared"]


class Equations:
    """The spaces and the forms of one problem. Collective.

    Lumping changes only the rules on uncut cells: it integrates at the nodes of the pressure, or
    of each component of the flux, which makes the masses diagonal there. It leaves a node on an
    axis without mass, and that node's equation then says that du/dr = 0. So it hangs on the others.

    Attributes:
        pressure: The space X_p.
        flux: The space W_p.
    """

    def __init__(
        self, mesh: UnfittedMesh, medium: Medium, lumped: bool, symmetry: Symmetry
    ) -> None:
        self.mesh, self.comm, self.medium, self.lumped = mesh, mesh.comm, medium, lumped
        self.degree = p = medium.degree
        self.symmetry, self._weight = symmetry, symmetry.weight
        level = symmetry.radial if lumped else None
        self.pressure = FunctionSpace(mesh, p, regions=medium.by_density, level_along=level)
        self.flux = FunctionSpace(mesh, p, "flux", regions=medium.by_density)
        self.u, self.v = ufl.TrialFunction(self.pressure), ufl.TestFunction(self.pressure)
        self.q, self.psi = ufl.TrialFunction(self.flux), ufl.TestFunction(self.flux)
        along, across = gauss(p), lobatto(p + 1)
        self._edge_rule = across if lumped else None
        self._pressure_rule = tensor_rule(across, across) if lumped else None
        self._flux_rules = [
            tensor_rule(*pair) if lumped else None for pair in ((along, across), (across, along))
        ]

    def with_fine_rules(self, points: int) -> "Equations":
        """The same, whose products take so many Gauss points along each uncut cell."""
        fine, line = copy.copy(self), gauss(points)
        fine._pressure_rule = tensor_rule(line, line)
        fine._flux_rules = [fine._pressure_rule, fine._pressure_rule]
        return fine

    def pressure_product(self, f: Any) -> ufl.Form:
        """(a f, v): the mass for f = u, and the load that projects any other f."""
        fv = f * self.v * self._weight()
        return sum(fv / (p.density * p.speed**2) * self._dx(p) for p in self.medium.parts)

    def flux_product(self, g: Any) -> ufl.Form:
        """(b g, psi): the mass for g = q, and the load that projects any other g."""
        return sum(
            p.density * g[i] * self.psi[i] * self._weight(i) * self._dx(p, i)
            for p in self.medium.parts
            for i in (0, 1)
        )

    def gradient(self) -> ufl.Form:
        """H+(u, psi)."""
        return self._coupling(self.u, self.psi)

    def divergence(self) -> ufl.Form:
        """H-(q, v)."""
        return -self._coupling(self.v, self.q)

    def source(self, f: Any) -> ufl.Form:
        """(f, v)."""
        return f * self.v * self._weight() * self._dx()

    def wall_product(self, admittance: Callable[[Any], Any], edges: list[Edges]) -> ufl.Form:
        """<Y u, v> on some edges, where it stands for -<q.n, v>. Y is a function of rho c."""
        ds = fem.Measure("ds", self.mesh)(edges, rule=self._edge_rule)
        parts, uv = self.medium.parts, self.u * self.v * self._weight()
        return sum(admittance(p.density * p.phase_speed) * uv * ds(None, p.names) for p in parts)

    def coefficient(self, data: Any, name: str, shape: tuple[int, ...] = ()) -> ufl.core.expr.Expr:
        """A field that the user gave, for a form. Collective."""
        return as_coefficient(self.mesh, data, degree=self.degree + 2, shape=shape, name=name)

    def load(self, form: ufl.Form) -> np.ndarray:
        """What this rank's cells add to a linear form at its local unknowns. Collective."""
        with collective(self.comm):
            return local_vector(prepared(form))

    @cached_property
    def unit_frequency(self) -> float:
        """The highest angular frequency of a lumped base cell in which c = 1."""
        p = self.degree
        highest = linalg.eigvalsh(line_stiffness(p), np.diag(lobatto(p + 1)[1]))[-1]
        return np.sqrt(highest) * np.hypot(*1 / self.mesh.induced.grid.spacing)

    def frequencies(self, cells: Cells) -> np.ndarray:
        """That of each of some lumped quadrilaterals, at the highest speed in its region."""
        speeds = self.medium.speed[cells.regions]
        return self.unit_frequency * speeds * 2.0 ** cells.mesh.levels[cells.indices]

    def _coupling(self, u: ufl.Argument, q: ufl.Argument) -> ufl.Form:
        n, fluids = ufl.FacetNormal(self.mesh), self.medium.by_density
        dS = fem.Measure("dS", self.mesh)(fluids, fluids + self.medium.soft)
        inside = sum(u.dx(i) * q[i] * self._weight(i) * self._dx(component=i) for i in (0, 1))
        outflow = sum((q[i] * n[i] * self._weight(i))("+") for i in (0, 1))
        return inside - (u("+") - u("-")) * outflow * dS

    def _dx(self, part: Part | None = None, component: int | None = None) -> ufl.Measure:
        regions = self.medium.by_density if part is None else part.names
        rule = self._pressure_rule if component is None else self._flux_rules[component]
        return fem.Measure("dx", self.mesh)(regions, rule=rule)


def prepared(form: ufl.Form) -> Form:
    """Few cells need integrating here, so run-time quadrature is done before a compiler starts."""
    return Form(form, compiled=False)


def field_labels(space: FunctionSpace, unknowns: np.ndarray, field: Any) -> np.ndarray:
    """Names for some unknowns of a further field, by its number, unlike the pressure's own."""
    return (np.int64(1 + field) << 48) + space.dofmap.labels(unknowns)
