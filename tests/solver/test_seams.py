"""The wall and the observer that the architecture page adds work with the rest."""

import re
from pathlib import Path

import numpy as np
import pytest

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted.case.reader import read_case
from dolfinx_unfitted.model.walls import KINDS
from test_impedance import CASE, reflected

pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")


@pytest.fixture(scope="module")
def page():
    scope, text = {}, (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    KINDS.pop("absorption", None)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, scope)
    yield scope
    del KINDS["absorption"]


def test_the_new_wall_absorbs_its_share_and_has_a_key(page, tmp_path):
    assert reflected(page["Absorption"](0.36)) == pytest.approx(0.8, abs=1e-3)
    (tmp_path / "case.toml").write_text(CASE.replace("impedance = 3e6", "absorption = 0.36"))
    case, _ = read_case(tmp_path / "case.toml")
    assert case.domain.conditions()["right"] == page["Absorption"](0.36)


def test_the_new_observer_survives_a_checkpoint(page, tmp_path):
    problem, times = problems.problem("empty"), np.linspace(0, 0.4, 9)
    unbroken, resumed = page["Highest"](times), page["Highest"](times)
    simulation = problem.start(0.4, callbacks=[unbroken])
    while simulation.t < 0.25:
        simulation.step()
    du.io.save_checkpoint(simulation, tmp_path / "run.h5")
    for run in (
        simulation,
        du.io.load_checkpoint(problem, tmp_path / "run.h5", callbacks=[resumed]),
    ):
        while not run.finished:
            run.step()
    assert unbroken.values.max() > 0.9  # the initial pulse, long before the checkpoint
    assert resumed.values == pytest.approx(unbroken.values, abs=1e-12)


def test_a_subclass_of_receivers_is_one(tmp_path):
    class Named(du.Receivers):
        pass

    class Counting(du.Receivers):
        calls = 0

        def __call__(self, solution):
            self.calls += 1

    problem, times = problems.problem("empty"), np.linspace(0, 0.4, 9)
    plain, named, counting = (kind([(0.1, 0.2)], times) for kind in (du.Receivers, Named, Counting))
    simulation = problem.start(0.4, callbacks=[named])
    while simulation.t < 0.25:
        simulation.step()
    du.io.save_checkpoint(simulation, tmp_path / "run.h5")
    named = Named([(0.1, 0.2)], times)
    du.io.load_checkpoint(problem, tmp_path / "run.h5", callbacks=[named])
    problem.solve(0.4, scheme="taylor", callbacks=[plain, counting])
    assert named.pressure[:, :5] == pytest.approx(plain.pressure[:, :5], abs=1e-13)
    assert counting.calls == 9 and counting.pressure == pytest.approx(plain.pressure, abs=1e-13)


def test_storing_a_run_leaves_its_last_step_open(tmp_path):
    simulation = problems.problem("empty").start(1.0)
    simulation.step()
    before = simulation.solution(simulation.t / 2).energy()
    du.io.save_checkpoint(simulation, tmp_path / "run.h5")
    assert simulation.solution(simulation.t / 2).energy() == before


def test_a_misspelt_attribute_does_not_pass_silently():
    problem = problems.problem("one cell")
    with pytest.raises(AttributeError, match="did you mean 'sources'"):
        problem.source = []
    with pytest.warns(UserWarning, match="no attribute 'tag'"):
        problem.tag = "mine"
    assert problem.tag == "mine"
