"""The paper's Example 3 in NGSolve: body-fitted DG.

With q eliminated the problem is u_tt + A u = g cos(w t), from rest. Its solution,

    u(t) = cos(t sqrt(A)) u(0) + (cos(w t) - cos(t sqrt(A))) / (A - w^2) g,

is summed as one Chebyshev series, so the source costs no further product with A.
"""

import ngsolve as ng
import numpy as np
from scipy.fft import dct

from harness import TWO_CIRCLES, Run, main
from ngsolve_dg import Operator, Tuning, discretise

CASE, T = TWO_CIRCLES.exact, TWO_CIRCLES.t_end
TUNED = {
    "1e-2": Tuning(4, 4, 0.14, 1, 1006, gap=0.06),
    "1e-4": Tuning(6, 6, 0.1, 1, 1891, gap=0.06),
    "1e-6": Tuning(7, 7, 0.075, 1, 2520, gap=0.06),
}


def clenshaw(u: ng.BaseVector, g: ng.BaseVector, a: Operator, omega: float) -> int:
    """Replace u(0) by u(T), in polynomials of 1 - 2 A / omega^2."""
    count, w = int(omega * T) + 50, CASE.omega
    root = omega * np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count))
    forced = (
        T**2 / 2 * np.sinc((root + w) * T / (2 * np.pi)) * np.sinc((root - w) * T / (2 * np.pi))
    )
    weights = dct([np.cos(root * T), forced]).T / count
    weights = weights[: np.flatnonzero(abs(weights[:, 0]) > 1e-9)[-1] + 1].tolist()
    b, change = u.CreateVector(), u.CreateVector()
    b[:], change[:] = 0.0, 0.0
    for of_u, of_g in weights[:0:-1]:
        change.data += of_u * u + of_g * g
        a(b, -4 / omega**2, change)
        b.data += change
    change.data += weights[0][0] / 2 * u + weights[0][1] / 2 * g
    a(b, -2 / omega**2, change)
    u.data = change
    return len(weights)


def set_up(p: Tuning) -> Run:
    project, a = discretise(CASE, p)
    x, y = ng.x, ng.y
    left, right = ((x - c[0]) ** 2 + y**2 - r**2 for c, r in CASE.circles.values())
    waves = ng.sin(3 * np.pi * x) * ng.sin(3 * np.pi * y)
    inside = ng.sin(left) * ng.sin(right) * waves * waves * waves
    factor = ng.IfPos(left * right, 2, 1)
    laplacian = inside.Diff(x).Diff(x) + inside.Diff(y).Diff(y)
    u = project((factor * inside).Compile())
    g = project((-factor * (CASE.omega**2 * inside + laplacian)).Compile())
    return Run(
        u.space.ndof,
        advance=lambda: clenshaw(u.vec, g.vec, a, p.omega),
        sample=lambda x: u(u.space.mesh(*x)).ravel(),
    )


if __name__ == "__main__":
    main(TWO_CIRCLES, set_up, TUNED)
