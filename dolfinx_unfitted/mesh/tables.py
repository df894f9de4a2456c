"""Records stored by column, and points as keys to sort and search by."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

__all__ = ["Table", "as_keys", "find"]


@dataclass(frozen=True, eq=False)
class Table:
    """A dataclass whose fields are arrays with one row per record."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence["Table"]) -> Self:
        """The records of all parts, which may have more columns than this class."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def as_keys(points: np.ndarray) -> np.ndarray:
    """Points (..., 2) as complex numbers, which NumPy sorts and searches by x, then y."""
    return np.ascontiguousarray(points, dtype=float).view(complex)[..., 0]


def find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Position of each wanted value among sorted keys, or -1."""
    if len(keys) == 0:
        return np.full(wanted.shape, -1)
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[index] == wanted, index, -1)
