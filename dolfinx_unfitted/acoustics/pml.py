"""The term that perfectly matched layers add, with the damping sx and sy along x and y."""

from collections.abc import Sequence

import basix
import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted import fem
from dolfinx_unfitted.acoustics.equations import Equations, prepared
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.fem.assembly import local_matrix, sum_blocks
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.forms.form import Blocks, Form, chunks

__all__ = ["LayerTerm"]

# The decay of the highest polynomials on a layer's triangles, over its peak. A tenth of this
# leaves growing modes, and this much does not show in the reflections.
_DISSIPATION = 0.5


class LayerTerm:
    """The `Term` of all PMLs together."""

    def __init__(self, equations: Equations, layer: Layer) -> None:
        self._equations, self._layer, self.memory = equations, layer, layer.cells
        self._sigma = fem.coefficient(equations.mesh, layer.damping, shape=(2,), degree=2)

    def damping(self) -> tuple[sparse.sparray, sparse.sparray]:
        """The products (a (sx + sy) u, v) and (a sx sy w, v)."""
        e, (sx, sy) = self._equations, self._sigma
        cells = self._layer.among(e.pressure.cells)
        first, second, mass = (prepared(e.pressure_product(f * e.u)) for f in (sx + sy, sx * sy, 1))
        top = _DISSIPATION * self._layer.peaks.max() * _top_degree(mass, cells[1])
        return local_matrix(first, cells) + top, local_matrix(second, cells)

    def flux_rates(self) -> Sequence[ufl.Form]:
        """The products of b (sx qx, sy qy) and b (sy qx, sx qy) with psi, the `hoop` included."""
        e, layer, (qx, qy) = self._equations, self._layer, self._equations.q
        across = fem.coefficient(
            e.mesh, lambda x: layer.damping(x)[::-1] + layer.hoop(x), shape=(2,), degree=2
        )
        return [e.flux_product((x * qx, y * qy)) for x, y in (self._sigma, across)]

    def fastest_decay(self, frequency: float) -> float:
        """In a corner the rates along x and y are two roots, unless triangles couple them."""
        along = self._layer.peaks.reshape(2, 2).max(axis=1)
        cut = self.memory[len(self._equations.mesh.induced.levels) :].any()
        return float(along.sum() + _DISSIPATION * along.max() if cut else along.max())


def _top_degree(mass: Form, triangles: Cells) -> sparse.csr_array:
    """The mass of the part of u on some triangles that is orthogonal to P_(p-1).

    A row of triangles guides grid-scale waves that a PML amplifies, since sigma u is not in
    their space. So this part is damped. For a resolved wave that is
    of order 2 p, like the phase error.
    """
    space, legendre = mass.spaces[0], basix.PolynomialType.legendre
    nodes = space.element(triangles.shape).basix_element.points
    lower = basix.tabulate_polynomials(legendre, triangles.shape, space.degree - 1, nodes)
    parts = []
    for blocks in (b for chunk in chunks(triangles) for b in mass.blocks(chunk)):
        moments = lower @ blocks.tensors
        projected = moments.mT @ np.linalg.solve(moments @ lower.T, moments)
        parts.append(Blocks(blocks.cells, blocks.tensors - projected, blocks.index))
    return sum_blocks(parts, space, space)
