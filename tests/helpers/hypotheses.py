"""An independent check of the paper's hypotheses H1 to H4, and of the mesh's own promises.

It reads only the arrays that the finite elements read, and shares no code with the mesher.
"""

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import distance

LEAST_DELTA, LEAN_DELTA = 0.15, 0.01
MOST_CELLS = 3
MOST_CORNER_CELLS = 6
LEVEL_JUMP = 2
LONGEST_CHAIN = 8
SUPPORT_RATIO = 128


def cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def measures(mesh, points=48):
    """Area of each region by name, and the total length of the interfaces."""
    m = mesh.induced
    cell = m.grid.spacing.prod()
    v = m.vertices[m.triangles]
    areas = np.append(4.0**-m.levels, cross(v[:, 1] - v[:, 0], v[:, 2] - v[:, 0]) / 2) * cell
    x, dx = m.arc_rule(np.arange(len(m.arcs)), points)
    for side, sign in ((0, 1), (1, -1)):
        triangles = m.arcs[:, side]
        rays = x - m.grid.origin - m.grid.spacing * v[triangles, :1]
        areas[len(m.levels) + triangles] = sign * cross(rays, dx).sum(axis=1) / 2
    totals = np.bincount(m.regions, areas, minlength=len(m.names))
    return dict(zip(m.names, totals, strict=True)), np.linalg.norm(dx, axis=2).sum()


def check(mesh, max_deviation=0.15):
    """Assert everything, and return the worst delta, deviation and constant of H3."""
    m = mesh.induced
    assert len(np.unique(m.vertices, axis=0)) == len(m.vertices), "a vertex is repeated"
    if mesh.lean and len(m.triangles):
        check_lean_tiling(m)
        check_nested_edges(m)
        return check_clearance(m), check_arcs(m, max_deviation), 0.0
    boxes = check_tiling(m)
    delta = check_large_elements(m, boxes)
    support = check_supports(m, check_nested_edges(m), boxes)
    check_level_jumps(m, boxes)
    return delta, check_arcs(m, max_deviation), support


def check_tiling(m):
    """Squares and macro-elements tile the domain, and triangles tile the macro-elements."""
    quadrilaterals, v = m.vertices[m.quadrilaterals], m.vertices[m.triangles]
    side = 2.0 ** -m.levels[:, None, None]
    square = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
    assert np.array_equal(quadrilaterals, quadrilaterals[:, :1] + side * square)
    assert np.all(quadrilaterals % side == 0)

    count = len(m.macro_levels)
    low, high = np.full((count, 2), np.inf), np.full((count, 2), -np.inf)
    np.minimum.at(low, m.macro_elements, v.min(axis=1))
    np.maximum.at(high, m.macro_elements, v.max(axis=1))
    areas = cross(v[:, 1] - v[:, 0], v[:, 2] - v[:, 0]) / 2
    assert np.all(areas > 0), "a triangle is inverted"
    filled = np.bincount(m.macro_elements, areas, minlength=count)
    assert np.allclose(filled, area_in_domain(m, low, high), rtol=1e-7, atol=0)
    assert m.grid.active[*v.mean(axis=1).astype(int).T].all(), "a triangle is outside the domain"

    low, high = np.vstack([quadrilaterals[:, 0], low]), np.vstack([quadrilaterals[:, 3], high])
    assert abs(area_in_domain(m, low, high).sum() - m.grid.active.sum()) < 1e-9
    assert low.min() >= 0
    assert m.grid.active[*quadrilaterals[:, 0].astype(int).T].all(), "a cell is outside the domain"
    polygons = shapely.box(*low.T, *high.T)
    i, j = shapely.STRtree(polygons).query(polygons)
    overlap = (np.minimum(high[i], high[j]) > np.maximum(low[i], low[j])).all(axis=1)
    assert not np.any(overlap & (i != j)), "cells overlap"
    return low[len(m.levels) :], high[len(m.levels) :], (i, j)


def check_lean_tiling(m):
    """Triangles of about half a cell at most make up the area that the squares leave.

    With every edge matched by `check_nested_edges`, they then tile it.
    """
    v = m.vertices[m.triangles]
    areas = cross(v[:, 1] - v[:, 0], v[:, 2] - v[:, 0]) / 2
    assert np.all(areas > 0), "a triangle is inverted"
    assert abs(areas.sum() + np.sum(4.0**-m.levels) - m.grid.active.sum()) < 1e-9
    assert areas.max() < 1 and np.linalg.norm(v - np.roll(v, 1, axis=1), axis=2).max() < 2
    low, high = m.macro_boxes[m.macro_elements].transpose(1, 0, 2)[:, :, None]
    assert np.all((low <= v) & (v <= high))
    assert np.array_equal(*m.macro_elements[m.arcs.T])


