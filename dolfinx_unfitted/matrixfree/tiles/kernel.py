"""The kernel of the tiles outside the PMLs."""

from collections.abc import Callable
from functools import cache

import numpy as np

from dolfinx_unfitted.fem.elements import line_stiffness, node_weights
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import (
    LANES,
    dot,
    entrywise,
    fold,
    folded_product,
    from_next,
    from_previous,
    lanewise_product,
    load,
    load_line,
    prefetch,
    store,
)
from dolfinx_unfitted.matrixfree.tiles.graded import Varying, stiffness_factors

__all__ = ["tile_kernel"]


@cache
def tile_kernel(p: int, varying: int, radial: int | None) -> Callable[..., None]:
    """The kernel with its degree and its matrix compiled in, so that its loops unroll.

    Along the direction `radial`, if any, it takes each tile's matrices from `Radii` instead.
    """
    # One cell's share of -M^-1 K on a uniform line of unit cells.
    line_operator = np.ascontiguousarray(-line_stiffness(p) / node_weights(p)[:, None])
    folded, line, size = fold(line_operator), p * LANES, p * p * LANES
    forward, backward = stiffness_factors(p, node_weights(p))
    graded, weighted = varying >= Varying.SPEED, varying == Varying.DENSITY
    radial_x, radial_y, per_row = radial == 0, radial == 1, (p + 1) * (p + 1) * LANES
    half, rest = (p + 1) // 2, p // 2 + 1

    @kernel
    def apply(  # type: ignore[no-untyped-def]
        tiles,
        south,
        north,
        masks,
        lane_weights,
        rates,
        rows,
        factors,
        weights,
        rings,
        operators,
        scratch,
        x,
        out,
        a,
        b,
        c,
    ):
        def product(nodes, start, stride):  # type: ignore[no-untyped-def]
            if not weighted:
                return folded_product(folded, nodes)
            early = load_line(weights, start, stride, half)
            late = load_line(weights, start + (half - 1) * stride, stride, rest)
            slopes = folded_product(forward, nodes)
            return folded_product(backward, entrywise(slopes, (*early, *late)))

        def at_end(nodes, start, stride):  # type: ignore[no-untyped-def]
            return product(nodes, start, stride)[p] if weighted else dot(line_operator, p, nodes)

        def radial_end(nodes, ring):  # type: ignore[no-untyped-def]
            return lanewise_product(operators, ring, nodes)[p]

        previous = -1
        for tile in tiles:
            here, above, below = tile * size, north[tile] * size, south[tile] * size
            own = load(lane_weights, LANES * masks[tile, 0])
            own_w = load(lane_weights, LANES * masks[tile, 1])
            own_s = load(lane_weights, LANES * masks[tile, 2])
            own_sw = load(lane_weights, LANES * masks[tile, 3])
            rate_x, rate_y = a * rates[tile, 0], a * rates[tile, 1]
            table, table_s = rows[tile] * size, rows[south[tile]] * size
            ring, ring_s = rings[tile] * per_row, rings[south[tile]] * per_row

            # Along y. The first column is shared with the cells to the west.
            for i in range(p):
                at = i * LANES
                share = rate_y * (own if i else 0.5 * (own + own_w))
                share_s = rate_y * (own_s if i else 0.5 * (own_s + own_sw))
                column = (*load_line(x, here + at, line, p), load(x, above + at))
                column_s = (*load_line(x, below + at, line, p), column[0])
                if radial_y:
                    result = lanewise_product(operators, ring, column)
                    last = radial_end(column_s, ring_s)
                else:
                    result = product(column, 2 * table + size + at, line)
                    last = at_end(column_s, 2 * table_s + size + at, line)
                store(scratch, at, share * result[0] + share_s * last)
                for j in range(1, p):
                    store(scratch, at + j * line, share * result[j])

            # Along x, and the update. The first row is shared with the cells to the south. What
            # the tile to the west adds is left over from it, if it came just before.
            for j in range(p):
                at, carried = here + j * line, size + j * LANES
                share = rate_x * (own if j else 0.5 * (own + own_s))
                share_w = rate_x * (own_w if j else 0.5 * (own_w + own_sw))
                regular = own if j else own * own_s
                regular_w = regular * (own_w if j else own_w * own_sw)
                row, start = load_line(x, at, LANES, p), 2 * table + j * line
                if tile != previous + 1:
                    row_w = load_line(x, at - size, LANES, p)
                    west = (*row_w, from_next(row_w[0], row[0]))
                    if radial_x:
                        last = radial_end(west, rings[tile - 1] * per_row)
                    else:
                        last = at_end(west, start - 2 * size, LANES)
                    store(scratch, carried, last)
                nodes = (*row, from_next(row[0], load(x, at + size)))
                if radial_x:
                    result = lanewise_product(operators, ring, nodes)
                else:
                    result = product(nodes, start, LANES)
                last = share_w * from_previous(load(scratch, carried), result[p])
                store(scratch, carried, result[p])
                for i in range(p):
                    slot = at + i * LANES
                    # The processor does not foresee reading by columns, so fetch two tiles ahead.
                    prefetch(x, slot - here + above + 2 * size)
                    prefetch(out, slot + 2 * size)
                    value = load(scratch, slot - here) + share * result[i]
                    value, keep = (value, regular) if i else (value + last, regular_w)
                    if graded:
                        prefetch(factors, table + slot - here + 2 * size)
                        value *= load(factors, table + slot - here)
                    if weighted:
                        prefetch(weights, 2 * table + slot - here + 4 * size)
                        prefetch(weights, 2 * table + slot - here + 5 * size)
                    store(out, slot, value + keep * b * row[i] + keep * c * load(out, slot))
            previous = tile

    return apply
