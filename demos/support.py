"""What the demos share: their command line, the error norm, tables and pictures."""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import NullFormatter

from dolfinx_unfitted import fem

__all__ = ["Report", "draw_convergence", "draw_field", "l2_error", "pixel_centres"]


class Report:
    """The command line of a demo, and the table and the figure that it leaves. Collective.

    Attributes:
        quick: Whether to run a small version of the demo.
        figure: To draw in. Only rank 0 saves it.
    """

    def __init__(self, *columns: str, size: tuple[float, float] = (11, 4.4)) -> None:
        parser = argparse.ArgumentParser(description="A demo of dolfinx-unfitted.")
        parser.add_argument("--quick", action="store_true", help="run a small version")
        parser.add_argument("--output", type=Path, default="results", help="folder for the results")
        arguments = parser.parse_args()
        self.quick = arguments.quick
        self.figure = Figure(size, layout="constrained")
        self._stem = arguments.output / Path(sys.argv[0]).stem
        self._widths = [max(len(column), 8) for column in columns]
        self._lines: list[str] = []
        self.row(*columns)
        self.row(*("-" * (width - 1) + ":" for width in self._widths))

    def row(self, *cells: object) -> None:
        """Print a row of the table, in Markdown."""
        padded = (f"{cell!s:>{width}}" for cell, width in zip(cells, self._widths, strict=True))
        self._lines.append(f"| {' | '.join(padded)} |")
        if MPI.COMM_WORLD.rank == 0:
            print(self._lines[-1], flush=True)

    def save(self) -> None:
        """Write the table and the figure, named after the demo."""
        if MPI.COMM_WORLD.rank == 0:
            self._stem.parent.mkdir(parents=True, exist_ok=True)
            self._stem.with_suffix(".txt").write_text("\n".join(self._lines) + "\n", "utf-8")
            self.figure.savefig(self._stem.with_suffix(".png"), dpi=110)
            print(f"\nSaved {self._stem.with_suffix('.png')}")


def l2_error(solution, exact, degree: int) -> tuple[float, float]:
    """The L2 error of the pressure and the velocity together: absolute and relative. Collective."""
    mesh, t = solution.mesh, solution.t
    u = fem.coefficient(mesh, lambda x: exact.pressure(x, t), degree=degree + 3)
    v = fem.coefficient(mesh, lambda x: exact.velocity(x, t), degree=degree + 3, shape=(2,))
    dx = fem.Measure("dx", mesh)
    error, norm = (
        np.sqrt(fem.assemble_scalar((a**2 + ufl.inner(b, b)) * dx))
        for a, b in ((solution.pressure_function() - u, solution.velocity_function() - v), (u, v))
    )
    return float(error), float(error / norm)


def pixel_centres(corners, count: int) -> np.ndarray:
    """The centres of count x count cells of a box, row by row, of shape (count**2, 2)."""
    x, y = np.linspace(*corners, 2 * count + 1)[1::2].T
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def draw_field(ax, values, corners, circles, title: str) -> None:
    """Draw values at the `pixel_centres` of a box, and circles given as (centre, radius)."""
    count, limit = round(np.sqrt(len(values))), np.abs(values).max()
    image = ax.imshow(
        np.reshape(values, (count, count)),
        origin="lower",
        extent=np.transpose(corners).ravel(),
        cmap="RdBu_r",
        interpolation="bicubic",
        clim=(-limit, limit),
    )
    for centre, radius in circles:
        ax.add_patch(Circle(centre, radius, fill=False, lw=0.8))
    ax.set(title=title, xlabel="x", ylabel="y")
    ax.figure.colorbar(image, ax=ax, shrink=0.8)


def draw_convergence(ax, cells, errors: dict[int, list[float]]) -> None:
    """Draw the errors of each degree p against the cells a side, beside the slope of order p."""
    cells = np.asarray(cells)
    for degree, values in errors.items():
        ax.loglog(cells, values, "o-", label=f"p = {degree}")
        slope = 0.7 * values[-1] * (cells[-1] / cells[-2:]) ** degree
        (guide,) = ax.loglog(cells[-2:], slope, "k:", lw=1)
    guide.set_label("order p")
    ax.set_xticks(cells, map(str, cells))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(title="Convergence", xlabel="cells a side", ylabel="relative error")
    ax.legend()
