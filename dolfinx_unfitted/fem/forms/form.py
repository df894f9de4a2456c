"""From a UFL form to element tensors: FFCx on straight cells, run-time quadrature elsewhere."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from dolfinx_unfitted.fem.cells import (
    Cells,
    Quadrature,
    cell_rule,
    curved_rule,
    edge_rule,
    seam_rule,
)
from dolfinx_unfitted.fem.elements import QUADRILATERAL, TRIANGLE, Rule, gauss
from dolfinx_unfitted.fem.forms.coefficients import Formula, RegionConstant
from dolfinx_unfitted.fem.forms.compiler import Kernel, on_shape
from dolfinx_unfitted.fem.forms.evaluator import check_supported, integrate
from dolfinx_unfitted.fem.measures import Seam, Volume
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.linalg.jit import kernel

__all__ = ["Blocks", "Form", "chunks", "lower"]

# Cells integrated at once: enough to hide Python, few enough that their tables stay small.
_CHUNK = {QUADRILATERAL: 4096, TRIANGLE: 256}


def chunks(cells: Cells, *, dense: bool = False) -> Iterator[Cells]:
    """The cells in runs that fit comfortably in memory; `dense` if each has its own matrix."""
    size = _CHUNK[TRIANGLE if dense else cells.shape]
    return (cells[start : start + size] for start in range(0, len(cells), size))


@dataclass(frozen=True)
class Blocks:
    """Element tensors of m cells, edges or arcs.

    Attributes:
        cells: For each argument of the form, the m cells whose basis functions it runs over.
        tensors: The distinct tensors, shape (distinct, [test functions, [trial functions]]).
        index: Which tensor each of the m has.
    """

    cells: tuple[Cells, ...]
    tensors: np.ndarray
    index: np.ndarray


class Form:
    """A UFL form on unfitted spaces, ready to be integrated. Collective.

    Args:
        form: A form whose measures are unfitted, and whose functions all live on one mesh.
        compiled: Whether FFCx serves the straight cells.

    Attributes:
        spaces: The spaces of the test and trial functions.
        dense: Whether each uncut cell has a matrix of its own.
    """

    def __init__(self, form: ufl.Form, *, compiled: bool = True) -> None:
        self.spaces: list[FunctionSpace] = [a.ufl_function_space() for a in form.arguments()]
        self.mesh, self.ufl_form = form.integrals()[0].subdomain_data().mesh, form
        lowered = lower(form)
        try:
            check_form_arity(lowered, form.arguments())
        except ArityMismatch as error:
            raise ValueError(f"The form is not linear in its arguments: {error}") from None
        uncut = [_Integral(integral, QUADRILATERAL, compiled) for integral in lowered.integrals()]
        cut = _merged(lowered.integrals()) if len(self.mesh.induced.triangles) else []
        self._integrals = {
            QUADRILATERAL: uncut,
            TRIANGLE: [_Integral(integral, TRIANGLE, compiled) for integral in cut],
        }
        self.dense = len(self.spaces) == 2 and not all(integral.repeats for integral in uncut)

    def blocks(self, cells: Cells) -> Iterator[Blocks]:
        """The tensors of everything that some of this rank's cells hold.

        A cell holds its interior, its edges, and its arc if it is on the "+" side. The caller
        bounds the memory by the number of cells.
        """
        for integral in self._integrals[cells.shape]:
            for blocks in integral.blocks(cells):
                keep = np.ones(len(blocks.index), dtype=bool)
                for space, side in zip(self.spaces, blocks.cells, strict=True):
                    keep &= space.covers[side.regions]
                if keep.any():
                    sides = tuple(side[keep] for side in blocks.cells)
                    yield Blocks(sides, blocks.tensors, blocks.index[keep])

    def tensors(self, cells: Cells, *, across: bool = False) -> np.ndarray:
        """The matrix of each of some cells, for a bilinear form whose test space is discontinuous.

        Args:
            cells: Distinct cells of this rank.
            across: Whether to append the columns of the cell across each one's arc.
        """
        m, n = (space.element(cells.shape).dim for space in self.spaces)
        tensors, order = np.zeros((len(cells), m, 1 + across, n)), np.argsort(cells.indices)
        for blocks in self.blocks(cells):
            test, trial = (side.indices for side in blocks.cells)
            rows = order[np.searchsorted(cells.indices, test, sorter=order)]
            _add(blocks.tensors, blocks.index, tensors[:, :, int(test[0] != trial[0])], rows)
        return tensors.reshape(len(cells), m, -1)


@kernel
def _add(tensors: np.ndarray, index: np.ndarray, sums: np.ndarray, rows: np.ndarray) -> None:
    """sums[rows] += tensors[index], without the three copies that NumPy would make."""
    for k in range(len(rows)):
        for i, j in np.ndindex(tensors.shape[1:]):
            sums[rows[k], i, j] += tensors[index[k], i, j]


def lower(expression: Any) -> Any:
    """An expression or a form in the few operators that the evaluator knows, or an error."""
    lowered = remove_complex_nodes(apply_derivatives(apply_algebra_lowering(expression)))
    is_form = isinstance(lowered, ufl.Form)
    for part in [i.integrand() for i in lowered.integrals()] if is_form else [lowered]:
        check_supported(part)
    return lowered


def _merged(integrals: Sequence[ufl.classes.Integral]) -> list[ufl.classes.Integral]:
    """Integrals for triangles, where those that differ only in the rule for uncut cells are one."""
    merged: dict[Any, ufl.classes.Integral] = {}
    for number, integral in enumerate(integrals):
        selection = integral.subdomain_data()
        key: Any = number
        if isinstance(selection, Volume) and selection.rule is not None:
            key = selection.regions.tobytes(), repr(integral.metadata())
        if key in merged:
            integral = integral.reconstruct(merged[key].integrand() + integral.integrand())
        merged[key] = integral
    return list(merged.values())


class _Integral:
    """One integral of a form on one shape of cell, with its rule and kernel."""

    def __init__(
        self, integral: ufl.classes.Integral, shape: basix.CellType, compiled: bool
    ) -> None:
        self.integrand, self.selection = integral.integrand(), integral.subdomain_data()
        self.rank = len(extract_type(self.integrand, ufl.classes.Argument))
        coefficients = extract_type(self.integrand, ufl.classes.Coefficient)
        self.repeats = not (
            extract_type(self.integrand, ufl.classes.SpatialCoordinate)
            or not all(isinstance(c, RegionConstant) for c in coefficients)
        )
        self._shape, self._metadata, self.kernel = shape, integral.metadata(), None
        in_python = any(isinstance(c, Formula) for c in coefficients)
        if compiled and isinstance(self.selection, Volume) and not in_python:
            self.kernel = Kernel(self.selection.mesh.comm, self.integrand, shape, self.rule)

    @cached_property
    def degree(self) -> int:
        if "quadrature_degree" in self._metadata:
            return self._metadata["quadrature_degree"]
        return max(estimate_total_polynomial_degree(on_shape(self.integrand, self._shape)[0]), 1)

    @cached_property
    def rule(self) -> Rule:
        if self._shape == QUADRILATERAL and self.selection.rule is not None:
            return self.selection.rule
        points, weights = basix.make_quadrature(self._shape, self.degree)
        return np.asarray(points), np.asarray(weights)

    def blocks(self, cells: Cells) -> Iterator[Blocks]:
        if not len(cells):
            return
        selection = self.selection
        if isinstance(selection, Volume):
            cells = cells[selection.regions[cells.regions]]
            if len(straight := cells[cells.arcs < 0]):
                yield from self._straight(straight)
            if len(curved := cells[cells.arcs >= 0]):
                yield from self._integrate(curved_rule(curved, self.degree))
        elif isinstance(selection, Seam):
            cells = cells[cells.arcs >= 0]
            if len(plus := cells[selection.pairs[cells.regions, cells.across().regions]]):
                yield from self._integrate(seam_rule(plus, self.degree))
        else:
            lumped = selection.rule if cells.shape == QUADRILATERAL else None
            for edges in selection.edges:
                held = edges.select(np.isin(edges.cells.indices, cells.indices))
                if len(held.cells):
                    rule = lumped or gauss(self.degree // 2 + 1)
                    yield from self._integrate(edge_rule(*held, *rule))

    def _straight(self, cells: Cells) -> Iterator[Blocks]:
        distinct, index = cells, np.arange(len(cells))
        if self.repeats and cells.shape == QUADRILATERAL:
            distinct, index = cells.distinct()
        if self.kernel:
            yield Blocks(self.rank * (cells,), self.kernel(distinct), index)
            return
        quadrature = cell_rule(distinct, *self.rule)
        for tensors in integrate(self.integrand, quadrature).values():
            yield Blocks(self.rank * (cells,), tensors, index)

    def _integrate(self, quadrature: Quadrature) -> Iterator[Blocks]:
        for sides, tensors in integrate(self.integrand, quadrature).items():
            cells = tuple(quadrature.sides[side][0] for side in sides)
            yield Blocks(cells, tensors, np.arange(len(tensors)))
