"""All that was chosen for a problem. A checkpoint keeps it, so that the rules may change."""

import io
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_unfitted.acoustics.fitting import Fits
from dolfinx_unfitted.mesh.stored import CellArrays, same_cells

__all__ = ["Decisions"]


@dataclass(frozen=True, eq=False)
class Decisions:
    """The same on every rank.

    Attributes:
        asked: The user's options that the rest were chosen for, as JSON holds them.
        design: The record of the `Design`, if the grid was chosen.
        fits: Those of the attenuation, if there is any.
        cells: The quadtree and the band's triangles.
    """

    asked: dict[str, Any]
    design: dict[str, Any] | None
    fits: Fits | None
    cells: CellArrays

    def answer_the_same_as(self, other: "Decisions") -> bool:
        """Whether two were made for the same options."""
        return _plain(self.asked) == _plain(other.asked)

    def agree_with(self, other: "Decisions") -> bool:
        """Whether two have chosen exactly the same."""
        chosen = [_plain(x._record | {"asked": None}) for x in (self, other)]
        return chosen[0] == chosen[1] and same_cells(self.cells, other.cells)

    @cached_property
    def packed(self) -> bytes:
        """A NumPy archive, whose member "record" is JSON."""
        record = np.frombuffer(json.dumps(_plain(self._record)).encode(), np.uint8)
        np.savez_compressed(file := io.BytesIO(), record=record, **self.cells)  # type: ignore[arg-type]
        return file.getvalue()

    @classmethod
    def unpack(cls, data: bytes) -> "Decisions":
        """The inverse of `packed`."""
        cells = dict(np.load(io.BytesIO(data)))
        record = json.loads(cells.pop("record").tobytes())
        fits = record["fits"] and Fits.from_record(record["fits"])
        return cls(record["asked"], record["design"], fits, cells)

    @property
    def _record(self) -> dict[str, Any]:
        fits = self.fits and self.fits.record()
        return {"asked": self.asked, "design": self.design, "fits": fits, "precision": "double"}


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))
