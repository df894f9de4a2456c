"""What is added to the lossless equations."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import ufl
from scipy import sparse

__all__ = ["Term"]


class Term(Protocol):
    """One addition to the equations, which with w' = u become

        M u' + C u + E w = -B^T q + F,        Mq q' + S q = B u + S~ Mq^-1 B w.

    Memory variables are unknowns like any other, so steppers and checkpoints need not know of them.

    Attributes:
        memory: Whether each cell of the mesh has S and S~, and with them a memory in its flux.
    """  # noqa: D415

    memory: np.ndarray

    def damping(self) -> tuple[sparse.sparray, sparse.sparray]:
        """This rank's share of C and E, which are symmetric and positive semi-definite."""

    def flux_rates(self) -> Sequence[ufl.Form]:
        """The forms of S and S~; none for a term without memory."""

    def fastest_decay(self, frequency: float) -> float:
        """A bound in 1/s on how fast it damps a cell, given that cell's highest frequency."""
