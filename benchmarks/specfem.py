"""Compare traces with SPECFEM2D's, and run its layered model with topography, from case files.

    python benchmarks/specfem.py DATA [--output FOLDER]

The data are SPECFEM2D's own (github.com/SPECFEM/specfem2d, commit 98741db1, under EXAMPLES), and
are not part of this project. DATA must hold

    two_inclusions/AA.S00NN.PRE.semp    the reference traces of its Gmsh_example_Stacey_MPI
    formats/interfaces_simple_topo_curved.dat

No scale or shift is fitted. The exit status is 1 if a trace is off by more than the bound.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from dolfinx_unfitted import cli

BOUND = 3e-3
# SPECFEM2D's clock starts at -DELAY. After UNTIL on it, its absorbing sides have reflected.
DELAY, UNTIL = 2e-4, 7e-4

TWO_INCLUSIONS = f"""
domain = {{corners = [[-1, -1], [1, 1]], boundary = {{top = "soft"}}}}
time = {{end = {DELAY + UNTIL}}}
background = {{rho = 2000, c = 1680}}
regions = [
    {{name = "large", shape = "circle", centre = [0.25, 0], radius = 0.2, rho = 1000, c = 1477}},
    {{name = "small", shape = "circle", centre = [-0.25, 0], radius = 0.1, rho = 1000, c = 1477}},
]
sources = [{{position = [0, 0.75], wavelet = "table", file = "wavelet.txt", delay = {DELAY}}}]
receivers = [{{line = [[-0.5, 0.5], [0.5, 0.5]], count = 11}}]
output = {{sample_interval = 5e-7, traces = ["specfem"], snapshots = 3, fields = false}}
"""

TOPOGRAPHY = """
layers.file = {file}
layers.materials = [{{rho = 2700, c = 3000}}, {{rho = 2500, c = 2700}}, {{rho = 2200, c = 2500}}]
time = {{end = 1.6}}
mesh = {{accuracy = {accuracy}}}
sources = [{{position = [2500, 2500], wavelet = "ricker", frequency = 5}}]
receivers = [{{line = [[300, 2900], [4700, 2900]], count = 11}}]
output = {{sample_interval = 5e-3, snapshots = 4, fields = false}}
"""


def run(case: Path, text: str) -> Path:
    """Run a case by the command line, and return its folder of results."""
    case.write_text(text)
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            cli.main(["run", str(case), "--overwrite"])
        except SystemExit as ending:
            if ending.code:
                raise
    folder = case.with_name(f"{case.stem}_results")
    chosen = json.loads((folder / "run.json").read_text())["chosen"]
    print("{}: {unknowns} unknowns of degree {degree}, {scheme}".format(case.stem, **chosen))
    return folder


def wavelet(t: np.ndarray) -> np.ndarray:
    """SPECFEM2D's source as a volume rate: 1e10 / (rho c^2) times the derivative of its Ricker."""
    a = (6000 * np.pi) ** 2
    return 1e10 / (2000 * 1680**2) * (4 * a**2 * t**3 - 6 * a * t) * np.exp(-a * t**2)


def two_inclusions(data: Path, output: Path) -> float:
    """Print each trace's relative l2 difference, and return the largest."""
    t = np.linspace(-DELAY, 2 * DELAY, 601)
    np.savetxt(output / "wavelet.txt", np.column_stack([t, wavelet(t)]))
    folder, errors = run(output / "two_inclusions.toml", TWO_INCLUSIONS), []
    for path in sorted(data.glob("two_inclusions/*.PRE.semp")):
        theirs, ours = np.loadtxt(path), np.loadtxt(folder / "seismograms" / path.name)
        count = np.count_nonzero(theirs[:, 0] < UNTIL - 1e-12)
        np.testing.assert_allclose(ours[:count, 0] - DELAY, theirs[:count, 0], atol=1e-12)
        reference = theirs[:count, 1]
        errors.append(np.linalg.norm(ours[:count, 1] - reference) / np.linalg.norm(reference))
        print(f"  {path.name}  {errors[-1]:.2e}")
    return max(errors)


def topography(data: Path, output: Path) -> None:
    """There are no reference traces for this model, so compare two resolutions."""
    file, traces = json.dumps(str(data / "formats/interfaces_simple_topo_curved.dat")), []
    for accuracy in (1e-3, 1e-5):
        text = TOPOGRAPHY.format(file=file, accuracy=accuracy)
        folder = run(output / f"topography_{accuracy:.0e}.toml", text)
        traces.append(np.load(folder / "traces.npz")["pressure"])
    errors = np.linalg.norm(traces[0] - traces[1], axis=1) / np.linalg.norm(traces[1], axis=1)
    print(f"  the two differ by at most {errors.max():.2e} in a trace")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of SPECFEM2D's files")
    parser.add_argument("--output", type=Path, help="keep the cases and their results here")
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    if not any(data.glob("two_inclusions/*.PRE.semp")):
        parser.error(f"{data} holds no two_inclusions/*.PRE.semp")
    with tempfile.TemporaryDirectory() as scratch:
        output = arguments.output or Path(scratch)
        output.mkdir(parents=True, exist_ok=True)
        worst = two_inclusions(data, output)
        topography(data, output)
    sys.exit(0 if worst <= BOUND else 1)


if __name__ == "__main__":
    main()
