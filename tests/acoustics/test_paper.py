"""The cheap rows of the paper's tables, against the best approximation on each grid."""

from functools import partial

import numpy as np
import pytest

from benchmarks import paper
from benchmarks.paper import BARS, Result, Run, solve
from exact import published_rows

BEST = {row[:3]: row.best_approximation for row in published_rows()}


@pytest.mark.parametrize("mass", BARS)
@pytest.mark.parametrize(
    ("example", "degree", "cells"), [(1, 1, 80), (1, 2, 40), (1, 4, 40), (2, 3, 32), (3, 3, 32)]
)
def test_rows_reach_the_best_approximation(example, degree, cells, mass):
    grids = [(example, degree, n) for n in (cells // 2, cells)]
    coarse, fine = (solve(Run(*grid, mass)).error for grid in grids)
    assert 0.8 < fine / BEST[grids[1]] < BARS[mass]
    # The best approximation has not quite reached order p on these grids either.
    assert np.log2(coarse / fine) > np.log2(BEST[grids[0]] / BEST[grids[1]]) - 0.15


def test_a_row_on_assembled_matrices_and_two_ranks(on_ranks):
    error = on_ranks(2, partial(solve, operator="assembled"), Run(2, 3, 8, "consistent"))[0].error
    assert 0.8 < error / BEST[2, 3, 8] < BARS["consistent"]


def test_convergence_in_the_degree_is_exponential():
    errors = np.array([solve(Run(2, p, 12, "lumped")).relative for p in (2, 4, 6, 8)])
    assert np.all(errors[1:] < errors[:-1] / 25)
    assert errors[-1] < 1e-6


def test_the_benchmark_resumes_and_reports_a_miss(tmp_path, monkeypatch, capsys):
    done = {run: Result(BEST.get(run[:3], 1.0), 0.5, 1, 1, 1) for run in paper.all_runs()}
    bad = Run(3, 5, 32, "lumped")
    del done[bad]
    paper.store(tmp_path / "paper.csv", done)
    monkeypatch.setattr("sys.argv", ["paper.py", "--output", str(tmp_path)])
    monkeypatch.setattr(paper, "solve", {bad: Result(1.3 * BEST[bad[:3]], 0.5, 1, 1, 1)}.pop)
    assert paper.main() == 1
    assert capsys.readouterr().out.count("times the best approximation") == 1
    assert "| 6.89e-03 | 5.00e-01 | 1.30 |" in (tmp_path / "paper_example_3.md").read_text()
