"""Install the oldest libraries that pyproject.toml allows, and run the quick tests on them.

    python3 scripts/check_bounds.py [--venv FOLDER] [PYTEST_ARGUMENT ...]

It needs Linux x86_64, Python 3.12 and a package index. mpi4py is left to the DOLFINx wheel, whose
MPI only its newest binaries find.
"""

import argparse
import os
import subprocess
import sys
import tomllib
from pathlib import Path

from create_venv import ROOT, find_python


def main():
    """Create or update the environment, and test the checkout in it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--venv", type=Path, default=ROOT / "build" / "oldest")
    options, for_pytest = parser.parse_known_args()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for_tests = [r for r in extras["test"] if r.startswith(("pytest>", "pyvista", "resvg"))]
    needed = [r for r in project["dependencies"] + for_tests if "mpi4py" not in r]
    pins = [r.partition(",")[0].replace(">=", "==") for r in needed]

    oldest = find_python("3.12") or sys.exit("No Python 3.12 on PATH or in pyenv")
    python = options.venv.resolve() / "bin" / "python"
    subprocess.run([oldest, "-m", "venv", options.venv], check=True)
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "--prefer-binary", *extras["wheel"], *pins], check=True)
    print("Installed", *pins, flush=True)
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    tests = [python, "-m", "pytest", "--quick", *for_pytest]
    return subprocess.run(tests, cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    sys.exit(main())
