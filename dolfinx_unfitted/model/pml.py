"""The perfectly matched layer that a user asks for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import is_integer, is_positive
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.mesh.options import box_grid

__all__ = ["PML", "layers_of"]


@dataclass(frozen=True)
class PML:
    """A perfectly matched layer in the outermost cells of the mesh.

    It is matched only where the medium does not change along the layer's normal.

    Attributes:
        cells: Its thickness in base cells, at least 2. The innermost is not damped: a `PlaneWave`
            enters there.
        reflection: What it would reflect at normal incidence, were the grid infinitely fine. At
            an angle theta to the normal it reflects this to the power cos(theta). By default it
            is 10^-(2 p + 2) at degree p, since cells of a higher degree follow a steeper decay.
    """

    cells: int = 6
    _: KW_ONLY
    reflection: float | None = None

    def __post_init__(self) -> None:
        cells, reflection = self.cells, self.reflection
        if not is_integer(cells, 2):
            raise ValueError(f"The PML has cells={cells!r}: give an integer of at least 2.")
        if not (reflection is None or is_positive(reflection, below=1)):
            raise ValueError(f"The PML has reflection={reflection!r}: choose one between 0 and 1.")

    def pad(
        self, corners: npt.ArrayLike, cells: Sequence[int], *, sides: Iterable[str] = SIDES
    ) -> tuple[np.ndarray, tuple[int, int]]:
        """Enlarge a box by this layer, with cells of the same size. Not collective.

        Args:
            corners: The lower left and the upper right corner, in m.
            cells: The number of cells along x and y.
            sides: Those of "left", "right", "bottom" and "top" that get the layer.

        Returns:
            The `corners`, shape (2, 2), and the `cells` for `create_mesh`.
        """
        grid, names = box_grid(corners, cells), [sides] if isinstance(sides, str) else list(sides)
        for name in names:
            if name not in SIDES:
                raise ValueError(f"The box has no side {name!r}: use one of {SIDES}.")
        before, after = self.cells * np.isin(SIDES, names).reshape(2, 2).T
        nx, ny = (before + grid.shape + after).tolist()
        return np.asarray(corners) + grid.spacing * [-before, after], (nx, ny)


def layers_of(conditions: Mapping[Any, Any]) -> dict[str, PML]:
    """The PMLs among the conditions of a boundary, by side."""
    return {str(side): c for side, c in conditions.items() if isinstance(c, PML)}
