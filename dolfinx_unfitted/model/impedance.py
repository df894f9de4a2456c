"""A wall of given impedance."""

from dataclasses import dataclass
from typing import Any

from dolfinx_unfitted._arguments import is_positive
from dolfinx_unfitted.model.walls import Wall

__all__ = ["Impedance"]


@dataclass(frozen=True)
class Impedance(Wall):
    """The boundary condition p = z v.n, with n the outward normal.

    It reflects a wave at an angle theta to n by (z cos(theta) - rho c) / (z cos(theta) + rho c).
    Below z = rho c the time step shrinks in proportion to z.

    Attributes:
        z: The specific acoustic impedance in Pa s/m: real, positive and finite.
    """

    key = "impedance"
    z: float

    def __post_init__(self) -> None:
        if not is_positive(self.z):
            raise ValueError(
                f"The impedance is {self.z!r}: give a positive number in Pa s/m. A negative one "
                "would feed the wave. For zero use 'soft', and for infinity 'hard'."
            )

    def admittance(self, impedance: Any) -> Any:
        """1 / z, whatever the fluid."""
        return 1 / float(self.z)
