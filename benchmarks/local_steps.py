"""Local time stepping: its speed, the eigenvalues of a step, and a long run from random data."""

import argparse
import itertools
import sys
import time
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from dolfinx_unfitted.timestepping.scheme import TaylorScheme

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from stability import largest_growth, local_expansion, strip

AIR, ROD = du.Material(rho=1, c=1), du.Material(rho=2.5, c=0.7)


def two_circles(cells, radius, gap):
    """A box of unit cells with two circles side by side near its middle."""
    x, y = cells / 2 + 0.137, cells / 2 + 0.291
    regions = {f"rod {k}": du.Circle((x + k * (radius + gap / 2), y), radius) for k in (-1, 1)}
    return du.create_mesh(MPI.COMM_SELF, [(0, 0), (cells, cells)], (cells, cells), regions)


def standing_wave(cells, radius, order, t_end, local):
    """The seconds, the error and the substeps of a run. Equal materials make the wave exact."""
    k = 2 * np.pi * 20 / 128

    def wave(x):
        return np.sin(k * x[0]) * np.sin(k * x[1])

    begun = time.process_time()
    mesh = two_circles(cells, radius, 0.01)
    materials = dict.fromkeys(mesh.induced.names, AIR)
    problem = du.AcousticProblem(mesh, materials, degree=4, initial_pressure=wave)
    run = problem.start(t_end, order=order, local_steps=local)
    while not run.finished:
        run.step()
    seconds = time.process_time() - begun
    points = cells / 2 + np.random.default_rng(0).normal(size=(4000, 2)).clip(-3, 3) * 20
    error = run.solution().pressure(points) - wave(points.T) * np.cos(2**0.5 * k * t_end)
    return seconds, np.linalg.norm(error) / np.linalg.norm(wave(points.T)), run.substeps


def speed(arguments):
    for local in (False, True):  # load the kernels
        standing_wave(128, 0.6, 4, 0.01, local)
    print(
        "| Cells | Radius, cells | Order | Substeps | Global, s | Local, s | Ratio "
        "| Global error | Local error |"
    )
    print("| --- | --: | --: | --- |" + 5 * " --: |")
    for cells, radius, order in [(128, 2, 4), (128, 2, 8), (128, 16, 4), (512, 2, 4), (512, 2, 8)]:
        (slow, error, _), (fast, local_error, substeps) = (
            standing_wave(cells, radius, order, arguments.time, local) for local in (False, True)
        )
        print(
            f"| {cells} x {cells} | {radius} | {order} | {substeps} | {slow:.1f} | {fast:.1f} "
            f"| {slow / fast:.1f} | {error:.2e} | {local_error:.2e} |",
            flush=True,
        )


def stability(arguments):
    materials = [ROD, du.Material(rho=1e-3, c=0.23), du.Material(rho=7.9, c=4), du.Obstacle("soft")]
    orders = {1: (1, 2, 4), 2: (3, 4, 5, 6), 3: (4, 7, 8), 4: (8,), 5: (8,)}
    growths = []
    for degree, material in itertools.product(orders, materials):
        problem = strip(degree, material)
        for order, fraction in itertools.product(orders[degree], (1.0, 0.8, 0.6)):
            growths.append(largest_growth(local_expansion(problem, order, fraction)))
            print(f"degree {degree}, order {order}, {material}, {fraction}: {growths[-1]:.1e}")
    print(
        f"{len(growths)} cases: the largest spectral radius is 1 + {max(growths):.1e}", flush=True
    )


def endurance(arguments):
    rng = np.random.default_rng(0)
    mesh = du.create_mesh(
        MPI.COMM_SELF, [(0, 0), (22, 14)], (22, 14), {"rod": du.Circle((4.3, 4.6), 0.7)}
    )
    print("| Degree | Order | Substeps | Energy after 1,000 steps | At the end | Largest rise |")
    print("| --: | --: | --- | --: | --: | --: |")
    for degree, order in [(2, 4), (3, 8)]:
        problem = du.AcousticProblem(
            mesh,
            {"background": AIR, "rod": ROD},
            degree=degree,
            initial_pressure=lambda x: rng.normal(size=x.shape[1]),
        )
        step = problem._planner._hierarchy(TaylorScheme(order)).largest_step
        run = problem.start(order=order, time_step=step)
        energies = [run.solution().energy()]
        while run.num_steps < arguments.steps:
            run.step()
            if run.num_steps % 1000 == 0:
                energies.append(run.solution().energy())
        share = np.array(energies) / energies[0]
        print(
            f"| {degree} | {order} | {run.substeps} | {share[1]:.4f} | {share[-1]:.4f} "
            f"| {np.diff(share).max():.1e} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["speed", "stability", "endurance"])
    parser.add_argument("--time", type=float, default=1.0, help="for speed")
    parser.add_argument("--steps", type=int, default=100_000, help="for endurance")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    globals()[arguments.study](arguments)
