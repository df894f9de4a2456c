"""Gradients: their errors, their cost, a loop over shapes, and pixels beside Deepwave.

Times are those of the processor, on one core. Memory is what a task adds to the peak of a fresh
process, whose kernels are loaded already. That needs Linux.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du

ROOT = Path(__file__).resolve().parents[1]
sys.path += [str(ROOT / folder) for folder in ("demos", "tests/helpers", "benchmarks/peers")]
from exact import point_source_pressure  # noqa: E402
from footprint import Footprint, resident  # noqa: E402
from gradient_cases import CASES, DIFFERENCES, EXACT, GROUPS, Rod, compiled_kernels  # noqa: E402

# Our accuracy and degree. Deepwave's nodes in a wavelength, and those in its PML.
OURS = ((1e-1, 4), (1e-1, 6), (1e-2, 6))
THEIRS = ((10, 10), (12, 10), (15, 15))


def differences(_):
    """Store the references, from plain runs that each mesh their own shapes."""
    found = {}
    for name, case in CASES.items():
        found[name] = float(f"{case.difference(1e-6):.7g}")
        print(name, found[name], flush=True)
    DIFFERENCES.write_text(json.dumps(found, indent=1) + "\n")


def accuracy(_):
    references = json.loads(DIFFERENCES.read_text())
    print("| Derivatives | Cases | Worst error at an accuracy of 1e-4 | At 1e-5 |")
    print("| --- | --: | --: | --: |")
    rod, accuracies = Rod(), (1e-4, 1e-5)
    exact = np.append(EXACT, rod.exact()[3:])
    errors = [abs(rod.gradient(rod.problem(a))[1] / exact - 1).max() for a in accuracies]
    rows = {"A rod's x, y, radius, density and speed, against the Bessel series": [errors] * 5}
    for group, cases in GROUPS.items():
        for name, case in cases.items():
            found = np.array([case.derivative(case.gradient(a)) for a in accuracies])
            errors = abs(found / references[name] - 1)
            rows.setdefault(group, []).append(errors)
            print(name, *(f"{x:.1e}" for x in errors), file=sys.stderr, flush=True)
    for group, errors in rows.items():
        worst = " | ".join(f"{x:.1e}" for x in np.max(errors, axis=0))
        print(f"| {group} | {len(errors)} | {worst} |")


class Survey:
    """A Ricker pulse of wavelength 1 across a square, heard along the far side."""

    def __init__(self, size=10, length=1):
        self.size, self.box = size, np.array([(0.0, 0.0), (size, size)])
        self.source = du.PointSource((size // 2 - 1, 1), du.Ricker(1))
        self.points = np.c_[np.arange(1.0, size), np.full(size - 1, size - 1)]
        self.times = np.arange(0, length * 1.4 * size, 0.125)
        self.data = np.zeros((size - 1, len(self.times)))
        y, x = (np.mgrid[4 * size : 0 : -1, 1 : 4 * size + 1] - 0.5) / 4
        taper = (np.sin(np.pi * x / size) * np.sin(np.pi * y / size)) ** 2
        self.pixels = 1 + 0.15 * taper * np.sin(0.9 * x + np.sin(0.5 * y)) * np.sin(0.7 * y)
        self.clear = (np.hypot(x - self.source.position[0], y - 1) > 1) & (y < size - 2)

    def problem(self, kind, accuracy=1e-3, degree=None):
        regions, c = {}, 1.0
        if kind == "pixels":
            c = du.Raster(self.pixels, self.box)
        else:
            n = {"one rod": 1, "nine rods": 3}[kind]
            ticks = self.size * (0.1 + 0.8 * (np.arange(n) + 0.51) / n)
            radius = self.size / 4 / n
            regions = {f"{x} {y}": du.Circle((x, y), radius) for x in ticks for y in ticks}
        materials = dict.fromkeys(regions, du.Material(rho=2, c=1.2))
        materials["background"] = du.Material(rho=1, c=c)
        options = {"accuracy": accuracy, "degree": degree, "duration": 1.4 * self.size}
        return du.create_problem(
            MPI.COMM_SELF, self.box, regions, materials, sources=[self.source], **options
        )

    def spread(self, density):
        """The matrix by which a `Raster` interpolates a line of pixels to so many nodes a unit."""
        x = np.outer([1, 0], np.linspace(0, self.size, density * self.size + 1))
        units = np.eye(len(self.pixels))
        return np.transpose([du.Raster([1 + row] * 2, self.box)(x) - 1 for row in units])

    def misfit(self, pressure):
        return np.sum((pressure - self.data) ** 2) / 2, pressure - self.data

    def forward(self, problem):
        receivers = du.Receivers(self.points, self.times)
        return problem.solve(self.times[-1], callbacks=[receivers], progress=False).num_steps

    def gradient(self, problem):
        found = problem.gradient(du.Receivers(self.points, self.times), self.misfit)
        shapes = [found.shape(name) for name in problem.mesh.induced.names[1:]]
        return shapes or found.material("background")["c"]


def footprint(arguments):
    """One task with its set-up, for `in_new_process`."""
    kind, task, length, accuracy, degree, path = json.loads(arguments.task)
    small, survey = Survey(4), Survey(length=length)
    small.gradient(small.problem(kind.replace("nine rods", "one rod"), 1e-2, degree))
    if path:
        survey.data = np.load(path)["data"]
    with Footprint() as cost:
        problem = survey.problem(kind, accuracy, degree)
        result = getattr(survey, task)(problem)
    if path:
        np.savez(path, gradient=result)
    print(json.dumps(vars(cost) | {"unknowns": problem.num_unknowns}))


def in_new_process(*command):
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def ours(*task):
    return in_new_process(sys.executable, __file__, "footprint", "--task", json.dumps(task))


def cost(_):
    print(
        "| Gradient in | Unknowns | Steps | Forward run, s | Time over that | Forward run, MB "
        "| Memory over that | 13 times as long, memory over its own |"
    )
    print("| --- |" + " --: |" * 7)
    for kind in ("one rod", "nine rods", "pixels"):
        survey = Survey()
        problem, seconds = survey.problem(kind, degree=4), np.empty((2, 2))
        steps = survey.forward(problem)
        for row in seconds:
            for k, task in enumerate((survey.forward, survey.gradient)):
                begun = time.process_time()
                task(problem)
                row[k] = time.process_time() - begun
        once, both = seconds.min(axis=0)
        tasks = ("forward", 1), ("gradient", 1), ("gradient", 13)
        plain, short, long = (ours(kind, *task, 1e-3, 4, None)["megabytes"] for task in tasks)
        print(
            f"| {kind} | {problem.num_unknowns:,} | {steps} | {once:.1f} | {both / once:.1f} "
            f"| {plain:.0f} | {short / plain:.2f} | {long / short:.2f} |",
            flush=True,
        )


def loop(_):
    rod, accuracy = Rod(), 1e-3
    path = np.linspace((0.1, 0, 0.45, 2.5, 0.8), (-0.15, 0.2, 0.6, 2.0, 0.9), 40)
    sizes, errors, unknowns, kernels = [], [], set(), []
    for parameters in path:
        value, _ = rod.gradient(problem := rod.problem(accuracy, parameters))
        errors.append(value / rod.misfit(rod.traces(*parameters))[0] - 1)
        sizes.append(resident())
        kernels.append(compiled_kernels())
        unknowns.add(problem.num_unknowns)
    rows = {
        "Different meshes": len(unknowns),
        "Largest error of the misfit, against the Bessel series": f"{np.abs(errors).max():.1e}",
        "Its largest jump from one shape to the next": f"{abs(np.diff(errors)).max():.1e}",
        "Kernels compiled or loaded after the first shape": kernels[-1] - kernels[0],
        "Peak resident MB among shapes 11 to 20, and 31 to 40": (
            f"{max(sizes[10:20]):.0f}, {max(sizes[30:]):.0f}"
        ),
    }
    print(f"| Over 40 shapes at an accuracy of {accuracy:g} | Found |\n| --- | --: |")
    print(*(f"| {measure} | {found} |" for measure, found in rows.items()), sep="\n")


def deepwave(arguments):
    survey, script = Survey(), ROOT / "benchmarks/peers/deepwave_gradient.py"
    source, fine = survey.source, np.linspace(0, 3, 601)
    survey.data = point_source_pressure(
        survey.points.T, survey.times, source.position, source.wavelet
    )
    reference = survey.gradient(survey.problem("pixels", 1e-4, 6))[survey.clear]

    def row(label, measure, *tuning, **more):
        costs = []
        for _ in range(2):
            with tempfile.TemporaryDirectory() as folder:
                shot = {
                    key: vars(survey)[key] for key in ("pixels", "size", "points", "times", "data")
                }
                shot |= {"source": source.position, "wavelet": [fine, source.wavelet(fine)]}
                np.savez(path := str(Path(folder, "shot.npz")), **shot, **more)
                costs.append(measure(path, *tuning))
                found = np.load(path)["gradient"][survey.clear]
        error = np.linalg.norm(found - reference) / np.linalg.norm(reference)
        seconds, megabytes = (min(c[key] for c in costs) for key in ("seconds", "megabytes"))
        print(f"| {label} | {error:.1e} | {seconds:.2f} | {megabytes:.0f} |", flush=True)

    def with_ours(path, accuracy, degree):
        return ours("pixels", "gradient", 1, accuracy, degree, path)

    def with_theirs(path, *tuning):
        return in_new_process(arguments.python, script, path, *map(str, tuning))

    print("| Solver | Error | Time, s | Memory, MB |\n| --- | --: | --: | --: |")
    for accuracy, degree in OURS:
        row(f"Ours, accuracy {accuracy:g}, degree {degree}", with_ours, accuracy, degree)
    for density, layer in THEIRS:
        label = f"Deepwave, {density} nodes a wavelength"
        row(label, with_theirs, layer, spread=survey.spread(density))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "table", choices=["differences", "accuracy", "cost", "loop", "deepwave", "footprint"]
    )
    parser.add_argument("--python", default=".peers/deepwave/bin/python", help="one with Deepwave")
    parser.add_argument("--task", help=argparse.SUPPRESS)
    parsed = parser.parse_args()
    warnings.simplefilter("ignore")
    globals()[parsed.table](parsed)
