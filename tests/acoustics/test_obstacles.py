"""Soft and hard obstacles, and rooms cut out of one."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
import geometry_waves as waves

WALLS = ["soft", "hard"]


@pytest.mark.parametrize("wall", WALLS)
def test_cylinder_matches_the_series(wall):
    assert waves.obstacle_error(wall, cells=40, degree=7) < 1e-6


@pytest.mark.parametrize("wall", WALLS)
@pytest.mark.parametrize(("degree", "bound"), [(2, 1.5e-5), (3, 6e-9)])
def test_round_room_converges_at_order_2p(wall, degree, bound):
    cells = np.array([12, 16, 24, 32, 48])
    errors = [waves.round_room_error(n, degree, wall) for n in cells]
    assert -np.polyfit(np.log(cells), np.log(errors), 1)[0] > 2 * degree - 0.5
    assert errors[-1] < bound


def test_grading_resolves_the_l_shaped_room():
    assert waves.l_room_error(levels=0, degree=4) > 1e-4
    assert waves.l_room_error(levels=10, degree=4) < 1e-6


def test_layers_under_topography_converge():
    x = np.array([0, 700, 1500, 2400, 3000])
    heights = [0 * x, [600, 500, 650, 700, 620], [1500, 1550, 1800, 1600, 1450]]
    curves = [np.column_stack([x, y]) for y in heights]
    coarse, fine, finest = (waves.survey(curves, 250.0, degree) for degree in (3, 5, 7))
    assert waves.relative_error(fine, finest) < min(1e-3, waves.relative_error(coarse, finest) / 10)


def room(material, **options):
    regions = {"rod": du.Circle((0.5, 0.5), 0.3)}
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (8, 8), regions)
    return du.AcousticProblem(
        mesh, {"background": waves.UNIT, "rod": material}, degree=3, **options
    )


@pytest.mark.parametrize("wall", WALLS)
def test_an_obstacle_has_no_unknowns_and_does_not_shorten_the_step(wall):
    filled, blocked = room(waves.UNIT), room(du.Obstacle(wall))
    assert blocked.num_unknowns < 0.75 * filled.num_unknowns
    assert blocked.spectral_radius < 1.25 * filled.spectral_radius


@pytest.mark.parametrize("wall", WALLS)
def test_sources_and_receivers_inside_an_obstacle_are_refused(wall):
    inside, words = (0.5, 0.7999), r"\(0\.5, 0\.7999\).* inside the obstacle 'rod'"
    with pytest.raises(ValueError, match=words):
        room(du.Obstacle(wall), sources=[du.PointSource(inside, du.Ricker(2.0))]).solve(0.1)
    with pytest.raises(ValueError, match=words):
        room(du.Obstacle(wall)).solve(0.1, callbacks=[du.Receivers([(0.1, 0.1), inside], [0.1])])
