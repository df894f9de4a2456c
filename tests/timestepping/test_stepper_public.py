"""`Stepper` on a user's own matrices, against the matrix exponential."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import dolfinx_unfitted as du

SIZE = 14


def matrix(dense, comm=MPI.COMM_SELF):
    result = PETSc.Mat().createAIJ(dense.shape, comm=comm).setUp()
    rows = range(*result.getOwnershipRange())
    result.setValues(rows, range(dense.shape[1]), dense[rows.start : rows.stop])
    return result  # left unassembled, as DOLFINx leaves it


def vector(values, comm=MPI.COMM_SELF):
    result = PETSc.Vec().createMPI(len(values), comm=comm)
    result.array[:] = values[slice(*result.getOwnershipRange())]
    return result


def system(size=SIZE):
    a, b = np.random.default_rng(3).normal(size=(2, size, size))
    return np.eye(size) + a @ a.T / size, b - b.T, np.cos(np.arange(size))


M, A, Y0 = system()


def make(mass=M, skew=A, initial=Y0, **options):
    return du.Stepper(matrix(mass), matrix(skew), vector(initial), **options)


def exact(t):
    return linalg.expm(t * linalg.solve(M, A)) @ Y0


def test_it_finds_the_step():
    stepper = make()
    radius = abs(linalg.eigvals(A, M)).max()
    assert stepper.spectral_radius == pytest.approx(radius, rel=1e-8)
    assert 0.96 < stepper.time_step * radius / np.sqrt(8) < 0.99


@pytest.mark.parametrize("order", range(1, 9))
@pytest.mark.parametrize("kind", ["pair", "function"])
def test_order_with_a_source_at_a_time_within_a_step(order, kind):
    # y = exact(t) + sin(3 t) w
    w = np.linspace(1, 2, SIZE)
    sources = {
        "pair": [
            (vector(M @ w), lambda t: 3 * np.cos(3 * t)),
            (vector(-A @ w), lambda t: np.sin(3 * t)),
        ],
        "function": [lambda t: vector(3 * np.cos(3 * t) * M @ w - np.sin(3 * t) * A @ w)],
    }[kind]
    errors, coarse = [], (0.002, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08)[order - 1]
    for step in (coarse, coarse / 2):
        found = make(order=order, time_step=step, sources=sources).advance(0.5003).array
        errors.append(abs(found - exact(0.5003) - np.sin(3 * 0.5003) * w).max())
    assert np.log2(errors[0] / errors[1]) > order - 0.25
    assert errors[1] < 0.1 ** (order + 0.5)


@pytest.mark.parametrize("order", range(1, 9))
def test_energy_never_grows_at_the_default_step(order):
    stepper = make(order=order)
    previous = stepper.energy()
    assert previous == pytest.approx(Y0 @ M @ Y0 / 2)
    for _ in range(30):
        stepper.step()
        within = [stepper.energy(stepper.t - s * stepper.time_step) for s in (0.7, 0.3, 0)]
        assert max(within) <= previous * (1 + 1e-13)
        previous = within[-1]


def test_restart_and_changed_sources():
    stepper = make(
        initial=0 * Y0, order=8, time_step=0.02, sources=[(vector(-A @ Y0), np.ones_like)]
    )
    stepper.advance(0.2)
    stepper.set_sources([])
    assert_allclose(stepper.advance(0.5).array, exact(0.3) - exact(0.5), atol=1e-10)
    stepper.restart(vector(Y0))
    out = vector(0 * Y0)
    assert stepper.advance(0.31, out) is out
    assert_allclose(out.array, exact(0.31), atol=1e-10)


def test_units_do_not_matter():
    scale = np.where(np.arange(SIZE) < 5, 1e-9, 1e3)
    mass, skew = (scale[:, None] * a * scale for a in (M, A))
    stepper = make(mass, 1e6 * skew, Y0 / scale, order=8, time_step=2e-8)
    assert_allclose(scale * stepper.advance(3e-7).array, exact(0.3), atol=1e-10)
    skew[0, 1] *= 1 + 1e-6
    with pytest.raises(ValueError, match="not skew"):
        make(mass, skew)


def test_a_diagonal_mass_a_shell_and_an_own_solver():
    class Product:
        def mult(self, _, x, y):
            y.array[:] = A @ x.array_r

    shell = PETSc.Mat().createPython(A.shape, Product(), comm=MPI.COMM_SELF).setUp()
    diagonal = np.diag(np.diag(M))
    stepper = du.Stepper(matrix(diagonal), shell, vector(Y0), order=8, time_step=0.02)
    wanted = linalg.expm(0.3 * linalg.solve(diagonal, A)) @ Y0
    assert_allclose(stepper.advance(0.3).array, wanted, atol=1e-10)

    mass, solver = matrix(M), PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(mass)
    solver.setType("cg")
    solver.pc.setType("jacobi")
    solver.setTolerances(rtol=1e-14)
    stepper = du.Stepper(mass, shell, vector(Y0), order=8, time_step=0.02, solver=solver)
    assert_allclose(stepper.advance(0.3).array, exact(0.3), atol=1e-10)
    solver.setTolerances(max_it=1)
    with pytest.raises(RuntimeError, match="mass matrix failed"):
        stepper.step()


INDEFINITE = np.eye(SIZE) + 0.9 * (np.eye(SIZE, k=1) + np.eye(SIZE, k=-1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skew": abs(A)}, "not skew"),
        ({"skew": A + np.diag(np.arange(SIZE) == 3)}, "not skew.*diag=0"),
        ({"skew": A * np.nan}, "not skew"),
        ({"skew": A[:5, :5]}, r"shape \(14, 14\)"),
        ({"skew": 0 * A}, "give a time_step"),
        ({"mass": M + np.eye(SIZE, k=1)}, "not symmetric"),
        ({"mass": M - np.diag(np.diag(M))}, "on its diagonal"),
        ({"mass": INDEFINITE}, "not positive definite"),
        ({"mass": np.ones((SIZE, SIZE))}, "not positive definite"),
        ({"initial": Y0[:3]}, "initial must be"),
        ({"initial": Y0 * np.nan}, "initial holds NaN"),
        ({"time_step": 1.0}, "above the stability limit"),
        ({"time_step": -1.0}, "positive"),
        ({"order": 0}, "order is 0"),
        ({"sources": np.sin}, "give a list"),
        ({"sources": [np.sin]}, "source at t = .* must be a PETSc Vec"),
        ({"sources": [(vector(Y0), lambda t: np.nan)]}, "no finite number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        make(**options).step()


def test_times_out_of_reach():
    stepper = make()
    stepper.advance(2.0)
    for t in (0.5, 9.0):
        with pytest.raises(ValueError, match="not in the last step"):
            stepper.solution(t)


def in_parallel():
    comm = MPI.COMM_WORLD
    for size in (SIZE, 2):  # with two unknowns, a rank has none
        mass, skew, y = system(size)
        stepper = du.Stepper(
            matrix(mass, comm), matrix(skew, comm), vector(y, comm), order=8, time_step=0.02
        )
        found = np.concatenate(comm.allgather(stepper.advance(0.05).array))
        assert_allclose(found, linalg.expm(0.05 * linalg.solve(mass, skew)) @ y, atol=1e-10)
    scale = np.where(np.arange(SIZE) < 5, 1e-9, 1e3)
    du.Stepper(*(matrix(scale[:, None] * a * scale, comm) for a in (M, A)))
    one_entry = A.copy()
    one_entry[-1, -2] += 1e-6
    for mass, skew, message in ((M, one_entry, "not skew"), (INDEFINITE, A, "not positive")):
        with pytest.raises(ValueError, match=message):
            du.Stepper(matrix(mass, comm), matrix(skew, comm))
