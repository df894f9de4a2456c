"""Evaluates a UFL integrand at quadrature points that are known only at run time.

FFCx fixes the points when it compiles, so it cannot follow a true curve. Here the lowered
integrand is walked once for all cells. It is linear in each argument, so its value is a sum

    factor(cell, point) * (a derivative of the test function) * (one of the trial function),

kept as a mapping from the pair of derivatives to the factor. Each term then costs one batched
matrix product with Basix's tables.
"""

import itertools
import operator
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl.classes as uc
from scipy import special
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_pre_traversal

from dolfinx_unfitted.fem.cells import Quadrature
from dolfinx_unfitted.fem.elements import QUADRILATERAL, Element, tabulate
from dolfinx_unfitted.fem.forms.coefficients import Formula
from dolfinx_unfitted.fem.forms.projection import Piecewise

__all__ = ["check_supported", "evaluate", "integrate"]

Side = str | None
Value = np.ndarray | float


class _Factor(NamedTuple):
    """One component of one derivative of an argument, on one side."""

    number: int
    side: Side
    component: int
    directions: tuple[int, ...]


Terms = dict[tuple[_Factor, ...], Value]

_POINTWISE: dict[type, Callable[..., Any]] = {
    uc.Abs: np.abs,
    uc.Power: np.power,
    uc.Sqrt: np.sqrt,
    uc.Exp: np.exp,
    uc.Ln: np.log,
    uc.Cos: np.cos,
    uc.Sin: np.sin,
    uc.Tan: np.tan,
    uc.Cosh: np.cosh,
    uc.Sinh: np.sinh,
    uc.Tanh: np.tanh,
    uc.Acos: np.arccos,
    uc.Asin: np.arcsin,
    uc.Atan: np.arctan,
    uc.Atan2: np.arctan2,
    uc.Erf: special.erf,
    uc.BesselJ: special.jv,
    uc.BesselY: special.yv,
    uc.BesselI: special.iv,
    uc.BesselK: special.kv,
    uc.MinValue: np.minimum,
    uc.MaxValue: np.maximum,
    uc.EQ: operator.eq,
    uc.NE: operator.ne,
    uc.LE: operator.le,
    uc.GE: operator.ge,
    uc.LT: operator.lt,
    uc.GT: operator.gt,
    uc.AndCondition: np.logical_and,
    uc.OrCondition: np.logical_or,
    uc.NotCondition: np.logical_not,
}
_SUPPORTED = (
    *_POINTWISE,
    *(uc.Sum, uc.Product, uc.Division, uc.Conditional, uc.Restricted, uc.Variable, uc.Label),
    *(uc.Indexed, uc.IndexSum, uc.ComponentTensor, uc.ListTensor, uc.MultiIndex, uc.Grad),
    *(uc.Zero, uc.RealValue, uc.Identity, uc.Constant, uc.SpatialCoordinate, uc.FacetNormal),
    *(uc.CellDiameter, uc.Argument, Piecewise, Formula),
)


def check_supported(integrand: uc.Expr) -> None:
    """Refuse, by name, what `integrate` cannot evaluate."""
    for derivative in extract_type(integrand, uc.ReferenceGrad):
        name = type(derivative.ufl_operands[0]).__name__
        raise ValueError(f"Grad of {name} is not supported in a form on an unfitted mesh.")
    for node in unique_pre_traversal(integrand):
        if isinstance(node, uc.Constant) and np.iscomplexobj(getattr(node, "value", 0.0)):
            raise ValueError(f"The Constant {node.value} is complex: use a real one for each part.")
        if not isinstance(node, _SUPPORTED):
            kind = type(node)
            raise ValueError(
                f"{kind.__name__} (from {kind.__module__}) is not supported in a form on an "
                "unfitted mesh."
            )


def evaluate(expression: uc.Expr, quadrature: Quadrature) -> np.ndarray:
    """A lowered expression with no argument at the points of a rule, shape (m, components, k)."""
    walk, shape = _Walk(quadrature), quadrature.weights.shape
    with np.errstate(all="ignore"):
        terms = [walk.visit(expression, c, {}, None) for c in np.ndindex(expression.ufl_shape)]
    values = np.stack([np.broadcast_to(t.get((), 0.0), shape) for t in terms], axis=1)
    _check_finite(values.sum(axis=1), quadrature)
    return values


