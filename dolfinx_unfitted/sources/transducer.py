"""A transducer, as a load: the integral along its path of its velocity times each test function.

Each side of the path that has a fluid takes in that velocity. So a sheet counts twice.
"""

from functools import partial

import numpy as np
from scipy import sparse

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.boundary import Boundary
from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.fem.forms.coefficients import Formula
from dolfinx_unfitted.fem.probe import values_in
from dolfinx_unfitted.model.sources import Transducer, curve_of
from dolfinx_unfitted.model.wavelets import Wavelet, evaluate_wavelet
from dolfinx_unfitted.sources.delay_line import delay_line, shortfall
from dolfinx_unfitted.sources.paths import PathRule, path_rule
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["transducer_load"]

# In base cells. A path this near to a wall or an obstacle lies on it, if it stays so for a while.
_NEAR, _A_WHILE = 0.01, 10


def transducer_load(source: Transducer, e: Equations, boundary: Boundary) -> Load:
    """This rank's share of the load. Every rank integrates along the whole path. Collective."""
    mesh, data = e.mesh.induced, partial(_delays_and_weights, source, e)
    with collective(e.comm):
        rule = path_rule(mesh, curve_of(source), e.degree + 3, data)
        swept = e.symmetry.weight_at(rule.points)
        off_axis = swept > 1e-9 * abs(rule.weights).sum() * bool(e.symmetry.side)
        if not off_axis.any():
            raise ValueError("A transducer lies on the axis or beyond it, and so has no area.")
        rule = PathRule(*(array[off_axis] for array in rule))
        cells, sides = _place(e, rule)
        delays, weights = data(rule.points)
        weights = weights * sides * swept[off_axis] * rule.weights
        crossing = np.hypot(*mesh.grid.spacing * mesh.grid.shape) / np.nanmin(e.medium.phase_speed)
        if late := shortfall(source.wavelet, -delays.min(), crossing):
            raise ValueError(
                "Part of a transducer is under way at t = 0, where the run starts from rest: add "
                f"{late:.4g} s to its delays."
            )
        damped = boundary.layer.damping(rule.points.T).any(axis=0)
        if damped.any():
            warn(
                e.comm,
                f"The transducer at {_text(rule.points[damped])} is in a PML, which swallows its "
                "sound: move it, or enlarge the box.",
            )

    mine = e.mesh.owner[cells] == e.comm.rank
    values = values_in(e.pressure, cells[mine], rule.points[mine])
    on_soft = np.zeros(len(cells))
    on_soft[mine] = values[:, boundary.fixed].sum(axis=1) * (sides[mine] == 1)
    on_soft = e.comm.allreduce(on_soft) > 0.5
    if rule.weights[on_soft].sum() > _A_WHILE * _NEAR * mesh.grid.spacing.min():
        raise ValueError(
            f"The transducer at {_text(rule.points[on_soft])} lies on a soft wall, where it "
            "makes no sound: make that wall 'hard'."
        )
    if np.ptp(delays):
        rates = e.medium.phase_speed[mesh.regions[cells]] * 2.0 ** mesh.cell_levels()[cells]
        taps, (matrix,) = delay_line(delays, mesh.grid.spacing.min() / rates.max(), e.degree, 1)
    else:
        taps, matrix = delays[:1], sparse.csr_array(np.ones((len(delays), 1)))
    shapes = sparse.csr_array(values.T @ (matrix[mine] * weights[mine, None]))
    rows = np.flatnonzero(np.diff(shapes.indptr))
    return Load(rows, partial(_delayed, source.wavelet, taps), shapes[rows])


def _delays_and_weights(source: Transducer, e: Equations, points: np.ndarray) -> np.ndarray:
    """Both at some points, shape (2, n). They are not asked beyond an axis."""
    values, kept = np.zeros((2, len(points))), e.symmetry.weight_at(points) > 0
    given = {"delay": source.delay or 0.0, "weight": source.weight or 1.0}
    for row, (name, f) in zip(values, given.items(), strict=True):
        field = Formula(e.mesh, f, degree=0, name=f"The transducer's {name}")
        row[kept] = field.at(points[None, kept], np.zeros(1, int))[0] if kept.any() else ()
    return values


def _place(e: Equations, rule: PathRule) -> tuple[np.ndarray, np.ndarray]:
    """The cell whose test functions serve each point, and the number of its sides in a fluid."""
    mesh, medium = e.mesh.induced, e.medium
    near = _NEAR * mesh.grid.spacing.min()
    if not medium.fluid.all():  # an obstacle may not be quite where it was drawn
        near = max(near, 2 * e.mesh.moved)

    def fluid_cells(offset: float) -> np.ndarray:
        """Shape (side, point), and -1 where there is no fluid."""
        cells = np.array([mesh.locate(rule.points + s * offset * rule.normals) for s in (1, -1)])
        return np.where((cells >= 0) & medium.fluid[mesh.regions[cells]], cells, -1)

    sides, cells = (fluid_cells(near) >= 0).sum(axis=0), np.full(len(rule.points), -1)
    for offset in near * np.logspace(-5, 0, 6):
        a, b = fluid_cells(offset)
        # On an interface the denser side gives the flux, so the jump in it is the other's.
        first = (b < 0) | ((a >= 0) & ~medium.flux_sides[mesh.regions[a], mesh.regions[b]])
        cells = np.where(cells < 0, np.where(first, a, b), cells)
    if (cells < 0).any():
        point = rule.points[cells < 0][:1]
        (home,) = mesh.locate(point)
        where = "outside the domain" if home < 0 else f"inside {mesh.names[mesh.regions[home]]!r}"
        raise ValueError(
            f"The transducer at {_text(point)} lies {where}: keep it on the outline, or in a fluid."
        )

    # A sheet that ends on a wall at an angle is near to that for a short way only.
    stretch = np.cumsum(np.diff(sides, prepend=-1) != 0)
    brief = np.bincount(stretch, rule.weights)[stretch] < _A_WHILE * near
    return cells, np.where(brief & (sides == 2).any(), 2, np.maximum(sides, 1))


def _delayed(wavelet: Wavelet, taps: np.ndarray, times: np.ndarray) -> np.ndarray:
    t = times[:, None] - taps
    return evaluate_wavelet(wavelet, np.maximum(t, 0).ravel()).reshape(t.shape) * (t >= 0)


def _text(points: np.ndarray) -> str:
    return "({:.6g}, {:.6g})".format(*points[len(points) // 2])
