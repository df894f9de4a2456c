"""Products of the two fields in cells and on walls, summed over the steps.

Each class takes the *fields* w, a and the inertias at some nodes, and the place of each node of the
space among those.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.flux import FluxBlocks
from dolfinx_unfitted.fem.cells import Cells, cell_rule, curved_rule, edge_rule
from dolfinx_unfitted.fem.elements import (
    flux_rule,
    gauss,
    lagrange_basis,
    lobatto,
    tabulate,
    tensor_order,
    tensor_rule,
)
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import LANES, dot, load, load_line, store
from dolfinx_unfitted.linalg.storage import aligned_zeros, in_lanes
from dolfinx_unfitted.matrixfree.blocks import gather
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.model.walls import Wall
from dolfinx_unfitted.solver.gradient.adjoint_field import Iterates
from dolfinx_unfitted.solver.gradient.fluids import Fluids

__all__ = ["QuadrilateralSums", "TriangleSums", "WallSums"]

_QUADRILATERALS_AT_ONCE, _TRIANGLES_AT_ONCE = 1024, 32


class Sums(NamedTuple):
    """At points (m, k, 2) of m regions: weights, w times each inertia if known there, and q.q+."""

    regions: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    masses: np.ndarray | None
    flux: np.ndarray | float


class QuadrilateralSums:
    """Those of some uncut cells, at the nodes of the flux. The mass needs only the pressure's."""

    def __init__(
        self, operator: Operator, fluids: Fluids, cells: Cells, places: np.ndarray
    ) -> None:
        d, p, self._fluids = operator.discretisation, fluids.equations.degree, fluids
        self._cells = cells = cells[np.argsort(~d.layer.cells[cells.indices], kind="stable")]
        self._nodes = in_lanes(places[d.equations.pressure.nodes(cells)[:, tensor_order(p).flat]])
        self._rule = flux_rule(p)
        self._axes, self._stretch = np.repeat([0, 1], p * (p + 1)), d.layer.stretch
        self._sums = aligned_zeros(len(self._nodes), len(self._axes), LANES)
        self._kernel, self._scratch = _flux_kernel(p), aligned_zeros(2, (p + 1) ** 2 * LANES)

        # What a PML adds to the flux, in the units of the gradient in the reference cell.
        damped = cells[d.layer.cells[cells.indices]]
        slots, scale = _memory(operator, damped)
        self._phi_slots, self._phi_scale = in_lanes(slots), in_lanes(scale * self._units(damped))

    def add(self, fields: np.ndarray, iterates: Iterates) -> None:
        """Add one step."""
        memory = self._phi_slots, self._phi_scale, iterates.before, iterates.after, iterates.step
        self._kernel(self._nodes, fields[0], fields[1], self._scratch, self._sums, *memory)

    def sums(self, nodal: np.ndarray) -> Iterator[Sums]:
        """Those so far, given the sums of w times each inertia at all nodes."""
        line = lobatto(self._fluids.equations.degree + 1)
        for start in range(0, len(self._cells), _QUADRILATERALS_AT_ONCE):
            cells = self._cells[start : start + _QUADRILATERALS_AT_ONCE]
            batches = slice(start // LANES, (start + _QUADRILATERALS_AT_ONCE) // LANES)
            nodes, flux = (
                x[batches].mT.reshape(-1, x.shape[1])[: len(cells)]
                for x in (self._nodes, self._sums)
            )
            rule = cell_rule(cells, *tensor_rule(line, line))
            yield Sums(cells.regions, rule.points, rule.weights, nodal[:, nodes], 0.0)
            rule = cell_rule(cells, *self._rule)
            units = self._units(cells) * np.choose(self._axes, self._stretch(rule.points))
            yield Sums(cells.regions, rule.points, rule.weights, None, flux / units**2)

    def _units(self, cells: Cells) -> np.ndarray:
        """The gradient in the reference cell that makes a unit of flux at each node."""
        rho = self._fluids.at(cells.push_forward(self._rule[0]), cells.regions)[0]
        return rho * cells.offsets[:, 3, self._axes]


class TriangleSums:
    """Those of some triangles, as the products of each two coefficients."""

    def __init__(
        self, operator: Operator, blocks: FluxBlocks, places: np.ndarray, inertias: int
    ) -> None:
        d, self._cells = operator.discretisation, blocks.cells
        self._stretch = d.layer.stretch
        self._element = d.equations.pressure.element(blocks.cells.shape)
        self._nodes = places[blocks.nodes].astype(np.uint32)
        self._rates = np.ascontiguousarray(blocks.rate[blocks.index].mT)
        self._sums = np.zeros((len(blocks.cells), 2 + inertias, *2 * [self._element.dim]))
        self._damped = np.flatnonzero(d.layer.cells[blocks.cells.indices])
        self._phi_slots, self._phi_scale = _memory(operator, blocks.cells[self._damped])
        self._phi = np.zeros((len(blocks.cells), 2 * self._element.dim))

    def add(self, fields: np.ndarray, iterates: Iterates) -> None:
        """Add one step."""
        if len(self._damped):
            self._phi[self._damped] = self._phi_scale * iterates.rate(self._phi_slots)
        _add_outer_products(self._nodes, self._rates, fields, self._phi, self._sums)

    def sums(self, nodal: np.ndarray) -> Iterator[Sums]:
        """Those so far."""
        degree, curved = 3 * self._element.degree + 2, self._cells.arcs >= 0
        for own in map(np.flatnonzero, (curved, ~curved)):
            for start in range(0, len(own), _TRIANGLES_AT_ONCE):
                cells = self._cells[some := own[start : start + _TRIANGLES_AT_ONCE]]
                rule = (
                    curved_rule(cells, degree)
                    if curved[some[0]]
                    else cell_rule(cells, *basix.make_quadrature(cells.shape, degree))
                )
                table = tabulate(self._element, 0, rule.sides[None][1])[0, ..., 0]
                values = np.vecdot(table @ self._sums[some].swapaxes(0, 1), table)
                flux = np.sum(values[:2] / self._stretch(rule.points) ** 2, axis=0)
                yield Sums(cells.regions, rule.points, rule.weights, values[2:], flux)


class WallSums:
    """Those of w a' at the nodes of the walls that absorb, beside some regions."""

    def __init__(self, d: Discretisation, regions: np.ndarray, places: np.ndarray) -> None:
        space, self._parts = d.equations.pressure, []
        for wall, groups in d.boundary.edges.items():
            for group in groups if wall.admittance(1.0) else ():
                cells, numbers = group.select(regions[group.cells.regions])
                if len(cells):
                    rule = edge_rule(cells, numbers, *lobatto(d.equations.degree + 1))
                    basis = tabulate(space.element(cells.shape), 0, rule.sides[None][1])[0, ..., 0]
                    nodes = np.take_along_axis(space.nodes(cells), basis.argmax(axis=2), axis=1)
                    self._parts.append((wall, cells, rule, places[nodes], np.zeros(nodes.shape)))

    def add(self, w: np.ndarray, iterates: Iterates, slots: np.ndarray) -> None:
        """Add one step, given the slots of the unknowns. No node on a wall hangs."""
        for *_, nodes, sums in self._parts:
            sums += w[nodes] * iterates.rate(slots[nodes])

    def sums(self) -> Iterator[tuple[Wall, np.ndarray, np.ndarray, np.ndarray]]:
        """Walls, with regions, points and the weighted sums there."""
        for wall, cells, rule, _, sums in self._parts:
            yield wall, cells.regions, rule.points, rule.weights * sums


def _memory(operator: Operator, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The slots of phi in some cells of a PML, and what turns their rate into a flux."""
    layout, space = operator.layout, operator.discretisation.equations.flux
    places = np.searchsorted(layout.flux_unknowns, space.nodes(cells))
    return layout.flux_slots[places], layout.flux_scale[places]


@cache
def _flux_kernel(p: int) -> Callable[..., None]:
    slopes, n = np.ascontiguousarray(lagrange_basis(p, gauss(p)[0], 1)), p + 1

    @kernel
    def add(nodes, w, a, scratch, sums, slots, scale, before, after, step):  # type: ignore[no-untyped-def]
        ours, theirs, phi = scratch[0], scratch[1], np.zeros(2 * p * n * LANES)
        for batch in range(len(nodes)):
            gather(w, nodes, batch, ours)
            gather(a, nodes, batch, theirs)
            if batch < len(slots):
                for i in range(2 * p * n):
                    for lane in range(LANES):
                        slot = slots[batch, i, lane]
                        phi[i * LANES + lane] = scale[batch, i, lane] * (after[slot] - before[slot])
            share = 0.5 / step if batch < len(slots) else 0.0
            for axis in range(2):
                # Distances between nodes along a line, between lines, and the same for the flux.
                along, apart = (n * LANES, LANES) if axis else (LANES, n * LANES)
                flux_apart = LANES if axis else p * LANES
                for k in range(n):
                    first = load_line(ours, k * apart, along, n)
                    second = load_line(theirs, k * apart, along, n)
                    for g in range(p):
                        at = axis * p * n * LANES + k * flux_apart + g * along
                        flux = dot(slopes, g, second) + share * load(phi, at)
                        at += 2 * batch * p * n * LANES
                        store(sums, at, load(sums, at) + dot(slopes, g, first) * flux)

    return add


@kernel
def _add_outer_products(
    nodes: np.ndarray, rates: np.ndarray, fields: np.ndarray, phi: np.ndarray, sums: np.ndarray
) -> None:
    """Add q q+^T by component to the first two sums, and w times each inertia to the others."""
    n = sums.shape[2]
    ours, theirs, row, other = np.empty(2 * n), np.empty(2 * n), np.empty(n), np.empty(n)
    for cell in range(len(nodes)):
        for j in range(2 * n):
            ours[j], theirs[j] = 0.0, phi[cell, j]
        for i in range(nodes.shape[1]):
            w, a = fields[0, nodes[cell, i]], fields[1, nodes[cell, i]]
            for j in range(2 * n):
                ours[j] += rates[cell, i, j] * w
                theirs[j] += rates[cell, i, j] * a
        for j in range(n):
            row[j], other[j] = theirs[2 * j], theirs[2 * j + 1]
        for i in range(n):
            x, y = ours[2 * i], ours[2 * i + 1]
            for j in range(n):
                sums[cell, 0, i, j] += x * row[j]
                sums[cell, 1, i, j] += y * other[j]
        for k in range(2, sums.shape[1]):
            for j in range(n):
                row[j] = fields[k, nodes[cell, j]]
            for i in range(n):
                w = fields[0, nodes[cell, i]]
                for j in range(n):
                    sums[cell, k, i, j] += w * row[j]
