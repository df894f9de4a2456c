"""The samples of a run from the last to the first, in bounded memory.

They are kept one window at a time. The run is taken again from a checkpoint for each window but the
last. If there are more windows than checkpoints, these are placed by Griewank's binomial rule,
which repeats the fewest steps.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from dolfinx_unfitted.timestepping.chebyshev import ChebyshevStepper

__all__ = ["History"]

_CHECKPOINTS = 24


class History:
    """Samples in single precision. Its methods are collective.

    Args:
        samples: For each, the steps that the run has taken by then.
        window: How many to keep at once.
        size: The number of values in one.
        take: Writes the sample of an iterate to its second argument.
    """

    def __init__(
        self,
        samples: range,
        window: int,
        size: int,
        take: Callable[[np.ndarray, np.ndarray], None],
    ) -> None:
        self._windows = [samples[max(k - window, 0) : k] for k in range(len(samples), 0, -window)]
        self._windows.reverse()
        self._values = np.empty((len(self._windows[-1]), size), dtype=np.float32)
        self._take = take
        # The window that each checkpoint leads up to, and its iterates. The first is the start.
        self._checkpoints: list[tuple[int, np.ndarray | float]] = [(0, 0.0)]

    def record(self, stepper: ChebyshevStepper) -> None:
        """Take a new run as far as its last sample."""
        self._fill(stepper, len(self._windows) - 1)

    def backwards(self, start: Callable[[], ChebyshevStepper]) -> Iterator[tuple[int, np.ndarray]]:
        """The steps taken and the values at each sample, given what starts the run again."""
        stepper = None
        for k in reversed(range(len(self._windows))):
            if k < len(self._windows) - 1:
                stepper = stepper or start()
                while self._checkpoints[-1][0] > k:
                    self._checkpoints.pop()
                first, iterates = self._checkpoints[-1]
                stepper.num_steps = self._windows[first][0] if first else 0
                stepper.memory().fields["iterates"][:] = iterates
                self._fill(stepper, k)
            yield from reversed(list(zip(self._windows[k], self._values, strict=False)))

    def _fill(self, stepper: ChebyshevStepper, target: int) -> None:
        """Go from the last checkpoint through a window, and leave checkpoints on the way."""
        k = self._checkpoints[-1][0]
        while (k := k + _leap(target + 1 - k, _CHECKPOINTS + 1 - len(self._checkpoints))) < target:
            _advance(stepper, self._windows[k][0])
            self._checkpoints.append((k, stepper.memory().fields["iterates"].copy()))
        for num_steps, values in zip(self._windows[target], self._values, strict=False):
            _advance(stepper, num_steps)
            self._take(stepper.iterates[0], values)


def _advance(stepper: ChebyshevStepper, num_steps: int) -> None:
    while stepper.num_steps < num_steps:
        stepper.step()


def _leap(windows: int, free: int) -> int:
    """After how many of some windows to put the next of some free checkpoints.

    With c checkpoints, the first included, and r passes, C(c + r, c) windows can be reversed.
    """
    passes = next(r for r in count(1) if math.comb(free + 1 + r, r) >= windows)
    return max(windows - math.comb(free + passes, free), math.comb(free + passes - 1, free + 1), 1)
