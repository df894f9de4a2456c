"""What the package needs is declared, and without DOLFINx it says how to get one."""

import ast
import importlib
import re
import subprocess
import sys
import tomllib
from contextlib import nullcontext

import pytest

from conftest import ROOT


@pytest.mark.parametrize(
    ("module", "stand_in", "cause"),
    [
        ("dolfinx", "None", "dolfinx does not import"),
        ("dolfinx", "types.SimpleNamespace(__version__='0.9.0')", "found 0.9.0"),
        ("petsc4py.PETSc", "types.SimpleNamespace(ScalarType=numpy.complex128)", "for complex128"),
    ],
)
def test_the_error_names_the_cause_and_the_remedy(module, stand_in, cause):
    code = f"import sys, types, mpi4py.MPI, dolfinx, numpy; sys.modules[{module!r}] = {stand_in}\n"
    code += "import dolfinx_unfitted._requirements"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    message = run.stderr.rpartition("ImportError: ")[2]
    assert cause in message
    assert 'pip install ".[wheel]"' in message


def declared(*extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    optional = project["optional-dependencies"]
    return project["dependencies"] + [name for extra in extras for name in optional[extra]]


def test_conda_installs_every_dependency_with_the_same_bound():
    listed = re.findall(r"^ +- (\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    assert set(declared()) <= {name.replace("matplotlib-base", "matplotlib") for name in listed}


def test_the_dependencies_are_what_the_package_imports():
    trees = (ast.parse(path.read_bytes()) for path in ROOT.glob("dolfinx_unfitted/**/*.py"))
    imported = set()
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.partition(".")[0])
    come_along = {"basix", "dolfinx", "ffcx", "llvmlite", "petsc4py", "pydantic_core", "ufl"}
    imported -= {*sys.stdlib_module_names, *come_along, "dolfinx_unfitted"}
    names = {requirement.partition(">")[0] for requirement in declared("segy")}
    assert imported == {"PIL" if name == "pillow" else name for name in names}


def test_the_numba_whose_cache_is_patched_is_bounded_from_above():
    (requirement,) = (name for name in declared() if name.startswith("numba"))
    assert re.search(r",<\d", requirement)


@pytest.mark.parametrize(("way", "installed"), [("any", [".[wheel]"]), ("conda-forge", [])])
def test_only_a_way_that_is_not_named_falls_back(monkeypatch, tmp_path, way, installed):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    script, targets = importlib.import_module("create_venv"), []
    ways = {"present": lambda: False, "conda-forge": lambda: False, "wheel": lambda: True}

    def pip(command, **_):
        targets.append(command[-1])
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(script, "VENV", tmp_path)
    monkeypatch.setattr(script, "WAYS", ways)
    monkeypatch.setattr(subprocess, "run", pip)
    monkeypatch.setattr(sys, "argv", ["create_venv.py", "--dolfinx", way])
    with nullcontext() if installed else pytest.raises(SystemExit, match="needs micromamba"):
        script.main()
    assert targets == installed
