"""The stability of the scaled mass.

spectrum   All eigenvalues of a step, over shapes, contrasts, walls, degrees and both schemes. Where
           one exceeds 1, the unscaled step on the same mesh is given beside it.
endurance  100,000 steps from random data.
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from stability import CONTRASTS, SHAPES, WALLS, scaled_growth, scaled_problem, scaled_stepping

BOUND = 1e-10
MOST_UNKNOWNS = 560


def spectrum():
    print("| Walls | Cases | Largest modulus less 1 | Above the bound | Of those, unscaled too |")
    print("| --- |" + 4 * " --: |")
    for walls in WALLS:
        growths, shared = [], 0
        for shape, contrast, degree in itertools.product(SHAPES, CONTRASTS, range(1, 6)):
            if "pml" in walls and "bed" not in shape:  # a PML is matched only to level interfaces
                continue
            problem = scaled_problem(shape, contrast, walls, degree)
            if problem.num_unknowns * (1 + ("pml" in walls)) > MOST_UNKNOWNS:
                continue
            scheme = ("chebyshev", "taylor")[len(growths) % 2]
            growths.append(scaled_growth(problem, scheme))
            if growths[-1] > BOUND:
                plain = scaled_growth(problem, scheme, mass_scaling=False)
                shared += plain > BOUND
                print(shape, contrast, walls, degree, scheme, growths[-1], plain, file=sys.stderr)
        above = np.sum(np.array(growths) > BOUND)
        print(f"| {walls} | {len(growths)} | {max(growths):.1e} | {above} | {shared} |", flush=True)


def endurance():
    print("| Case | Scheme | Size after 100,000 steps, over the largest in the first 10,000 |")
    print("| --- | --- | --: |")
    for *case, scheme in [
        ("gap", "steel", "closed", 5, "chebyshev"),
        ("wedge", "hard", "closed", 8, "chebyshev"),
        ("thin bed", "mild", "pml corner", 5, "chebyshev"),
        ("bed", "steel", "absorbing", 4, "chebyshev"),
        ("bed", "mild", "pml", 3, "taylor"),
    ]:
        step, used = scaled_stepping(scaled_problem(*case), scheme)
        state, sizes = used * np.random.default_rng(0).normal(size=used.shape), np.zeros(100_000)
        for k in range(len(sizes)):
            state = step(state)
            sizes[k] = np.linalg.norm(state[1])
        ratio = sizes[-10_000:].max() / sizes[:10_000].max()
        print(f"| {', '.join(map(str, case))} | {scheme} | {ratio:.2g} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=["spectrum", "endurance"])
    globals()[parser.parse_args().task]()