def integrate(integrand: uc.Expr, quadrature: Quadrature) -> dict[tuple[Side, ...], np.ndarray]:
    """Element tensors of a lowered integrand.

    Returns:
        For each combination of sides of the arguments, an array of shape (m,), (m, test
        functions) or (m, test functions, trial functions).
    """
    walk = _Walk(quadrature)
    tensors: dict[tuple[Side, ...], np.ndarray] = {}
    with np.errstate(all="ignore"):  # the branch that a conditional drops may be undefined
        terms = walk.visit(integrand, (), {}, None)
    for factors, value in terms.items():
        weights = quadrature.weights * value
        _check_finite(weights, quadrature)
        elements = [walk.elements[f.number] for f in factors]
        basis = [walk.basis(e, *f[1:]) for e, f in zip(elements, factors, strict=True)]
        match [table for table, _ in basis]:
            case []:
                term = weights.sum(axis=1)
            case [test]:
                term = weights @ test[0] if len(test) == 1 else (weights[:, None] @ test)[:, 0]
            case [test, trial]:
                term = (weights[..., None] * test).mT @ trial
        sides = tuple(f.side for f in factors)
        if sides not in tensors:
            tensors[sides] = np.zeros((len(weights), *(e.dim for e in elements)))
        tensors[sides][(slice(None), *(dofs for _, dofs in basis))] += term
    return tensors


