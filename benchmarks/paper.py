"""Run every row of the paper's tables, and write them beside the published errors.

Each row uses the paper's scheme, with gamma = 0.1 and global steps, and its bound of 0.05 on the
interface deviation. Finished rows are kept in paper.csv in the output folder, so a stopped run
resumes; delete that file to start afresh. It also runs under mpirun. The exit status is 1 if an
error on the finest grids is further above the best approximation than it should be.
"""

import argparse
import csv
import math
import sys
import time
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

sys.path.append(str(Path(__file__).resolve().parents[1] / "demos"))
import dolfinx_unfitted as du
from exact.paper import EQUAL_COST, EXAMPLES, published_rows
from support import l2_error

BARS = {"consistent": 1.15, "lumped": 1.25}
"""The largest error, in units of the best approximation's, on the finest grids."""


class Run(NamedTuple):
    """One computation."""

    example: int
    degree: int
    cells: int
    mass: str

    @property
    def order(self) -> int:
        """The order in time: the degree, but 8 for 5 on fine grids, as its steps are far longer."""
        return 8 if self.degree == 5 and self.cells >= 64 else self.degree


class Result(NamedTuple):
    """The L2 errors of pressure and velocity at t = 1, and their cost on rank 0."""

    error: float
    relative: float
    unknowns: float
    steps: float
    seconds: float


def solve(run: Run, **options) -> Result:
    """Solve one of the paper's examples. `options` go to the problem. Collective."""
    exact, start = EXAMPLES[run.example], time.process_time()
    regions = {name: du.Circle(*circle) for name, circle in exact.circles.items()}
    cells = (run.cells, run.cells)
    mesh = du.create_mesh(MPI.COMM_WORLD, exact.corners, cells, regions, max_deviation=0.05)
    problem = du.AcousticProblem(
        mesh,
        {name: du.Material(rho=rho, c=c) for name, (rho, c) in exact.materials.items()},
        degree=run.degree,
        initial_pressure=exact.pressure,
        initial_velocity=exact.velocity,
        sources=[du.Source(*term) for term in exact.sources],
        mass=run.mass,
        **options,
    )
    solution = problem.solve(1.0, scheme="taylor", order=run.order, gamma=0.1, local_steps=False)
    seconds = time.process_time() - start
    errors = l2_error(solution, exact, run.degree)
    return Result(*errors, problem.num_unknowns, solution.num_steps, seconds)


def all_runs() -> list[Run]:
    """The runs behind all the tables, the cheapest first."""
    cases = {row[:3] for row in published_rows()}
    cases |= {(1, degree, cells) for degree, (cells, _) in EQUAL_COST.items()}
    runs = [Run(*case, mass) for case in cases for mass in BARS]
    weight = {"consistent": 1.7, "lumped": 1.0}
    return sorted(runs, key=lambda run: (run.cells * run.degree * weight[run.mass], run))


def load(path: Path) -> dict[Run, Result]:
    if not path.exists():
        return {}
    _, *rows = csv.reader(path.read_text().splitlines())
    return {Run(*map(int, row[:3]), row[3]): Result(*map(float, row[4:])) for row in rows}


def store(path: Path, results: dict[Run, Result]) -> None:
    rows = [(*Run._fields, *Result._fields)]
    rows += [(*run, *(f"{x:.7g}" for x in result)) for run, result in sorted(results.items())]
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    draft.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    draft.replace(path)


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["--:"] * len(header), *rows])


def convergence_table(example: int, results: dict[Run, Result]) -> str:
    header = ["p", "cells", "published", "best"]
    for mass in BARS:
        header += [f"{mass}: error", "relative", "over best", "order"]
    rows = []
    for row in (row for row in published_rows() if row.example == example):
        cells = [str(row.degree), str(row.cells), f"{row.published:.2e}"]
        cells.append(f"{row.best_approximation:.2e}")
        for mass in BARS:
            result = results.get(Run(example, row.degree, row.cells, mass))
            if result is None:
                cells += ["not run", "", "", ""]
                continue
            coarser = results.get(Run(example, row.degree, row.cells // 2, mass))
            cells += [f"{result.error:.2e}", f"{result.relative:.2e}"]
            cells.append(f"{result.error / row.best_approximation:.2f}")
            cells.append(f"{math.log2(coarser.error / result.error):.2f}" if coarser else "")
        rows.append(cells)
    return markdown(header, rows)


def equal_cost_table(results: dict[Run, Result]) -> str:
    header = ["p", "cells", "unknowns, as the paper counts", "pressure unknowns", "published"]
    header += [label for mass in BARS for label in (f"{mass}: error", "relative")]
    rows = []
    for p, (cells, published) in EQUAL_COST.items():
        row = [str(n) for n in (p, cells, cells**2 * (p + 1) * (3 * p + 1), (p * cells + 1) ** 2)]
        row.append(f"{published:.2e}")
        for mass in BARS:
            result = results.get(Run(1, p, cells, mass))
            row += [f"{result.error:.2e}", f"{result.relative:.2e}"] if result else ["not run", ""]
        rows.append(row)
    return markdown(header, rows)


def misses(results: dict[Run, Result]) -> list[str]:
    """The rows above their bar, among the three finest grids (two for p = 1)."""
    found = []
    for row in published_rows():
        finest = max(other.cells for other in published_rows() if other[:2] == row[:2])
        for mass, bar in BARS.items():
            result = results.get(run := Run(*row[:3], mass))
            if result and finest <= row.cells * (2 if row.degree == 1 else 4):
                ratio = result.error / row.best_approximation
                if not ratio <= bar:
                    found.append(f"{run}: {ratio:.3f} times the best approximation, not {bar}")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="results", help="folder for the tables")
    parser.add_argument("--max-cells", type=int, default=160, help="skip the finer grids")
    arguments = parser.parse_args()
    comm, record = MPI.COMM_WORLD, arguments.output / "paper.csv"
    results = comm.bcast(load(record))
    for run in all_runs():
        if run not in results and run.cells <= arguments.max_cells:
            results[run] = result = solve(run)
            if comm.rank == 0:
                print(f"{run}: error {result.error:.3e} in {result.seconds:.1f} s", flush=True)
                store(record, results)
    if comm.rank == 0:
        tables = {f"example_{n}": convergence_table(n, results) for n in EXAMPLES}
        for name, table in {**tables, "equal_cost": equal_cost_table(results)}.items():
            (arguments.output / f"paper_{name}.md").write_text(table)
            print(f"\n{name}\n\n{table}")
        print(*misses(results), sep="\n")
    return int(bool(misses(results)))


if __name__ == "__main__":
    sys.exit(main())
