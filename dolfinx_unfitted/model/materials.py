"""What fills the regions of a mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import ufl

from dolfinx_unfitted._arguments import is_positive
from dolfinx_unfitted.model.attenuation import Attenuation
from dolfinx_unfitted.model.raster import Raster

__all__ = ["Held", "Material", "Materials", "Obstacle", "Property", "continued_material", "sampled"]

Property = float | Callable[[np.ndarray], Any]
type Materials = Mapping[str, Material | Obstacle]


@dataclass(frozen=True, kw_only=True)
class Material:
    """A fluid. Each property is a positive number, or a smooth function of position.

    Attributes:
        rho: Density in kg/m^3.
        c: Speed of sound in m/s. With attenuation, it is the phase speed at that law's frequency.
        attenuation: A `PowerLaw`, a `ConstantQ`, or None for no loss.
    """

    rho: Property
    c: Property
    attenuation: Attenuation | None = None

    def __repr__(self) -> str:
        loss = f", attenuation={self.attenuation!r}" if self.attenuation else ""
        return f"Material(rho={self.rho!r}, c={self.c!r}{loss})"

    def __post_init__(self) -> None:
        if not isinstance(self.attenuation, Attenuation | None):
            raise ValueError(
                f"attenuation is {self.attenuation!r:.80}: give PowerLaw(db_per_cm, frequency, "
                "exponent) or ConstantQ(q, frequency)."
            )
        for name, value in (("rho", self.rho), ("c", self.c)):
            function = callable(value) and not isinstance(value, ufl.core.expr.Expr)
            if not (function or is_positive(value)):
                raise ValueError(
                    f"{name} is {value!r:.80}: give a positive finite number, or a Python function "
                    "of position."
                )
            if isinstance(value, Raster):
                value.require(value.pixels > 0, name, "positive")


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


@dataclass(frozen=True, eq=False)
class Held:
    """A function of position that beyond a box keeps the values that it has on the box's sides."""

    function: Callable[[np.ndarray], Any]
    box: np.ndarray

    def __call__(self, x: np.ndarray) -> Any:
        """The values at points of shape (3, n)."""
        return self.function(np.clip(x, *np.pad(self.box, [(0, 0), (0, 1)])[..., None]))


def continued_material(material: Material | Obstacle, box: np.ndarray) -> Material | Obstacle:
    """One that beyond a box keeps the values that it has on the box's sides, as a PML needs."""
    if isinstance(material, Obstacle):
        return material

    def held(value: Property) -> Property:
        return Held(value, box) if callable(value) else value

    law = material.attenuation
    law = law and type(law)(*map(held, vars(law).values()))  # type: ignore[arg-type]
    return Material(rho=held(material.rho), c=held(material.c), attenuation=law)


def sampled(value: Property, origin: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The positive values that a property takes on a lattice over a box, or in its pixels."""
    if isinstance(value, Raster):
        pixels = value.within(np.array([origin, origin + size]))
        return pixels[pixels > 0]
    x = np.zeros((3, 129**2))
    x[:2] = (origin + size * np.indices((129, 129)).reshape(2, -1).T / 128).T
    with np.errstate(all="ignore"):
        values = np.array(value(x) if callable(value) else value, float, ndmin=1)
    return values[(values > 0) & (values < np.inf)]
