"""Does `create_problem` keep its accuracy? The exit status is 1 if a figure misses its bar.

promise   Seeded scenes against their exact traces, with the receivers declared.
warnings  The same scenes without that: a trace that is then far off must be warned of.
estimate  `estimate_error` over the true error, and its cost over the run's.
ducts     Bodies in ducts, for 2,000 periods.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path += [str(Path(__file__).resolve().parents[1] / part) for part in ("tests/helpers", "demos")]
import ducts as guides
from scenes import KINDS, drawn

# The factors of the rules were measured on the seeds below this.
FIRST_SEED = 5000


def print_table(header, rows):
    print(f"| {header} |\n| --- |" + header.count("|") * " --: |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")


def sweep(options, declares):
    """By seed and accuracy: the worst trace's error over the accuracy, and whether it warned."""
    found = np.zeros((2, len(options.seeds), len(options.accuracies)))
    for i, seed in enumerate(options.seeds):
        kind, scene = drawn(seed)
        scene.declares = declares
        for j, accuracy in enumerate(options.accuracies):
            errors, said, *_ = scene.outcome(accuracy)
            found[:, i, j] = errors.max() / accuracy, bool(said)
            if errors.max() > accuracy:
                print(seed, kind, accuracy, found[0, i, j].round(2), *said[:1], file=sys.stderr)
    return found[0], found[1] > 0


def promise(options):
    errors, warned = sweep(options, declares=True)
    kinds = np.array([drawn(seed)[0] for seed in options.seeds])
    groups = {f"All, at {a:.0e}": np.s_[:, k] for k, a in enumerate(options.accuracies)}
    groups |= {kind.capitalize(): kinds == kind for kind in KINDS if kind in kinds}
    rows = []
    for name, part in groups.items():
        own = errors[part]
        figures = f"{(own <= 1).mean():.1%}", f"{np.median(own):.2f}", f"{own.max():.2f}"
        rows.append([name, own.size, *figures])
    print_table("Scenes | Runs | Within the accuracy | Median | Worst", rows)
    return (errors <= 1).mean(axis=0).min() >= 0.98 and (errors[~warned] <= 3).all()


def warned_of(options):
    errors, warned = sweep(options, declares=False)
    silent = np.where(warned, 0, errors)
    print_table(
        "Asked | Runs | Warned of | Over the accuracy with no warning | The worst with none",
        (
            [f"{a:.0e}", len(w), w.sum(), (s > 1).sum(), f"{s.max():.2f}"]
            for a, w, s in zip(options.accuracies, warned.T, silent.T, strict=True)
        ),
    )
    return silent.max() <= 3


def estimate(options):
    rows, is_kept = [], True
    scenes = [drawn(seed)[1] for seed in options.seeds]
    for accuracy in options.accuracies:
        ratios, times = [], []
        for seed, scene in zip(options.seeds, scenes, strict=True):
            errors, _, problem, receivers = scene.outcome(accuracy)
            estimates = problem.estimate_error(receivers)
            # Both are timed once more, now that their kernels are loaded.
            clock = [time.process_time()]
            scene.solve(accuracy)
            clock.append(time.process_time())
            problem.estimate_error(receivers)
            times.append(np.diff([*clock, time.process_time()]))
            ratios.append(estimates.max() / errors.max())
            if not 1 / 3 <= ratios[-1] <= 3 or times[-1][1] > 5 * times[-1][0]:
                print(seed, accuracy, errors, estimates, times[-1].round(2), file=sys.stderr)
        costs = np.divide(*np.transpose(times)[::-1])
        figures = [*np.quantile(ratios, [0, 0.5, 1]), *np.quantile(costs, [0.5, 1])]
        rows.append([f"{accuracy:.0e}", len(ratios), *(f"{x:.2f}" for x in figures)])
        is_kept &= min(ratios) >= 1 / 3 and max(ratios) <= 3 and costs.max() <= 5
    print_table(
        "Asked | Scenes | Least estimate over error | Median | Most | Median cost | Most", rows
    )
    return is_kept


def ducts(options):
    """A trapped mode rings on, and its peaks beat a little: 2% more is no growth."""
    found = {n: [guides.peaks(n, 2000, a) for a in options.accuracies] for n in guides.DUCTS}
    growth = {name: [p[-3:].max() / p[1:4].max() for p in runs] for name, runs in found.items()}
    print_table(
        " | ".join(["Duct", *(f"At {a:.0e}" for a in options.accuracies)]),
        ([name.capitalize(), *(f"{g:.3f}" for g in row)] for name, row in growth.items()),
    )
    return np.max(list(growth.values())) <= 1.02


TASKS = {"promise": promise, "warnings": warned_of, "estimate": estimate, "ducts": ducts}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--count", type=int, default=304)
    parser.add_argument("--accuracies", type=float, nargs="+", default=[1e-2, 1e-3, 1e-4])
    arguments = parser.parse_args()
    arguments.seeds = range(arguments.first, arguments.first + arguments.count)
    warnings.simplefilter("ignore")
    sys.exit(not TASKS[arguments.task](arguments))
