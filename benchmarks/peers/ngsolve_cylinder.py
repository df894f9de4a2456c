"""The cylinder in NGSolve: body-fitted DG."""

import ngsolve as ng

from harness import CYLINDER, Run, main
from ngsolve_dg import Tuning, chebyshev, discretise

CASE, T = CYLINDER.exact, CYLINDER.t_end
TUNED = {
    "1e-2": Tuning(7, 7, 0.15, 0.65, 614),
    "1e-4": Tuning(8, 9, 0.12, 0.62, 1192),
    "1e-6": Tuning(11, 12, 0.118, 0.65, 1834),
}


def set_up(p: Tuning) -> Run:
    project, a = discretise(CASE, p)
    squared = (ng.x - CASE.source[0]) ** 2 + (ng.y - CASE.source[1]) ** 2
    u = project(ng.exp(-squared / CASE.width**2))
    return Run(
        u.space.ndof,
        advance=lambda: chebyshev(u.vec, a, p.omega, T),
        sample=lambda x: u(u.space.mesh(*x)).ravel(),
    )


if __name__ == "__main__":
    main(CYLINDER, set_up, TUNED)
