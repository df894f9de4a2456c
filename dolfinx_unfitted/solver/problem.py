"""The acoustic problem that users set up and solve."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, Literal

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted._garbage import collect_garbage
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.assembled import AssembledSystem, PressureAndFlux
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.matrices import Matrices
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.fem.measures import checked_mesh
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.matrixfree.shell import Shell
from dolfinx_unfitted.matrixfree.state import EliminatedFlux
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.sources import AnySource, checked_sources
from dolfinx_unfitted.model.walls import BoundarySpec
from dolfinx_unfitted.solver.advice import under_resolution
from dolfinx_unfitted.solver.observers import Callback
from dolfinx_unfitted.solver.planner import Options, Planner
from dolfinx_unfitted.solver.progress import run_to_end
from dolfinx_unfitted.solver.run import Run, check_outputs
from dolfinx_unfitted.solver.simulation import Simulation
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.sources import load_of
from dolfinx_unfitted.timestepping.system import Force, Load

__all__ = ["AcousticProblem"]

_FIXED = ("mesh", "materials", "degree", "boundary", "mass", "operator")
Scheme = Literal["auto", "taylor", "chebyshev"]


class AcousticProblem(Strict):
    """Sound in the regions of a mesh. Collective.

    The pressure p and the particle velocity v obey

        p_t / (rho c^2) + div v = f,        rho v_t + grad p = 0,

    and p and v.n are continuous across interfaces. Any consistent units serve; the docstrings
    name SI ones. The initial data and the sources may be assigned anew between runs, which then
    share all of the set-up.

    Args:
        mesh: The mesh.
        materials: A `Material` or an `Obstacle` for each region, "background" included.
        degree: The polynomial degree, from 1 to 8.
        initial_pressure: In Pa: a function of x, shape (3, n), a DOLFINx function on any mesh, a
            UFL expression, or a dict of these by region.
        initial_velocity: In m/s, likewise. A function returns shape (2, n).
        sources: A list of sources.
        boundary: "soft", "hard", "absorbing", an `Impedance` or a `PML`; or a dict of these by
            "left", "right", "bottom", "top" or a function of x that marks edges. The rest is soft.
        mass: "lumped" away from the interfaces, or "consistent" everywhere, which is far slower.
        operator: "matrix-free", or "assembled" to step on PETSc matrices, which is far slower.

    Attributes:
        mesh: The mesh.
        degree: The degree.
        num_unknowns: The number of pressure unknowns on all ranks together.
        initial_pressure: As given. It may be assigned.
        initial_velocity: Likewise.
        sources: Likewise.
    """

    def __init__(
        self,
        mesh: UnfittedMesh,
        materials: Mapping[str, Material | Obstacle],
        *,
        degree: int,
        initial_pressure: Any = None,
        initial_velocity: Any = None,
        sources: Sequence[AnySource] = (),
        boundary: BoundarySpec = "soft",
        mass: Literal["lumped", "consistent"] = "lumped",
        operator: Literal["matrix-free", "assembled"] = "matrix-free",
    ) -> None:
        checked_mesh(mesh)
        with collective(mesh.comm):
            checked_sources(sources)
        if mass not in ("lumped", "consistent"):
            raise ValueError(f"mass is {mass!r}: choose 'lumped' or 'consistent'.")
        if operator not in ("matrix-free", "assembled"):
            raise ValueError(f"operator is {operator!r}: choose 'matrix-free' or 'assembled'.")
        collect_garbage(mesh.comm)
        self.mesh, self._matrix_free = mesh, operator == "matrix-free"
        self._discretisation = Discretisation(mesh, materials, degree, boundary, mass == "lumped")
        self._operator = cache(partial(Operator, self._discretisation))
        self.degree = self._discretisation.equations.degree
        self.num_unknowns = self._discretisation.equations.pressure.dofmap.num_global
        self.initial_pressure, self.initial_velocity = initial_pressure, initial_velocity
        self.sources = sources

    def __setattr__(self, name: str, value: object) -> None:
        if "sources" in vars(self) and name in _FIXED:
            raise AttributeError(
                f"A problem's {name} cannot be assigned, only its initial data and sources: "
                "make a new AcousticProblem."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        nx, ny = self.mesh.induced.grid.shape
        return (
            f"<AcousticProblem of degree {self.degree} on a {nx} x {ny} grid, with "
            f"{len(self.mesh.induced.names)} region(s) and {self.num_unknowns:,} unknowns>"
        )

    @property
    def spectral_radius(self) -> float:
        """norm(D), the largest discrete angular frequency, in rad/s. Collective when first used."""
        return self._planner.frequency

    @cached_property
    def matrices(self) -> Matrices:
        """The discrete operators as PETSc objects, each built when first used. Collective."""
        operator = self._operator
        return Matrices(self._discretisation, lambda *arrays: Shell(operator(), *arrays))

    def solve(
        self,
        t_end: float,
        *,
        scheme: Scheme = "auto",
        order: int | None = None,
        gamma: float | None = None,
        time_step: float | None = None,
        local_steps: bool = True,
        callbacks: Sequence[Callback] = (),
    ) -> Solution:
        """Run from t = 0. Collective.

        Rank 0 reports its progress every 10 s to the logger "dolfinx_unfitted", at level INFO.

        Args:
            t_end: When to stop, in s.
            scheme: "taylor" is the paper's. "chebyshev" takes about five times less work, but is
                slowed by many snapshots and drops what the grid does not resolve. "auto" takes
                the cheaper, or "taylor" if one of the next three is given. The solution says which.
            order: The Taylor scheme's order: by default 4 up to degree 2, and else 8.
            gamma: Its stabilisation for orders 1, 2, 5 and 6, in (0, 1); by default 0.1.
            time_step: The step of the coarsest cells, in s. By default the largest stable one.
            local_steps: Whether the Taylor scheme may take smaller steps in small cells alone.
            callbacks: Objects with a list of `times`, each called with the solution at those.
        """
        if t_end == math.inf:
            raise ValueError("t_end is inf: give a finite time, or step by hand with `start`.")
        options = Options(scheme, order, gamma, time_step, local_steps)
        simulation = self._start(t_end, options, callbacks)
        run_to_end(simulation, speaks=self.mesh.comm.rank == 0)
        return simulation.solution()

    def start(
        self,
        t_end: float = math.inf,
        *,
        scheme: Scheme = "taylor",
        order: int | None = None,
        gamma: float | None = None,
        time_step: float | None = None,
        local_steps: bool = True,
        callbacks: Sequence[Callback] = (),
    ) -> Simulation:
        """A run at t = 0, to step by hand. The arguments are those of `solve`. Collective.

        Only the Taylor scheme gives the solution at any time and lets the sources change.
        """
        return self._start(t_end, Options(scheme, order, gamma, time_step, local_steps), callbacks)

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self._operator())

    @cached_property
    def _assembled(self) -> AssembledSystem:
        return AssembledSystem(self._discretisation)

    def _start(self, t_end: float, options: Options, callbacks: Sequence[Callback]) -> Simulation:
        e = self._discretisation.equations
        check_outputs(e.comm, t_end, callbacks)
        loads, flux = self._loads(self.sources), self._project_flux()
        with collective(e.comm):
            wavelets = [source.wavelet for source in self.sources if source.wavelet]
            warn(e.comm, under_resolution(e.mesh.induced, e.medium, e.degree, wavelets, t_end))
        representation: Representation = (
            EliminatedFlux(self._planner.operator, flux)
            if self._matrix_free
            else PressureAndFlux(self._assembled, flux)
        )
        state = representation.initial_state(self._project_pressure())
        run = Run(self._planner, representation, state, loads, float(t_end), options, callbacks)
        return Simulation(run, self._loads)

    def _loads(self, sources: Sequence[AnySource]) -> list[Load]:
        d = self._discretisation
        return [load_of(s, d.equations, d.flux, d.boundary) for s in checked_sources(sources)]

    def _project_pressure(self) -> np.ndarray | None:
        """The unknowns of the initial pressure's projection in the product of the mass."""
        if self.initial_pressure is None:
            return None
        e = self._discretisation.equations
        data = e.coefficient(self.initial_pressure, "initial_pressure")
        load, operator = e.load(e.pressure_product(data)), self._planner.operator
        slots, result = operator.layout.pressure_slots, np.zeros(operator.size)
        operator.solve_mass(Force(slots.astype(np.uint32), load), result)
        return result[slots]

    def _project_flux(self) -> np.ndarray | None:
        """The same for the flux."""
        if self.initial_velocity is None:
            return None
        e = self._discretisation.equations
        data = e.coefficient(self.initial_velocity, "initial_velocity", shape=(2,))
        return self._discretisation.flux.project(e.load(e.flux_product(-data)))
