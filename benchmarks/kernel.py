"""The bulk kernel at degree 5, against the machine's limits and against an assembled product.

A leapfrog step reads two vectors and writes one of them back: 24 bytes an unknown. The limits are
measured in the same run, by a loop with just that traffic and by a dense matrix product. Under
mpirun, each rank measures the bandwidth while the others do too, and nothing else is done.
"""

import argparse
import time

from mpi4py import MPI

import numba
import numpy as np

import dolfinx_unfitted as du
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.solver.planning.eigenvalues import random_field
from dolfinx_unfitted.timestepping.system import NO_FORCE

DEGREE = 5
BYTES, FLOPS = 24, 4 * (DEGREE + 1) + 4  # two rows of p + 1 multiply-adds, and the update


def fastest(work, repeats=15):
    times = []
    for _ in range(repeats):
        MPI.COMM_WORLD.barrier()
        begun = time.perf_counter()
        work()
        times.append(MPI.COMM_WORLD.allreduce(time.perf_counter() - begun, MPI.MAX))
    return min(times)


@numba.njit
def stream(x, y):
    for i in range(len(x)):
        y[i] = 2 * x[i] - y[i]


def bandwidth(size):
    x, y = aligned_zeros(2, size)
    x[:] = 1
    return MPI.COMM_WORLD.size * BYTES * size / fastest(lambda: stream(x, y))


def plain_grid(cells):
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (cells, cells))
    return du.AcousticProblem(mesh, {"background": du.Material(rho=1, c=1)}, degree=DEGREE)


def leapfrog_rate(problem):
    operator = problem._planner.operator
    x, y = random_field(operator), random_field(operator, 1)
    return problem.num_unknowns / fastest(lambda: operator.leap(x, y, 1e-6, NO_FORCE))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=640)
    cells = parser.parse_args().cells
    streaming = bandwidth((DEGREE * cells) ** 2 // MPI.COMM_WORLD.size)
    if MPI.COMM_WORLD.size > 1:
        if MPI.COMM_WORLD.rank == 0:
            print(f"{MPI.COMM_WORLD.size} ranks together stream {streaming / 1e9:.1f} GB/s")
        return
    a = np.ones((1000, 1000))
    flops = 2e9 / fastest(lambda: a @ a, 5)
    roof, large = min(streaming / BYTES, flops / FLOPS), leapfrog_rate(plain_grid(cells))
    small = plain_grid(130)
    matrix = small.matrices.stiffness
    x, y = matrix.createVecs()
    x.set(1.0)
    fast, assembled = leapfrog_rate(small), x.size / fastest(lambda: matrix.mult(x, y))
    print("| Measure, on one core | Value |\n| --- | --: |")
    print(f"| Memory bandwidth | {streaming / 1e9:.1f} GB/s |")
    print(f"| Dense matrix product | {flops / 1e9:.0f} GFLOP/s |")
    print(f"| Roofline | {roof / 1e6:.0f} million unknowns/s |")
    print(f"| Leapfrog step on {cells} x {cells} cells | {large / 1e6:.0f} million unknowns/s |")
    print(f"| Share of the roofline | {large / roof:.0%} |")
    print(f"| Leapfrog step on 130 x 130 cells | {fast / 1e6:.0f} million unknowns/s |")
    print(
        f"| PETSc's product with the stiffness there | {assembled / 1e6:.0f} million unknowns/s |"
    )
    print(f"| Their ratio | {fast / assembled:.1f} |")


if __name__ == "__main__":
    main()
