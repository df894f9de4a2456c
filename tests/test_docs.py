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
    for block in blocks(page, "python"):
        exec(block, scope)
    return scope


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the Python blocks of a page as one script in an empty folder, and give its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield run_page
    plt.close("all")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


@pytest.mark.long
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("page", "most_lines"), [("README.md", 11), ("docs/recipes.md", 25)])
def test_a_few_lines_give_a_map_of_peak_pressure(run, page, most_lines):
    peaks = run(page)["peaks"]
    assert len(blocks(page, "python")[-1].splitlines()) <= most_lines
    assert plt.imread("peaks.png").std() > 0
    # The transducer radiates rho c v, to which the waves from its edges and the bone's echo add.
    on_sheet, velocity = ((0.008, 0), 1) if page == "README.md" else ((0.005, 0), 0.1)
    assert 0.7 < peaks.maximum([on_sheet])[0] / (1.5e6 * velocity) < 2


@pytest.mark.long
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_few_lines_take_a_drawing_to_its_gradient(run):
    scope = run("docs/gradients.md")
    assert len(blocks("docs/gradients.md", "python")[-1].splitlines()) <= 25
    assert scope["vertices"][:, 0].sum() == pytest.approx(scope["shift"], rel=1e-3)
    regions, focus, values = scope["regions"], scope["focus"], []
    for c in (2720, 2740):
        materials = scope["materials"] | {"lens": du.Material(rho=1180, c=c)}
        options = {"sources": [scope["wave"]], "accuracy": 1e-2}
        problem = du.create_problem(MPI.COMM_SELF, scope["box"], regions, materials, **options)
        problem.solve(focus.times[-1], callbacks=[focus])
        values.append(np.sum(focus.pressure**2))
    assert scope["gradient"].material("lens")["c"] == pytest.approx(np.diff(values)[0] / 20, 1e-2)


@pytest.mark.long
def test_a_few_lines_take_a_sea_bed_to_transmission_loss(command):
    (bed,), (case,) = (blocks("docs/recipes.md", language) for language in ("text", "toml"))
    Path("shelf.bty").write_text(bed)
    assert len(case.splitlines()) <= 25 and command("run case.toml", case)[::2] == (0, "")
    x, _, loss = np.loadtxt("case_results/transmission_loss.csv", delimiter=",", skiprows=1).T
    # It begins as spherical spreading, and the trapped modes then spread less.
    assert loss[0] == pytest.approx(20 * np.log10(np.hypot(10, 10)), abs=2)
    assert 35 < np.median(loss[x > 700]) < 20 * np.log10(700)


@pytest.mark.long
def test_the_tables_of_the_page_on_cases_run_together(command):
    first, *more = blocks("docs/cases.md", "toml")
    Path("interfaces.dat").write_text(
        "3\n2\n0 0\n0.06 0\n2\n0 0.002\n0.06 0.002\n2\n0 0.003\n0.06 0.003\n1\n1\n"
    )
    cheap = "[mesh]\naccuracy = 0.1\n[output]\nsnapshots = 0\npictures = false"
    assert len(first.splitlines()) <= 20
    assert command("run case.toml", "\n".join([first, *more, cheap]))[::2] == (0, "")
    assert abs(np.load("case_results/traces.npz")["pressure"]).max(axis=1).min() > 0


@pytest.mark.long
def test_the_grids_of_the_page_on_media_run(command):
    from test_grids import segy, tiff

    segy(Path("vp.segy"), np.tile(np.linspace(1.5, 3, 220), (600, 1)))
    tiff("salt.tif", np.full((4, 8), 4500.0))
    Path("outline.csv").write_text("5000,-2000\n6000,-2600\n7000,-2000\n6000,-1500\n")
    start = """domain = {corners = [[4000, -3000], [8000, 0]]}
        time = {end = 3}
        mesh = {accuracy = 0.1}
        sources = [{position = [6000, -500], wavelet = "ricker", frequency = 1}]
        receivers = [{points = [[6000, -2000]]}]
        output = {snapshots = 0, pictures = false}
    """
    (grids,) = blocks("docs/media.md", "toml")
    assert command("run case.toml", start + grids)[::2] == (0, "")
    assert abs(np.load("case_results/traces.npz")["pressure"]).max() > 0


def test_those_are_all_the_pages_with_case_files():
    pages = {page.stem for page in ROOT.glob("docs/*.md") if blocks(page, "toml")}
    assert pages == {"cases", "media", "recipes"}


@pytest.mark.long
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_tutorial_shows_what_it_says(run):
    scope = run("docs/tutorial.md")
    times, front = scope["times"], scope["front"]
    incident, before_echo = scope["wavelet"](times - 0.005 / 1480), times < 25e-6
    assert front[before_echo] == pytest.approx(incident[before_echo], abs=10)
    assert times[np.argmin(front - incident)] == pytest.approx(7.5e-6 + 0.039 / 1480, abs=3e-7)
    assert abs(scope["behind"]).max() > 2000
    assert scope["errors"].max() < 1e-2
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


def test_every_page_runs_on_two_ranks(on_ranks, tmp_path):
    on_ranks(2, run_all_pages, timeout=900)
    for picture in ("peaks.png", "tutorial.png"):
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
