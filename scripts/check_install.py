"""Install the committed code as a user would, and run a case with it outside the checkout.

On conda-forge's DOLFINx, and on the DOLFINx wheel with each Python, it installs a wheel built from
a fresh clone, and then the git URL, each into a new environment. It makes that read-only and, with
empty caches, solves a problem and runs the example case file, in serial and on 2 ranks. It needs
Linux x86_64, a conda, a package index and some minutes, so it is no part of the tests.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import quote

from create_venv import ROOT, WHEEL_PYTHONS, create_conda, find_conda, find_python

# A mode of a square room, through a disk of the room's own air.
CASE = """
import importlib.resources, os, sys
from mpi4py import MPI
import numpy as np
import dolfinx_unfitted as du

package = importlib.resources.files(du)
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
assert not os.access(package, os.W_OK), f"{package} is writable"
assert (package / "py.typed").is_file(), "py.typed is missing"
assert MPI.COMM_WORLD.size == int(sys.argv[1]), "mpirun belongs to another MPI"

def mode(x):
    return np.sin(np.pi * x[0]) * np.sin(2 * np.pi * x[1])

disk = du.Circle((0.47, 0.52), 0.3)
mesh = du.create_mesh(MPI.COMM_WORLD, [(0, 0), (1, 1)], (16, 16), {"disk": disk})
materials = dict.fromkeys(["background", "disk"], du.Material(rho=1.0, c=1.0))
solution = du.AcousticProblem(mesh, materials, degree=4, initial_pressure=mode).solve(0.5)
points = np.random.default_rng(0).random((100, 2))
error = np.abs(solution.pressure(points) - np.cos(5**0.5 * np.pi / 2) * mode(points.T)).max()
assert error < 1e-4, f"the error is {error}"
"""

COMMANDS = (
    "mpirun -n 2 python case.py 2",
    "python case.py 1",
    "dolfinx-unfitted example case.toml",
    "dolfinx-unfitted run case.toml --output traces",
    "mpirun -n 2 dolfinx-unfitted run case.toml --output shared",
    "python compare.py",
)
COMPARISON = """
import json, numpy as np
assert json.load(open("shared/run.json"))["ranks"] == 2
one, two = (np.load(f"{folder}/traces.npz")["pressure"] for folder in ("traces", "shared"))
assert abs(one - two).max() < 1e-9 * abs(one).max(), "1 and 2 ranks give different traces"
"""
BASES = ("conda-forge", *WHEEL_PYTHONS)

# Root ignores file modes, unless it gives up the right to.
OBEY_MODES = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def run(*command, **options):
    """Run a command quietly, and stop with its output if it fails."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=1200, **options)
    if done.returncode:
        sys.exit(f"FAILED: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def create(base, venv):
    """Make an environment with conda-forge's DOLFINx, or an empty one of some Python."""
    if base in WHEEL_PYTHONS:
        python = find_python(base) or sys.exit(f"No Python {base} on PATH or in pyenv")
        run(python, "-m", "venv", venv)
    elif not (find_conda() and create_conda(venv)):
        sys.exit("FAILED: no micromamba, mamba or conda could install DOLFINx")


def install(base, route, commit, folder):
    """Create an environment in the folder, and install by one route."""
    create(base, venv := folder / "venv")
    pip = (venv / "bin" / "python", "-m", "pip")
    # The pip that comes with early releases of Python 3.12 refuses a URL with no host.
    source = f"git+file://localhost{quote(str(ROOT))}@{commit}"
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", folder / "dist", source, cwd=folder)
        source = next(folder.glob("dist/*.whl")).as_uri()
    extra = "[wheel]" if base in WHEEL_PYTHONS else ""
    run(*pip, "install", f"dolfinx-unfitted{extra} @ {source}", cwd=folder)
    return venv


def use(venv, home):
    """Run the commands in a new home folder, with nothing of this shell's environment."""
    home.mkdir()
    (home / "case.py").write_text(CASE)
    (home / "compare.py").write_text(COMPARISON)
    environment = {"HOME": str(home), "PATH": f"{venv}/bin:{os.defpath}", "OMP_NUM_THREADS": "1"}
    prefix = OBEY_MODES if os.geteuid() == 0 else []
    for command in COMMANDS:
        run(*prefix, *command.split(), cwd=home, env=environment)
    if not any(home.glob("traces/*.png")):
        sys.exit("FAILED: the example case left no picture")


def main():
    """Check every base and route asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bases", nargs="+", choices=BASES, default=BASES)
    parser.add_argument("--routes", nargs="+", choices=("wheel", "git"), default=("wheel", "git"))
    arguments = parser.parse_args()
    commit = run("git", "rev-parse", "HEAD", cwd=ROOT)
    for base in arguments.bases:
        for route in arguments.routes:
            with tempfile.TemporaryDirectory() as folder:
                venv = install(base, route, commit, Path(folder))
                # Files may be hard links into conda's cache, so only the folders are locked.
                run("find", venv, "-type", "d", "-exec", "chmod", "a-w", "{}", "+")
                use(venv, Path(folder) / "home")
            print(f"{base}, {route}: {commit[:7]} works", flush=True)


if __name__ == "__main__":
    main()
