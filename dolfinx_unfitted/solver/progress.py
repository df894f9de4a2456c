"""Telling the log how far a long run has come."""

import logging
from time import monotonic

from dolfinx_unfitted.solver.simulation import Simulation

__all__ = ["duration_text", "run_to_end"]

_LOGGER = logging.getLogger("dolfinx_unfitted")
_SECONDS_BETWEEN_LINES = 10.0


def run_to_end(simulation: Simulation, *, speaks: bool) -> None:
    """Take all steps of a new run. Collective, but the log needs no communication.

    Args:
        simulation: The run.
        speaks: Whether this rank logs the progress.
    """
    speaks = speaks and _LOGGER.isEnabledFor(logging.INFO)
    then, steps_then = monotonic(), 0
    while not simulation.finished:
        simulation.step()
        if speaks and (now := monotonic()) - then >= _SECONDS_BETWEEN_LINES:
            steps = simulation.num_steps
            total = max(round(simulation.expected_steps), steps)
            # The latest pace, since the first steps may compile or be of a slower scheme.
            left = (now - then) / max(steps - steps_then, 1) * (total - steps)
            _LOGGER.info("Step %d of about %d, with %s left.", steps, total, duration_text(left))
            then, steps_then = now, steps


def duration_text(seconds: float) -> str:
    """A time with two digits, such as "2.5 min"."""
    size, unit = (3600, "h") if seconds > 5400 else (60, "min") if seconds > 90 else (1, "s")
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"
