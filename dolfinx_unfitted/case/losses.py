"""The table of a case file that gives a fluid's attenuation."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from dolfinx_unfitted.case.grids import Gridded, GriddedOrZero, property_of
from dolfinx_unfitted.case.section import Number, Positive, Section
from dolfinx_unfitted.model.attenuation import Attenuation, ConstantQ, PowerLaw

__all__ = ["LossTable"]

_DB_PER_RADIAN = 40 * math.pi / math.log(10)
"""What a loss of one per radian is in dB a wavelength."""


class LossTable(Section):
    """A power law, a constant Q, or the constant Q that loses so many dB in each wavelength."""

    db_per_cm: GriddedOrZero | None = None
    exponent: Annotated[Number, Field(ge=0, le=2)] | None = None
    q: Gridded | None = None
    db_per_wavelength: Annotated[Positive, Field(lt=_DB_PER_RADIAN)] | None = None
    frequency: Positive

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        self.need("db_per_cm", "q", "db_per_wavelength")
        if self.db_per_cm is None:
            self.forbid("without db_per_cm", "exponent")
        else:
            self.need("exponent")
        return self

    def build(self) -> Attenuation:
        """What the solver takes."""
        if self.db_per_cm is not None and self.exponent is not None:
            return PowerLaw(property_of(self.db_per_cm), self.frequency, self.exponent)
        if self.db_per_wavelength:
            loss = self.db_per_wavelength / _DB_PER_RADIAN
            return ConstantQ((1 - loss**2) / (2 * loss), self.frequency)
        assert self.q
        return ConstantQ(property_of(self.q), self.frequency)
