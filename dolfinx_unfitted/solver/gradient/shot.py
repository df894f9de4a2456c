"""The runs of one gradient: forwards to the traces, and backwards from the misfit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.fem.cells import by_shape
from dolfinx_unfitted.geometry.numerics import as_complex
from dolfinx_unfitted.matrixfree.state import EliminatedFlux
from dolfinx_unfitted.model.materials import Held, Material, Obstacle
from dolfinx_unfitted.model.raster import Raster, pixel_derivatives
from dolfinx_unfitted.model.sources import AnySource, PlaneWave
from dolfinx_unfitted.solver.gradient.adjoint_field import Iterates
from dolfinx_unfitted.solver.gradient.fluids import Fluids
from dolfinx_unfitted.solver.gradient.gauges import Gauges
from dolfinx_unfitted.solver.gradient.history import History
from dolfinx_unfitted.solver.gradient.incidence import Incidence, inlet_nodes
from dolfinx_unfitted.solver.gradient.misfit import Misfit, Residual
from dolfinx_unfitted.solver.gradient.outlines import OutlineLoads, Outlines
from dolfinx_unfitted.solver.gradient.sampling import AdjointWarp, ForwardWarp
from dolfinx_unfitted.solver.gradient.ties import tied_arcs
from dolfinx_unfitted.solver.gradient.volume import Volume
from dolfinx_unfitted.solver.observers import observer_for
from dolfinx_unfitted.solver.planning.eigenvalues import resolved_frequency
from dolfinx_unfitted.solver.planning.planner import Planner
from dolfinx_unfitted.solver.receivers import Receivers
from dolfinx_unfitted.timestepping.chebyshev import ChebyshevStepper
from dolfinx_unfitted.timestepping.scheme import checked_step
from dolfinx_unfitted.timestepping.system import Load, is_due

__all__ = ["SetUp", "Shot", "raster_of"]

# The samples of the volume and of the interfaces that may be kept at once.
_VOLUME_WINDOW, _INTERFACE_WINDOW = 96, 2048
# Leapfrog's walls absorb with an error of (omega dt)^2 / 16, so with such walls the step is this
# much shorter. That costs about as much as the Taylor scheme, which `solve` takes there.
_AT_WALLS = 4


@dataclass(frozen=True)
class SetUp:
    """What a gradient needs of a problem.

    Attributes:
        planner: That of its operator.
        sources: Its sources.
        loads: Theirs, at the local unknowns.
        materials: As given.
        discretise: Makes the same problem with other materials.
    """

    planner: Planner
    sources: Sequence[AnySource]
    loads: Sequence[Load]
    materials: Mapping[str, Material | Obstacle]
    discretise: Callable[[Mapping[str, Material | Obstacle]], Discretisation]


class Correlator(Protocol):
    """Sums products of the two fields. `size` is how many values it keeps of a forward step."""

    size: int

    def take(self, z: np.ndarray, out: np.ndarray) -> None:
        """Write those of an iterate to `out`."""

    def add(self, num_steps: int, sample: np.ndarray, iterates: Iterates) -> None:
        """Add their products with the adjoint field at the same step."""


class Shot:
    """The derivatives of one misfit. Collective.

    Args:
        set_up: The problem.
        receivers: They are given their traces.
        misfit: The user's.
        regions: Those whose materials' derivatives are wanted at once.

    Attributes:
        value: That of the misfit.
        outlines: The derivatives in the outlines.
        ties: The arcs that a source depends on, by what happens there.
    """

    def __init__(
        self, set_up: SetUp, receivers: Receivers, misfit: Misfit, regions: Sequence[int]
    ) -> None:
        self.set_up, self._operator = set_up, set_up.planner.operator
        d, t_end = self._operator.discretisation, float(receivers.times.max())
        self.mesh, self._fluids = d.equations.mesh, Fluids(d.equations, set_up.materials)
        self._representation = EliminatedFlux(self._operator, None)
        self._loads = self._representation.place(set_up.loads)
        step = checked_step(None, 2 / set_up.planner.frequency, "the Chebyshev scheme")
        step /= _AT_WALLS if d.boundary.terms else 1
        wavelets = [source.wavelet for source in set_up.sources if source.wavelet]
        tolerance = min(self.mesh.accuracy or 1e-3, 1e-2) / 5
        with collective(self.mesh.comm):
            passband = resolved_frequency(d.equations)
            self._warp = warp = ForwardWarp(step, t_end, passband, wavelets, tolerance)
        self._materials: dict[int, dict[str, Any]] = {}
        self._waves = [source for source in set_up.sources if isinstance(source, PlaneWave)]
        self._inlets = inlet_nodes(d, self._waves)
        self.ties = tied_arcs(d.equations, set_up.sources, self._inlets)

        traces = observer_for(receivers, self._representation)
        self._residual = Residual(d.equations.pressure, receivers)
        outlines = Outlines(self._fluids, _busy_points(d, [*set_up.loads, self._residual.load]))
        gauges = Gauges(self._representation, self._fluids.materials, step, outlines.sites)
        inside = self._inside(regions)

        def listen(history: History) -> None:
            stepper = self._start()
            assert traces.recording
            stepper.watch(traces.recording)
            history.record(stepper)
            while not is_due(t_end, stepper.reach):
                stepper.step()
            stepper.flush()
            traces.deliver(stepper.reach)
            self.value, slopes = self._residual.of(misfit, receivers.pressure)
            self._adjoint_warp = AdjointWarp(warp, receivers.times, slopes)

        self._correlate([gauges, *inside], listen)
        self.outlines: OutlineLoads = outlines.loads(gauges.products(warp.stride))
        self._collect(regions, inside)

    def material(self, region: int) -> dict[str, Any]:
        """The derivatives in a region's rho and c. Collective, unless they were wanted at once."""
        if region not in self._materials:
            inside = self._inside([region])
            self._correlate(inside, lambda history: history.record(self._start()))
            self._collect([region], inside)
        return self._materials[region]

    def _start(self) -> ChebyshevStepper:
        return ChebyshevStepper(self._operator, self._warp, None, self._loads, np.zeros(0))

    def _inside(self, regions: Sequence[int]) -> list[Any]:
        """The correlators for the materials of some regions: the volume's, and any plane wave's."""
        if not len(regions):
            return []
        set_up, names = self.set_up, self.mesh.induced.names
        mask = np.isin(range(len(names)), regions)
        found: list[Any] = [Volume(self._operator, self._fluids, self._warp.step, mask)]
        incidence = partial(
            Incidence, self._operator, self._warp, self._waves, set_up.materials, set_up.discretise
        )
        found += [
            incidence(names[region], key)
            for region in self._inlets
            for key in ("rho", "c")
            if mask[region] and not raster_of(getattr(self._fluids.materials[region], key))
        ]
        return found

    def _correlate(self, parts: Sequence[Correlator], record: Callable[[History], None]) -> None:
        """Take the forward run, by a function that has a history record it, and the adjoint's."""
        warp, ends = self._warp, np.cumsum([part.size for part in parts])
        shares = [(p, slice(end - p.size, end)) for p, end in zip(parts, ends, strict=True)]
        depths = [_INTERFACE_WINDOW if isinstance(p, Gauges) else _VOLUME_WINDOW for p in parts]
        room, size = self.mesh.comm.allreduce(
            np.array([np.diff(ends, prepend=0) @ depths + 16 * self._operator.size, ends[-1]])
        )

        def take(z: np.ndarray, out: np.ndarray) -> None:
            for part, share in shares:
                part.take(z, out[share])

        history = History(warp.samples, int(room // max(size, 1)), ends[-1], take)
        record(history)
        loads = self._representation.place([self._residual.load])
        adjoint = ChebyshevStepper(self._operator, self._adjoint_warp, None, loads, np.zeros(0))
        before = np.empty(self._operator.size)
        for num_steps, sample in history.backwards(self._start):
            while adjoint.num_steps < warp.num_steps(loaded=True) - num_steps:
                adjoint.step()
            before[:] = adjoint.iterates[1]
            adjoint.step()
            after, now = adjoint.iterates
            for part, share in shares:
                part.add(num_steps, sample[share], Iterates(before, now, after, warp.step))

    def _collect(self, regions: Sequence[int], inside: Sequence[Any]) -> None:
        """Sum the derivatives at the points into those in the numbers and the pixels."""
        if not inside:
            return
        properties = {
            (region, key): getattr(self._fluids.materials[region], key)
            for region in regions
            for key in ("rho", "c")
        }
        totals = {
            entry: np.zeros(raster.pixels.shape if (raster := raster_of(value)) else 1)
            for entry, value in properties.items()
        }
        with collective(self.mesh.comm):
            for key, owners, points, values in inside[0].slopes(self._warp.stride):
                for region in np.unique(owners).tolist():
                    own, value = owners == region, properties[region, key]
                    if raster_of(value):
                        _spread(value, points[own], values[own], totals[region, key])
                    else:
                        totals[region, key] += values[own].sum()
        for part in inside[1:]:
            totals[self.mesh.induced.names.index(part.name), part.key] += (
                self._warp.stride * part.total
            )
        for (region, key), total in totals.items():
            self.mesh.comm.Allreduce(MPI.IN_PLACE, total)
            if total.ndim == 2 and region in self._inlets:
                x, reached = self._inlets[region], np.zeros_like(total)
                _spread(properties[region, key], x, 1 + np.sin(np.arange(len(x))) / 2, reached)
                total[abs(reached) > 1e-9] = 0
            self._materials.setdefault(region, {})[key] = total if total.ndim == 2 else total.item()


def raster_of(value: Any) -> Raster | None:
    """The raster that a property is, if it is one, also where that is held beyond a box."""
    value = value.function if isinstance(value, Held) else value
    return value if isinstance(value, Raster) else None


def _spread(value: Any, points: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    """Add to the derivatives in a property's pixels those in its values at points (..., 2)."""
    if isinstance(value, Held):
        value, points = value.function, np.clip(points, *value.box)
    pixel_derivatives(value, points.reshape(-1, 2).T, slopes.ravel(), out)


def _busy_points(d: Discretisation, loads: Sequence[Load]) -> np.ndarray:
    """The vertices x + iy of the cells that some loads reach or a PML damps. Collective."""
    e, mesh = d.equations, d.equations.mesh.induced
    if not (mesh.band.arcs.interfaces.nodes >= 0).any():
        return np.zeros(0, dtype=complex)
    loaded = np.zeros(e.pressure.dofmap.num_local, dtype=bool)
    for load in loads:
        assert load.shapes is not None
        strength = abs(load.shapes).sum(axis=1)
        peak = e.comm.allreduce(strength.max(initial=0), MPI.MAX)
        loaded[load.slots[strength > 1e-6 * peak]] = True
    busy = e.pressure.cell_maxima(e.pressure.combine(loaded, np.logical_or)) | d.layer.cells
    e.comm.Allreduce(MPI.IN_PLACE, busy, MPI.LOR)
    vertices = [cells.vertices.ravel() for cells in by_shape(mesh, np.flatnonzero(busy))]
    return as_complex(mesh.grid.to_physical(mesh.vertices[np.unique(np.concatenate(vertices))]))