def check_clearance(m):
    """In a lean mesh, interfaces keep away from the squares. Returns the least gap, in cells."""
    points = m.grid.to_grid(m.arc_points(np.arange(len(m.arcs)), np.linspace(0, 1, 33)))
    squares = shapely.box(*m.vertices[m.quadrilaterals[:, [0, 3]]].reshape(-1, 4).T)
    tree = shapely.STRtree(shapely.linestrings(points))
    (k, arc), gaps = tree.query_nearest(squares, max_distance=0.5, return_distance=True)
    levels = np.maximum(m.levels[k], m.macro_levels[m.macro_elements[m.arcs[arc, 0]]])
    delta = np.min(gaps * 2.0**levels, initial=0.5)
    assert delta >= LEAN_DELTA * 0.999, f"delta = {delta}"
    return delta


def area_in_domain(m, low, high):
    """The area of the parts of rectangles, no larger than a base cell, that are in the domain."""
    active, area = np.pad(m.grid.active, (0, 1)), 0.0
    for step in np.ndindex(2, 2):
        cell = low.astype(int) + step
        shared = np.minimum(high, cell + 1) - np.maximum(low, cell)
        area += active[*cell.T] * shared.clip(0).prod(axis=1)
    return area


def check_large_elements(m, boxes):
    """H1: macro-elements are small unions of cells, cut well away from their corners."""
    low, high, _ = boxes
    scale = 2.0 ** m.macro_levels[:, None]
    assert np.all(low * scale % 1 == 0) and np.all(high * scale % 1 == 0)
    assert np.all(high - low <= 1), "a macro-element is larger than a base cell"

    owner = m.macro_elements[m.arcs[:, 0]]
    assert np.array_equal(owner, m.macro_elements[m.arcs[:, 1]])
    ends = m.triangles[m.arcs[:, 0], 1:]
    # An end that no other macro-element shares is a corner, a junction or on the outer boundary.
    pairs = np.unique(np.column_stack([ends.ravel(), owner.repeat(2)]), axis=0)
    is_node = (np.bincount(pairs[:, 0], minlength=len(m.vertices)) == 1)[ends]
    has_node = np.bincount(owner, is_node.any(axis=1), minlength=len(low)) > 0
    assert np.all(np.bincount(owner, minlength=len(low))[~has_node] == 1)
    most = np.full(len(low), MOST_CELLS)
    for hub in np.flatnonzero(has_node):
        # Around a sharp corner, cells may be as small as the opening between two interfaces.
        exits = m.vertices[ends[owner == hub][~is_node[owner == hub]]]
        opening = distance.pdist(exits, "chebyshev").min(initial=np.inf)
        if area_in_domain(m, low[[hub]], high[[hub]]) < (high - low)[hub].prod():
            opening = min(opening, abs(exits - np.ceil(low[hub])).min(axis=1).min())
        opening *= scale[hub, 0]
        most[hub] = MOST_CORNER_CELLS * (32 if opening < 1.5 else 1)
    assert np.all((high - low) * scale <= most[:, None]), "too many cells are merged"

    fractions = (m.vertices[ends] - low[owner, None]) / (high - low)[owner, None]
    margins = np.minimum(fractions, 1 - fractions)
    assert np.all((margins[~is_node] == 0).sum(axis=1) == 1), "a crossing is not on one side"
    same_side = (fractions[:, 0] == fractions[:, 1]) & (margins[:, 0] == 0)
    assert not same_side.any(), "the curve enters and leaves through one side"
    delta = margins[margins != 0].min(initial=0.5)
    assert delta >= LEAST_DELTA - 1e-12, f"delta = {delta}"
    return delta


def check_nested_edges(m):
    """H2: across every edge lies its twin, the outer boundary, or edges nested with it.

    Returns the hanging vertices with the two ends of the edge that each hangs on.
    """
    nq = len(m.levels)
    straight = np.ones(m.triangles.shape, dtype=bool)
    straight[m.triangle_arcs >= 0, 1] = False
    loops = (m.quadrilaterals[:, [0, 1, 3, 2]], m.triangles)
    keep = np.append(np.ones(4 * nq, dtype=bool), straight)
    a = np.concatenate([loop.ravel() for loop in loops])[keep]
    b = np.concatenate([np.roll(loop, -1, axis=1).ravel() for loop in loops])[keep]
    region = np.append(m.regions[:nq].repeat(4), m.regions[nq:].repeat(3))[keep]
    edges = set(zip(a.tolist(), b.tolist(), region.tolist(), strict=True))

    padded = np.pad(m.grid.active, 1)
    lines, active, vertices = {}, (padded.T, padded), m.vertices.tolist()
    for a, b, region in edges:
        if (b, a, region) in edges:
            continue
        p, q = vertices[a], vertices[b]
        assert p[0] == q[0] or p[1] == q[1], "a slanted edge has no twin"
        axis = int(p[0] == q[0])
        forward = q[axis] > p[axis]
        (start, a), (end, b) = sorted([(p[axis], a), (q[axis], b)])
        beyond = active[axis][int(p[1 - axis] + (1e-8 if forward == axis else -1e-8) + 1)]
        inside = beyond[int(start + 1)]
        assert inside == beyond[int(end - 1e-8 + 1)], "an edge is partly on the outer boundary"
        if inside:
            lines.setdefault((axis, p[1 - axis], region), []).append((start, -end, forward, a, b))

    hanging = []
    for line in lines.values():
        reached = master_end = None
        for start, minus_end, forward, a, b in sorted(line):
            if reached == master_end:
                reached, master_end, master = start, -minus_end, (forward, a, b)
                continue
            assert start == reached and -minus_end <= master_end, "edges are not nested"
            assert forward != master[0]
            reached = -minus_end
            if reached != master_end:
                hanging.append((b, *master[1:]))
        assert reached == master_end, "an edge borders another region or a hole"
    return np.array(hanging, dtype=int).reshape(-1, 3)


