"""Attenuation: the errors of its fits, its cost, its energy, and SPECFEM2D's analytical trace.

The folder is SPECFEM2D's, as for specfem.py, with viscoacoustic/analytic_800m.txt.
"""

import argparse
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from kernel import fastest

ROOT = Path(__file__).resolve().parents[1]
sys.path += [str(path) for path in (ROOT / "demos", *ROOT.glob("tests/*/"))]
from test_attenuation import LAWS, energies, law_errors, lossy_rod_error  # noqa: E402


def specfem(folder):
    times, theirs = np.loadtxt(folder / "viscoacoustic" / "analytic_800m.txt").T
    kept, delay = (times > 0.3) & (times < 0.6), 0.04

    def wavelet(t):
        return 4 * np.pi / 2000 * (t - delay) * np.exp(-((50 * np.pi * (t - delay)) ** 2))

    fluid = du.Material(rho=2000, c=1975.93, attenuation=du.ConstantQ(95.8, 50))
    box, sources = [(-60, -100), (860, 100)], [du.PointSource((0, 0), wavelet)]
    problem = du.create_problem(MPI.COMM_SELF, box, {}, {"background": fluid}, sources=sources)
    traces = du.Receivers([(800, 0)], times[kept] + delay)
    problem.solve(traces.times[-1], callbacks=[traces])
    return np.linalg.norm(traces.pressure[0] - theirs[kept]) / np.linalg.norm(theirs[kept])


def step_ratio(accuracy, wavelengths):
    """The relaxations, the unknowns, and the time of a lossy step over that of a lossless one."""
    runs, box = [], [(0, 0), (wavelengths, wavelengths)]
    for law in (None, du.ConstantQ(50, 1)):
        materials = {"background": du.Material(rho=1, c=1, attenuation=law)}
        options = {"sources": [du.PointSource((1, 1), du.Ricker(1))], "boundary": "soft"}
        problem = du.create_problem(
            MPI.COMM_SELF, box, {}, materials, accuracy=accuracy, degree=5, **options
        )
        runs.append(problem.start(1000.0, scheme="chebyshev"))
    lossless, lossy = np.min([[fastest(run.step, 5) for run in runs] for _ in range(6)], axis=0)
    count = len(problem._discretisation.attenuation.regions[0].relaxation.times)
    return f"{lossy / lossless:.1f}, with {count} relaxations and {problem.num_unknowns:,} unknowns"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    loss, speed = np.max([law_errors(*pair) for pair in LAWS.values()], axis=0)
    rod = ", ".join(f"{lossy_rod_error(cells, 4):.1e}" for cells in (7, 14, 28))
    history = energies(True, 100_000)
    changes = np.diff(history) / history[:-1]
    rows = {
        "A plane pulse over a decade, six laws: worst loss and speed": f"{loss:.2%}, {speed:.4%}",
        "A lossy rod in a lossy fluid, on 7, 14 and 28 cells of degree 4": rod,
        "SPECFEM2D's analytical trace": f"{specfem(folder):.1e}",
        "The most that energy changes in 100 of 100,000 steps": f"{changes.max():.1e}",
    }
    for accuracy, size in ((1e-2, 25), (1e-3, 20), (1e-2, 120)):
        rows[f"A lossy step over a lossless one, at {accuracy:g}, {size} wavelengths a side"] = (
            step_ratio(accuracy, size)
        )
    print("| Measure | Found |\n| --- | --- |")
    print(*(f"| {measure} | {found} |" for measure, found in rows.items()), sep="\n")


if __name__ == "__main__":
    main()
