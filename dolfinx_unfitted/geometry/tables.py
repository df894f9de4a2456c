"""Records stored by column."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

__all__ = ["Table"]


@dataclass(frozen=True, eq=False)
class Table:
    """A dataclass whose fields are arrays, or tables, with one row per record."""

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))

    @classmethod
    def join(cls, parts: Iterable["Table"]) -> Self:
        """The records of all parts, which may have more columns than this class."""
        parts = list(parts)
        return cls(*(_joined([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def _joined(columns: list[Any]) -> Any:
    return columns[0].join(columns) if isinstance(columns[0], Table) else np.concatenate(columns)
