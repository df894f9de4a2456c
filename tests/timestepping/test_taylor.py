"""The paper's time scheme, on small dense skew systems."""

import math

import numpy as np
import pytest
from numpy.polynomial import Legendre, Polynomial
from scipy.linalg import expm

from dolfinx_unfitted.timestepping.lanczos import largest_eigenvalue, noise
from dolfinx_unfitted.timestepping.scheme import TaylorScheme
from dolfinx_unfitted.timestepping.system import NO_FORCE, Load
from dolfinx_unfitted.timestepping.taylor import Expansion, TaylorStepper

ORDERS = range(1, 9)
N = 12


class Dense:
    order, size = 1, N

    def __init__(self, matrix):
        self.matrix = matrix

    def derive(self, state, out, force=NO_FORCE):
        out[:] = self.matrix @ state[0] + np.bincount(*force, minlength=N)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def skew(rng):
    matrix = np.triu(rng.normal(size=(N, N)), 1)
    return (matrix - matrix.T) / np.linalg.norm(matrix - matrix.T, 2)


def stepper(matrix, scheme, step, y, force=None):
    loads = [Load(np.arange(N), force, None)] if force else []
    return TaylorStepper(Expansion(Dense(matrix), scheme, step), y[None], loads)


def weights_of(r, gamma):
    if r % 4 in (0, 3):
        return np.zeros(r + 1)
    return [0] + [(m + 1) * (m - 1 + gamma) / (m * (m + gamma)) for m in range(1, r + 1)]


def source_parts(source, m, gamma):
    """I_(m-1) R and its stabilised twin, from and as rows of monomial coefficients."""
    plain, stabilised = source.copy(), source.copy()
    plain[m:] = stabilised[m + 1 :] = 0
    stabilised[m] *= m / (m - 1 + gamma)
    return plain, stabilised


def algorithm_3_1(matrix, y, source, r, gamma):
    """The paper's iteration, word for word. A polynomial is its rows of monomial coefficients."""

    def integrate(slope):
        return np.vstack([y, slope[:-1] / np.arange(1, len(slope))[:, None]])

    plain = integrate(0 * source)
    tilde = integrate(plain @ matrix.T / gamma)
    for m, g in list(enumerate(weights_of(r, gamma)))[1:]:
        taylor, stabilised = source_parts(source, m, gamma)
        tilde = integrate(
            (g * tilde + (1 - g) * plain) @ matrix.T + g * stabilised + (1 - g) * taylor
        )
        plain = integrate(plain @ matrix.T + taylor)
    return tilde


def legendre_recursion(matrix, y, source, r, gamma, step):
    """The same in the Legendre polynomials of the step, where integrating is a short recursion."""
    size, domain = len(source), (0, step)
    change = np.zeros((size, size))
    for j in range(size):
        change[: j + 1, j] = Polynomial.basis(j).convert(domain, Legendre).coef

    def integrate(slope):
        a, k = np.vstack([slope, np.zeros(N)]), np.arange(1, size)[:, None]
        rest = step / 2 * (a[:-2] / (2 * k - 1) - a[2:] / (2 * k + 3))
        return np.vstack([y - ((-1.0) ** k * rest).sum(axis=0), rest])

    plain = integrate(0 * source)
    tilde = integrate(plain @ matrix.T / gamma)
    for m, g in list(enumerate(weights_of(r, gamma)))[1:]:
        taylor, stabilised = (change @ part for part in source_parts(source, m, gamma))
        tilde = integrate(
            (g * tilde + (1 - g) * plain) @ matrix.T + g * stabilised + (1 - g) * taylor
        )
        plain = integrate(plain @ matrix.T + taylor)
    return lambda t: np.array([Legendre(c, domain)(t) for c in tilde.T])