class _Walk:
    """One pass over an integrand, with the tables and values that it has needed so far."""

    def __init__(self, quadrature: Quadrature) -> None:
        self.quadrature = quadrature
        self.elements: dict[int, Element] = {}
        self._known: dict[tuple, Any] = {}

    def visit(
        self, node: uc.Expr, component: tuple[int, ...], indices: dict[int, int], side: Side
    ) -> Terms:
        """One component of a node, for given values of its free indices."""
        key = (id(node), component, tuple(indices[i] for i in node.ufl_free_indices), side)
        if key not in self._known:
            self._known[key] = self._expand(node, component, indices, side)
        return self._known[key]

    def basis(
        self,
        element: Element,
        side: Side,
        component: int,
        directions: tuple[int, ...],
        values: np.ndarray | None = None,
    ) -> tuple[np.ndarray, slice]:
        """A physical derivative of a basis, shape (m or 1, k, n), and its n local unknowns.

        Given each cell's `values` of the unknowns, it is that of their function, with n = 1.
        Rectangles share the reference derivative, and leave its scale to the factor of the term.
        """
        cells, reference = self.quadrature.sides[side]
        order, blocks = len(directions), element.block_size
        key = (id(element.basix_element), side, order)
        if key not in self._known:  # the element is kept, so that no other takes its id
            self._known[key] = tabulate(element, order, reference), element
        tables = self._known[key][0][..., component if blocks == 1 else 0]
        dofs = slice(None) if blocks == 1 else slice(component, None, blocks)
        if values is not None and tables.shape[1] == 1:
            tables = (values[:, dofs] @ tables[:, 0].mT)[..., None]
        elif values is not None:
            tables = tables @ values[:, dofs, None]
        if order == 0 or cells.shape == QUADRILATERAL:
            return tables[basix.index(order - sum(directions), sum(directions))], dofs
        chain = cells.inverse_jacobians[..., None, None]
        table = sum(
            np.prod([chain[:, i, j] for i, j in zip(directions, axes, strict=True)], axis=0)
            * tables[basix.index(order - sum(axes), sum(axes))]
            for axes in itertools.product((0, 1), repeat=order)
        )
        return np.asarray(table), dofs

    def _expand(
        self, node: uc.Expr, component: tuple[int, ...], indices: dict[int, int], side: Side
    ) -> Terms:
        def visit(operand: uc.Expr) -> Terms:
            return self.visit(operand, component, indices, side)

        def number(operand: uc.Expr) -> Value:
            return self.visit(operand, (), indices, side).get((), 0.0)

        operands = node.ufl_operands
        match node:
            case uc.Sum():
                return _add([visit(operand) for operand in operands])
            case uc.Product():
                a, b = (visit(operand).items() for operand in operands)
                return _add([{tuple(sorted(f + g)): x * y} for f, x in a for g, y in b])
            case uc.Division():
                return {f: x / number(operands[1]) for f, x in visit(operands[0]).items()}
            case uc.Conditional():
                test, yes, no = number(operands[0]), visit(operands[1]), visit(operands[2])
                return {f: np.where(test, yes.get(f, 0.0), no.get(f, 0.0)) for f in yes | no}
            case uc.Indexed():
                fixed = [
                    int(i) if isinstance(i, uc.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                ]
                return self.visit(operands[0], tuple(fixed), indices, side)
            case uc.IndexSum():
                values = [indices | {node.index().count(): i} for i in range(node.dimension())]
                return _add([self.visit(operands[0], component, v, side) for v in values])
            case uc.ComponentTensor():
                bound = {i.count(): c for i, c in zip(operands[1], component, strict=True)}
                return self.visit(operands[0], (), indices | bound, side)
            case uc.ListTensor():
                return self.visit(operands[component[0]], component[1:], indices, side)
            case uc.Restricted():
                return self.visit(operands[0], component, indices, node.side())
            case uc.Variable():
                return visit(operands[0])
            case uc.Zero():
                return {}
            case uc.Grad() | uc.FormArgument():
                return self._field(node, component, side)
            case uc.Terminal():
                return {(): self._terminal(node, component, side)}
        return {(): _POINTWISE[type(node)](*map(number, operands))}

    def _terminal(self, node: uc.Terminal, component: tuple[int, ...], side: Side) -> Value:
        match node:
            case uc.Identity():
                return float(component[0] == component[1])
            case uc.Constant():
                return float(node.value[component])
            case uc.SpatialCoordinate():
                return self.quadrature.points[..., component[0]]
            case uc.CellDiameter():
                corners = self.quadrature.sides[self._checked(side, node)][0].offsets
                lengths = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3)
                return lengths.max(axis=(1, 2))[:, None]
            case uc.FacetNormal():
                if self.quadrature.normals is None:
                    raise ValueError("FacetNormal has no meaning in an integral over cells.")
                sign = -1.0 if self._checked(side, node) == "-" else 1.0
                return sign * self.quadrature.normals[..., component[0]]
        return float(node)

    def _field(self, node: uc.Expr, component: tuple[int, ...], side: Side) -> Terms:
        """A derivative of an argument or a coefficient."""
        while isinstance(node, uc.Grad | uc.Restricted):
            side = node.side() if isinstance(node, uc.Restricted) else side
            node = node.ufl_operands[0]
        rank = len(node.ufl_shape)
        index, directions = component[0] if rank else 0, tuple(sorted(component[rank:]))
        if isinstance(node, Formula) and not isinstance(node.data, dict):
            side = next(iter(self.quadrature.sides))  # it is the same on both
        cells, _ = self.quadrature.sides[self._checked(side, node)]
        scale: Value = 1.0
        if directions and cells.shape == QUADRILATERAL:
            scale = cells.inverse_jacobians[:, directions, directions].prod(axis=1, keepdims=True)
        if isinstance(node, uc.Argument):
            self.elements[node.number()] = node.ufl_function_space().element(cells.shape)
            return {(_Factor(node.number(), side, index, directions),): scale}
        if isinstance(node, Formula):
            if directions:
                raise ValueError(f"Grad of {node.name}, a Python function, is not supported.")
            if (node, side) not in self._known:
                self._known[node, side] = node.at(self.quadrature.points, cells.regions)
            return {(): self._known[node, side][component]}
        if (node, side) not in self._known:
            self._known[node, side] = node.cell_values(cells)
        element, values = node.element(cells.shape), self._known[node, side]
        return {(): scale * self.basis(element, side, index, directions, values)[0][..., 0]}

    def _checked(self, side: Side, node: uc.Expr) -> Side:
        if side not in self.quadrature.sides:
            remedy = "needs a side, '+' or '-'," if side is None else "has no side except"
            raise ValueError(f"{type(node).__name__} {node} {remedy} on an interface.")
        return side


def _check_finite(values: np.ndarray, quadrature: Quadrature) -> None:
    if not np.isfinite(values.sum()):
        x, y = quadrature.points.reshape(-1, 2)[np.isfinite(values).argmin()]
        raise ValueError(
            f"An expression is not finite at ({x:.6g}, {y:.6g}): check its functions for NaN, and "
            "its divisions, roots and logarithms."
        )


def _add(summands: list[Terms]) -> Terms:
    total: Terms = defaultdict(float)
    for terms in summands:
        for factors, value in terms.items():
            total[factors] = total[factors] + value
    return dict(total)
