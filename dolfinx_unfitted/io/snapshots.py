"""Pictures of the pressure at one time, and of other functions."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import checked_box
from dolfinx_unfitted.fem import Function
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.elements import QUADRILATERAL, lagrange_basis, tabulate, tensor_order
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.mesh import InducedMesh
from dolfinx_unfitted.solver.solution import Solution, discretisation_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

__all__ = [
    "COLOURS",
    "Raster",
    "colour_limit",
    "draw_interfaces",
    "draw_pressure",
    "plot_function",
    "plot_pressure",
]

_PIXELS = 720
_PIXELS_AT_ONCE = 2**16
COLOURS = "RdBu_r"
_OBSTACLE_COLOUR = "0.72"


def plot_pressure(
    solution: Solution,
    ax: "Axes | None" = None,
    *,
    corners: npt.ArrayLike | None = None,
    limit: float | None = None,
) -> "Axes | None":
    """Draw the pressure, with the interfaces in black and obstacles in grey. Collective.

    Args:
        solution: The solution.
        ax: Matplotlib axes on rank 0, by default those of a new figure.
        corners: The lower left and upper right corner of the view, in m. By default it is the
            mesh without its PMLs.
        limit: The pressure in Pa at both ends of the colour scale. By default one pixel in a
            thousand exceeds it, so that a point source does not outshine the waves.

    Returns:
        The axes on rank 0, and None on the others.
    """
    if limit is not None and not 0 < limit < np.inf:
        raise ValueError(f"limit is {limit!r}: give a positive pressure, or leave it out.")
    d = discretisation_of(solution)
    raster = Raster(d.equations.pressure, d.layer.interior() if corners is None else corners)
    pixels = raster.sample(solution.pressure_function())
    if pixels is None:
        return None
    ax = ax or _new_axes()
    draw_pressure(ax, raster, pixels, limit or colour_limit(pixels))
    ax.set_title(f"t = {solution.t:.4g} s")
    return ax


def plot_function(
    function: Function, ax: "Axes | None" = None, *, corners: npt.ArrayLike | None = None
) -> "Axes | None":
    """Draw a scalar `fem.Function`, or the magnitude of a vector one, by its name. Collective.

    Args:
        function: The function.
        ax: Matplotlib axes on rank 0, by default those of a new figure.
        corners: The lower left and upper right corner of the view, in m. By default the whole mesh.

    Returns:
        The axes on rank 0, whose `images[0]` has the colour scale, and None on the others.
    """
    if not isinstance(function, Function):
        raise ValueError(f"function is {function!r:.80}: give a dolfinx_unfitted.fem.Function.")
    space, parts, label = function.function_space, [function], str(function)
    mesh = space.mesh.induced
    if function.ufl_shape:
        regions = itertools.compress(mesh.names, space.covers)
        space, label = FunctionSpace(space.mesh, space.degree, regions=[*regions]), f"|{label}|"
        parts = [Function(space), Function(space)]
        for k, part in enumerate(parts):
            part.interpolate(function[k])
    box = mesh.grid.to_physical(np.array([(0, 0), mesh.grid.shape]))
    raster = Raster(space, box if corners is None else corners)
    images = [image for part in parts if (image := raster.sample(part)) is not None]
    if not images:
        return None
    ax = ax or _new_axes()
    _draw(ax, raster, np.hypot(*images) if function.ufl_shape else images[0], "viridis", label)
    return ax


class Raster:
    """The centres of an image's pixels, and this rank's cells that hold them.

    Attributes:
        mesh: The mesh.
        corners: The lower left and the upper right corner of the image.
        shape: Its rows, from the bottom, and columns.
    """

    def __init__(self, space: FunctionSpace, corners: npt.ArrayLike) -> None:
        self.mesh, self._comm = space.mesh.induced, space.mesh.comm
        self.corners = box = checked_box(corners)
        sides = box[1] - box[0]
        counts = np.ceil(_PIXELS * sides / sides.max()).astype(int)
        self.shape = counts[1], counts[0]
        points = box[0] + sides / counts * (np.indices(self.shape)[::-1].reshape(2, -1).T + 0.5)
        homes = self.mesh.locate(points)
        mine = (homes >= 0) & space.covers[self.mesh.regions[homes]]
        pixels = np.flatnonzero(mine & (space.mesh.owner[homes] == self._comm.rank))
        self._pixels = pixels = pixels[np.argsort(homes[pixels], kind="stable")]

        self._batches: list[tuple[Cells, np.ndarray, np.ndarray]] = []
        for start in range(0, len(pixels), _PIXELS_AT_ONCE):
            batch = pixels[start : start + _PIXELS_AT_ONCE]
            groups = by_shape(self.mesh, homes[batch])
            for cells, x in zip(groups, np.split(points[batch], [len(groups[0])]), strict=True):
                if len(cells):
                    _, first, index = np.unique(cells.indices, True, True)
                    self._batches.append((cells[first], index, _basis(space, cells, x)))

    def sample(self, function: Function) -> np.ndarray | None:
        """The image of a pressure on rank 0, with NaN where there is no fluid. Collective."""
        values, order = [np.zeros(0)], tensor_order(function.function_space.degree)
        for cells, index, basis in self._batches:
            coefficients = function.cell_values(cells)
            if cells.shape == QUADRILATERAL:
                values.append(np.empty(len(index)))
                _tensor_values(coefficients.take(order, axis=1), index, basis, values[-1])
            else:
                values.append(np.einsum("nk,nk->n", coefficients[index], basis))
        parts = self._comm.gather((self._pixels, np.concatenate(values)))
        if parts is None:
            return None
        image = np.full(self.shape, np.nan)
        for pixels, part in parts:
            image.flat[pixels] = part
        return image


def _basis(space: FunctionSpace, cells: Cells, points: np.ndarray) -> np.ndarray:
    """Each cell's basis at one point; for a quadrilateral, its factors along x and y."""
    reference = cells.pull_back(points[:, None])
    if cells.shape == QUADRILATERAL:
        return np.ascontiguousarray(lagrange_basis(space.degree, reference[:, 0]))
    return tabulate(space.element(cells.shape), 0, reference)[0, :, 0, :, 0]


