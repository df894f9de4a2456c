"""The mesh as users see it: options, reports, pictures, point location and bad input."""

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import sparse

import hypotheses
from dolfinx_unfitted.geometry import Circle, Polygon
from dolfinx_unfitted.mesh import Costs, create_mesh, partition
from dolfinx_unfitted.mesh.merging import chain
from hard_cases import circles, ellipse

SQUARE = [(0, 0), (1, 1)]
ROD = circles((0.52, 0.47, 0.3))


def centres(mesh):
    """Physical centres of the quadrilaterals."""
    m = mesh.induced
    return m.grid.to_physical(m.vertices[m.quadrilaterals].mean(axis=1))


@pytest.mark.parametrize("seed", range(12))
def test_random_circles_and_ellipses_meet_the_hypotheses(seed):
    rng = np.random.default_rng(seed)
    cells = (int(rng.integers(4, 40)),) * 2
    a = rng.uniform(0.05, 0.4)
    bound = 0.05 if seed % 3 == 0 else 0.15
    for case in (
        circles((*rng.uniform(0.42, 0.58, 2), a), cells=cells),
        ellipse(a, a * rng.uniform(0.2, 1), rng.uniform(0, np.pi), cells=cells),
    ):
        case.verify(case.mesh(max_deviation=bound), bound)


def test_reports_agree_with_the_independent_check():
    mesh = ellipse(0.35, 0.2, 0.4).mesh()
    delta, deviation, _ = hypotheses.check(mesh)
    assert mesh.smallest_delta == pytest.approx(delta, abs=1e-12)
    assert mesh.largest_deviation == pytest.approx(deviation, rel=1e-3)
    counts, m = mesh.cell_counts, mesh.induced
    widths = np.ptp(m.vertices[m.quadrilaterals, 0], axis=1)
    assert (counts["base"], counts["refined"]) == (np.sum(widths == 1), np.sum(widths < 1))
    assert counts["triangles"] == 4 * counts["macro_elements"] == 4 * len(m.arcs)
    assert f"{counts['triangles']} triangles" in repr(mesh)


def test_a_box_without_regions_is_the_plain_grid():
    mesh = create_mesh(MPI.COMM_SELF, SQUARE, (5, 3))
    hypotheses.check(mesh)
    assert mesh.cell_counts == {"base": 15, "refined": 0, "triangles": 0, "macro_elements": 0}
    assert (mesh.smallest_delta, mesh.largest_deviation) == (0.5, 0.0)
    assert mesh.triangle_mesh is None


def test_a_tighter_deviation_bound_is_met_by_refining():
    loose, tight = ROD.mesh(), ROD.mesh(max_deviation=0.01)
    ROD.verify(tight, 0.01)
    assert loose.largest_deviation > 0.01


@pytest.mark.parametrize("refine", [{"disk0": 1}, {"disk0": 3}, {"background": 2}])
def test_refine_sets_the_cell_size_in_one_region(refine):
    mesh = ROD.mesh(finer=2, refine=refine)
    ROD.verify(mesh)
    ((name, level),) = refine.items()
    m = mesh.induced
    inside = np.hypot(*(centres(mesh) - (0.52, 0.47)).T) < 0.3
    chosen = inside == (name == "disk0")
    assert m.levels[chosen].min() == level
    assert m.levels[~chosen].min() == 0
    assert np.ptp(m.macro_boxes, axis=1).max() <= 2.0**-level


def test_points_are_located_on_the_right_side_of_the_true_curve():
    m = ROD.mesh().induced
    rng = np.random.default_rng(0)
    offsets = rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-8, -1, 2000)
    z = (0.3 + offsets) * np.exp(2j * np.pi * rng.random(2000))
    points = np.column_stack([0.52 + z.real, 0.47 + z.imag])
    cells = m.locate(points)
    assert np.array_equal(m.regions[cells], offsets < 0)

    uncut = cells < len(m.levels)
    corners = m.grid.to_physical(m.vertices[m.quadrilaterals[cells[uncut]]])
    assert np.all((corners[:, 0] <= points[uncut]) & (points[uncut] <= corners[:, 3]))
    a, b, c = m.grid.to_physical(m.vertices[m.triangles[cells[~uncut] - len(m.levels)].T])
    assert hypotheses.cross(b - a, points[~uncut] - a).min() > -1e-12
    assert hypotheses.cross(a - c, points[~uncut] - c).min() > -1e-12


def test_points_on_an_interface_belong_to_both_sides_and_outside_to_none():
    m = ROD.mesh().induced
    angles = np.linspace(0, 2 * np.pi, 50)
    on_curve = (0.52, 0.47) + 0.3 * np.column_stack([np.cos(angles), np.sin(angles)])
    for region in (0, 1):
        cells = m.locate(on_curve, region)
        assert np.all(cells >= 0) and np.all(m.regions[cells] == region)
    assert np.all(m.locate([(0, 0), (1, 1), (1, 0.3)]) >= 0)
    assert np.all(m.locate([(-1e-6, 0.5), (0.5, 1.1), (np.nan, 0.5), (np.inf, 0)]) == -1)
    assert m.locate([(0.52, 0.47)], region=0) == -1


