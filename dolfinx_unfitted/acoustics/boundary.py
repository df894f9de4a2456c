"""The conditions on the outer boundary, on this rank's edges, and the term that they add."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted import fem
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.equations import Equations, prepared
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.fem.assembly import local_matrix
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.measures import SIDES, Edges, boundary_edges, place_masks
from dolfinx_unfitted.model.walls import KINDS, Conditions, Wall

__all__ = ["Boundary", "WallTerm"]


class Boundary:
    """Where each wall is. Collective.

    A named side is that side of the bounding box. A marker takes the edges at both ends of which
    it is true. Later entries override earlier ones, and what none takes is soft, as is the outer
    end of a PML.

    Attributes:
        edges: This rank's edges of each wall that was asked for on any rank. The first is soft.
        fixed: The local pressure unknowns on soft walls, which stay zero.
        terms: One for each wall that absorbs.
        layer: The PMLs.
    """

    def __init__(self, equations: Equations, entries: Conditions, layer: Layer) -> None:
        mesh, soft, self.layer = equations.mesh, KINDS["soft"](), layer
        walls = [soft, *(c for c in entries.values() if isinstance(c, Wall))]
        groups = boundary_edges(mesh)
        kinds = [np.zeros(len(edges.cells), dtype=int) for edges in groups]
        for place, condition in entries.items():
            for own, taken in zip(kinds, place_masks(mesh, groups, place), strict=True):
                own[taken] = walls.index(condition) if isinstance(condition, Wall) else 0
        self.edges = {
            wall: [e.select(own == walls.index(wall)) for e, own in zip(groups, kinds, strict=True)]
            for wall in walls
        }
        with collective(mesh.comm):
            for side in compress(SIDES, layer.thickness):
                if any(own[e.on_side(side)].any() for e, own in zip(groups, kinds, strict=True)):
                    raise ValueError(
                        f"A marker takes edges of the side {side!r}, which has a PML. A PML takes "
                        "a whole side: list the marker before it, or leave that side out of either."
                    )
        self.fixed = equations.pressure.edge_dofs(self.edges[soft])
        self.terms = [
            WallTerm(equations, wall, edges, layer)
            for wall, edges in self.edges.items()
            if wall.admittance(1.0)
        ]


class WallTerm:
    """The `Term` of one wall that absorbs.

    Attributes:
        form: <Y u, v>.
        strength: The largest rho c Y.
    """

    def __init__(self, equations: Equations, wall: Wall, edges: list[Edges], layer: Layer) -> None:
        self._equations, self.wall, self._edges, self._layer = equations, wall, edges, layer
        self.memory = np.zeros_like(layer.cells)
        self.form = equations.wall_product(wall.admittance, edges)
        impedances = equations.medium.density * equations.medium.phase_speed
        self.strength = float(np.nanmax(impedances * wall.admittance(impedances)))

    def damping(self) -> tuple[sparse.sparray, sparse.sparray]:
        """<Y u, v>, and <sigma Y w, v> where a real wall runs into a PML and is stretched by it."""
        e = self._equations
        cells = [Cells(c.mesh, c.shape, np.unique(c.indices)) for c, _ in self._edges]
        sigma = fem.coefficient(e.mesh, lambda x: self._layer.damping(x).sum(axis=0), degree=2)
        stretched = e.wall_product(lambda z: sigma * self.wall.admittance(z), self._edges)
        damped = [] if self.wall.is_open else self._layer.among(cells)
        return local_matrix(prepared(self.form), cells), local_matrix(prepared(stretched), damped)

    def flux_rates(self) -> Sequence[ufl.Form]:
        """None: a wall has no memory."""
        return ()

    def fastest_decay(self, frequency: float) -> float:
        """A wall with Y = 1 / (rho c) damps a cell no faster than 2.5 times its frequency."""
        return 2.5 * self.strength * frequency
