"""Create .venv, unless it exists, and install this checkout there with the given extras.

    python3 scripts/create_venv.py [EXTRA ...]

If the Python that runs this script imports DOLFINx 0.11, the environment is laid on top of it.
Otherwise it is made from a Python 3.12 or 3.13 found on PATH or in pyenv, with DOLFINx from the
``wheel`` extra. The script itself runs on older Pythons too.
"""

import os
import platform
import shutil
import site
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
LINK = "existing_dolfinx.pth"
WHEEL_PYTHONS = ("3.12", "3.13")


def succeeds(python, code):
    """Whether an interpreter exists and runs the code without error."""
    try:
        return subprocess.run([python, "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False


def has_dolfinx():
    """Whether this interpreter can serve as it is."""
    return succeeds(
        sys.executable,
        "import sys, mpi4py.MPI, petsc4py, dolfinx;"
        "assert sys.version_info >= (3, 12) and dolfinx.__version__.startswith('0.11.')",
    )


def find_python(version):
    """An interpreter of one version, such as "3.12", that can make environments; or None."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    candidates = [sys.executable, f"python{version}", *sorted(pyenv.glob(f"{version}*/bin/python"))]
    check = f"import ensurepip, sys; assert '%d.%d' % sys.version_info[:2] == {version!r}"
    return next((python for python in candidates if succeeds(python, check)), None)


def python_for_wheel():
    """An interpreter that the DOLFINx wheel supports."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        sys.exit(
            f"{sys.executable} has no DOLFINx 0.11, and its wheel is for Linux x86_64 only. Run\n"
            "    conda env create -f environment.yml && conda activate dolfinx-unfitted\n"
            "and try again, or use docker/Dockerfile."
        )
    ours = platform.python_version().rpartition(".")[0]
    for version in sorted(WHEEL_PYTHONS, key=lambda version: version != ours):
        python = find_python(version)
        if python:
            return python
    sys.exit(
        "Found neither DOLFINx 0.11 nor a Python 3.12 or 3.13 with its venv module. Install one\n"
        "(such as `apt install python3.12-venv`), or name yours: make PYTHON=/path/to/python"
    )


def create():
    """Make an environment that is empty but for a link to the user's DOLFINx, if there is one."""
    existing = has_dolfinx()
    python = sys.executable if existing else python_for_wheel()
    print(f"Creating .venv from {python}, with", "its DOLFINx" if existing else "the DOLFINx wheel")
    if subprocess.run([python, "-m", "venv", VENV]).returncode:
        sys.exit(f"{python} could not create {VENV}")
    if existing:
        # --system-site-packages would miss a DOLFINx that lives in a virtual environment itself.
        folders = [*site.getsitepackages(), site.getusersitepackages()]
        lines = [f"import site; site.addsitedir({f!r})\n" for f in folders if f in sys.path]
        (next(VENV.glob("lib/*/site-packages")) / LINK).write_text("".join(lines))
        launcher = shutil.which("mpirun", path=Path(python).parent)
        if launcher:
            script = VENV / "bin" / "mpirun"
            script.write_text(f'#!/bin/sh\nexec "{launcher}" "$@"\n')
            script.chmod(0o755)


def main(extras):
    """Install the checkout, editable."""
    if not (VENV / "bin" / "pip").exists():
        create()
    if not any(VENV.glob(f"lib/*/site-packages/{LINK}")):
        extras = ["wheel", *extras]
    target = f".[{','.join(extras)}]" if extras else "."
    print(f"Installing {target} into .venv", flush=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    return subprocess.run([*pip, "--editable", target], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
