"""What a PML around an axis needs where it meets one across the axis.

There the radial flux is (1 + sigma~ / s) (1 + sz / s) / (1 + sr / s) times the gradient g. The
`LayerTerm` has all of that but sigma~ sz psi, where

    psi'' + sr psi' = g.

Without it the corner, which is a ring, focuses an echo of a percent on the axis.
"""

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.flux import FluxEquation
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.fem.assembly import entries, sum_entries

__all__ = ["CornerMemory"]


class CornerMemory:
    """A psi at each point of the radial flux in this rank's corners. No interface belongs there.

    Attributes:
        unknowns: Their unknowns of the flux, ascending.
        cells: The cell of each.
        decay: sr at each.
        drive: The matrix that gives g from the local w.
        feedback: The matrix that gives the force on the local pressure unknowns from psi.
    """

    def __init__(self, flux: FluxEquation, layer: Layer, radial: int) -> None:
        space, pressure = flux.space, flux.pressure
        cells = space.cells[0][layer.corners[space.cells[0].indices]]
        own = np.split(np.arange(space.element(cells.shape).dim), 2)[radial]
        points = space.element(cells.shape).basix_element.points[own]
        x = np.moveaxis(cells.push_forward(points), 2, 0).reshape(2, -1)
        sigma, hoop = layer.damping(x), layer.hoop(x)[radial]
        self.unknowns = space.nodes(cells)[:, own].ravel()
        self.cells = cells.indices.repeat(len(own))
        self.decay, blocks = sigma[radial], list(flux.blocks([cells]))
        rate, gradient = (
            sum_entries(
                [entries(getattr(b, name), b.index, space.nodes(b.cells), b.nodes) for b in blocks],
                space,
                pressure,
            )[self.unknowns]
            for name in ("rate", "gradient")
        )
        self.drive, self.feedback = rate, -gradient.T @ sparse.diags_array(hoop * sigma[1 - radial])
