"""The code of the README and the manual runs, and the public interface is documented."""

import inspect
import re
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import pytest
import ufl

import dolfinx_unfitted as du

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {
    name: value
    for module in (du, du.fem, du.io)
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_page(page):
    scope = {}
    for block in re.findall(r"```python\n(.*?)```", read(page), re.DOTALL):
        exec(block, scope)
    return scope


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the Python blocks of a page as one script in an empty folder, and give its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield run_page
    plt.close("all")


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_readme_draws_a_pulse_that_is_where_it_should_be(run):
    solution = run("README.md")["solution"]
    assert plt.imread("rod.png").std() > 0
    # It enters behind the PML at x = 12 mm, and has met nothing of the rod along y = 13 mm.
    peak = 0.012 + 1480 * (solution.t - 1.5 / 2e5)
    assert solution.pressure([(peak, 0.013)]) == pytest.approx(1, abs=0.1)


@pytest.mark.long
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_tutorial_shows_what_it_says(run):
    scope = run("docs/tutorial.md")
    times, front = scope["times"], scope["front"]
    incident, before_echo = scope["wavelet"](times - 0.005 / 1480), times < 25e-6
    assert front[before_echo] == pytest.approx(incident[before_echo], abs=10)
    assert times[np.argmin(front - incident)] == pytest.approx(7.5e-6 + 0.039 / 1480, abs=3e-7)
    assert abs(scope["behind"]).max() > 2000
    assert scope["error"] < 1e-2
    assert len(scope["log"].values) == len(scope["frames"])
    assert Path("tutorial.png").exists() and Path("rod.vtkhdf").exists()


def test_the_shape_that_the_architecture_page_adds_has_its_area(run):
    regions = {"ring": run("docs/architecture.md")["Ring"]((0.1, 0), 0.3, 0.7)}
    mesh = du.create_mesh(MPI.COMM_SELF, [(-1, -1), (1, 1)], (12, 12), regions)
    dx = du.fem.Measure("dx", mesh)
    area = du.fem.assemble_scalar(ufl.as_ufl(1.0) * dx("ring", degree=6))
    assert area == pytest.approx(np.pi * (0.7**2 - 0.3**2), rel=1e-9)


def run_all_pages():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        run_page(page)
        plt.close("all")


def test_every_page_runs_on_two_ranks(mpirun, tmp_path):
    mpirun(2, "-c", "import test_docs; test_docs.run_all_pages()", cwd=tmp_path, timeout=900)
    for picture in ("rod.png", "tutorial.png"):
        red, _, blue, _ = plt.imread(tmp_path / picture).T
        assert np.mean(red > blue + 0.2) > 0.01  # no rank without the field wrote it last


def test_the_api_page_has_exactly_the_public_names():
    listed = re.findall(
        r"^\.\. (?:auto)?(?:class|function):: (\w+)(?:\(\))?$", read("docs/api.md"), re.M
    )
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_and_its_members_have_docstrings(name):
    value = PUBLIC[name]
    # A dataclass without a docstring is given its signature as one.
    assert value.__doc__ and not value.__doc__.startswith(f"{name}(")
    ours = [c for c in getattr(value, "__mro__", ()) if c.__module__.startswith(du.__name__)]
    for key, member in (item for c in ours for item in vars(c).items()):
        is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if is_code and (key == "__call__" or not key.startswith("_")):
            assert member.__doc__, f"{name}.{key} has no docstring"


def test_the_readme_and_the_index_list_every_page():
    indexed = set(re.findall(r"^[a-z]+$", read("docs/index.md"), re.M))
    assert set(re.findall(r"\]\(docs/(\w+)\.md\) \|", read("README.md"))) == indexed
    assert {page.stem for page in (ROOT / "docs").glob("*.md")} - {"index"} <= indexed