@pytest.mark.parametrize("ranks", [2, 3, 7])
def test_the_partition_is_balanced_and_keeps_macro_elements_whole(ranks):
    m = ROD.mesh(finer=8).induced
    work = np.append(np.ones(len(m.levels)), np.full(len(m.triangles), 10.0))
    owners = partition(m, ranks, work)
    loads = np.bincount(owners, work, minlength=ranks)
    assert loads.max() < 1.15 * loads.mean()
    pairs = np.column_stack([m.macro_elements, owners[len(m.levels) :]])
    assert len(np.unique(pairs, axis=0)) == len(m.macro_boxes)


def test_a_refined_region_costs_no_more_a_cell_than_the_rest():
    regions = {"left": Polygon(shapely.box(-1, -1, 16.3, 40))}
    m = create_mesh(
        MPI.COMM_SELF, [(0, 0), (96, 32)], (96, 32), regions, refine={"left": 1}
    ).induced
    work, n = Costs().of_cells(m), len(m.levels)
    assert set(work[:n][(m.regions[:n] == 1) & (m.levels == 1)]) == {1}
    assert set(work[:n][(m.regions[:n] == 0) & (m.levels == 1)]) == {Costs().refined}


def test_deep_levels_are_shared_even_if_the_bulk_then_is_not():
    """Four narrow gaps lie in one corner. They take a hundred steps in one of the rest."""
    centres = [(5.1 + 2.01 * k, 5.3 + 6 * j) for k in range(3) for j in range(2)]
    regions = {str(centre): Circle(centre, 1) for centre in centres}
    m = create_mesh(MPI.COMM_SELF, [(0, 0), (700, 700)], (700, 700), regions).induced
    deep = partition(m, 2)[: len(m.levels)][m.levels >= 5]
    assert len(deep) > 400 and deep.mean() == pytest.approx(0.5, abs=0.1)


def test_the_picture_shows_each_region_with_its_area():
    figure = Figure(figsize=(6, 6), dpi=100)
    ax = ROD.mesh().plot(figure.add_axes((0, 0, 1, 1)))
    for collection in ax.collections:
        collection.set(linewidth=0, antialiased=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    coloured = np.asarray(canvas.buffer_rgba())[..., :3].min(axis=2) < 250
    assert coloured[3:-3, 3:-3].sum() / coloured.size == pytest.approx(np.pi * 0.09, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"comm": None}, "communicator"),
        ({"corners": [(1, 0), (0, 1)]}, r"x_min.*\(1, 0\)"),
        ({"corners": [(0, 0), (1, np.inf)]}, "finite"),
        ({"corners": (0, 1)}, "corners must be"),
        ({"corners": "unit"}, "corners must be"),
        ({"corners": [(1e15, 0), (1e15 + 1, 1)]}, "round-off"),
        ({"cells": 8}, "two positive integers"),
        ({"cells": (8, 0)}, r"\(8, 0\)"),
        ({"cells": (8.5, 8)}, "8.5"),
        ({"cells": (10**6, 10**6)}, "Use fewer"),
        ({"refine": 2}, "map region names"),
        ({"refine": {"rdo": 1}}, "'rdo'.*'rod'"),
        ({"refine": {"rod": -1}}, "from 0 to"),
        ({"refine": {"rod": 1.5}}, "1.5"),
        ({"refine": {"rod": 40}}, "40"),
        ({"cells": (500, 500), "refine": {"rod": 10}}, "Use fewer"),
        ({"refine_corners": True}, "refine_corners"),
        ({"max_deviation": 0}, "max_deviation"),
        ({"max_deviation": 0.6}, "0.6"),
        ({"max_deviation": np.nan}, "nan"),
        ({"max_deviation": 1e-9}, "max_deviation"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    good = {"comm": MPI.COMM_SELF, "corners": SQUARE, "cells": (8, 8)}
    with pytest.raises(ValueError, match=message):
        create_mesh(**(good | arguments), regions={"rod": Circle((0.5, 0.5), 0.3)})


def test_of_equally_short_chains_the_same_one_is_taken_with_any_scipy():
    # Three ways from 0 to 4 are equally long, and 2 and 3 are equally far from the source.
    tails, heads, costs = [0, 0, 0, 1, 2, 3], [1, 2, 3, 4, 4, 4], [2.0, 1, 1, 1, 2, 2]
    graph = sparse.coo_array((costs, (tails, heads)), shape=(6, 6))
    previous = chain._predecessors(graph, np.array([0, 2, 1, 1, 3, np.inf]))
    assert previous.tolist() == [-1, 0, 0, 0, 3, -1]
