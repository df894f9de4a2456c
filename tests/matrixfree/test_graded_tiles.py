"""Tiles of varying material against the assembled matrices."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.solver.planning.eigenvalues import random_field
from problems import AIR, BOX, observe, pulse, swirl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these grids resolve little
RHO, C = (du.Raster(p, BOX) for p in np.random.default_rng(0).uniform(0.7, 1.4, (2, 9, 13)))
SPEED, BOTH = du.Material(rho=2.0, c=C), du.Material(rho=RHO, c=C)
# These jump on edges of the cells, where round-off gives each cell a value of its own.
STEPS = du.Material(rho=lambda x: 1 + (x[1] > 0.2), c=lambda x: 1 + 0.3 * (x[0] > 0.2))
MEDIA = {"speed": (SPEED, AIR), "both": (BOTH, SPEED), "steps": (STEPS, BOTH), "rod": (AIR, BOTH)}
MEDIA["lossy"] = du.Material(rho=2.0, c=C, attenuation=du.ConstantQ(8, 1.0)), BOTH


def problem(name, comm=MPI.COMM_SELF, **options):
    regions = {"rod": du.Circle((0.23, 0.11), 0.41)}
    return du.AcousticProblem(
        du.create_mesh(comm, BOX, (20, 15), regions, refine={"rod": 1}),
        dict(zip(["background", "rod"], MEDIA[name], strict=True)),
        degree=3,
        boundary={"left": du.PML(3), "top": du.PML(3), "right": "hard"},
        initial_pressure=pulse,
        initial_velocity=swirl,
        sources=[du.PointSource((-0.4, 0.5), du.Ricker(2.0, 0.3)), du.Source(pulse, np.cos)],
        **options,
    )


@pytest.mark.parametrize(
    ("name", "scaled"), [*((name, False) for name in MEDIA), ("both", True)], ids=str
)
def test_a_run_equals_that_on_the_assembled_matrices(name, scaled):
    options = {"scheme": "taylor", "local_steps": False, "mass_scaling": scaled}
    fast = observe(problem(name), 0.03, **options)
    assembled = observe(problem(name, operator="assembled"), 0.03, **options)
    assert abs(fast - assembled).max() < 1e-11 * abs(assembled).max()


@pytest.mark.parametrize("degree", [1, 2, 4, 5])
def test_they_equal_the_sum_of_their_element_matrices_at_odd_and_even_degrees(degree):
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (19, 4))
    case = du.AcousticProblem(mesh, {"background": BOTH}, degree=degree, boundary="hard")
    operator, slots = case._planner.operator, case._planner.operator.layout.pressure_slots
    x, y = random_field(operator), aligned_zeros(operator.size)
    operator.multiply(x, y)
    d = case._discretisation
    force = d.flux.stiffness(d.flux.space.cells) @ x[slots]
    assert operator.tiles.taken.sum() >= 64
    assert abs(d.mass @ y[slots] - force).max() < 1e-12 * abs(force).max()


@pytest.mark.parametrize("scheme", ["chebyshev", "local"])
def test_the_other_schemes_equal_their_runs_on_gathered_cells(scheme, monkeypatch):
    case = problem("both")
    options = {"scheme": "chebyshev", "time_step": 1.5 / case.spectral_radius}
    if scheme == "local":
        options = {"scheme": "taylor", "time_step": 7 / case.spectral_radius}
        assert case.start(**options).substeps
    t_end = (200 if scheme == "chebyshev" else 30) / case.spectral_radius
    tiled = observe(case, t_end, **options)
    monkeypatch.setattr("dolfinx_unfitted.matrixfree.tiles.storage._FEWEST_CELLS", 99)
    gathered = observe(other := problem("both"), t_end, **options)
    assert case._planner.operator.tiles.taken.sum() > 200
    assert not other._planner.operator.tiles.taken.any()
    assert abs(tiled - gathered).max() < 1e-10 * abs(gathered).max()


def on_all_ranks(name, scaled):
    return observe(problem(name, MPI.COMM_WORLD), 0.02, scheme="taylor", mass_scaling=scaled)


@pytest.mark.parametrize(("name", "scaled"), [("speed", False), ("both", True)])
def test_any_number_of_ranks_gives_the_same_fields(on_ranks, name, scaled):
    alone = on_all_ranks(name, scaled)
    for ranks in (2, 3):
        assert abs(on_ranks(ranks, on_all_ranks, name, scaled) - alone).max() < 1e-10
