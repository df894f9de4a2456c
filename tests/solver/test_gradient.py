"""Gradients, against the Bessel series and against differences of plain runs."""

import pytest
from numpy.testing import assert_allclose

from gradient_cases import EXACT, Rod


@pytest.fixture(scope="module")
def rod():
    return Rod()


def test_the_gradient_of_a_rod_is_the_exact_one(rod):
    exact = rod.exact()
    assert_allclose(exact[:3], EXACT, rtol=1e-6, atol=1e-8)
    value, found = rod.gradient(rod.problem(1e-4))
    assert_allclose(found, exact, rtol=1e-3)
    assert value == pytest.approx(rod.misfit(rod.traces(*rod.parameters))[0], rel=1e-3)
