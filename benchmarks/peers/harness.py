"""What every solver in the comparison shares: the cases, the clock and the measure of error.

The error is the relative l2 error of the pressure at the final time, on the centres of 200 x 200
cells of the box. The time is that of set-up and stepping, without imports or sampling. The whole
box is resolved and stepped, whether or not the wave has arrived.
"""

import argparse
import gc
import json
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# The peers' environments have NumPy and SciPy, which is all that the exact solutions need.
sys.path.append(str(Path(__file__).resolve().parents[2] / "demos"))
from exact import EXAMPLES, Cylinder

__all__ = ["CASES", "CYLINDER", "TWO_CIRCLES", "Case", "Run", "main", "measure"]


class Case(NamedTuple):
    """A problem in the soft box (-2, 2)^2."""

    title: str
    exact: Any
    t_end: float


CYLINDER = Case("Pulse on a cylinder", Cylinder(), 1.2)
TWO_CIRCLES = Case("Two close circles (the paper's Example 3)", EXAMPLES[3], 1.0)
CASES = {"cylinder": CYLINDER, "two_circles": TWO_CIRCLES}

_TICKS = -2 + (np.arange(200) + 0.5) * 0.02
SAMPLES = np.reshape(np.meshgrid(_TICKS, _TICKS, indexing="ij"), (2, -1))


class Run(NamedTuple):
    """A solver that is set up.

    Attributes:
        unknowns: Of the pressure.
        advance: Steps to the final time, and returns the number of steps.
        sample: Then gives the pressure at positions of shape (2, n).
    """

    unknowns: int
    advance: Callable[[], int]
    sample: Callable[[np.ndarray], np.ndarray]


def measure(case: Case, set_up: Callable[[Any], Run], tuning: Any) -> dict[str, Any]:
    """Run one solver once. Times are CPU seconds, but for `wall_s`."""
    gc.collect()  # what the imports left is no part of a run
    start, wall = time.process_time(), time.perf_counter()
    run = set_up(tuning)
    ready = time.process_time()
    steps = run.advance()
    end, wall = time.process_time(), time.perf_counter() - wall
    exact = case.exact.pressure(SAMPLES, case.t_end)
    return {
        "tuning": tuning._asdict(),
        "unknowns": int(run.unknowns),
        "steps": int(steps),
        "error": float(np.linalg.norm(run.sample(SAMPLES) - exact) / np.linalg.norm(exact)),
        "setup_s": ready - start,
        "stepping_s": end - ready,
        "wall_s": wall,
    }


def main(case: Case, set_up: Callable[[Any], Run], tuned: Mapping[str, Any]) -> None:
    """The command line of a solver: print the measurement for one target as a line of JSON."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--target", choices=tuned, required=True, help="the error to reach")
    print(json.dumps(measure(case, set_up, tuned[parser.parse_args().target])))
