"""The inverse of the scaled mass, by one complex symmetric solve.

With z = a_b + i y, the two equations of `acoustics.scaling` for the acceleration a are

    (M_bb - i s K_bb) z = f_b + i s K_bo M_oo^-1 f_o,        a_o = M_oo^-1 (f_o - s K_ob y).

The unknowns of o that K couples to b are its *fringe*. Damping the added mass at the rate g is the
same solve for a + g u, with f + g M u for f.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dolfinx_unfitted._garbage import return_memory
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.scaling import Scaling
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.product import Product
from dolfinx_unfitted.linalg.rows import Rows, add_product
from dolfinx_unfitted.matrixfree.blocks import Stiffness, assembled
from dolfinx_unfitted.matrixfree.layout import Layout

__all__ = ["ScaledMass"]


class ScaledMass:
    """A `MassInverse` for M~. Collective.

    Args:
        discretisation: The problem.
        scaling: What to add. All of its cells must be in the band.
        stiffness: The dense matrices of the cells that are not lumped.
        layout: Where each unknown is.
        first: The first of the slots for y, where the force holds the loads of its equation.

    Attributes:
        auxiliary: Those slots. They get W^-1 s K[b, :] a, and so keep that of the state.
        unknowns: The local unknowns of b.
    """

    scale: np.ndarray

    def __init__(
        self,
        discretisation: Discretisation,
        scaling: Scaling,
        stiffness: Sequence[Stiffness],
        layout: Layout,
        first: int,
    ) -> None:
        self._d = discretisation
        self._scaling = scaling
        self._dense = stiffness
        self._layout = layout
        space, self._comm = discretisation.equations.pressure, discretisation.equations.comm
        free = layout.band[: layout.num_free]
        stiff, is_fringe = scaling.stiff[free], space.node_maxima(scaling.cells)[free]
        slots = np.arange(len(free), dtype=np.uint32)
        self._b, self.unknowns = slots[stiff], free[stiff]
        self._y = slice(first, first + len(self._b))
        self.auxiliary = np.r_[self._y].astype(np.uint32)
        self.slots_of_rate = (
            np.append(slots[is_fringe], self.auxiliary) if scaling.gamma else slots[:0]
        )

        # The fringe's force is needed before the solve, so the ranks that share it sum it first.
        early = is_fringe & ~stiff & layout.is_shared(slots)
        self._shared, self._others = slots[early], slots[~stiff & ~early]
        self._fringe, self._rest = (
            layout.solver(self._comm, s) for s in (self._shared, self._others)
        )
        self._band = layout.solver(self._comm, np.column_stack([self._b, self.auxiliary]))
        self._saved, self._lag = np.zeros(len(self._shared)), -1.0
        self._lumped, self._coupling = self._lumped_stiffness()

    def slots(self, unknowns: np.ndarray) -> np.ndarray:
        """The slots of y for some local unknowns of b."""
        return (self._y.start + np.searchsorted(self.unknowns, unknowns)).astype(np.uint32)

    def set_lag(self, lag: float) -> None:
        """From now on invert M~ + lag C + lag^2 E."""
        if lag == self._lag:
            return
        d, layout, b, scaling = self._d, self._layout, self.unknowns, self._scaling
        self._lag, self._rate = lag, scaling.gamma / (1 + lag * scaling.gamma)
        on_walls, self.scale = d.lagged(d.boundary.terms, lag), np.ones(layout.num_free)
        for solver, slots in ((self._fringe, self._shared), (self._rest, self._others)):
            unknowns = layout.band[slots]
            diagonal = d.lagged_mass(lag, unknowns)[0].plus(on_walls[unknowns][:, unknowns])
            solver.factor(diagonal, slots[:0])
            self.scale[slots] = solver.scale

        (mass, changed), coupling = d.lagged_mass(lag, b), self._coupling
        on_walls, weight = (m[b][:, b] for m in (on_walls, scaling.wall_weight))
        if scaling.gamma:
            self._momentum = Product(self._rate * (mass.tocsr() + on_walls), self._b)
        stiffness = assembled(self._dense, d.equations.pressure.dofmap, b).plus(self._lumped)
        for values in (stiffness.diagonal, stiffness.upper_rows.values):
            values *= -scaling.s
        self._band.factor(mass, changed, stiffness, (on_walls, weight))
        del mass, stiffness

        shape = 2 * (self._y.stop,)
        rows, columns = self._y.start + coupling.row, layout.find(coupling.col)
        self._gather, self._gather_rate, self._spread = (
            Rows.of(sparse.csr_array((factor * coupling.data, where), shape))
            for factor, where in (
                (self.scale[columns], (rows, columns)),
                (self._rate, (rows, columns)),
                (-1, (columns, rows)),
            )
        )
        return_memory()

    def begin(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Start a solve in place, and do what needs only the ranks that share the fringe."""
        self._fringe.begin(force)
        if self._rate and rate is not None:
            force[self._y] *= 1 - self._lag * self._rate
            self._momentum.add(rate, force)
            add_product(*self._gather_rate, rate, force, 1.0)
        self._fringe.end(force)
        add_product(*self._gather, force, force, 1.0)
        self._rest.begin(force)
        self._band.begin(force)

    def end(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Finish it."""
        self._rest.end(force)
        self._band.end(force)
        self._correct_fringe(force)
        if self._rate and rate is not None:
            _subtract(self._rate, rate, self._b, force)
            _subtract(self._rate, rate, self.auxiliary, force)

    def added_product(self, x: np.ndarray, z: np.ndarray) -> float:
        """This rank's share of x^T (M~ - M) z = y_x^T W y_z, for two vectors. Collective."""
        d, (x, z) = self._d, (x[self._y], z[self._y])
        whole = np.zeros(len(d.mass.diagonal))
        whole[self.unknowns] = z
        own = (d.mass @ whole + self._scaling.wall_weight @ whole)[self.unknowns]
        fringe = (
            d.equations.pressure.combine(self._coupling.T.tocsr() @ z, np.add) / d.mass_diagonal
        )
        return x @ (own - self._coupling.tocsr() @ fringe)

    def _correct_fringe(self, force: np.ndarray) -> None:
        """Subtract s K_ob y, where the shared unknowns already hold their acceleration."""
        if len(self._shared):
            self._saved[:], force[self._shared] = force[self._shared], 0
        add_product(*self._spread, force, force, 1.0)
        if len(self._shared):
            self._fringe.begin(force)
            self._fringe.end(force)
            force[self._shared] += self._saved

    def _lumped_stiffness(self) -> tuple[sparse.csr_array, sparse.coo_array]:
        """What the lumped cells add to K_bb; and s K_bo, whose columns are the local unknowns."""
        e, scaling, b = self._d.equations, self._scaling, self.unknowns
        lumped = e.pressure.cells[0] if e.lumped else e.pressure.cells[0][:0]
        with collective(self._comm):
            rows = self._d.flux.stiffness([lumped[scaling.cells[lumped.indices]]], b)
        outer = ~scaling.stiff
        outer[self._d.boundary.fixed] = False
        coupling = sparse.coo_array(rows * scaling.s)
        coupling.data *= outer[coupling.col]
        coupling.eliminate_zeros()
        return rows[:, b], coupling


@kernel
def _subtract(a: float, x: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    for i in slots:
        out[i] -= a * x[i]