@kernel
def _tensor_values(
    coefficients: np.ndarray, cells: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    """At each point, the sum of its cell's coefficients [b, a] times factors [0, a] and [1, b]."""
    for k, cell in enumerate(cells):
        total = 0.0
        for b in range(factors.shape[2]):
            row = 0.0
            for a in range(factors.shape[2]):
                row += coefficients[cell, b, a] * factors[k, 0, a]
            total += row * factors[k, 1, b]
        out[k] = total


def colour_limit(pixels: np.ndarray) -> float:
    """The magnitude that one pixel in a thousand exceeds; zero if all is still."""
    sizes = np.append(abs(pixels[np.isfinite(pixels)]), 0)
    usual = np.quantile(sizes, 0.999)
    # A pulse that covers fewer pixels than that is no singularity.
    return float(usual if usual > 0.1 * sizes.max() else sizes.max())


def draw_pressure(ax: "Axes", raster: Raster, pixels: np.ndarray, limit: float) -> "AxesImage":
    """Draw an image of the pressure, its colour bar and the interfaces."""
    image = _draw(ax, raster, pixels, COLOURS, "pressure (Pa)")
    image.set_clim(-(limit or 1.0), limit or 1.0)
    return image


def _draw(ax: "Axes", raster: Raster, pixels: np.ndarray, name: str, label: str) -> "AxesImage":
    from matplotlib import colormaps

    (left, bottom), (right, top) = raster.corners
    colours = colormaps[name].with_extremes(bad=_OBSTACLE_COLOUR)
    image = ax.imshow(
        pixels, colours, origin="lower", extent=(left, right, bottom, top), interpolation="nearest"
    )
    draw_interfaces(ax, raster.mesh)
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)")
    ax.figure.colorbar(image, ax=ax, label=label)
    return image


def _new_axes() -> "Axes":
    import matplotlib.pyplot as plt

    return plt.figure(layout="compressed").add_subplot()


def draw_interfaces(ax: "Axes", mesh: InducedMesh) -> None:
    """Draw the curves between regions."""
    from matplotlib.collections import LineCollection

    arcs = mesh.arc_points(np.arange(len(mesh.arcs)), np.linspace(0, 1, 9))
    ax.add_collection(LineCollection(list(arcs), colors="black", lw=0.8), autolim=False)
