"""The cylinder in Devito: staggered float32 differences, cell-averaged coefficients."""

from typing import NamedTuple

import devito as dv
import numpy as np
from scipy.special import jv

from harness import CYLINDER, Run, main

CASE, T = CYLINDER.exact, CYLINDER.t_end

STENCIL_SUM = {2: 1.0, 4: 7 / 6, 6: 149 / 120, 8: 2161 / 1680}  # sum of |weights| on one side


class Tuning(NamedTuple):
    """What is chosen for each target."""

    order: int
    refine: int  # h = 0.02 / refine
    tensor: bool  # keep the off-diagonal averaged coefficient


TUNED = {
    "1e-2": Tuning(4, 2, False),
    "1e-4": Tuning(4, 10, True),
    "1e-6": Tuning(4, 16, True),  # the nearest it gets
}


class AroundDisk(dv.SubDomain):
    """The box that holds the cut cells."""

    name = "around_disk"

    def __init__(self, axis: np.ndarray, grid: dv.Grid) -> None:
        reach = CASE.radius + 3 * (axis[1] - axis[0])
        self.margins = [
            (int((axis < c - reach).sum()), int((axis > c + reach).sum())) for c in CASE.centre
        ]
        super().__init__(grid=grid)

    def define(
        self, dimensions: tuple[dv.Dimension, ...]
    ) -> dict[dv.Dimension, tuple[str, int, int]]:
        return {d: ("middle", *m) for d, m in zip(dimensions, self.margins, strict=True)}


def fill(
    f: dv.Function, x: np.ndarray, y: np.ndarray, inside: float, entry: tuple[int, int] | None
) -> None:
    """Cell mean of a coefficient that is 1 outside the disk.

    It is harmonic for a scalar. For a tensor entry, it is harmonic along the normal and arithmetic
    along the tangent.
    """
    h, x, y = x[1] - x[0], x - CASE.centre[0], y - CASE.centre[1]
    distance = np.sqrt((x**2).astype("f4")[:, None] + (y**2).astype("f4")) - CASE.radius
    i, j = np.nonzero(abs(distance) < h)
    normal = np.array([x[i], y[j]]) / np.hypot(x[i], y[j])
    across, along = np.sort(np.abs([x[i], y[j]]), axis=0)[..., None]
    chord = np.sqrt(CASE.radius**2 - (across + h * ((np.arange(32) + 0.5) / 32 - 0.5)) ** 2)
    covered = np.clip((chord - along) / h + 0.5, 0, 1).mean(1)
    harmonic, arithmetic = 1 / (1 + covered * (1 / inside - 1)), 1 + covered * (inside - 1)
    identity = entry is None or entry[0] == entry[1]
    values = np.where(distance < 0, np.float32(inside * identity), np.float32(identity))
    projector = 1.0 if entry is None else normal[entry[0]] * normal[entry[1]]
    values[i, j] = harmonic * projector + arithmetic * (identity - projector)
    f.data[:] = values


def build(p: Tuning) -> tuple[dv.Operator, dv.Function, int]:
    """Leapfrog at the stability limit; a Bessel-weighted sum of its steps is exact in time."""
    h, n = 0.02 / p.refine, 200 * p.refine
    axis = -1.99 + h * (np.arange(n) - p.refine // 2)
    omega = 1.001 * np.sqrt(8) * STENCIL_SUM[p.order] / h
    weights = 2 * jv(2 * np.arange(int(omega * T)), omega * T)
    steps = int(np.flatnonzero(abs(weights) > 1e-7)[-1])
    grid = dv.Grid((n, n), extent=(h * (n - 1),) * 2, dtype=np.float32)
    x, y = grid.dimensions
    u, qx, qy = (
        dv.TimeFunction(name=name, grid=grid, space_order=p.order, staggered=at, save=dv.Buffer(1))
        for name, at in (("u", dv.NODE), ("qx", x), ("qy", y))
    )
    bulk, bx, by, total = (
        dv.Function(name=name, grid=grid, space_order=0, staggered=at)
        for name, at in (("bulk", dv.NODE), ("bx", x), ("by", y), ("total", dv.NODE))
    )
    kick, weight = (
        dv.Function(name=s, dimensions=(grid.time_dim,), shape=(steps,)) for s in ("kick", "weight")
    )
    fill(bulk, axis, axis, CASE.rho * CASE.c**2, None)
    fill(bx, axis + h / 2, axis, 1 / CASE.rho, (0, 0))
    fill(by, axis, axis + h / 2, 1 / CASE.rho, (1, 1))
    u.data[0] = np.outer(*(np.exp(-(((axis - s) / CASE.width) ** 2)) for s in CASE.source))
    total.data[:] = weights[0] / 2 * u.data[0]
    dt = 2 / omega
    kick.data[:], kick.data[0], weight.data[:] = dt, dt / 2, weights[1 : steps + 1]
    cross = []
    if p.tensor:  # off-diagonal 1/rho in cut cells: without it the scheme is first order
        bxy, sx, sy = (dv.Function(name=s, grid=grid, space_order=1) for s in ("bxy", "sx", "sy"))
        fill(bxy, axis, axis, 1 / CASE.rho, (0, 1))
        box, now = AroundDisk(axis, grid), (grid.time_dim,)
        gx, gy = (
            sum(u.diff(d, x0={d: d + side * d.spacing / 2}) for side in (-1, 1)) / 2 for d in (x, y)
        )
        cross = [
            dv.Eq(sx, kick * bxy * gy / 2, subdomain=box, implicit_dims=now),
            dv.Eq(sy, kick * bxy * gx / 2, subdomain=box, implicit_dims=now),
            dv.Eq(qx.forward, qx.forward + sx[x, y] + sx[x + 1, y], subdomain=box),
            dv.Eq(qy.forward, qy.forward + sy[x, y] + sy[x, y + 1], subdomain=box),
        ]
    equations = [
        dv.Eq(qx.forward, qx + kick * bx * u.dx),
        dv.Eq(qy.forward, qy + kick * by * u.dy),
        *cross,
        dv.Eq(u.forward, u + dt * bulk * (qx.forward.dx + qy.forward.dy)),
        dv.Eq(total, total + weight * u.forward),
    ]
    operator = dv.Operator(equations, subs=grid.spacing_map, language="C")
    _ = operator.cfunction  # compile, or load from the JIT cache
    return operator, total, steps


def set_up(p: Tuning) -> Run:
    dv.configuration["log-level"] = "WARNING"
    operator, total, steps = build(p)

    def advance() -> int:
        operator.apply(time_m=0, time_M=steps - 1)
        return steps

    nodes = slice(p.refine // 2, None, p.refine)  # the grid is laid through the samples
    return Run(np.prod(total.shape), advance, lambda x: np.ravel(total.data[nodes, nodes]))


if __name__ == "__main__":
    main(CYLINDER, set_up, TUNED)
