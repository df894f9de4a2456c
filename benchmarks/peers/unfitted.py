"""The cases of the comparison in dolfinx-unfitted, on the lean meshes that create_problem makes."""

from typing import NamedTuple

from mpi4py import MPI

from numba.core.registry import cpu_target

import dolfinx_unfitted as du
from harness import Run

# No solver's imports are timed. Numba defers 80 of its modules until a kernel is first called.
cpu_target.target_context.refresh()


class Tuning(NamedTuple):
    """What is chosen for each target: see benchmarks/tune.py."""

    degree: int
    cells: int


def set_up(case, p: Tuning, **data) -> Run:
    """`data` are the problem's initial values and sources."""
    exact = case.exact
    regions = {name: du.Circle(*circle) for name, circle in exact.circles.items()}
    materials = {name: du.Material(rho=rho, c=c) for name, (rho, c) in exact.materials.items()}
    mesh = du.create_mesh(
        MPI.COMM_SELF, [(-2, -2), (2, 2)], (p.cells, p.cells), regions, min_delta=0.01
    )
    problem = du.AcousticProblem(mesh, materials, degree=p.degree, **data)
    run = problem.start(case.t_end, scheme="auto")

    def advance() -> int:
        while not run.finished:
            run.step()
        return run.num_steps

    return Run(problem.num_unknowns, advance, lambda x: run.solution().pressure(x.T))
