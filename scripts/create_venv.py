"""Create .venv, unless it exists, and install this checkout there with the given extras.

DOLFINx comes in the way that --dolfinx names, or else in the first of these that serves:

    present       the Python that runs this script, if that imports DOLFINx 0.11
    conda-forge   its makers' build, put in .venv/conda by micromamba, mamba or conda
    wheel         a third party's build, from PyPI

The script itself runs on older Pythons too.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
LINK = "existing_dolfinx.pth"
WHEEL_PYTHONS = ("3.13", "3.12")
# Left to itself conda may take BLIS, which is far slower on the small matrices of cells.
BLAS = "libblas=*=*openblas"
# Only what must share DOLFINx's MPI and HDF5. pip adds the rest.
CONDA_PACKAGES = ("python=3.13", "fenics-dolfinx=0.11", "petsc=*=real*", "mpich", "h5py", BLAS)

HAS_DOLFINX = """
import sys, mpi4py.MPI, petsc4py.PETSc, dolfinx
assert sys.version_info >= (3, 12) and dolfinx.__version__.startswith("0.11.")
assert petsc4py.PETSc.ScalarType.__name__ == "float64"
"""
# --system-site-packages would miss a DOLFINx that lives in a virtual environment itself.
PRINT_LINK = """
import site, sys
for folder in [*site.getsitepackages(), site.getusersitepackages()]:
    if folder in sys.path:
        print(f"import site; site.addsitedir({folder!r})")
"""


def say(line):
    """Print a line before the output of the programs that follow."""
    print(line, flush=True)


def succeeds(python, code):
    """Whether an interpreter exists and runs the code without error."""
    try:
        return subprocess.run([python, "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False


def find_python(version):
    """An interpreter of one version, such as "3.12", that can make environments; or None."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    candidates = [sys.executable, f"python{version}", *sorted(pyenv.glob(f"{version}*/bin/python"))]
    check = f"import ensurepip, sys; assert '%d.%d' % sys.version_info[:2] == {version!r}"
    return next((python for python in candidates if succeeds(python, check)), None)


def find_conda():
    """The quickest of micromamba, mamba and conda that is at hand; or None."""
    # Where they are shell functions, these variables name the programs.
    names = (
        "micromamba",
        os.environ.get("MAMBA_EXE"),
        "mamba",
        os.environ.get("CONDA_EXE"),
        "conda",
    )
    return next(filter(None, map(shutil.which, filter(None, names))), None)


def create_conda(prefix):
    """Install conda-forge's DOLFINx in a folder. Returns its Python, or None if that fails."""
    channel = "--override-channels", "--channel", "conda-forge"
    command = find_conda(), "create", "--yes", "--quiet", "--prefix", prefix, *channel
    python = prefix / "bin" / "python"
    if subprocess.run([*command, *CONDA_PACKAGES]).returncode or not succeeds(python, HAS_DOLFINX):
        shutil.rmtree(prefix, ignore_errors=True)
        return None
    return python


def create_venv(python, *, on_top):
    """Make an environment that is empty, or that sees all that an interpreter has."""
    if subprocess.run([python, "-m", "venv", VENV]).returncode:
        sys.exit(f"{python} could not create {VENV}")
    if on_top:
        link = subprocess.check_output([python, "-c", PRINT_LINK])
        (next(VENV.glob("lib/python3.*/site-packages")) / LINK).write_bytes(link)
        launcher = shutil.which("mpirun", path=Path(python).parent)
        if launcher:
            script = VENV / "bin" / "mpirun"
            script.write_text(f'#!/bin/sh\nexec "{launcher}" "$@"\n')
            script.chmod(0o755)


def from_present():
    """Lay the environment on top of this interpreter, if that has DOLFINx."""
    if not succeeds(sys.executable, HAS_DOLFINX):
        return False
    say(f"Using the DOLFINx of {sys.executable}.")
    create_venv(sys.executable, on_top=True)
    return True


def from_conda_forge():
    """Lay the environment on top of a new one of conda's, if there is a conda."""
    if not find_conda():
        return False
    say(f"Installing DOLFINx from conda-forge, its makers' channel, with {find_conda()}.")
    shutil.rmtree(VENV / "conda", ignore_errors=True)  # what an interrupted try has left
    python = create_conda(VENV / "conda")
    if not python:
        say("That gave no working DOLFINx.")
        return False
    create_venv(python, on_top=True)
    return True


def from_wheel():
    """Make the environment from an interpreter that the wheel supports, if there is one."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return False
    ours = platform.python_version().rpartition(".")[0]
    versions = sorted(WHEEL_PYTHONS, key=lambda version: version != ours)
    python = next(filter(None, map(find_python, versions)), None)
    if not python:
        return False
    say("Using dolfinx-solver-real from PyPI: a third party's build of DOLFINx, not its makers'.")
    create_venv(python, on_top=False)
    return True


WAYS = {"present": from_present, "conda-forge": from_conda_forge, "wheel": from_wheel}
NEEDS = {
    "present": "a Python that has it: make PYTHON=/path/to/python",
    "conda-forge": "micromamba, mamba or conda, and access to that channel",
    "wheel": "Linux x86_64, and a Python 3.12 or 3.13 with its venv module",
}


def way_taken():
    """Where the existing environment has its DOLFINx from."""
    if not any(VENV.glob(f"lib/*/site-packages/{LINK}")):
        return "wheel"
    return "conda-forge" if (VENV / "conda").exists() else "present"


def main():
    """Install the checkout, editable."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--dolfinx", choices=["any", *WAYS], default="any", help="the way to it")
    parser.add_argument("extras", nargs="*")
    arguments = parser.parse_args()
    names = list(WAYS) if arguments.dolfinx == "any" else [arguments.dolfinx]
    if (VENV / "bin" / "pip").exists():
        if way_taken() not in names:
            sys.exit(
                f"The DOLFINx in {VENV} is not {names[0]} but {way_taken()}: delete that folder."
            )
    elif not any(WAYS[name]() for name in names):
        needs = "".join(f"\n    {name} needs {NEEDS[name]}" for name in names)
        sys.exit(f"Found no way to DOLFINx 0.11:{needs}")
    extras = ["wheel", *arguments.extras] if way_taken() == "wheel" else arguments.extras
    target = f".[{','.join(extras)}]" if extras else "."
    say(f"Installing {target} into .venv")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    # Python compiles what it imports, which is a small part of what is installed.
    return subprocess.run([*pip, "--no-compile", "--editable", target], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
