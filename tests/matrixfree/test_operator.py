"""The matrix-free operator against the assembled matrices, on any number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features
from scipy import linalg, sparse

import dolfinx_unfitted as du
from dolfinx_unfitted.linalg.factor import Factor
from dolfinx_unfitted.linalg.simd import LANES
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.solver.planning.eigenvalues import random_field
from dolfinx_unfitted.timestepping.system import Force
from problems import AIR, BOX, CASES, ROD, observe, problem, rod

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these grids resolve little
GLOBAL = {"scheme": "taylor", "local_steps": False}


def as_scipy(matrix):
    return sparse.csr_array(matrix.getValuesCSR()[::-1], matrix.getSize())


@pytest.mark.parametrize("name", CASES)
def test_a_run_equals_that_on_the_assembled_matrices(name):
    fast = observe(problem(name), 0.05, **GLOBAL)
    assembled = observe(problem(name, operator="assembled"), 0.05, **GLOBAL)
    assert abs(fast - assembled).max() < 1e-12 * abs(assembled).max()


OTHER_WIDTH = """
import sys, numpy as np
from dolfinx_unfitted.linalg.simd import LANES
from problems import observe, problem
from test_operator import GLOBAL
runs = {n: observe(problem(n), 0.05, **GLOBAL) for n in sys.argv[2:]}
np.savez(sys.argv[1], lanes=LANES, **runs)
"""


def test_so_does_a_run_with_the_vectors_of_another_processor(mpirun, tmp_path):
    # LLVM heeds the last word on a feature, so it builds wide vectors from narrow registers.
    features = get_host_cpu_features().replace("+avx512", "-avx512")
    features = features if LANES == 8 else f"+avx512f,-avx512f,{features}"
    env = {"NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    names = ["refined", "graded", "into layers"]
    mpirun(1, "-c", OTHER_WIDTH, tmp_path / "runs.npz", *names, env=env)
    with np.load(tmp_path / "runs.npz") as runs:
        assert {LANES, runs["lanes"].item()} == {4, 8}
        for name in names:
            assembled = observe(problem(name, operator="assembled"), 0.05, **GLOBAL)
            assert abs(runs[name] - assembled).max() < 1e-12 * abs(assembled).max()


@pytest.mark.parametrize("degree", range(1, 9))
def test_equals_the_sum_of_its_element_matrices_at_every_degree(degree):
    case = du.AcousticProblem(
        rod(MPI.COMM_SELF, (19, 7), refine={"rod": 1}),
        {"background": AIR, "rod": ROD},
        degree=degree,
        boundary="hard",
    )
    operator, d = case._planner.operator, case._discretisation
    x, y = random_field(operator), aligned_zeros(operator.size)
    operator.multiply(x, y)
    slots, dofmap = operator.layout.pressure_slots, d.equations.pressure.dofmap
    w, force = dofmap.at_nodes(x[slots]), np.zeros(dofmap.num_nodes)
    for blocks in d.flux.all_blocks:
        stiffness = blocks.gradient.mT @ blocks.rate
        np.add.at(force, blocks.nodes, blocks.multiply(stiffness, w[blocks.nodes]))
    force = dofmap.onto_unknowns(force)
    assert operator.tiles.taken.sum() > 50
    assert abs(d.mass @ y[slots] - force).max() < 1e-12 * abs(force).max()


@pytest.mark.parametrize("degree", range(1, 9))
@pytest.mark.parametrize("regions", [{}, {"rod": du.Circle((0.2, 0.1), 0.5)}])
def test_the_consistent_mass_is_inverted_though_entries_of_its_factor_cancel(degree, regions):
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (6, 5), regions)
    materials = dict.fromkeys(["background", *regions], AIR)
    case = du.AcousticProblem(mesh, materials, degree=degree, mass="consistent", boundary="hard")
    operator, slots = case._planner.operator, case._planner.operator.layout.pressure_slots
    x, found = np.random.default_rng(0).normal(size=len(slots)), aligned_zeros(operator.size)
    operator.solve_mass(Force(slots.astype(np.uint32), case._discretisation.mass @ x), found)
    assert found[slots] == pytest.approx(x, abs=1e-10)


def test_the_spectral_radius_is_that_of_the_assembled_matrices():
    case = du.AcousticProblem(rod(MPI.COMM_SELF, (6, 5)), {"background": AIR, "rod": ROD}, degree=2)
    matrices = (as_scipy(m).toarray() for m in (case.matrices.stiffness, case.matrices.mass))
    exact = np.sqrt(linalg.eigvalsh(*matrices)[-1])
    assert case.spectral_radius == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("degree", "known"), [(3, 12.2), (5, 28.0)])
def test_the_spectral_radius_of_a_plain_grid(degree, known):
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (40, 40))
    case = du.AcousticProblem(mesh, {"background": du.Material(rho=3, c=2)}, degree=degree)
    assert case.spectral_radius == pytest.approx(known * 2 / 0.05, rel=0.006)


def test_air_and_water_either_way_round_allow_the_step_of_water():
    air, water = du.Material(rho=1.2, c=343), du.Material(rho=1000, c=1480)
    bubble = {"bubble": du.Circle((1.1e-3, 0.3e-3), 3.3e-3)}
    mesh = du.create_mesh(MPI.COMM_SELF, [(-0.01, -0.01), (0.01, 0.01)], (16, 16), bubble)
    alone, *mixed = (
        du.AcousticProblem(mesh, {"background": a, "bubble": b}, degree=4).spectral_radius
        for a, b in [(water, water), (water, air), (air, water)]
    )
    assert max(mixed) <= 1.25 * alone


@pytest.mark.parametrize("joints", [0, 1, 7, 60])
def test_the_factor_solves_and_gives_the_schur_complement(joints):
    rng = np.random.default_rng(joints)
    root = sparse.random_array((60, 60), density=0.05, random_state=rng)
    matrix, n = (root @ root.T + sparse.eye_array(60)).tocsr(), 60 - joints
    slots, x = rng.permutation(70)[:60], rng.normal(size=60)
    factor, force = Factor(matrix, slots, joints), np.zeros(70)
    force[slots] = matrix @ x
    factor.forward(force)
    force[slots[n:]] = np.linalg.solve(factor.schur.toarray(), force[slots[n:]])
    factor.backward(force)
    assert force[slots] == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("order", [2, 4])
def test_random_data_gain_no_energy_in_20000_steps(order):
    rng = np.random.default_rng(order)
    case = du.AcousticProblem(
        rod(MPI.COMM_SELF, (6, 5)),
        {"background": AIR, "rod": ROD},
        degree=2,
        initial_pressure=lambda x: rng.normal(size=x.shape[1]),
        initial_velocity=lambda x: rng.normal(size=(2, x.shape[1])),
    )
    run = case.start(order=order, local_steps=False)
    energies = [run.solution().energy()]
    while run.num_steps < 20_000:
        run.step()
        if run.num_steps < 20 or run.num_steps % 1000 == 0:
            energies.append(run.solution().energy())
    assert np.diff(energies).max() <= 1e-13 * energies[0]
    assert energies[-1] > 0.1 * energies[0]


RUNS = [(name, "taylor") for name in CASES]
RUNS += [(name, "local") for name in ("refined", "in a corner", "soft")]
RUNS += [("into layers", "chebyshev")]


def on_all_ranks(name, scheme):
    """What a run observes, and the unknowns."""
    case = problem(name, MPI.COMM_WORLD, degree=2)
    step = float(f"{7 / case.spectral_radius:.2g}")
    options = {"scheme": "chebyshev" if scheme == "chebyshev" else "taylor"}
    if scheme == "local":
        options["time_step"] = step
        assert case.start(**options).substeps
    if name == "in a corner" and MPI.COMM_WORLD.size > 1:
        assert min(case.mesh.comm.allgather(len(case.matrices.pressure_space.cells[1]))) == 0
    t_end = (36 if scheme == "chebyshev" else 1.7) * step
    return np.append(observe(case, t_end, **options), case.num_unknowns)


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_any_number_of_ranks_gives_the_same_fields(on_ranks, name, scheme):
    alone = on_all_ranks(name, scheme)
    for ranks in (2, 3):
        assert abs(on_ranks(ranks, on_all_ranks, name, scheme) - alone).max() < 1e-10
