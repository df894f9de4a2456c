"""Find our fastest degree and grid for each target of benchmarks/compare.py.

For each degree, it homes in on the coarsest grid that reaches the target. The time depends on how
the interface happens to cut the grid, so the next few grids are timed too. Enter the winners in
benchmarks/peers/unfitted_CASE.py.
"""

import argparse
import math
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

sys.path.append(str(Path(__file__).with_name("peers")))
from harness import CASES, measure
from unfitted import Tuning


@cache
def trial(case: str, tuning: Tuning) -> tuple[float, float]:
    """The time and the error."""
    result = measure(CASES[case], import_module(f"unfitted_{case}").set_up, tuning)
    seconds = result["setup_s"] + result["stepping_s"]
    print(
        f"  {tuning}: {result['error']:.2e}, {result['steps']} steps, {seconds:.2f} s", flush=True
    )
    return seconds, result["error"]


def candidates(case: str, degree: int, target: str, count: int) -> list[Tuning]:
    """Those that reach the target among `count` grids, from about the coarsest that does."""
    cells = math.prod(import_module(f"unfitted_{case}").TUNED[target]) // degree
    for _ in range(3):  # the error falls as h^(p + 1), or a little faster
        excess = trial(case, Tuning(degree, cells))[1] / float(target)
        cells = round(cells * excess ** (1 / (degree + 2)))
    grids = [Tuning(degree, cells + i) for i in range(count)]
    return [tuning for tuning in grids if trial(case, tuning)[1] <= float(target)]


def main() -> None:
    targets = ["1e-2", "1e-4", "1e-6"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--targets", nargs="+", choices=targets, default=targets)
    parser.add_argument("--degrees", type=int, nargs="+", default=[5, 6, 7, 8])
    parser.add_argument("--grids", type=int, default=4, help="how many to time for each degree")
    arguments = parser.parse_args()
    case, degrees = arguments.case, arguments.degrees
    for degree in degrees:  # compile first
        trial(case, Tuning(degree, 12))
    for target in arguments.targets:
        found = [t for p in degrees for t in candidates(case, p, target, arguments.grids)]
        best = sorted(found, key=lambda tuning: trial(case, tuning))[:3]
        print(f"Fastest to {target}: {best}", flush=True)


if __name__ == "__main__":
    main()
