"""Measure the mesher, on one core. The exit status is 1 if a figure misses its bar.

speed      Time for one circle, and for up to 200 circles on 1000 x 1000 cells.
random     Mesh seeded random shapes, check H1 to H4, areas and lengths, and print the spread.
stiffness  The spread of norm(D) over random circles, and as a circle slides across a cell.
local      Band unknowns for the paper's two circles, against a uniform level along them.
lean       Cells in the band, and the error on a cylinder, with lean merging and without.
"""

import argparse
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
sys.path.append(str(Path(__file__).resolve().parents[1] / "demos"))
import dolfinx_unfitted as du
import random_cases
from dolfinx_unfitted.geometry import GeometryError, arrange
from exact import Cylinder
from hard_cases import CASES, EXAMPLE_3, band_unknowns, circles, uniform_band

FAMILIES = {
    "smooth": random_cases.random_smooth,
    "polygons": random_cases.random_polygons,
    "scenes": random_cases.random_scene,
}


def timed(case):
    """The mesh of a case, and the processor time that it took."""
    start = time.process_time()
    mesh = case.mesh()
    return mesh, time.process_time() - start


def print_spread(columns):
    """Print a table of quantiles, with a row for each named list of figures."""
    print("| | least | 5% | median | 95% | most |\n" + 6 * "| --- " + "|")
    for name, figures in columns.items():
        quantiles = np.quantile(figures, [0, 0.05, 0.5, 0.95, 1])
        print(f"| {name} |", *(f"{q:.3g} |" for q in quantiles))


def speed(_):
    rng = np.random.default_rng(0)
    centres = (np.indices((15, 14)).reshape(2, -1).T + rng.uniform(0.42, 0.58, (210, 2))) / (15, 14)
    disks = np.column_stack([centres, rng.uniform(0.015, 0.027, 210)])
    cases = [(circles((0.6125, 0.525, 0.1375), cells=(32, 32)), 20)]
    cases += [(circles(*disks[:n], cells=(1000, 1000)), 1) for n in (0, 50, 100, 200)]
    print("| circles | cells | macro-elements | seconds |\n" + 4 * "| --- " + "|")
    for case, repeats in cases:
        mesh, seconds = min((timed(case) for _ in range(repeats)), key=lambda run: run[1])
        count, (nx, ny) = mesh.cell_counts["macro_elements"], case.cells
        print(f"| {len(case.areas)} | {nx} x {ny} | {count} | {seconds:.3g} |", flush=True)
    return seconds < 20


def random(arguments):
    rows, failures, invalid = [], 0, 0
    deadline = time.monotonic() + 60 * arguments.minutes
    for seed in range(arguments.first, arguments.first + arguments.count):
        if time.monotonic() > deadline:
            print(f"Out of time: go on with --first {seed}")
            break
        if seed % 500 == 0:
            print(f"at seed {seed}", file=sys.stderr)
        case = FAMILIES[arguments.family](seed)
        if arguments.family == "scenes" and not is_valid(case):
            invalid += 1
            continue
        try:
            mesh, seconds = timed(case)
            rows.append((*case.verify(mesh), mesh.induced.macro_levels.max(initial=0), seconds))
        except (AssertionError, ValueError) as error:
            failures += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(f"{len(rows)} passed, {failures} failed, {invalid} had a tangency or too sharp an angle")
    names = ("smallest delta", "largest eta", "support over cell", "finest level", "seconds")
    print_spread(dict(zip(names, np.transpose(rows), strict=True)))
    return failures == 0


def is_valid(case):
    """Whether the shapes are within the limits on geometry, which are checked before meshing."""
    grid = case.mesh(empty=True).induced.grid
    try:
        arrange(case.regions(), grid.outline(), grid.spacing.min())
    except GeometryError:
        return False
    return True


def spectral_radius(mesh, degree):
    materials = dict.fromkeys(mesh.induced.names, du.Material(rho=1.0, c=1.0))
    return du.AcousticProblem(mesh, materials, degree=degree).spectral_radius


def stiffness(arguments):
    rng, n, degree = np.random.default_rng(0), 16, arguments.degree
    plain = spectral_radius(circles(cells=(n, n)).mesh(), degree)
    slide = np.arange(100) / (100 * n)
    families = {
        "sliding along x": [(0.47 + s, 0.51, 0.275) for s in slide],
        "sliding along the diagonal": [(0.47 + s, 0.47 + s, 0.275) for s in slide],
        "random, radius 2 to 6 cells": rng.uniform([7, 7, 2], [9, 9, 6], (100, 3)) / n,
    }
    ratios = {
        name: [spectral_radius(circles(d, cells=(n, n)).mesh(), degree) / plain for d in disks]
        for name, disks in families.items()
    }
    print(f"norm(D) over that of the plain grid, at degree {degree}")
    print_spread(ratios)
    return all(max(r) < 1.5 * min(r) for name, r in ratios.items() if "sliding" in name)


def local(arguments):
    mesh = EXAMPLE_3.mesh()
    level = mesh.induced.macro_levels.max()
    counts = [band_unknowns(m, arguments.degree) for m in (mesh, uniform_band(EXAMPLE_3, level))]
    print(f"{counts[0]:.0f} band unknowns, and {counts[1]:.0f} with level {level} throughout")
    return counts[0] < counts[1] / 2


def lean(_):
    def size(mesh):
        return "{triangles} + {refined}".format(**mesh.cell_counts)

    print("| case | rectangles | lean |\n" + 3 * "| --- " + "|")
    names = "thin shell", "circles h/1000 apart", "10 degree wedge", "rotated square"
    for name, levels in [*((name, 0) for name in names), (names[-1], 4)]:
        meshes = (CASES[name].mesh(min_delta=d, refine_corners=levels) for d in (None, 0.01))
        print(
            f"| {name}{', 4 levels at corners' if levels else ''} |",
            *(f"{size(m)} |" for m in meshes),
        )

    case, x = Cylinder(), np.random.default_rng(0).uniform(-1.5, 1.5, (2, 20_000))
    rod, exact = {"rod": du.Circle(case.centre, case.radius)}, case.pressure(x, 1.2)
    materials = {"background": du.Material(rho=1, c=1), "rod": du.Material(rho=case.rho, c=case.c)}
    worst = 0.0
    for degree, n in ((5, 80), (7, 53), (8, 64)):
        errors, entries = [], []
        for delta in (None, 0.01):
            mesh = du.create_mesh(MPI.COMM_SELF, [(-2, -2), (2, 2)], (n, n), rod, min_delta=delta)
            problem = du.AcousticProblem(
                mesh, materials, degree=degree, initial_pressure=case.initial
            )
            pressure = problem.solve(1.2, mass_scaling=False).pressure(x.T)
            errors.append(np.linalg.norm(pressure - exact) / np.linalg.norm(exact))
            entries.append(f"{size(mesh)}, error {errors[-1]:.2e} |")
        print(f"| cylinder, {n} cells a side, degree {degree} |", *entries, flush=True)
        worst = max(worst, errors[1] / errors[0])
    return worst < 1.2


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (speed, random, stiffness, local, lean)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--family", choices=FAMILIES, default="smooth", help="of random shapes")
    parser.add_argument("--count", type=int, default=10_000, help="of random shapes")
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--minutes", type=float, default=np.inf, help="to stop after")
    parser.add_argument("--degree", type=int, default=4)
    options = parser.parse_args()
    sys.exit(0 if tasks[options.task](options) else 1)
