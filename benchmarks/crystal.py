"""A sonic crystal of ten million unknowns: cost against an empty grid, scaling and memory.

640 x 640 cells at degree 5 hold 10 x 10 rods, a point source, 100 receivers and a PML. Each
measurement is a fresh process that sets up a whole run and times a stretch of its steps.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from kernel import bandwidth

RADIUS, PITCH, DEGREE = 12.3, 50.7, 5
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


def crystal_mesh(comm, cells=640, rods=10):
    centres = cells / 2 + PITCH * (np.arange(rods) - (rods - 1) / 2)
    regions = {f"{x} {y}": du.Circle((x, y), RADIUS) for x in centres for y in centres}
    return du.create_mesh(comm, [(0, 0), (cells, cells)], (cells, cells), regions, min_delta=0.01)


def crystal(comm, cells=640, rods=10, boundary=None):
    mesh = crystal_mesh(comm, cells, rods)
    materials = dict.fromkeys(mesh.induced.names, du.Material(rho=2.5, c=0.7))
    materials["background"] = du.Material(rho=1, c=1)
    options = {"sources": [du.PointSource((10, cells / 2), du.Ricker(0.12))]}
    return du.AcousticProblem(
        mesh, materials, degree=DEGREE, boundary=boundary or du.PML(), **options
    )


def measure(cells, rods, scheme):
    comm = MPI.COMM_WORLD
    crystal(comm, 64, 1 if rods else 0).solve(0.1, scheme=scheme)  # load the kernels
    imported = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    begun = time.perf_counter()
    problem, t_end = crystal(comm, cells, rods), 1.2 * cells
    line = np.column_stack([np.full(100, 0.95), np.linspace(0.1, 0.9, 100)]) * cells
    receivers = du.Receivers(line, np.arange(0, t_end, 0.5))
    run = problem.start(t_end, scheme=scheme, callbacks=[receivers])
    run.step()
    setup, stretches = time.perf_counter() - begun, []
    count = max(1, (20 if scheme == "chebyshev" else 1) * 640**2 // cells**2)
    for _ in range(5):
        comm.barrier()
        begun = time.perf_counter()
        for _ in range(count):
            run.step()
        stretches.append(comm.allreduce(time.perf_counter() - begun, MPI.MAX) / count)
    # The end of a run holds its last snapshot too.
    run = None
    problem.solve(4.0 if scheme == "chebyshev" else 0.01, scheme=scheme)
    peak = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, MPI.MAX)
    run = problem.start(t_end, scheme=scheme)
    result = {
        "unknowns": problem.num_unknowns,
        "setup": setup,
        "step": min(stretches),
        "rate": min(stretches) * run.expected_steps / t_end / problem.num_unknowns,
        "peak": peak,
        "imported": imported,
        "bandwidth": bandwidth(problem.num_unknowns // comm.size),
    }
    if comm.rank == 0:
        print(json.dumps(result))


def launch(cells, rods, scheme, ranks=1, earlier=None):
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    script = earlier / "benchmarks" / "crystal.py" if earlier else __file__
    env = os.environ | ONE_THREAD | ({"PYTHONPATH": str(earlier)} if earlier else {})
    command = [mpirun, "-n", ranks, sys.executable, script, "--one", cells, rods, scheme]
    done = subprocess.run(list(map(str, command)), env=env, stdout=subprocess.PIPE, check=True)
    r = json.loads(done.stdout.splitlines()[-1])
    note = ", earlier checkout" if earlier else ""
    print(
        f"| {cells} x {cells} | {rods**2} | {scheme}{note} | {ranks} | {r['unknowns']:,} "
        f"| {r['setup']:.1f} | {1e3 * r['step']:.1f} | {1e9 * r['rate']:.0f} "
        f"| {r['peak'] / 1e6:.0f} | {r['peak'] * ranks / r['unknowns']:.0f} |",
        flush=True,
    )
    return r | {"total": r["setup"] + r["rate"] * r["unknowns"] * 1.2 * cells}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one", nargs=3, metavar=("CELLS", "RODS", "SCHEME"))
    parser.add_argument("--earlier", type=Path, help="a checkout to compare with")
    arguments = parser.parse_args()
    if one := arguments.one:
        return measure(int(one[0]), int(one[1]), one[2])
    print(
        "| Cells | Rods | Scheme | Ranks | Unknowns | Set-up, s | Step, ms "
        "| ns per unknown and unit of time | Peak per rank, MB | Bytes per unknown |"
    )
    print("| --- | --: | --- |" + 7 * " --: |")
    empty, whole = (launch(640, rods, "chebyshev") for rods in (0, 10))
    tenth, two = launch(202, 3, "chebyshev"), launch(640, 10, "chebyshev", ranks=2)
    ratios = {}
    if arguments.earlier:
        before = launch(640, 10, "chebyshev", earlier=arguments.earlier)
        ratios["The earlier checkout's whole run against ours"] = before["total"] / whole["total"]
    print("\n| Ratio | Measured |\n| --- | --: |")
    for name, value in {
        **ratios,
        "Rods against none": whole["total"] / empty["total"],
        "Unknowns, 640 against 202 cells": whole["unknowns"] / tenth["unknowns"],
        "Time per step, the same": whole["step"] / tenth["step"],
        "Memory above the imports, the same": (whole["peak"] - whole["imported"])
        / (tenth["peak"] - tenth["imported"]),
        "Speed of the steps, 2 ranks against 1": whole["step"] / two["step"],
        "Memory bandwidth, the same": two["bandwidth"] / whole["bandwidth"],
        "Speed of the set-up, the same": whole["setup"] / two["setup"],
        "Memory per rank above the imports, the same": (two["peak"] - two["imported"])
        / (whole["peak"] - whole["imported"]),
    }.items():
        print(f"| {name} | {value:.2f} |")
    return None


if __name__ == "__main__":
    main()
