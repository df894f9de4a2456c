"""What the user asks of a run."""

import math
from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.timestepping.scheme import TaylorScheme, checked_step

__all__ = ["Options"]

_SCHEMES = ("auto", "taylor", "chebyshev")


@dataclass(frozen=True)
class Options:
    """What the user asked for. `AcousticProblem.solve` explains each.

    Attributes:
        cutoff: The highest angular frequency of a scaled mass, once that has been chosen.
    """

    scheme: str = "auto"
    order: int | None = None
    gamma: float | None = None
    time_step: float | None = None
    local_steps: bool = True
    mass_scaling: bool | None = None
    cutoff: float | None = None

    def __post_init__(self) -> None:
        if self.scheme not in _SCHEMES:
            raise ValueError(f"scheme is {self.scheme!r}: choose one of {_SCHEMES}.")
        if self.time_step is not None:
            checked_step(self.time_step, math.inf, self.scheme)
        if self.scheme == "chebyshev" and (self.order, self.gamma) != (None, None):
            raise ValueError("order and gamma belong to scheme='taylor': leave them out.")
        if not (self.mass_scaling is None or isinstance(self.mass_scaling, bool | np.bool_)):
            raise ValueError(f"mass_scaling is {self.mass_scaling!r}: give True, False or None.")

    @property
    def is_free(self) -> bool:
        """Whether the scheme and its step are left to the solver."""
        return (self.scheme, self.order, self.gamma, self.time_step) == ("auto", None, None, None)

    def taylor_scheme(self, degree: int) -> TaylorScheme:
        """The one to take at a degree of the elements."""
        order = (4 if degree <= 2 else 8) if self.order is None else self.order
        return TaylorScheme(order, 0.1 if self.gamma is None else self.gamma)
