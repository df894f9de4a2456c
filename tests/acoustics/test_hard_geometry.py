"""Waves through awkward interfaces, corners and junctions."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
import shapely

import dolfinx_unfitted as du
import geometry_waves as waves
import steel_square
from hard_cases import CASES, CORNERED
from random_cases import random_polygons, random_smooth


def order(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("name", CASES)
def test_an_interface_between_equal_fluids_costs_no_accuracy(name):
    case = CASES[name]
    measure = waves.box_eigenvalue_error if case.tiny_step else waves.pulse_error
    empty = measure(case, 4, empty=True)
    assert empty < (1e-7 if case.tiny_step else 1.5e-3 * (8 / min(case.cells)) ** 4)
    assert measure(case, 4) <= 2 * empty


@pytest.mark.parametrize("name", CORNERED)
def test_a_pulse_passes_corners_at_order_p(name):
    errors = [waves.pulse_error(CORNERED[name], 3, finer=finer) for finer in (1, 2)]
    assert order(errors) > 2.7
    assert errors[1] < 1e-3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("family", [random_smooth, random_polygons])
def test_random_shapes_keep_the_boxs_eigenvalues(family, seed):
    case = family(seed)
    assert waves.box_eigenvalue_error(case, 3) <= 2 * waves.box_eigenvalue_error(
        case, 3, empty=True
    )


@pytest.mark.parametrize(("degree", "bound"), [(2, 4e-3), (3, 1.3e-4), (4, 3.5e-6)])
def test_tilted_plane_converges_at_order_p(degree, bound):
    errors = [waves.tilted_plane_error(cells, degree) for cells in (16, 32)]
    assert order(errors) > degree - 0.15
    assert errors[1] < bound


@pytest.mark.parametrize(("degree", "bound"), [(3, 2.5e-3), (4, 1.5e-4)])
def test_coated_cylinder_converges_at_order_p(degree, bound):
    errors = [waves.coated_cylinder_error(cells, degree) for cells in (24, 48)]
    assert order(errors) > degree
    assert errors[1] < bound


def test_steel_square_matches_a_body_fitted_run():
    """`benchmarks/geometry.py steel` shows that this reference has converged to 1e-4."""
    fitted = steel_square.fitted_traces(cells=20, degree=6, layers=2, steps=200)
    unfitted = steel_square.unfitted_traces(cells=24, degree=6, levels=0)
    assert steel_square.worst_error(unfitted, fitted) < 1e-3


def junctions(comm):
    """Fluids of unlike density and both kinds of obstacle, meeting in threes and at the walls."""
    regions = {
        "layer": du.Below(lambda x: 0.4 + 0.05 * np.sin(5 * x)),
        "rod": du.Circle((0.5, 0.42), 0.15),
        "block": shapely.Polygon([(0.1, 0.3), (0.3, 0.25), (0.2, 0.6)]),
        "void": du.Circle((1.0, 0.4), 0.17),
    }
    materials = {
        "background": waves.UNIT,
        "layer": du.Material(rho=3.0, c=1.4),
        "rod": du.Material(rho=0.2, c=0.8),
        "block": du.Obstacle("hard"),
        "void": du.Obstacle("soft"),
    }
    return du.create_mesh(comm, [(0, 0), (1, 1)], (8, 8), regions), materials


def thin_neck(comm):
    materials = {"background": waves.UNIT, "star": du.Material(rho=3.0, c=0.7)}
    return CASES["thin neck"].mesh(comm), materials


def random_fluids(seed):
    mesh, rng = random_polygons(seed).mesh(), np.random.default_rng(seed)
    names = mesh.induced.names
    return mesh, {n: du.Material(rho=10 ** rng.uniform(-2, 2), c=rng.uniform(1, 3)) for n in names}


@pytest.mark.parametrize("seed", [None, 0, 1, 2, 3])
def test_the_operator_is_skew(seed):
    setup = junctions(MPI.COMM_SELF) if seed is None else random_fluids(seed)
    matrices = du.AcousticProblem(*setup, degree=3).matrices
    gradient, divergence = map(waves.to_scipy, (matrices.gradient, matrices.divergence))
    assert abs(gradient + divergence.T).max() < 1e-12 * abs(gradient).max()


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_layer_that_enters_a_pml_at_a_slant_is_warned_of(side):
    regions = {"bed": du.Below(lambda x: np.maximum(0.4, 0.25 + 0.3 * x))}
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (12, 12), regions)
    materials = {"background": waves.UNIT, "bed": du.Material(rho=2.0, c=1.5)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        du.AcousticProblem(mesh, materials, degree=2, boundary={side: du.PML(cells=4)})
    messages = [str(w.message) for w in caught if "PML" in str(w.message)]
    assert len(messages) == (side == "right")
    assert all("'bed'" in message and "17 degrees" in message for message in messages)


def check_ranks_agree():
    points = [(0.5, 0.5), (0.5, 0.2), (0.45, 0.7), (0.3, 0.45), (0.8, 0.4)]

    def pulse(x):
        return np.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.55) ** 2) / 0.15**2)

    for setup, t in ((junctions, 0.05), (thin_neck, 0.01)):
        serial, parallel = (
            du.AcousticProblem(*setup(comm), degree=2, initial_pressure=pulse)
            .solve(t, scheme="taylor")
            .pressure(points)
            for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
        )
        assert abs(serial - pulse(np.transpose(points))).max() > 1e-3
        assert abs(serial - parallel).max() < 1e-10


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree(on_ranks, ranks):
    on_ranks(ranks, check_ranks_agree)
