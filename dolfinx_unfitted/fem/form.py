"""From a UFL form to element tensors: FFCx on straight cells, run-time quadrature elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass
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
from dolfinx_unfitted.fem.coefficients import Formula, RegionConstant
from dolfinx_unfitted.fem.compiler import Kernel, on_shape
from dolfinx_unfitted.fem.elements import QUADRILATERAL, SHAPES, TRIANGLE, Rule, gauss
from dolfinx_unfitted.fem.evaluator import check_supported, integrate
from dolfinx_unfitted.fem.measures import Seam, Volume
from dolfinx_unfitted.fem.space import FunctionSpace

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
        self._integrals = [_Integral(integral, compiled) for integral in lowered.integrals()]
        self.dense = len(self.spaces) == 2 and not all(i.repeats for i in self._integrals)

    def blocks(self, cells: Cells) -> Iterator[Blocks]:
        """The tensors of everything that some of this rank's cells hold.

        A cell holds its interior, its edges, and its arc if it is on the "+" side. The caller
        bounds the memory by the number of cells.
        """
        for integral in self._integrals:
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
            tensors[rows, :, int(test[0] != trial[0])] += blocks.tensors[blocks.index]
        return tensors.reshape(len(cells), m, -1)


def lower(expression: Any) -> Any:
    """An expression or a form in the few operators that the evaluator knows, or an error."""
    lowered = remove_complex_nodes(apply_derivatives(apply_algebra_lowering(expression)))
    is_form = isinstance(lowered, ufl.Form)
    for part in [i.integrand() for i in lowered.integrals()] if is_form else [lowered]:
        check_supported(part)
    return lowered


class _Integral:
    """One integral of a form, with its rules and kernels."""

    def __init__(self, integral: ufl.classes.Integral, compiled: bool) -> None:
        self.integrand, self.selection = integral.integrand(), integral.subdomain_data()
        self.rank = len(extract_type(self.integrand, ufl.classes.Argument))
        mesh = self.selection.mesh
        shapes = SHAPES if len(mesh.induced.triangles) else SHAPES[:1]
        self.degrees = {
            shape: integral.metadata()["quadrature_degree"]
            if "quadrature_degree" in integral.metadata()
            else max(estimate_total_polynomial_degree(on_shape(self.integrand, shape)[0]), 1)
            for shape in shapes
        }
        coefficients = extract_type(self.integrand, ufl.classes.Coefficient)
        self.repeats = not (
            extract_type(self.integrand, ufl.classes.SpatialCoordinate)
            or not all(isinstance(c, RegionConstant) for c in coefficients)
        )
        self.kernels = {}
        if isinstance(self.selection, Volume):
            self.rules = {shape: self._rule(shape) for shape in shapes}
            if compiled and not any(isinstance(c, Formula) for c in coefficients):
                self.kernels = {
                    shape: Kernel(mesh.comm, self.integrand, shape, rule)
                    for shape, rule in self.rules.items()
                }

    def blocks(self, cells: Cells) -> Iterator[Blocks]:
        if not len(cells):
            return
        selection, degree = self.selection, self.degrees[cells.shape]
        if isinstance(selection, Volume):
            cells = cells[selection.regions[cells.regions]]
            if len(straight := cells[cells.arcs < 0]):
                yield from self._straight(straight)
            if len(curved := cells[cells.arcs >= 0]):
                yield from self._integrate(curved_rule(curved, degree))
        elif isinstance(selection, Seam):
            cells = cells[cells.arcs >= 0]
            if len(plus := cells[selection.pairs[cells.regions, cells.across().regions]]):
                yield from self._integrate(seam_rule(plus, degree))
        else:
            lumped = selection.rule if cells.shape == QUADRILATERAL else None
            for edges in selection.edges:
                held = edges.select(np.isin(edges.cells.indices, cells.indices))
                if len(held.cells):
                    yield from self._integrate(edge_rule(*held, *lumped or gauss(degree // 2 + 1)))

    def _rule(self, shape: basix.CellType) -> Rule:
        if shape == QUADRILATERAL and self.selection.rule is not None:
            return self.selection.rule
        points, weights = basix.make_quadrature(shape, self.degrees[shape])
        return np.asarray(points), np.asarray(weights)

    def _straight(self, cells: Cells) -> Iterator[Blocks]:
        distinct, index = cells, np.arange(len(cells))
        if self.repeats and cells.shape == QUADRILATERAL:
            distinct, index = cells.distinct()
        if self.kernels:
            yield Blocks(self.rank * (cells,), self.kernels[cells.shape](distinct), index)
            return
        quadrature = cell_rule(distinct, *self.rules[cells.shape])
        for tensors in integrate(self.integrand, quadrature).values():
            yield Blocks(self.rank * (cells,), tensors, index)

    def _integrate(self, quadrature: Quadrature) -> Iterator[Blocks]:
        for sides, tensors in integrate(self.integrand, quadrature).items():
            cells = tuple(quadrature.sides[side][0] for side in sides)
            yield Blocks(cells, tensors, np.arange(len(tensors)))
