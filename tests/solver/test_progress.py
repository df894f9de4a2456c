"""A long run says how far it has come: by a bar to a person, and by lines to a log."""

import io
import itertools
import logging
import re
import sys

import pytest

import problems
from dolfinx_unfitted.solver import progress

LINES = ["Step 4 of about 10, with 15 s left.", "Step 8 of about 10, with 5 s left."]


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def solve(monkeypatch):
    """Take ten steps that seem to last some seconds each, and give what a stream has got."""
    problem = problems.problem("one cell")

    def run(stream, seconds=2.5, **options):
        monkeypatch.setattr(progress, "monotonic", itertools.count(step=seconds).__next__)
        monkeypatch.setattr(sys, "stderr", stream)
        with pytest.warns(UserWarning, match="under-resolved"):
            problem.solve(0.01, time_step=0.001, **options)
        return stream.getvalue()

    return run


def test_a_log_gets_plain_lines(solve):
    assert solve(io.StringIO()).splitlines() == LINES


def test_the_logger_takes_them_if_it_listens(solve, caplog):
    with caplog.at_level(logging.INFO, "dolfinx_unfitted"):
        assert solve(io.StringIO()) == ""
    assert [line for line in caplog.messages if line.startswith("Step")] == LINES


@pytest.mark.parametrize(
    ("kind", "wanted"), [(Terminal, None), (Notebook, None), (io.StringIO, True)]
)
def test_a_person_gets_a_bar_that_clears_itself(solve, kind, wanted):
    text = solve(kind(), progress=wanted)
    assert re.match(r"\rt = 1.00e-03 s +10% \|.{30}\| .* left", text)
    assert "\n" not in text and not text.split("\r")[-2].strip()


@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
def test_short_runs_and_those_asked_to_be_are_silent(solve, kind):
    assert solve(kind(), seconds=0.05) == solve(kind(), progress=False) == ""
