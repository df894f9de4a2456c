"""Time dolfinx-unfitted and other solvers to the same errors, side by side on one core.

The peers live in environments of their own under .peers/, which --install creates (about 1 GB).
One that is missing is left out. Each solver runs in a fresh process; the best of a few runs counts,
so compile caches are warm. benchmarks/peers/harness.py defines the error and the time.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

PEERS = Path(__file__).resolve().with_name("peers")
sys.path.append(str(PEERS))
from harness import CASES  # noqa: E402

ENVIRONMENTS = PEERS.parents[1] / ".peers"
PACKAGES = {"ngsolve": ["xfem==2.1.2608", "scipy"], "devito": ["devito==4.8.23", "scipy"]}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
TARGETS = ("1e-2", "1e-4", "1e-6")
PATIENCE = 30  # seconds after which a solver is not run again: noise and compiling no longer matter


class Solver(NamedTuple):
    """A solver, whose script for a case is peers/NAME_CASE.py."""

    label: str
    environment: str | None
    targets: tuple[str, ...] = TARGETS

    @property
    def python(self) -> Path:
        if self.environment is None:
            return Path(sys.executable)
        return ENVIRONMENTS / self.environment / "bin" / "python"


OURS = "unfitted"
SOLVERS = {
    OURS: Solver("dolfinx-unfitted", None),
    "ngsolve": Solver("NGSolve, fitted DG", "ngsolve"),
    "ngsolve_sem": Solver("Spectral elements, hand-built mesh", "ngsolve"),
    "devito": Solver("Devito, finite differences", "devito"),
    "ngsxfem": Solver("ngsxfem, CutFEM", "ngsolve", TARGETS[:2]),
}


def install() -> None:
    for name, packages in PACKAGES.items():
        python = SOLVERS[name].python
        if not python.exists():
            subprocess.run([sys.executable, "-m", "venv", ENVIRONMENTS / name], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)


def seconds(result: dict) -> float:
    return result["setup_s"] + result["stepping_s"]


def script(name: str, case: str) -> Path:
    return PEERS / f"{name}_{case}.py"


def run(name: str, case: str, target: str) -> dict:
    command = [SOLVERS[name].python, script(name, case), "--target", target]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{script(name, case).name} --target {target} failed:\n{done.stderr}")
    return {"solver": name, "target": target, **json.loads(done.stdout.splitlines()[-1])}


def best_runs(names: list[str], case: str, target: str, repeats: int) -> list[dict]:
    """The solvers take turns, so that a slow minute of the machine falls on all of them."""
    runs: dict[str, list[dict]] = {name: [] for name in names}
    for name in repeats * names:
        if sum(map(seconds, runs[name])) < PATIENCE:
            runs[name].append(run(name, case, target))
    return [min(own, key=seconds) for own in runs.values()]


def table(results: list[dict]) -> str:
    """One case in Markdown. A ratio is given only where both solvers reach the target."""
    lines = [
        "| Target | Solver | Error | Pressure unknowns | Set-up, s | Stepping, s | Time / ours |",
        "| --- | --- | --: | --: | --: | --: | --: |",
    ]
    reached = [r for r in results if r["error"] <= float(r["target"])]
    ours = {r["target"]: seconds(r) for r in reached if r["solver"] == OURS}
    for r in results:
        ratio = f"{seconds(r) / ours[r['target']]:.2f}" if r["target"] in ours else ""
        lines.append(
            f"| {r['target']} | {SOLVERS[r['solver']].label} | {r['error']:.1e} "
            f"| {r['unknowns']:,} | {r['setup_s']:.2f} | {r['stepping_s']:.2f} "
            f"| {ratio if r in reached else 'target missed'} |"
        )
    return "\n".join(lines)


def plot(cases: dict[str, list[dict]]) -> Figure:
    figure = Figure((1 + 5 * len(cases), 4.6), layout="constrained")
    axes = figure.subplots(1, len(cases), sharey=True, squeeze=False)[0]
    lines = {}
    for ax, (case, results) in zip(axes, cases.items(), strict=True):
        for index, (name, solver) in enumerate(SOLVERS.items()):
            if points := [(seconds(r), r["error"]) for r in results if r["solver"] == name]:
                style = {"color": f"C{index}", "marker": "osD^v"[index], "lw": 1 + 2 * (index == 0)}
                (lines[solver.label],) = ax.loglog(*zip(*points, strict=True), **style)
        ax.set(title=CASES[case].title, xlabel="set-up and stepping on one core, s")
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.xaxis.set_major_formatter("{x:g}")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("relative error of the pressure")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    return figure


def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.machine()


def write(cases: dict[str, list[dict]], folder: Path) -> str:
    text = "".join(f"**{CASES[case].title}**\n\n{table(rows)}\n\n" for case, rows in cases.items())
    text += f"CPU seconds on one core of: {processor()}.\n"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "compare.md").write_text(text)
    (folder / "compare.json").write_text(json.dumps(cases, indent=1) + "\n")
    plot(cases).savefig(folder / "compare.png", dpi=110)
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--install", action="store_true", help="first install the peers")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--targets", nargs="+", choices=TARGETS, default=TARGETS)
    parser.add_argument("--repeats", type=int, choices=range(1, 10), default=5, metavar="N")
    parser.add_argument("--output", type=Path, default="results", help="folder for the results")
    arguments = parser.parse_args()
    if arguments.install:
        install()
    solvers = {name: SOLVERS[name] for name in arguments.solvers if SOLVERS[name].python.exists()}
    for name in sorted(set(arguments.solvers) - set(solvers)):
        print(f"{name} is left out: add --install to get it")

    cases: dict[str, list[dict]] = {}
    text = "Nothing was run: none of these solvers has these cases."
    for case in arguments.cases:
        for target in arguments.targets:
            names = [
                n for n, s in solvers.items() if script(n, case).exists() and target in s.targets
            ]
            for r in best_runs(names, case, target, arguments.repeats):
                print(f"{case}, {r['solver']}: {r['error']:.1e} in {seconds(r):.2f} s", flush=True)
                cases.setdefault(case, []).append(r)
            if names:
                text = write(cases, arguments.output)
    print(f"\n{text}")


if __name__ == "__main__":
    main()
