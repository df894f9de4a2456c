"""Basix elements of the pressure and the flux, and the one-dimensional rules under them."""

from functools import cache
from typing import Any, Literal

import basix
import basix.ufl
import numpy as np

__all__ = [
    "MAX_DEGREE",
    "QUADRILATERAL",
    "SHAPES",
    "TRIANGLE",
    "Element",
    "Family",
    "element",
    "flux_rule",
    "gauss",
    "lagrange_basis",
    "line_stiffness",
    "lobatto",
    "node_weights",
    "tabulate",
    "tensor_order",
    "tensor_rule",
]

MAX_DEGREE = 8
QUADRILATERAL, TRIANGLE = SHAPES = basix.CellType.quadrilateral, basix.CellType.triangle

Element = Any  # basix.ufl keeps the base class of its elements private
Family = Literal["pressure", "flux", "constant"]
Rule = tuple[np.ndarray, np.ndarray]


@cache
def gauss(n: int) -> Rule:
    """The n Gauss points on [0, 1], ascending, and their weights."""
    points, weights = np.polynomial.legendre.leggauss(n)
    return (points + 1) / 2, weights / 2


@cache
def lobatto(n: int) -> Rule:
    """The n Gauss-Lobatto points on [0, 1], ascending, and their weights."""
    rule = basix.make_quadrature(basix.CellType.interval, 2 * n - 3, basix.QuadratureType.gll)
    points, weights = np.ravel(rule[0]), np.ravel(rule[1])
    order = np.argsort(points)
    return points[order], weights[order]


def node_weights(p: int) -> np.ndarray:
    """The Lobatto weights on a uniform line of cells, where two cells share each end."""
    weights = lobatto(p + 1)[1].copy()
    weights[[0, p]] *= 2
    return weights


def tensor_rule(along_x: Rule, along_y: Rule) -> Rule:
    """Product of two rules on the unit square, with x running fastest."""
    points = np.stack(np.meshgrid(along_x[0], along_y[0]), axis=-1).reshape(-1, 2)
    return points, np.outer(along_y[1], along_x[1]).ravel()


def lagrange_basis(degree: int, points: np.ndarray, derivative: int = 0) -> np.ndarray:
    """Lagrange polynomials of the ascending Lobatto points, shape (*points.shape, degree + 1)."""
    line = _lagrange(basix.CellType.interval, degree).basix_element
    table = line.tabulate(derivative, points.reshape(-1, 1))[derivative, :, :, 0]
    return table[:, np.argsort(line.points[:, 0])].reshape(*points.shape, degree + 1)


def line_stiffness(degree: int) -> np.ndarray:
    """The integrals over [0, 1] of the products of the derivatives of those polynomials."""
    points, weights = gauss(degree)
    slopes = lagrange_basis(degree, points, 1)
    return (slopes.T * weights) @ slopes


@cache
def element(family: Family, shape: basix.CellType, degree: int) -> Element:
    """The element of a space on one shape of cell.

    The pressure is Q_p on quadrilaterals and P_p on triangles. Both have the Lobatto points on
    their edges, so they join continuously. The flux is Q_{p-1,p} x Q_{p,p-1} and P_p x P_p,
    which holds the gradient of the pressure.
    """
    if family == "constant":
        return basix.ufl.element("DG", shape, 0)
    if family == "pressure":
        return _lagrange(shape, degree)
    if shape == TRIANGLE:
        return basix.ufl.blocked_element(_lagrange(shape, degree), shape=(2,))
    return _staggered_flux(degree)


def flux_rule(p: int) -> Rule:
    """The rule at the nodes of the flux in the unit square: those of q_x, then those of q_y."""
    rules = tensor_rule(gauss(p), lobatto(p + 1)), tensor_rule(lobatto(p + 1), gauss(p))
    points, weights = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    return points, weights


@cache
def tensor_order(degree: int) -> np.ndarray:
    """Basix's number of the Q_p node in row b and column a, as an array indexed [b, a]."""
    points = np.round(_lagrange(QUADRILATERAL, degree).basix_element.points, 12)
    return np.lexsort(points.T).reshape(degree + 1, degree + 1)


def tabulate(element: Element, order: int, points: np.ndarray) -> np.ndarray:
    """Basis functions and their derivatives at reference points of shape (cells, points, 2).

    Returns:
        Shape (derivatives, cells, points, functions, components), in Basix's order of
        derivatives. A blocked element gives the table of one scalar block.
    """
    table = element.basix_element.tabulate(order, points.reshape(-1, 2))
    return table.reshape(len(table), *points.shape[:2], *table.shape[2:])


@cache
def _lagrange(shape: basix.CellType, degree: int) -> Element:
    variants = basix.LagrangeVariant
    variant = variants.gll_centroid if shape == TRIANGLE else variants.gll_warped
    return basix.ufl.element("Lagrange", shape, degree, lagrange_variant=variant)


def _staggered_flux(degree: int) -> Element:
    """Q_{p-1,p} x Q_{p,p-1}, each component nodal on Gauss points along its own direction."""
    n = degree + 1
    kept = np.ones((2, n, n), dtype=bool)  # [component, degree in x, degree in y]
    kept[0, degree, :] = kept[1, :, degree] = False
    span = np.eye(2 * n * n)[kept.ravel()]

    along, across = gauss(degree), lobatto(n)
    points = np.vstack([tensor_rule(along, across)[0], tensor_rule(across, along)[0]])
    dofs = np.arange(len(points))
    evaluations = np.zeros((len(points), 2, len(points), 1))
    evaluations[dofs, dofs // (degree * n), dofs] = 1
    created = basix.create_custom_element(
        QUADRILATERAL,
        (2,),
        span,
        [4 * [np.zeros((0, 2))], 4 * [np.zeros((0, 2))], [points]],
        [4 * [np.zeros((0, 2, 0, 1))], 4 * [np.zeros((0, 2, 0, 1))], [evaluations]],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        True,
        degree - 1,
        degree,
        basix.PolysetType.standard,
    )
    return basix.ufl.wrap_element(_QuickToName(created._e))


class _QuickToName(basix.finite_element.FiniteElement):
    """Basix names a custom element by printing each entry of M, which for arrays takes seconds."""

    @property
    def M(self) -> list:
        return [[matrix.tolist() for matrix in entity] for entity in super().M]
