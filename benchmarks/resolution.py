"""The error that `choose_resolution` gives, over the error that was asked of it.

    python benchmarks/resolution.py [--degree P] [--cases NAME ...] [--accuracies E ...]

The error is the relative l2 error of the pressure at 60 random points and 100 times, against an
exact solution. The box is (-1, 1)^2 with rho = c = 1, inside the default PML.
"""

import argparse
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
from exact import PlaneWaveOnCylinder, point_source_pressure

BOX, FLUID = [(-1, -1), (1, 1)], du.Material(rho=1, c=1)
POINTS = np.random.default_rng(0).uniform(-1, 1, (60, 2))


def point_source():
    wavelet, position = du.Ricker(3.0), (-1.0, -0.93)
    times, points = np.linspace(0, 3.5, 100), POINTS[np.hypot(*(POINTS - position).T) > 0.6]
    exact = point_source_pressure(points.T, times, position, wavelet)
    return du.PointSource(position, wavelet), {}, {}, points, times, exact


def long_way():
    """Along an axis, where the phase is least accurate, and only at the far end."""
    wavelet, points = du.ToneBurst(10.0, cycles=8), POINTS * (0.05, 1) + (0.95, 0)
    times = np.linspace(1.9, 2.8, 100)
    return du.PlaneWave((1, 0), wavelet), {}, {}, points, times, wavelet(times - points[:, :1] - 1)


def cylinder(rho, c, radius, frequency):
    wavelet, times, centre = du.Ricker(frequency), np.linspace(0, 4, 100), (0.1, 0.05)
    exact = PlaneWaveOnCylinder(wavelet, (3, 4), (-1, -1), centre, radius, (rho, c), tolerance=1e-8)
    rod = {"rod": du.Circle(centre, radius)}, {"rod": du.Material(rho=rho, c=c)}
    return du.PlaneWave((3, 4), wavelet), *rod, POINTS, times, exact.pressure(POINTS.T, times)


CASES = {
    "point source": point_source,
    "tone burst": long_way,
    "slow rod": lambda: cylinder(2.5, 0.7, 0.5, 2.0),
    "fast rod": lambda: cylinder(7.8, 3.9, 0.5, 2.0),
    "very slow rod": lambda: cylinder(0.5, 0.23, 0.3, 1.0),
}


def measure(case, accuracy, degree=None):
    """The resolution that is chosen, the error on it, and the seconds of the run."""
    source, regions, materials, points, times, exact = case
    materials = {"background": FLUID} | materials
    chosen = du.choose_resolution(
        BOX, materials, source.wavelet, accuracy=accuracy, duration=times[-1], degree=degree
    )
    start, receivers = time.process_time(), du.Receivers(points, times)
    padded = du.PML().pad(BOX, chosen.cells)
    mesh = du.create_mesh(MPI.COMM_SELF, *padded, regions, refine=chosen.refine)
    problem = du.AcousticProblem(
        mesh, materials, degree=chosen.degree, sources=[source], boundary=du.PML()
    )
    problem.solve(times[-1], callbacks=[receivers])
    error = np.linalg.norm(receivers.pressure - exact) / np.linalg.norm(exact)
    return chosen, error, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--degree", type=int, nargs="+", default=[None])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--accuracies", type=float, nargs="+", default=[1e-2, 1e-3, 1e-4])
    arguments = parser.parse_args()
    print("| Case | Accuracy | Degree | Cells a side | Levels in the rod | Error | Seconds |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in arguments.cases:
        case = CASES[name]()
        for accuracy in arguments.accuracies:
            for degree in arguments.degree:
                chosen, error, seconds = measure(case, accuracy, degree)
                grid = chosen.degree, chosen.cells[0], chosen.refine.get("rod", 0)
                row = name, f"{accuracy:.0e}", *grid, f"{error:.1e}", f"{seconds:.1f}"
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
