"""Selective mass scaling of fourth order: mass for the modes that are too fast for a step.

This is no part of the paper's method. Let b be the unknowns of the *stiff* cells, whose highest
frequency is above a cutoff, and o the others, whose mass is diagonal. The scaled mass is

    M~ = M + s^2 K[:, b] W^-1 K[b, :],        W = M_bb - s^2 K_bo M_oo^-1 K_ob.

One mode then has omega~^2 = omega^2 / (1 + s^2 omega^4): a resolved wave hardly changes, and none
is faster than 1 / sqrt(2 s). With an auxiliary unknown y on b, the pressure equation becomes

    M u' + s K[:, b] y = f,        W y = s (K (u' + gamma u) - F'' - gamma F')_b,

where f is the force, and F the sources' part of it. The method page derives this, and the bound.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from mpi4py import MPI

import numpy as np
from scipy import sparse

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.fem.cells import by_shape
from dolfinx_unfitted.fem.elements import gauss, lobatto, tensor_rule
from dolfinx_unfitted.fem.forms.form import chunks
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["Scaling", "cell_frequencies", "mass_factor"]

# With s this much above 1 / (2 cutoff^2), no frequency of the whole exceeds the cutoff.
_PROVED = 2 / math.sqrt(3)
# The same where an absorbing wall weighs on W, from a trace inequality. It is then measured.
_AT_WALLS = 2.0


def cell_frequencies(equations: Equations) -> np.ndarray:
    """For each cell of the mesh, a bound on its highest angular frequency. Collective.

    It is infinite where the mass is not diagonal, and zero in obstacles.
    """
    mesh, medium = equations.mesh.induced, equations.medium
    frequencies = np.where(medium.fluid[mesh.regions], np.inf, 0)
    if not equations.lumped:
        return frequencies
    fluid = by_shape(mesh, np.flatnonzero(frequencies))[0]
    frequencies[fluid.indices] = equations.frequencies(fluid)
    if medium.varies.any():
        own, p = equations.pressure.cells[0], equations.degree
        frequencies[fluid.indices[medium.varies[fluid.regions]]] = 0
        nodes, between = lobatto(p + 1), gauss(p)
        rules = (nodes, nodes), (nodes, between), (between, nodes)
        points = np.concatenate([tensor_rule(*rule)[0] for rule in rules])
        with collective(equations.comm):
            for cells in chunks(own[medium.varies[own.regions]]):
                samples = np.concatenate(list(medium.samples(cells, cells.push_forward(points))))
                density, speed = samples.T[:2].reshape(2, len(cells), -1)
                bound = np.sqrt((density * speed**2).max(axis=1) / density.min(axis=1))
                relative = bound / medium.speed[cells.regions]
                frequencies[cells.indices] = relative * equations.frequencies(cells)
        equations.comm.Allreduce(MPI.IN_PLACE, frequencies, MPI.MAX)
    return frequencies


def mass_factor(cutoff: float, gamma: float) -> float:
    """The s that a cutoff needs, where the added mass is damped at a rate gamma.

    Leapfrog's implicit damping adds up to 1.5 r M to W, for r = gamma / cutoff, and its explicit
    damping of the added mass divides that by 1 + r.
    """
    r = gamma / cutoff
    return _PROVED * math.sqrt((1 + 1.5 * r + r**2 / 4) * (1 + r)) / (2 * cutoff**2)


class Scaling:
    """The mass that keeps a problem's frequencies below a cutoff in rad/s. Collective.

    Attributes:
        cutoff: As given, unless a PML's damping is faster still.
        stiff: Whether each local unknown is in b.
        cells: Whether each of this rank's cells depends on one of those.
        s: In s^2.
        gamma: The rate at which the added mass is damped, in 1/s. It is zero unless b reaches a
            PML, which amplifies any mode that has more mass than it damps.
        wall_weight: This rank's share of what absorbing walls add to W. There K u' is not small
            even for a resolved wave, so it must count for less.
        is_bounded: Whether the cutoff is proved to bound the frequencies. The proof leaves out
            absorbing walls and an axis.
    """

    def __init__(self, discretisation: Discretisation, cutoff: float) -> None:
        d, e = discretisation, discretisation.equations
        space, frequencies = e.pressure, cell_frequencies(e)
        # Hanging nodes couple the masses of their masters, unless they are on an axis.
        masters, upper = np.zeros(space.dofmap.num_local, dtype=bool), d.mass.upper_rows
        masters[upper.rows] = masters[upper.columns] = True
        self.stiff = space.node_maxima(frequencies > cutoff * (1 + 1e-9))
        self.stiff |= space.combine(masters, np.logical_or)
        self.stiff[d.boundary.fixed] = False
        self.cells = space.cell_maxima(self.stiff)

        damped = d.layer.among([cells[self.cells[cells.indices]] for cells in space.cells])
        sigma = (d.layer.damping((c.origins + c.offsets).T).sum(axis=0) for c in damped)
        self.gamma = e.comm.allreduce(max(float(x.max(initial=0)) for x in sigma), MPI.MAX)
        only, weight = sparse.diags_array(1.0 * self.stiff), sparse.csr_array(2 * self.stiff.shape)
        for term in d.boundary.terms:
            weight += (only @ d.term_damping[term][0] @ only) / max(term.strength, 1)
        at_walls = bool(e.comm.allreduce(weight.count_nonzero()))
        self.is_bounded = not (at_walls or e.symmetry.side)

        # W is positive only while s omega^2 < 2 in the cells that are not stiff.
        self.cutoff = max(cutoff, self.gamma * (2 if at_walls else 1))
        self.wall_weight = weight / self.cutoff
        self.s = mass_factor(self.cutoff, self.gamma) * (_AT_WALLS / _PROVED if at_walls else 1)
        if d.attenuation:  # which adds to W, but not to the mass of the fastest modes
            most = d.attenuation.implicit(1 / self.cutoff).max(initial=0)
            self.s *= math.sqrt(1 + e.comm.allreduce(most, MPI.MAX))

    def corrections(self, comm: MPI.Comm, loads: Sequence[Load]) -> list[Load]:
        """-s (F'' + gamma F')_b, at the local unknowns, for the loads that reach b. Collective.

        The added mass would otherwise resist the static field around a source.
        """
        reaches = np.array([self.stiff[load.slots].any() for load in loads], dtype=bool)
        comm.Allreduce(MPI.IN_PLACE, reaches, MPI.LOR)
        return [
            replace(load.part(self.stiff[load.slots], -self.s), differentiated=self.gamma)
            for load in compress(loads, reaches)
        ]
