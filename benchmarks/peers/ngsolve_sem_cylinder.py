"""The cylinder by Gauss-Lobatto spectral elements, on NGSolve's batched matrix kernels.

NGSolve has no such space, so the block mesh and the element matrices are made here in NumPy.
"""

from typing import NamedTuple

import ngsolve as ng
import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import KDTree

from harness import CYLINDER, Run, main
from ngsolve_dg import Operator, chebyshev

CASE, T = CYLINDER.exact, CYLINDER.t_end


class Tuning(NamedTuple):
    """What is chosen for each target."""

    order: int
    cells: int  # squares along the box
    hole: int  # squares along the hole that the O-grid fills
    outer: int  # layers between the hole and the circle
    inner: int  # layers between the circle and the core
    core: float  # half-width of the core, over the radius
    omega: float  # just above the largest discrete frequency


TUNED = {
    "1e-2": Tuning(6, 30, 11, 3, 2, 0.66, 612),
    "1e-4": Tuning(8, 35, 13, 3, 2, 0.68, 1191),
    "1e-6": Tuning(9, 44, 16, 4, 3, 0.66, 1906),
}


def block_mesh(p: Tuning, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Complex node positions, (element, node), of the squares, the outer ring and the disk."""

    def patch(m: int, n: int) -> list[np.ndarray]:
        s, t = ((np.arange(k)[:, None] + (nodes + 1) / 2) / k for k in (m, n))
        return [
            a.reshape(m * n, -1)
            for a in np.broadcast_arrays(s[:, None, :, None], t[None, :, None, :])
        ]

    def core(s: np.ndarray, t: np.ndarray) -> np.ndarray:
        a, b = 2 * s - 1, 2 * t - 1
        disc = a * np.sqrt(1 - b**2 / 2) + 1j * b * np.sqrt(1 - a**2 / 2)
        return p.core * CASE.radius * (0.55 * (a + 1j * b) + 0.45 * disc)

    h, centre, turns = 4 / p.cells, complex(*CASE.centre), 1j ** np.arange(4)[:, None, None]
    half = p.hole * h / 2
    middle = np.round((centre + (2 - half) * (1 + 1j)) / h) * h - (2 - half) * (1 + 1j)
    s, t = patch(p.cells, p.cells)
    squares = 4 * (s + 1j * t) - 2 - 2j
    offset = squares.mean(1) - middle
    squares = squares[np.maximum(abs(offset.real), abs(offset.imag)) > half]
    s, t = patch(p.outer, p.hole)
    arc = CASE.radius * np.exp(0.5j * np.pi * (t - 0.5))
    ring = (1 - s) * (centre + turns * arc) + s * (middle + turns * half * (1 + 1j * (2 * t - 1)))
    s, t = patch(p.inner, p.hole)
    rim = turns * (
        (1 - s) * core(np.ones_like(t), t) + s * CASE.radius * np.exp(0.5j * np.pi * (t - 0.5))
    )
    disk = centre + np.vstack([*rim, core(*patch(p.hole, p.hole))])
    return squares, np.vstack(ring), disk


def diagonal(values: np.ndarray) -> ng.BaseMatrix:
    entries = ng.la.CreateVVector(values.size)
    entries.FV().NumPy()[:] = values.ravel()
    return ng.la.DiagonalMatrix(entries)


def discretise(p: Tuning) -> tuple[ng.BaseVector, Operator, np.ndarray, np.ndarray, np.ndarray]:
    """The initial u, A in u_tt = -A u, node positions and numbers, the nodal-to-Legendre matrix."""
    top, eye = legendre.Legendre.basis(p.order), np.eye(p.order + 1)
    nodes = np.r_[-1, np.sort(top.deriv().roots().real), 1]
    modal = np.linalg.inv(legendre.legvander(nodes, p.order))
    d = legendre.legvander(nodes, p.order - 1) @ legendre.legder(modal)
    w = np.kron(*2 * [2 / (p.order * (p.order + 1) * top(nodes) ** 2)])
    d0, d1 = np.kron(d, eye), np.kron(eye, d)
    squares, ring, disk = block_mesh(p, nodes)
    z, k = np.vstack([squares, ring, disk]), len(squares)
    key = np.round(z.real * 1e7 + np.pi).astype(int) * 10**8 + np.round(
        z.imag * 1e7 + np.pi
    ).astype(int)
    _, first, dofs = np.unique(key.ravel(), return_index=True, return_inverse=True)
    dofs, points, size = dofs.reshape(z.shape), z.ravel()[first], first.size
    inside = (np.arange(len(z)) >= len(z) - len(disk))[:, None]
    z0, z1 = z[k:] @ d0.T, z[k:] @ d1.T
    det = np.vstack([np.full(squares.shape, (2 / p.cells) ** 2), (z0.conj() * z1).imag])
    mass = np.bincount(dofs.ravel(), (w * det / np.where(inside, CASE.rho * CASE.c**2, 1)).ravel())
    solve = diagonal((np.maximum(abs(points.real), abs(points.imag)) < 2 - 1e-9) / mass)
    scale = w / det[k:] / np.where(inside[k:], CASE.rho, 1)
    g00, g01, g11 = (
        diagonal(scale * g) for g in (abs(z1) ** 2, -(z0.conj() * z1).real, abs(z0) ** 2)
    )
    plain, mapped, m = dofs[:k].tolist(), dofs[k:].tolist(), z0.size
    slots = np.arange(m).reshape(z0.shape)
    stiffness = ng.la.ConstEBEMatrix(
        size, size, ng.Matrix(d0.T * w @ d0 + d1.T * w @ d1), plain, plain
    )
    slots = np.hstack([slots, slots + m]).tolist()
    gradient = ng.la.ConstEBEMatrix(2 * m, size, ng.Matrix(np.vstack([d0, d1])), slots, mapped)
    u, force, slope, flux = (ng.la.CreateVVector(n) for n in (size, size, 2 * m, 2 * m))
    s0, s1, f0, f1 = slope[:m], slope[m:], flux[:m], flux[m:]

    def apply(x: ng.BaseVector, s: float, y: ng.BaseVector) -> None:
        stiffness.Mult(x, force)
        gradient.Mult(x, slope)
        f0.data = g00 * s0 + g01 * s1
        f1.data = g01 * s0 + g11 * s1
        gradient.MultTransAdd(1.0, flux, force)
        solve.MultAdd(s, force, y)

    u.FV().NumPy()[:] = CASE.initial(np.array([points.real, points.imag]))
    return u, apply, z, dofs, modal


def sample(values: np.ndarray, z: np.ndarray, modal: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Evaluate element-wise nodal values at x, by Newton's method in the nearest elements."""
    n, target, out = len(modal), x[0] + 1j * x[1], np.full(x.shape[1], np.nan)
    shape, field = (modal @ a.reshape(-1, n, n) @ modal.T for a in (z, values))
    centres, d = z.mean(1), np.vstack([legendre.legder(np.eye(n)), np.zeros(n)])
    for nearest in KDTree(np.c_[centres.real, centres.imag]).query(x.T, 9)[1].T:
        todo = np.flatnonzero(np.isnan(out))
        c, r = shape[nearest[todo]], np.zeros((2, todo.size))
        for _ in range(6):
            a, b = legendre.legvander(r, n - 1)
            at, z0, z1 = (
                np.einsum("ei,eij,ej->e", i, c, j) for i, j in ((a, b), (a @ d, b), (a, b @ d))
            )
            miss = target[todo] - at
            step = (
                np.array([(miss.conj() * z1).imag, (z0.conj() * miss).imag]) / (z0.conj() * z1).imag
            )
            r = np.clip(r + step, -1.1, 1.1)
        found = (abs(r).max(0) < 1 + 1e-9) & (abs(miss) < 1e-11)
        out[todo[found]] = np.einsum("ei,eij,ej->e", a, field[nearest[todo]], b)[found]
    return out


def set_up(p: Tuning) -> Run:
    u, a, z, dofs, modal = discretise(p)
    return Run(
        u.size,
        advance=lambda: chebyshev(u, a, p.omega, T),
        sample=lambda x: sample(u.FV().NumPy()[dofs], z, modal, x),
    )


if __name__ == "__main__":
    main(CYLINDER, set_up, TUNED)