def check_supports(m, hanging, boxes):
    """H3: a vertex's basis function spreads over no more than a few of the cells it lives on."""
    count, low, high = len(m.vertices), *boxes[:2]
    rows, columns = hanging[:, 0].repeat(2), hanging[:, 1:].ravel()
    hangs_on = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(count, count))
    depends = sparse.eye_array(count, dtype=bool, format="csr")
    ancestors = hangs_on
    for _ in range(LONGEST_CHAIN):
        depends, ancestors = depends + ancestors, ancestors @ hangs_on
    assert ancestors.nnz == 0, "a chain of hanging vertices is too long"

    elements = np.append(
        np.arange(len(m.levels)).repeat(4), len(m.levels) + m.macro_elements.repeat(3)
    )
    vertices = np.append(m.quadrilaterals, m.triangles)
    touches = sparse.csr_array((np.ones(len(vertices), bool), (elements, vertices)))
    support = (touches @ depends).tocsc()
    element, starts = support.indices, support.indptr[:-1]
    low = np.vstack([m.vertices[m.quadrilaterals[:, 0]], low])[element]
    high = np.vstack([m.vertices[m.quadrilaterals[:, 3]], high])[element]
    extent = np.maximum.reduceat(high, starts) - np.minimum.reduceat(low, starts)
    smallest = np.minimum.reduceat(np.linalg.norm(high - low, axis=1), starts)
    ratio = np.max(np.linalg.norm(extent, axis=1) / smallest)
    # A sharp corner's macro-element has many cells, and the constant grows with them.
    cells = (boxes[1] - boxes[0]) * 2.0 ** m.macro_levels[:, None]
    bound = SUPPORT_RATIO * cells.max(initial=MOST_CORNER_CELLS) / MOST_CORNER_CELLS
    assert ratio <= bound, f"a support is {ratio} times its smallest cell"
    return ratio


def check_level_jumps(m, boxes):
    """H3: cells and macro-elements that touch are of like level."""
    i, j = boxes[2]
    levels = np.append(m.levels, m.macro_levels)
    assert abs(levels[i] - levels[j]).max() <= LEVEL_JUMP, "the level jumps too far"


def check_arcs(m, max_deviation):
    """H4: arcs join their triangles' vertices, keep near their chords and are star-shaped."""
    arcs, nq = np.arange(len(m.arcs)), len(m.levels)
    left, right = m.triangles[m.arcs.T]
    assert np.array_equal(left[:, 1:], right[:, :0:-1])
    assert np.array_equal(m.triangle_arcs[m.arcs], np.column_stack([arcs, arcs]))
    assert np.count_nonzero(m.triangle_arcs >= 0) == 2 * len(arcs)
    assert np.all(m.regions[nq + m.arcs[:, 0]] != m.regions[nq + m.arcs[:, 1]])

    h = m.grid.spacing
    x, curve = m.vertices * h, m.arc_points(arcs, np.linspace(0, 1, 101)) - m.grid.origin
    tolerance = 2e-9 * h.max() + 1e-13 * abs(m.grid.origin).max()
    assert np.all(abs(curve[:, [0, -1]] - x[left[:, 1:]]) <= tolerance), "an arc misses its ends"
    chords = shapely.linestrings(x[left[:, 1:]])
    stray = shapely.distance(shapely.points(curve), chords[:, None]).max(axis=1)
    deviation = 0.0
    for apex, sign in ((x[left[:, 0]], 1), (x[right[:, 0]], -1)):
        rays = curve - apex[:, None]
        assert np.all(sign * cross(rays[:, :-1], rays[:, 1:]) > 0), "not star-shaped"
        heights = shapely.distance(shapely.points(apex), chords)
        deviation = (stray / heights).max(initial=deviation)
    assert deviation <= min(max_deviation, 0.5), f"eta = {deviation}"
    return deviation
