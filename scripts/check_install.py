"""Install the committed code as a user would, and run a case with it outside the checkout.

For each Python, it installs a wheel built from a fresh clone, and then the git URL, each into a new
environment. It makes that read-only and, with empty caches, solves a problem on 2 ranks and in
serial, and runs the example case file. It needs Linux x86_64, a package index and some minutes, so
it is no part of the tests.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import quote

from create_venv import ROOT, WHEEL_PYTHONS, find_python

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
)

# Root ignores file modes, unless it gives up the right to.
OBEY_MODES = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def run(*command, **options):
    """Run a command quietly, and stop with its output if it fails."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=1200, **options)
    if done.returncode:
        sys.exit(f"FAILED: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def install(python, route, commit, folder):
    """Create an environment in the folder, and install by one route."""
    venv = folder / "venv"
    run(python, "-m", "venv", venv)
    pip = (venv / "bin" / "python", "-m", "pip")
    # The pip that comes with early releases of Python 3.12 refuses a URL with no host.
    source = f"git+file://localhost{quote(str(ROOT))}@{commit}"
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", folder / "dist", source, cwd=folder)
        source = next(folder.glob("dist/*.whl")).as_uri()
    run(*pip, "install", f"dolfinx-unfitted[wheel] @ {source}", cwd=folder)
    return venv


def use(venv, home):
    """Run the commands in a new home folder, with nothing of this shell's environment."""
    home.mkdir()
    (home / "case.py").write_text(CASE)
    environment = {"HOME": str(home), "PATH": f"{venv}/bin:{os.defpath}", "OMP_NUM_THREADS": "1"}
    prefix = OBEY_MODES if os.geteuid() == 0 else []
    for command in COMMANDS:
        run(*prefix, *command.split(), cwd=home, env=environment)
    if not any(home.glob("traces/*.png")):
        sys.exit("FAILED: the example case left no picture")


def main():
    """Check every Python and route asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pythons", nargs="+", choices=WHEEL_PYTHONS, default=WHEEL_PYTHONS)
    parser.add_argument("--routes", nargs="+", choices=("wheel", "git"), default=("wheel", "git"))
    arguments = parser.parse_args()
    commit = run("git", "rev-parse", "HEAD", cwd=ROOT)
    for version in arguments.pythons:
        python = find_python(version) or sys.exit(f"No Python {version} on PATH or in pyenv")
        for route in arguments.routes:
            with tempfile.TemporaryDirectory() as folder:
                venv = install(python, route, commit, Path(folder))
                run("chmod", "-R", "a-w", venv)
                use(venv, Path(folder) / "home")
            print(f"Python {version}, {route}: {commit[:7]} works", flush=True)


if __name__ == "__main__":
    main()
