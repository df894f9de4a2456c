"""Pictures of the pressure at one time, and of other functions."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.fem import Function
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.io.pixels import Pixels
from dolfinx_unfitted.mesh import InducedMesh
from dolfinx_unfitted.solver.solution import Solution, discretisation_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.image import AxesImage

__all__ = [
    "COLOURS",
    "colour_limit",
    "draw_image",
    "draw_interfaces",
    "draw_pressure",
    "new_axes",
    "plot_function",
    "plot_pressure",
]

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
    raster = Pixels(d.equations.pressure, d.layer.interior() if corners is None else corners)
    pixels = raster.sample(solution.pressure_function())
    if pixels is None:
        return None
    ax = ax or new_axes()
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
    raster = Pixels(space, box if corners is None else corners)
    images = [image for part in parts if (image := raster.sample(part)) is not None]
    if not images:
        return None
    ax = ax or new_axes()
    draw_image(ax, raster, np.hypot(*images) if function.ufl_shape else images[0], "viridis", label)
    draw_interfaces(ax, mesh)
    return ax


def colour_limit(pixels: np.ndarray) -> float:
    """The magnitude that one pixel in a thousand exceeds; zero if all is still."""
    sizes = np.append(abs(pixels[np.isfinite(pixels)]), 0)
    usual = np.quantile(sizes, 0.999)
    # A pulse that covers fewer pixels than that is no singularity.
    return float(usual if usual > 0.1 * sizes.max() else sizes.max())


def draw_pressure(ax: "Axes", raster: Pixels, pixels: np.ndarray, limit: float) -> "AxesImage":
    """Draw an image of the pressure, its colour bar and the interfaces."""
    image = draw_image(ax, raster, pixels, COLOURS, "pressure (Pa)")
    image.set_clim(-(limit or 1.0), limit or 1.0)
    draw_interfaces(ax, raster.mesh)
    return image


def draw_image(
    ax: "Axes", raster: Pixels, pixels: np.ndarray, name: str, label: str
) -> "AxesImage":
    """Draw an image with the colour map of a name, and its colour bar."""
    from matplotlib import colormaps

    (left, bottom), (right, top) = raster.corners
    colours = colormaps[name].with_extremes(bad=_OBSTACLE_COLOUR)
    image = ax.imshow(
        pixels, colours, origin="lower", extent=(left, right, bottom, top), interpolation="nearest"
    )
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)")
    ax.figure.colorbar(image, ax=ax, label=label)
    return image


def new_axes() -> "Axes":
    """Those of a new figure."""
    import matplotlib.pyplot as plt

    return plt.figure(layout="compressed").add_subplot()


def draw_interfaces(ax: "Axes", mesh: InducedMesh, colour: str = "black") -> "LineCollection":
    """Draw the curves between regions."""
    from matplotlib.collections import LineCollection

    arcs = mesh.arc_points(np.arange(len(mesh.arcs)), np.linspace(0, 1, 9))
    lines = LineCollection(list(arcs), colors=colour, lw=0.8)
    ax.add_collection(lines, autolim=False)
    return lines
