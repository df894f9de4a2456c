"""Which frequencies the initial data of a run hold."""

import numpy as np
import ufl

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.fem.cells import cell_rule
from dolfinx_unfitted.fem.elements import lagrange_basis, lobatto
from dolfinx_unfitted.fem.forms.evaluator import evaluate
from dolfinx_unfitted.fem.forms.form import chunks, lower
from dolfinx_unfitted.model.spectra import PowerSpectrum

__all__ = ["data_spectrum"]


def data_spectrum(equations: Equations, data: ufl.core.expr.Expr) -> PowerSpectrum | None:
    """That of an initial field, judged on the uncut cells. None if it is constant. Collective.

    The mean of omega^2 is |c grad u|^2 / |u|^2, and that of omega^4 is |c^2 Laplace u|^2 / |u|^2.
    With these two, omega^2 is given a gamma distribution, which is exact for a Gaussian pulse and
    for a single mode.
    """
    p, sums, lowered = equations.degree, np.zeros(3), lower(data)
    nodes, weights = lobatto(p + 1)
    slopes, weights = lagrange_basis(p, nodes, 1), np.outer(weights, weights).ravel()
    points = np.stack(np.meshgrid(nodes, nodes), axis=2).reshape(-1, 2)
    dx, dy = np.kron(np.eye(p + 1), slopes).T, np.kron(slopes, np.eye(p + 1)).T
    with collective(equations.comm):
        for cells in chunks(equations.pressure.cells[0]):
            sides, rule = cells.offsets[:, 3], cell_rule(cells, points, weights)
            rate_x, rate_y = (equations.medium.phase_speed[cells.regions] / sides.T)[..., None]
            for u in evaluate(lowered, rule).swapaxes(0, 1):
                ux, uy = rate_x * (u @ dx), rate_y * (u @ dy)
                laplacian = rate_x * (ux @ dx) + rate_y * (uy @ dy)
                sums += [np.vdot(rule.weights, x) for x in (u * u, ux * ux + uy * uy, laplacian**2)]
    size, first, second = equations.comm.allreduce(sums)
    transit = equations.mesh.induced.grid.spacing.min() / np.nanmax(equations.medium.phase_speed)
    if not first * transit**2 > 1e-20 * size:
        return None
    shape = 1 / np.clip(second * size / first**2 - 1, 0.01, 10)
    x = np.linspace(0, 1 + 40 / shape, 400)[1:]
    density = (shape - 1) * np.log(x) - shape * x
    shares = np.exp(density - density.max())
    return PowerSpectrum(np.sqrt(first / size * x), shares / shares.sum())
