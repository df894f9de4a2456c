"""Showing how far a long run has come: by a bar where somebody watches, and else by lines."""

import logging
import sys
import threading
from time import monotonic
from typing import Any

from dolfinx_unfitted.solver.simulation import Simulation

__all__ = ["Progress", "duration_text", "run_to_end"]

_LOGGER = logging.getLogger("dolfinx_unfitted")
# In s. A run shorter than the first shows no bar, and one shorter than the last no line.
_BAR_DELAY, _BETWEEN_BARS, _BETWEEN_LINES = 1.0, 0.2, 10.0
# In a long run the lines are this share of the time so far apart, so that the log stays short.
_BACKING_OFF = 0.05


class Progress:
    """A context that reports on a run to the standard error. It needs no communication.

    Lines go to the logger "dolfinx_unfitted" instead, if that takes the level INFO.

    Args:
        simulation: The run.
        wanted: True for a bar, and False for nothing. None gives a bar in a terminal or a notebook,
            and lines elsewhere.
    """

    def __init__(self, simulation: Simulation, wanted: bool | None) -> None:
        self._simulation, self._wanted = simulation, wanted
        self._bar: Any = None
        self._draws = _is_watched() if wanted is None else wanted
        self._began = self._then = monotonic()
        self._steps_then: int | None = None
        self._due = self._began + (_BAR_DELAY if self._draws else _BETWEEN_LINES)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self) -> None:
        """Report, if that is due. It is cheap enough to call at every step."""
        now, steps = monotonic(), self._simulation.num_steps
        if self._steps_then is None:  # the first step may have had to compile
            self._then, self._steps_then = now, steps
        if self._wanted is False or now < self._due:
            return
        total = max(round(self._simulation.expected_steps), steps)
        if self._draws:
            self._draw(steps, total)
            self._due = now + _BETWEEN_BARS
            return
        if steps == self._steps_then:
            return
        # The latest pace, since the first steps may be of a slower scheme.
        left = (now - self._then) / (steps - self._steps_then) * (total - steps)
        line = f"Step {steps} of about {total}, with {duration_text(left)} left."
        if _LOGGER.isEnabledFor(logging.INFO):
            _LOGGER.info(line)
        else:
            print(line, file=sys.stderr, flush=True)
        self._then, self._steps_then = now, steps
        self._due = now + max(_BETWEEN_LINES, _BACKING_OFF * (now - self._began))

    def _draw(self, steps: int, total: int) -> None:
        text = f"t = {self._simulation.t:.2e} s"
        if self._bar is None:
            self._bar = _new_bar(text, steps, total)
        else:
            self._bar.total, self._bar.desc = total, text
            self._bar.update(steps - self._bar.n)


def run_to_end(simulation: Simulation, *, speaks: bool, wanted: bool | None = None) -> None:
    """Take all steps that are left. Collective.

    Args:
        simulation: The run.
        speaks: Whether this rank reports the progress.
        wanted: As for `Progress`.
    """
    with Progress(simulation, speaks and wanted) as progress:
        while not simulation.finished:
            simulation.step()
            progress.update()


def duration_text(seconds: float) -> str:
    """A time with two digits, such as "2.5 min"."""
    size, unit = (3600, "h") if seconds > 5400 else (60, "min") if seconds > 90 else (1, "s")
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def _is_watched() -> bool:
    """Whether the standard error is a terminal, or a cell of a notebook."""
    stream = sys.stderr
    return stream is not None and (stream.isatty() or "ipykernel" in type(stream).__module__)


def _new_bar(text: str, steps: int, total: int) -> Any:
    from tqdm import tqdm

    # By default it would start a thread and set up multiprocessing, which MPI can do without.
    quiet = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
    layout = "{desc} {percentage:3.0f}% |{bar:30}| {remaining} left"
    return quiet(desc=text, initial=steps, total=total, bar_format=layout, leave=False, miniters=1)
