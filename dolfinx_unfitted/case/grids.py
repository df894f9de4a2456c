"""The table that gives a property as a grid in a file, in place of a number."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from mpi4py import MPI

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.case.section import (
    Corners,
    File,
    Keyword,
    Name,
    Number,
    Point,
    Positive,
    Section,
)
from dolfinx_unfitted.io.readers.grids import StoredGrid, read_grid
from dolfinx_unfitted.io.readers.units import Dimension, si_factor
from dolfinx_unfitted.model.raster import Raster

__all__ = [
    "Density",
    "Gridded",
    "GriddedOrZero",
    "Speed",
    "property_of",
]

# Values that are all below this are more likely in km/s or g/cm3 than in SI.
_SUSPECT = 25.0
# What a file may call the unit of a quality factor or of a loss.
_AS_IT_STANDS = re.compile(r"(?i)[-1]?|none|(?:dimension|unit)less|db ?(?:/ ?cm|cm\^?-1)")

_Direction = Annotated[Literal["up", "down", "left", "right"], Keyword]
_Spacing = Annotated[
    tuple[Positive, Positive], BeforeValidator(lambda s: s if isinstance(s, list) else [s, s])
]


class GridTable(Section):
    """Positive values that have no unit to choose. The file is read as the table is validated."""

    dimension: ClassVar[Dimension | None] = None
    units: ClassVar[tuple[str, ...]] = ()
    may_be_zero: ClassVar[bool] = False

    file: File
    variable: Name | None = None
    axes: tuple[_Direction, _Direction] | None = None
    corners: Corners | None = None
    spacing: _Spacing | None = None
    top_left: Point | None = None
    unit: Name | None = None
    _raster: Raster = PrivateAttr()

    @model_validator(mode="after")
    def _read(self) -> Self:
        self.need("corners", "spacing")
        self.need("corners", "top_left")
        if not self.dimension:
            self.forbid("for this key", "unit")
        stored = read_grid(self.file, self.variable)
        pixels = self._upright(stored) * self._to_si(stored)
        self._raster = raster = Raster(pixels, self.corners or self._corners(pixels.shape))
        if self.may_be_zero:
            raster.require(pixels >= 0, "the grid", "zero or more")
        else:
            raster.require(pixels > 0, "the grid", "positive")
        return self

    def _upright(self, stored: StoredGrid) -> np.ndarray:
        """The values with the first row at the top, and the first column on the left."""
        if not (self.axes or stored.is_picture):
            raise ValueError(
                f"the key 'axes' is missing: say which way each index of the {stored.values.shape} "
                'array runs, as in ["down", "right"] for a picture or ["right", "down"] for traces'
            )
        axes = self.axes or ("down", "right")
        vertical = [direction in ("up", "down") for direction in axes]
        if vertical[0] == vertical[1]:
            raise ValueError("one of the axes must be up or down, and the other left or right")
        values = stored.values if vertical[0] else stored.values.T
        return values[:: -1 if "up" in axes else 1, :: -1 if "left" in axes else 1]

    def _to_si(self, stored: StoredGrid) -> float:
        if not self.dimension:
            if not _AS_IT_STANDS.fullmatch(stored.unit or ""):
                warn(
                    MPI.COMM_SELF,
                    f"{self.file}: its unit, {stored.unit!r:.40}, is not converted. The values are "
                    "taken as the key names them.",
                )
            return 1.0
        if unit := self.unit or stored.unit:
            try:
                return si_factor(unit, self.dimension)
            except ValueError as error:
                remedy = "" if self.unit else f", as 'unit', in place of that in {self.file.name}"
                raise ValueError(f"{error}{remedy}") from None
        if 0 < (most := np.fmax.reduce(stored.values, axis=None)) < _SUSPECT:
            si, other = self.units
            raise ValueError(
                f'the values reach only {most:g}: say unit = "{other}", or unit = "{si}" if so'
            )
        return 1.0

    def _corners(self, shape: tuple[int, ...]) -> np.ndarray:
        """Those of the whole picture, which are half a pixel beyond the outermost samples."""
        assert self.spacing and self.top_left
        places = np.array([(-0.5, 0.5 - shape[0]), (shape[1] - 0.5, 0.5)])
        return self.top_left + places * self.spacing


class _NotNegativeGrid(GridTable):
    """One whose values may be zero, as those of a loss."""

    may_be_zero = True


class _SpeedGrid(GridTable):
    dimension, units = "speed", ("m/s", "km/s")


class _DensityGrid(GridTable):
    dimension, units = "density", ("kg/m3", "g/cm3")


def _or_grid(kind: type[GridTable]) -> WrapValidator:
    """Lets a table of some kind stand for a number."""

    def validate(value: Any, as_number: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str) and re.search(r"\w\.[A-Za-z]\w{1,4}$", value):
            raise ValueError(f"a grid is a table: write {{file = {value!r:.60}, ...}}")
        if isinstance(value, dict):
            return kind.model_validate(value, context=info.context)
        return as_number(value)

    return WrapValidator(validate)


_AS_GIVEN = PlainSerializer(lambda v: v.model_dump(mode="json") if isinstance(v, GridTable) else v)

Gridded = Annotated[Positive, _or_grid(GridTable), _AS_GIVEN]
"""A positive number, or a grid of them. `property_of` turns it into what a material takes."""
GriddedOrZero = Annotated[Number, Field(ge=0), _or_grid(_NotNegativeGrid), _AS_GIVEN]
Speed = Annotated[Positive, _or_grid(_SpeedGrid), _AS_GIVEN]
Density = Annotated[Positive, _or_grid(_DensityGrid), _AS_GIVEN]


def property_of(value: float | GridTable) -> float | Raster:
    """A number as it is, and a grid as a raster."""
    return value._raster if isinstance(value, GridTable) else value
