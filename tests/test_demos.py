"""Every demo runs, in serial and under MPI, and leaves its table and its figure."""

import io
import runpy
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

DEMOS = sorted(
    path
    for path in (Path(__file__).parents[1] / "demos").glob("*.py")
    if path.read_text(encoding="utf-8").startswith("# # ")
)
# The relative error that a demo's quick run must end below.
ERRORS = {"cylinder": 1e-2, "travelling_wave": 2e-2, "one_circle": 2e-3, "two_circles": 8e-2}
ERRORS |= {
    "sonic_crystal": 5e-3,
    "ultrasound_lens": 1e-2,
    "seismic_shot": 1.5e-2,
    "lossy_tissue": 1e-3,
}
ERRORS |= {"salt_body": 1e-2, "focused_bowl": 1e-2, "sea_bed": 1e-2}
ERRORS |= {"find_inclusion": 1e-1, "lens_design": 3e-3}
# These run on two ranks only. Their features' own tests compare one rank with several.
SLOW = {"find_inclusion", "focused_bowl", "lens_design", "lossy_tissue", "salt_body", "sea_bed"}


def errors(table):
    header, _, *rows = ([cell.strip() for cell in line.split("|")] for line in table.splitlines())
    return [float(row[header.index("error")]) for row in rows]


def run(demo, folder):
    """What a demo prints."""
    arguments = [str(demo), "--quick", "--output", str(folder)]
    with mock.patch("sys.argv", arguments), redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(demo), run_name="__main__")
    return printed.getvalue()


def test_a_demo_runs_as_a_script(mpirun, tmp_path):
    demo = DEMOS[0].with_name("travelling_wave.py")
    assert "Saved" in mpirun(1, demo, "--quick", cwd=tmp_path).stdout
    assert (tmp_path / "results/travelling_wave.png").exists()


@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_demo(demo, on_ranks, tmp_path):
    tables = []
    for ranks in (2,) if demo.stem in SLOW else (1, 2):
        folder = tmp_path / str(ranks)
        printed = run(demo, folder) if ranks == 1 else "".join(on_ranks(ranks, run, demo, folder))
        tables.append((folder / f"{demo.stem}.txt").read_text(encoding="utf-8"))
        assert printed.count(tables[-1]) == 1
        assert imread(folder / f"{demo.stem}.png")[..., :3].std() > 0.05
    if demo.stem in ERRORS:
        first, *others = map(errors, tables)
        assert first[-1] < ERRORS[demo.stem]
        for other in others:
            assert_allclose(other, first, rtol=1e-2, atol=1e-10)
