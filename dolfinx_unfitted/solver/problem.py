"""The acoustic problem that users set up and solve."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted._garbage import collect_garbage
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.assembled import AssembledSystem
from dolfinx_unfitted.acoustics.decisions import Decisions
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.fitting import Fitter, fits_for
from dolfinx_unfitted.acoustics.matrices import Matrices
from dolfinx_unfitted.acoustics.medium import in_order
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.acoustics.scaling import Scaling
from dolfinx_unfitted.acoustics.state import PressureAndFlux
from dolfinx_unfitted.fem.measures import checked_mesh
from dolfinx_unfitted.fem.space import checked_degree
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.matrixfree.shell import Shell
from dolfinx_unfitted.matrixfree.state import EliminatedFlux
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.mesh.stored import cell_arrays
from dolfinx_unfitted.model import slips
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.sources import AnySource, checked_sources
from dolfinx_unfitted.model.walls import BoundarySpec, conditions
from dolfinx_unfitted.solver.advice import (
    Overtime,
    beyond_the_fit,
    overtime,
    receiver_in_shadow,
    receiver_too_close,
    under_resolution,
)
from dolfinx_unfitted.solver.gradient.misfit import Misfit
from dolfinx_unfitted.solver.gradient.result import Gradient, check_request, wanted_regions
from dolfinx_unfitted.solver.gradient.shot import SetUp, Shot
from dolfinx_unfitted.solver.initial_data import initial_values
from dolfinx_unfitted.solver.observers import Callback
from dolfinx_unfitted.solver.options import Options
from dolfinx_unfitted.solver.past import Past, extremes
from dolfinx_unfitted.solver.planning.cutoff import choose_cutoff
from dolfinx_unfitted.solver.planning.planner import Planner
from dolfinx_unfitted.solver.progress import run_to_end
from dolfinx_unfitted.solver.receivers import Receivers, all_points, check_traces, relative_errors
from dolfinx_unfitted.solver.resources import require_room_for_mesh
from dolfinx_unfitted.solver.run import Run, check_outputs
from dolfinx_unfitted.solver.simulation import Simulation
from dolfinx_unfitted.solver.solution import Solution, past_of
from dolfinx_unfitted.sources import load_of
from dolfinx_unfitted.timestepping.system import Load

if TYPE_CHECKING:
    from dolfinx_unfitted.solver.request import Request

__all__ = ["AcousticProblem", "Origin", "problem_from", "start_again"]

_FIXED = ("mesh", "materials", "degree", "boundary", "mass", "operator", "axis")
Scheme = Literal["auto", "taylor", "chebyshev"]


class Origin(NamedTuple):
    """What chose a problem's grid, if anything; what fits its losses; and what its user asked."""

    design: Design | None = None
    fitter: Fitter = fits_for
    request: "Request | None" = None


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
        axis: "left" or "bottom" makes that side of the box an axis of rotation, and the mesh a
            half plane through a body in space. `boundary` is then for the other sides.

    Attributes:
        mesh: The mesh.
        degree: The degree.
        axis: As given.
        num_unknowns: The number of pressure unknowns on all ranks together.
        initial_pressure: As given. It may be assigned.
        initial_velocity: Likewise.
        sources: Likewise.
    """

    _origin = Origin()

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
        axis: Literal["left", "bottom"] | None = None,
    ) -> None:
        checked_mesh(mesh)
        with collective(mesh.comm):
            checked_sources(sources)
            degree = checked_degree(degree)
            in_order(mesh, materials)
            entries = conditions(boundary, axis)
            box = mesh.induced.grid.to_physical(np.array([(0, 0), mesh.induced.grid.shape]))
            warn(mesh.comm, slips.misplaced_rasters(materials, box))
            warn(mesh.comm, slips.transposed_rasters(materials))
        if mass not in ("lumped", "consistent"):
            raise ValueError(f"mass is {mass!r}: choose 'lumped' or 'consistent'.")
        if operator not in ("matrix-free", "assembled"):
            raise ValueError(f"operator is {operator!r}: choose 'matrix-free' or 'assembled'.")
        collect_garbage(mesh.comm)
        self.mesh, self._matrix_free = mesh, operator == "matrix-free"
        known = (
            initial_pressure is None
            and initial_velocity is None
            and all(s.wavelet for s in sources)
        )
        wavelets = [source.wavelet for source in sources if source.wavelet] if known else None
        require_room_for_mesh(mesh, materials, degree, entries)
        design, fitter, request = self._origin
        decisions = Decisions(
            request.record() if request else mesh._options | {"degree": degree},
            design.record() if design else None,
            fitter(mesh, materials, degree, wavelets, design),
            cell_arrays(mesh.induced),
        )
        self._arguments = {
            "degree": degree,
            "initial_pressure": initial_pressure,
            "initial_velocity": initial_velocity,
            "sources": list(sources),
            "boundary": boundary,
            "mass": mass,
            "operator": operator,
            "axis": axis,
        }
        self._discretise = lambda materials: Discretisation(
            mesh, materials, degree, boundary, mass == "lumped", axis, decisions
        )
        self._discretisation, self._materials = self._discretise(materials), dict(materials)
        d = self._discretisation
        self._operator = cache(partial(Operator, d))
        self._scaled_planner = lru_cache(1)(
            lambda cutoff: Planner(Operator(d, scaling=Scaling(d, cutoff)))
        )
        self._assembled = lru_cache(1)(partial(AssembledSystem, d))
        self.degree, self.axis = d.equations.degree, axis
        self.num_unknowns = d.equations.pressure.dofmap.num_global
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
        """The largest angular frequency of the unscaled method, in rad/s. Collective at first."""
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
        mass_scaling: bool | None = None,
        callbacks: Sequence[Callback] = (),
        after: Solution | None = None,
        progress: bool | None = None,
    ) -> Solution:
        """Run from t = 0, or on from an earlier solution. Collective.

        Args:
            t_end: When to stop, in s.
            scheme: "taylor" is the paper's. "chebyshev" takes about five times less work, but is
                slowed by many snapshots and drops what the grid does not resolve. "auto" takes
                the cheaper, or "taylor" if one of the next three is given. The solution says which.
            order: The Taylor scheme's order: by default 4 up to degree 2, and else 8.
            gamma: Its stabilisation for orders 1, 2, 5 and 6, in (0, 1); by default 0.1.
            time_step: The step of the coarsest cells, in s. By default the largest stable one.
            local_steps: Whether the Taylor scheme may take smaller steps in small cells alone.
            mass_scaling: Whether to add mass to the modes that small cells have beyond the grid's
                own, so that they do not shorten the step. By default it is done where it is cheaper
                and keeps the accuracy: on a mesh with a lean `min_delta`, and on any other if the
                scheme, the order and the step are all left to the solver.
            callbacks: Objects with a list of `times`, each called with the solution at those.
            after: A solution of this problem to go on from, with the mass that it has. Callbacks
                are called from its time on. `Receivers` and maps go on from those of its run.
            progress: True for a bar with the time left, and False for silence. By default a long
                run shows the bar in a terminal or a notebook, and writes plain lines to a log.
        """
        if t_end == math.inf:
            raise ValueError("t_end is inf: give a finite time, or step by hand with `start`.")
        options = Options(scheme, order, gamma, time_step, local_steps, mass_scaling)
        simulation = self._start(t_end, options, callbacks, after)
        run_to_end(simulation, speaks=self.mesh.comm.rank == 0, wanted=progress)
        return simulation.solution()

    def start(
        self,
        t_end: float = math.inf,
        *,
        scheme: Scheme | None = None,
        order: int | None = None,
        gamma: float | None = None,
        time_step: float | None = None,
        local_steps: bool = True,
        mass_scaling: bool | None = None,
        callbacks: Sequence[Callback] = (),
        after: Solution | None = None,
    ) -> Simulation:
        """A run to step by hand. The arguments are those of `solve`. Collective.

        Only the Taylor scheme gives the solution at any time and lets the sources change, so it is
        the default. But a problem from `create_problem` chooses as `solve` does, if given an end.
        """
        if scheme is None:
            scheme = "taylor" if self.mesh.accuracy is None else "auto"
        options = Options(scheme, order, gamma, time_step, local_steps, mass_scaling)
        return self._start(t_end, options, callbacks, after)

    def gradient(
        self,
        receivers: Receivers,
        misfit: Misfit,
        *,
        materials: Sequence[str] | None = None,
        mass_scaling: bool | None = None,
    ) -> Gradient:
        """A misfit of the traces, with its derivatives in the shapes and materials. Collective.

        It runs from rest to the receivers' last time, and then backwards, by the Chebyshev scheme.

        Args:
            receivers: Where and when the misfit listens. They are given their traces.
            misfit: A function of the pressure, shape (points, times), that returns its value and
                its derivative in each sample. If the ranks passed different points, their values
                are summed.
            materials: The regions whose `Gradient.material` is found in the same runs. By default,
                those with a `Raster`.
            mass_scaling: As for `solve`.
        """
        with collective(self.mesh.comm):
            at_rest = self.initial_pressure is None and self.initial_velocity is None
            check_request(receivers, misfit, self.sources, at_rest, self._matrix_free)
            regions = wanted_regions(self.mesh, self._materials, materials)
        t_end, options = float(receivers.times.max()), Options(mass_scaling=mass_scaling)
        check_outputs(self.mesh.comm, t_end, [receivers])
        loads, wavelets = self._loads(self.sources), [source.wavelet for source in self.sources]
        self._advise(t_end, [receivers])
        cutoff = choose_cutoff(self._discretisation, options, t_end, wavelets, [])
        planner = self._scaled_planner(cutoff) if cutoff else self._planner
        set_up = SetUp(planner, list(self.sources), loads, self._materials, self._discretise)
        return Gradient([Shot(set_up, receivers, misfit, regions)])

    def estimate_error(self, receivers: Receivers) -> np.ndarray:
        """The relative l2 error of each trace that a solve has given some receivers. Collective.

        It is their difference from those of a second run, with `accuracy` ten times smaller and
        the present sources and initial data. That costs up to about five times the first. The
        problem must come from `create_problem`.

        Returns:
            Shape (points,), for the points that this rank passed.
        """
        request = self._origin.request
        with collective(self.mesh.comm):
            if not request:
                raise ValueError(
                    "estimate_error needs a problem from create_problem. For a mesh of your own, "
                    "compare with a run on one that has twice the cells each way."
                )
            check_traces(receivers)
        second = Receivers(receivers.points, receivers.times, region=receivers.region)
        with warnings.catch_warnings(action="ignore"):  # the first run has given them
            request.finer(self, second).solve(float(second.times.max()), callbacks=[second])
        return relative_errors(receivers.pressure, second.pressure)

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self._operator())

    def _start(
        self,
        t_end: float,
        options: Options,
        callbacks: Sequence[Callback],
        after: Solution | None = None,
        begin: float = 0.0,
    ) -> Simulation:
        """With a later `begin` but no solution, the caller must fill in the run's arrays."""
        d, e = self._discretisation, self._discretisation.equations
        check_outputs(e.comm, t_end, callbacks)
        with collective(e.comm):
            past = None if after is None else past_of(after, "after")
            if past:
                options = past.admit(d, float(t_end), options)
        loads, wavelets = self._loads(self.sources), [source.wavelet for source in self.sources]
        late = self._advise(t_end, callbacks)
        if past and past.t:
            stepped = past.planner, past.representation, past.state
            run = Run(*stepped, loads, float(t_end), options, callbacks, wavelets, past)
            run.take_over(past)
            return Simulation(run, self._loads, late)

        pressure, velocity = (
            None if data is None else e.coefficient(data, name, shape)
            for data, name, shape in (
                (self.initial_pressure, "initial_pressure", ()),
                (self.initial_velocity, "initial_velocity", (2,)),
            )
        )
        fields = [field for field in (pressure, velocity) if field is not None]
        options = replace(options, cutoff=choose_cutoff(d, options, t_end, wavelets, fields))
        planner = self._scaled_planner(options.cutoff) if options.cutoff else self._planner

        design, _, request = self._origin
        operator, smooth = planner.operator, bool(request and request.smooth)
        start = initial_values(planner, pressure, velocity, design, smooth)
        representation: Representation = (
            EliminatedFlux(operator, start.flux)
            if self._matrix_free
            else PressureAndFlux(self._assembled(operator.scaling), start.flux)
        )
        state = representation.initial_state(start.load)
        if start.pressure is not None:
            state[-1, representation.pressure_slots] = start.pressure
        stepped = planner, representation, state
        past = None
        if begin:
            past = Past(planner, representation, options, extremes(state), begin, state, wavelets)
        run = Run(*stepped, loads, float(t_end), options, callbacks, wavelets, past)
        return Simulation(run, self._loads, late)

    def _advise(self, t_end: float, callbacks: Sequence[Callback]) -> Overtime:
        """Warn of what will spoil a run. One with no end must be told later that it is too long."""
        d, e, design = self._discretisation, self._discretisation.equations, self._origin.design
        wavelets = [source.wavelet for source in self.sources if source.wavelet]
        points = all_points(e.comm, [c for c in callbacks if isinstance(c, Receivers)])
        with collective(e.comm):
            warn(e.comm, under_resolution(e.mesh.induced, e.medium, e.degree, wavelets, t_end))
            if self.initial_pressure is None and self.initial_velocity is None:
                warn(e.comm, slips.ends_before_the_sound(self.sources, t_end))
            warn(e.comm, (late := overtime(design, wavelets)).warning(t_end))
            for misplaced in receiver_too_close, receiver_in_shadow:
                warn(e.comm, misplaced(e.mesh, design, points, self.sources))
            if d.attenuation:
                warn(e.comm, beyond_the_fit(d.attenuation.sound, wavelets))
        return late if t_end == math.inf else Overtime()

    def _loads(self, sources: Sequence[AnySource]) -> list[Load]:
        d = self._discretisation
        return [load_of(s, d.equations, d.flux, d.boundary) for s in checked_sources(sources)]


def problem_from(origin: Origin, *arguments: Any, **options: Any) -> AcousticProblem:
    """An `AcousticProblem` that knows where it comes from. Collective, not public."""
    problem = AcousticProblem.__new__(AcousticProblem)
    problem._origin = origin
    AcousticProblem.__init__(problem, *arguments, **options)
    return problem


def start_again(
    problem: AcousticProblem,
    t_end: float,
    options: Options,
    callbacks: Sequence[Callback],
    begin: float = 0.0,
) -> Simulation:
    """A new run with the times and the options that a stored one had. Collective, not public."""
    return problem._start(t_end, options, callbacks, begin=begin)
