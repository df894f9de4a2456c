"""What fills the regions of a mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import ufl

from dolfinx_unfitted._arguments import is_positive

__all__ = ["Material", "Obstacle", "Property"]

Property = float | Callable[[np.ndarray], Any]


@dataclass(frozen=True, kw_only=True)
class Material:
    """A fluid. Each property is a positive number, or a smooth function of position.

    Attributes:
        rho: Density in kg/m^3.
        c: Speed of sound in m/s.
    """

    rho: Property
    c: Property

    def __post_init__(self) -> None:
        for name, value in (("rho", self.rho), ("c", self.c)):
            function = callable(value) and not isinstance(value, ufl.core.expr.Expr)
            if not (function or is_positive(value)):
                raise ValueError(
                    f"{name} is {value!r:.80}: give a positive finite number, or a Python function "
                    "of position."
                )


@dataclass(frozen=True)
class Obstacle:
    """A region that sound does not enter.

    Attributes:
        kind: "soft" for zero pressure on its surface, "hard" for zero normal velocity.
    """

    kind: Literal["soft", "hard"]

    def __post_init__(self) -> None:
        if self.kind not in ("soft", "hard"):
            raise ValueError(f"An obstacle is 'soft' or 'hard', not {self.kind!r}.")