@pytest.mark.parametrize(("gamma", "source_from"), [(0.1, 99), (0.1, 1), (0.7, 0)])
@pytest.mark.parametrize("r", ORDERS)
def test_equals_both_of_the_papers_recursions(skew, rng, r, gamma, source_from):
    scheme, step, y = TaylorScheme(r, gamma), 0.6, rng.normal(size=N)
    source = np.zeros((r + 2, N))
    source[: scheme.degree] = rng.normal(size=(scheme.degree, N))
    source[:source_from] = 0
    ours = stepper(skew, scheme, step, y, lambda t: t[:, None] ** np.arange(r + 2) @ source)
    ours.step()
    monomials = algorithm_3_1(skew, y, source, r, gamma)
    legendre = legendre_recursion(skew, y, source, r, gamma, step)
    # The paper's closed form has D^r R(t_n) in its stabilising term. The start of its recursion
    # has no source, and so lacks that one product. The stepper follows the closed form.
    product = np.linalg.matrix_power(skew, r) @ source[0] / (math.factorial(r) * (r + gamma))
    for t in (0, 0.17, step):
        state = ours.state_at(t)[0] - (r % 4 in (1, 2)) * t ** (r + 1) * product
        assert state == pytest.approx(t ** np.arange(r + 2) @ monomials, abs=2e-12)
        assert state == pytest.approx(legendre(t), abs=2e-12)


@pytest.mark.parametrize("r", ORDERS)
def test_has_its_order_with_a_source_that_it_cannot_differentiate(skew, rng, r):
    y, shape = rng.normal(size=(2, N))
    # The source cos(t) shape is a part of a larger system with no source.
    larger = np.zeros((N + 2, N + 2))
    larger[:N, :N], larger[:N, N], larger[N:, N:] = skew, shape, [[0, -1], [1, 0]]
    exact = (expm(3.99 * larger) @ [*y, 1, 0])[:N]
    errors = []
    coarse = 128 if r <= 2 else 16 if r <= 6 else 8  # finer steps would reach round-off
    for count in (coarse, 2 * coarse):
        ours = stepper(skew, TaylorScheme(r), 4 / count, y, lambda t: np.outer(np.cos(t), shape))
        for _ in range(count):
            ours.step()
        errors.append(np.linalg.norm(ours.state_at(3.99)[0] - exact) / np.linalg.norm(exact))
    assert math.log2(errors[0] / errors[1]) > r - 0.2
    assert errors[1] < 8 * (4 / count) ** r / math.factorial(r + 1)


@pytest.mark.parametrize("gamma", [0.01, 0.1, 0.9])
@pytest.mark.parametrize("r", ORDERS)
def test_the_limit_is_safe_throughout_a_step_and_sharp(skew, r, gamma):
    scheme = TaylorScheme(r, gamma)

    def growth(step):
        steps = [stepper(skew, scheme, step, y) for y in np.eye(N)]
        for each in steps:
            each.step()
        maps = ([each.state_at(t)[0] for each in steps] for t in np.linspace(0, step, 30))
        return max(np.linalg.norm(matrix, 2) for matrix in maps)

    assert growth(scheme.limit) <= 1 + 1e-13
    assert growth(1.05 * scheme.limit) > 1 + 1e-13


def test_the_limits_are_the_known_ones():
    known = [0.995, 1.997, math.sqrt(3), math.sqrt(8), 0.959, 2.241, 1.764, 3.395]
    assert [TaylorScheme(r).limit for r in ORDERS] == pytest.approx(known, abs=6e-4)


@pytest.mark.parametrize("r", ORDERS)
def test_the_step_allows_for_damping(rng, r):
    scheme = TaylorScheme(r)
    for damping in (0.2, 1.0, 7.0):
        eigenvalues = -damping * rng.random(500) + 1j * rng.random(500)
        z = scheme.stable_step(1.0, damping) * np.append(eigenvalues, [-damping, 1j - damping])
        assert abs(Polynomial(scheme.coefficients)(z)).max() <= 1


@pytest.mark.parametrize("options", [(0,), (2.5,), (True,), (99,), (2, 0.0), (2, 1.0), (2, np.nan)])
def test_a_bad_order_or_gamma_is_named(options):
    with pytest.raises(ValueError, match=f"is {options[-1]}: choose"):
        TaylorScheme(*options)


@pytest.mark.parametrize("top", [1.0, 1.04, 30.0])
def test_lanczos_finds_the_edge_of_a_dense_spectrum_and_what_stands_above_it(top):
    spectrum = np.append(np.linspace(0, 1, 10**6), top)

    def apply(x, y, a, c):
        y[:] = a * spectrum * x + c * y

    start = noise(np.arange(len(spectrum)))
    found = largest_eigenvalue(apply, np.dot, start, np.zeros_like(start))
    assert 0.995 * top <= found <= top * (1 + 1e-12)
