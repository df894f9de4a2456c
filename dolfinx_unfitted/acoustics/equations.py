"""The method, in UFL.

With q the negative of the particle velocity, find u in X_p and q in W_p with

    (u_t / (rho c^2), v) = H-(q, v) + (f, v),        (rho q_t, psi) = H+(u, psi),

    H+(u, psi) = (grad u, psi) - <[u], psi.n>,       H-(q, v) = -H+(v, q).

On an interface psi and the outward normal n belong to the denser side, and [u] is the pressure
there less that on the other. There is no penalty.
"""

from typing import Any

import ufl

from dolfinx_unfitted import fem
from dolfinx_unfitted.acoustics.boundary import Walls
from dolfinx_unfitted.acoustics.medium import Medium, Part
from dolfinx_unfitted.fem.elements import gauss, lobatto, tensor_rule
from dolfinx_unfitted.fem.space import FunctionSpace

__all__ = ["Forms"]


class Forms:
    """The forms of one problem.

    Lumping changes only the rules on uncut cells: it integrates at the nodes of the pressure, or
    of each component of the flux, which makes the masses diagonal there.
    """

    def __init__(
        self, pressure: FunctionSpace, flux: FunctionSpace, medium: Medium, walls: Walls, lump: bool
    ) -> None:
        self.mesh, self.medium, self.walls = pressure.mesh, medium, walls
        self.u, self.v = ufl.TrialFunction(pressure), ufl.TestFunction(pressure)
        self.q, self.psi = ufl.TrialFunction(flux), ufl.TestFunction(flux)
        self.sigma = fem.coefficient(self.mesh, walls.layer.damping, shape=(2,), degree=2)
        along, across = gauss(pressure.degree), lobatto(pressure.degree + 1)
        self._edge_rule = across if lump else None
        self._pressure_rule = tensor_rule(across, across) if lump else None
        self._flux_rules = [
            tensor_rule(*pair) if lump else None for pair in ((along, across), (across, along))
        ]

    def pressure_product(self, f: Any) -> ufl.Form:
        """(f / (rho c^2), v): the mass for f = u, and the load that projects any other f."""
        return sum(f * self.v / (p.rho * p.c**2) * self._dx(p) for p in self.medium.parts)

    def flux_product(self, g: Any) -> ufl.Form:
        """(rho g, psi): the mass for g = q, and the load that projects any other g."""
        parts = self.medium.parts
        return sum(p.rho * g[i] * self.psi[i] * self._dx(p, i) for p in parts for i in (0, 1))

    def gradient(self) -> ufl.Form:
        """H+(u, psi)."""
        return self._coupling(self.u, self.psi)

    def divergence(self) -> ufl.Form:
        """H-(q, v)."""
        return -self._coupling(self.v, self.q)

    def source(self, f: Any) -> ufl.Form:
        """(f, v)."""
        return f * self.v * self._dx()

    def wall_damping(self) -> ufl.Form:
        """<u / (rho c), v> on the absorbing edges, where it stands for -<q.n, v>."""
        ds = fem.Measure("ds", self.mesh)(self.walls.absorbing, rule=self._edge_rule)
        return sum(self.u * self.v / (p.rho * p.c) * ds(None, p.names) for p in self.medium.parts)

    def layer_damping(self) -> tuple[ufl.Form, ufl.Form]:
        """The forms of (sx + sy) u and sx sy w in the PML's pressure equation, where w_t = u."""
        sx, sy = self.sigma
        return self.pressure_product((sx + sy) * self.u), self.pressure_product(sx * sy * self.u)

    def layer_rates(self) -> tuple[ufl.Form, ufl.Form]:
        """The forms of (sx qx, sy qy) and (sy qx, sx qy) in the PML's flux equation."""
        (sx, sy), (qx, qy) = self.sigma, self.q
        return self.flux_product((sx * qx, sy * qy)), self.flux_product((sy * qx, sx * qy))

    def _coupling(self, u: ufl.Argument, q: ufl.Argument) -> ufl.Form:
        n, fluids = ufl.FacetNormal(self.mesh), self.medium.by_density
        dS = fem.Measure("dS", self.mesh)(fluids, fluids + self.medium.soft)
        inside = sum(u.dx(i) * q[i] * self._dx(component=i) for i in (0, 1))
        return inside - (u("+") - u("-")) * ufl.dot(q("+"), n("+")) * dS

    def _dx(self, part: Part | None = None, component: int | None = None) -> ufl.Measure:
        regions = self.medium.by_density if part is None else part.names
        rule = self._pressure_rule if component is None else self._flux_rules[component]
        return fem.Measure("dx", self.mesh)(regions, rule=rule)
