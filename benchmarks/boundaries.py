"""What the PML reflects, whether it stays stable, and what receivers cost.

    python benchmarks/boundaries.py reflection [--degrees P ...] [--cells N] [--reflection R]
    python benchmarks/boundaries.py stability [--steps N]
    python benchmarks/boundaries.py receivers

A reflection is the largest difference from a run in a box too large for echoes to return, over the
largest pressure at the same receiver. The receivers line the inner edge of the PML, and the grid is
the one that `choose_resolution` gives for 1e-4.
"""

import argparse
import math
import time
import warnings

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du

BOX = [(-1, -1), (1, 1)]
MATERIALS = {
    "background": du.Material(rho=1.0, c=1.0),
    "rod": du.Material(rho=2.5, c=0.7),
    "bed": du.Material(rho=2.0, c=1.5),
}
ROD = {"rod": du.Circle((0.35, 0.1), 0.4)}


def bed(degrees):
    return {"bed": du.Below(lambda x: -0.43 + x * math.tan(math.radians(degrees)))}


# The regions, and where the source is.
CASES = {
    "open water": ({}, (-0.2, 0.1)),
    "rod": (ROD, (-0.4, 0.1)),
    "level bed": (bed(0), (-0.2, 0.1)),
    "bed at 1 degree": (bed(1), (-0.2, 0.1)),
    "bed at 10 degrees": (bed(10), (-0.2, 0.1)),
    "source in a corner": ({}, (-0.9, -0.9)),
}


def problem(regions, degree, cells, pml, padding=None, **options):
    """In the box with a PML around it, or inside a `padding` of ordinary cells."""
    mesh = du.create_mesh(MPI.COMM_SELF, *(padding or pml).pad(BOX, (cells, cells)), regions)
    materials = {name: MATERIALS[name] for name in ("background", *regions)}
    with warnings.catch_warnings(action="ignore"):
        return du.AcousticProblem(mesh, materials, degree=degree, boundary=pml, **options)


def reflections(name, degree, pmls, scheme):
    """What each of some layers reflects in one of the cases."""
    regions, position = CASES[name]
    wavelet, side = du.Ricker(1.5), np.linspace(-1, 1, 11)
    points = [(x, y) for x in side for y in side if max(abs(x), abs(y)) == 1]
    times = np.linspace(0, 3.2 + 2 * wavelet.delay, 200)
    materials = {name: MATERIALS[name] for name in ("background", *regions)}
    cells, _ = du.choose_resolution(
        BOX, materials, wavelet, accuracy=1e-4, degree=max(degree, 3)
    ).cells

    def traces(pml, padding=None):
        receivers, sources = du.Receivers(points, times), [du.PointSource(position, wavelet)]
        case = problem(regions, degree, cells, pml, padding, sources=sources)
        case.solve(times[-1], scheme=scheme if padding is None else "auto", callbacks=[receivers])
        return receivers.pressure

    speed = max(material.c for material in materials.values())
    far = traces("soft", du.PML(math.ceil(cells * speed * times[-1] / 4)))
    return [np.max(abs(traces(pml) - far).max(axis=1) / abs(far).max(axis=1)) for pml in pmls]


def reflection(arguments):
    pmls = [du.PML(n, reflection=r) for n in arguments.cells for r in arguments.reflection]
    row("Case", "Degree", *(f"`PML({pml.cells}, {pml.reflection})`" for pml in pmls), head=True)
    for name in arguments.cases:
        for degree in arguments.degrees:
            row(
                name,
                degree,
                *(f"{r:.1e}" for r in reflections(name, degree, pmls, arguments.scheme)),
            )


def stability(arguments):
    """Random initial pressure, which has every mode in it."""
    row("Case", "Scheme", "End time", *(f"After {k}0%" for k in (1, 5, 10)), head=True)
    points = np.random.default_rng(0).uniform(-1.7, 1.7, (200, 2))
    warnings.filterwarnings("ignore", "The receiver at")
    for name in arguments.cases:
        noise = np.random.default_rng(1)
        case = problem(CASES[name][0], 4, 8, du.PML())
        case.initial_pressure = lambda x, noise=noise: noise.normal(size=x.shape[1])
        for scheme in arguments.schemes:
            t_end = arguments.steps * case.start(1.0, scheme=scheme).time_step
            receivers = du.Receivers(points, t_end * np.array([0, 0.1, 0.5, 1]))
            case.solve(t_end, scheme=scheme, callbacks=[receivers])
            first, *later = np.linalg.norm(receivers.pressure, axis=0)
            row(name, scheme, f"{t_end:.0f}", *(f"{size / first:.1e}" for size in later))


def receivers(arguments):
    """A run with 1,000 receivers and one without take turns, so that both meet the same load."""
    wavelet, points = du.Ricker(8.0), np.random.default_rng(0).uniform(-1, 1, (1000, 2))
    row("Scheme", "Unknowns", "Steps", "Without", "With 1,000", "Added", head=True)
    for scheme, cells, t_end in (
        ("taylor", 64, 0.3),
        ("chebyshev", 64, 1),
        ("chebyshev", 128, 0.5),
    ):
        case = problem(ROD, 5, cells, du.PML(), sources=[du.PointSource((-0.4, 0.1), wavelet)])
        case.start(t_end, scheme=scheme, callbacks=[du.Receivers([(0, 0)], [0])]).step()
        runs, seconds = [], np.zeros(2)
        for k in (0, 1):
            start, callbacks = (
                time.process_time(),
                k * [du.Receivers(points, np.arange(0, t_end, 1 / 160))],
            )
            runs.append(case.start(t_end, scheme=scheme, callbacks=callbacks))
            seconds[k] += time.process_time() - start
        while not all(run.finished for run in runs):
            for k, run in enumerate(runs):
                start, until = time.process_time(), run.num_steps + 10
                while not run.finished and run.num_steps < until:
                    run.step()
                seconds[k] += time.process_time() - start
        added = f"{seconds[1] / seconds[0] - 1:.0%}"
        row(scheme, case.num_unknowns, run.num_steps, *(f"{s:.1f} s" for s in seconds), added)


def row(*cells, head=False):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    if head:
        row(*len(cells) * ["---"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    studies = {study.__name__: study for study in (reflection, stability, receivers)}
    parser.add_argument("study", choices=studies)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--degrees", type=int, nargs="+", default=[5])
    parser.add_argument("--cells", type=int, nargs="+", default=[du.PML.cells])
    parser.add_argument("--reflection", type=float, nargs="+", default=[du.PML.reflection])
    parser.add_argument("--scheme", default="chebyshev", help="for the reflections")
    parser.add_argument(
        "--schemes", nargs="+", default=["chebyshev", "taylor"], help="for stability"
    )
    parser.add_argument("--steps", type=int, default=100_000)
    arguments = parser.parse_args()
    studies[arguments.study](arguments)


if __name__ == "__main__":
    main()
