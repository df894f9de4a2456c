"""Compare the command's estimates of memory and disk with what whole runs take.

Each case stresses one term of the estimates. The exit status is 1 if one is too low by more than a
tenth, or too high by more than a factor of two.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

from dolfinx_unfitted.case import resources
from dolfinx_unfitted.case.study import Study


def case(cells, degree, *, rods=0, boundary="hard", steps=30, receivers=2, output=""):
    """A unit square with a lattice of rods, run for about so many steps of an empty grid."""
    end = steps * 2.6 / cells / (degree + 1) ** 2
    text = f"""
        domain = {{corners = [[0, 0], [1, 1]], boundary = "{boundary}"}}
        time = {{end = {end}}}
        mesh = {{cells = [{cells}, {cells}], degree = {degree}}}
        background = {{rho = 1, c = 1}}
        sources = [{{position = [0.01, 0.01], wavelet = "ricker", frequency = {cells / 2}}}]
        receivers = [{{line = [[0.02, 0.01], [0.98, 0.01]], count = {receivers}}}]
        output = {{{output or "snapshots = 2, pictures = false"}}}
    """
    for k in range(rods**2):
        centre = [(k // rods + 0.507) / rods, (k % rods + 0.503) / rods]
        text += f'[[regions]]\nname = "{k}"\nshape = "circle"\ncentre = {centre}\n'
        text += f"radius = {0.3 / rods}\nrho = 2\nc = 0.8\n"
    return text


CASES = {
    "tiny": case(8, 3, steps=100),
    "pictures": case(40, 4, rods=1, steps=800, output="snapshots = 20"),
    "empty, degree 2": case(500, 2),
    "empty, degree 5": case(250, 5),
    "empty, degree 8": case(160, 8),
    "velocity": case(200, 5, output="snapshots = 2, pictures = false, velocity = true"),
    "PML": case(160, 5, boundary="pml").replace('"pml"', '"pml", pml_cells = 30'),
    "100 rods, degree 3": case(200, 3, rods=10),
    "100 rods, degree 5": case(150, 5, rods=10),
    "25 rods, degree 8": case(80, 8, rods=5),
    "20,000 receivers": case(12, 3, receivers=20_000, steps=300),
    "8,000 receivers, degree 8": case(12, 8, receivers=8000, steps=200),
    "300 long traces": case(12, 3, receivers=300, steps=20_000),
    "300,000 steps": case(2, 8, steps=3e5),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the cases' names")
    names, missed = parser.parse_args().names or [""], False
    print("| Case | Memory (MB) | Estimate over that | Disk (MB) | Estimate over that |")
    print("| --- | --: | --: | --: | --: |")
    for name in (name for name in CASES if any(part in name for part in names)):
        with tempfile.TemporaryDirectory() as scratch:
            path, folder = Path(scratch, "case.toml"), Path(scratch, "case_results")
            path.write_text(CASES[name])
            command = [sys.executable, "-m", "dolfinx_unfitted", "run", path]
            # A stop at once, for the size of a checkpoint; it also fills the cache of kernels.
            subprocess.run([*command, "--wall-time", "0.001"], check=True, capture_output=True)
            stored = sum(file.stat().st_size for file in folder.glob("checkpoint.h5"))
            subprocess.run([*command, "--overwrite"], check=True, capture_output=True)
            memory = json.loads((folder / "run.json").read_text())["peak_memory"]
            disk = 2 * stored + sum(file.stat().st_size for file in folder.rglob("*.*"))
            needs = resources.needs_of_mesh(Study(MPI.COMM_SELF, path))
        ratios = needs.memory / memory, needs.disk / disk
        missed |= not all(0.9 < ratio < 2 for ratio in ratios)
        row = f"{memory / 1e6:.0f} | {ratios[0]:.2f} | {disk / 1e6:.1f} | {ratios[1]:.2f}"
        print(f"| {name} | {row} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
