"""Bodies of rotation: two published benchmarks, the modes of a cavity, and the cost of a step.

    python benchmarks/axis.py skull DATA    DATA is bm4_bowl_stride.npy
    python benchmarks/axis.py wedge DATA    DATA is asa_wedge_25hz.txt
    python benchmarks/axis.py cavity
    python benchmarks/axis.py step

The skull is benchmark 4 of Aubry and others (2022), "Benchmark problems for transcranial ultrasound
simulation", as computed by Stride: the amplitude in Pa on 241 x 141 points, 0.5 mm apart. The wedge
is the Acoustical Society of America's lossy one, as computed by COUPLE07: the range in km, and the
transmission loss at depths of 30 m and 150 m. Their case files are in benchmarks/cases.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy import optimize, sparse, special

import dolfinx_unfitted as du

CASES = Path(__file__).parent / "cases"


def run_case(name, folder):
    """Run a case as a user would. Returns the seconds that it took."""
    began = time.perf_counter()
    command = sys.executable, "-m", "dolfinx_unfitted", "run", CASES / name, "-o", folder / "out"
    subprocess.run([*command, "--no-progress"], check=True, stdout=sys.stderr)
    return time.perf_counter() - began


def amplitudes(path, points):
    """Those in a case's map of one frequency, as VTK interpolates them."""
    import pyvista

    found = pyvista.PolyData(np.pad(points, [(0, 0), (0, 1)])).sample(pyvista.read(path))
    assert found["vtkValidPointMask"].all()
    return np.linalg.norm(found[next(n for n in found.array_names if "Hz" in n)], axis=1)


def exact_skull(z, r):
    """The amplitude on a grid beyond the bowl's rim, as a sum of conical waves J_0(k_r r).

    The layers are flat, so each such wave crosses them by itself. Its pressure p and its p' / rho
    are carried back from the brain, where it only goes on, to the water, where the bowl sets it.
    """
    omega, (x, weights) = 2 * np.pi * 5e5, special.roots_legendre(1500)
    # The depth at which each begins, rho, c, and dB/cm.
    layers = [(0, 1000, 1500, 0), (26, 1090, 1610, 0.2), (30, 1850, 2800, 4)]
    layers += [(31.5, 1700, 2300, 8), (35.5, 1850, 2800, 4), (36.5, 1040, 1560, 0.3)]
    # With k_r = k sin(a) and k cosh(b), the measure dk_r / k_z is da and i db.
    a, b = np.pi / 4 * (x + 1), 1.2 * (x + 1)
    kr = omega / 1500 * np.append(np.sin(a), np.cosh(b))
    measure = np.append(np.pi / 4 * weights, 1.2j * weights)
    waves, p, slope, end = np.zeros((len(z), len(kr)), dtype=complex), 1.0, None, 0.0365
    for depth, rho, c, loss in reversed(layers):
        kz = -1j * np.sqrt(kr**2 - (omega / c - 1j * (loss + 1e-30) * 5 * np.log(10)) ** 2)
        start, here = depth / 1e3, z >= depth / 1e3
        if slope is None:
            waves[here], slope = np.exp(-1j * np.outer(z[here] - start, kz)), -1j * kz / rho
            continue
        here &= z < end
        phases = np.outer(np.append(z[here], start) - end, kz)
        values = p * np.cos(phases) + rho * slope / kz * np.sin(phases)
        slope = slope * np.cos(phases[-1]) - p * kz / rho * np.sin(phases[-1])
        waves[here], p, end = values[:-1], values[-1], start
    angles = np.pi / 12 * (x + 1)
    radii, depths = 0.064 * np.sin(angles), 0.064 * (1 - np.cos(angles))
    areas = 2 * np.pi * radii * 0.064 * np.pi / 12 * weights
    bowl = areas @ (special.j0(np.outer(radii, kr)) * np.exp(1j * np.outer(depths, kz)))
    incident = omega * 1000 * 2 * 0.04 / (4 * np.pi) * kr * measure * bowl
    onward = (p + 1j * 1000 * slope / kz) / 2
    return abs(waves * (incident / onward) @ special.j0(np.outer(kr, r)))


def skull(data):
    stride = np.load(data)[:, 70:]
    z, r = 5e-4 * np.indices(stride.shape)
    with tempfile.TemporaryDirectory() as folder:
        seconds = run_case("skull.toml", Path(folder))
        points = np.column_stack([z.ravel(), np.clip(r.ravel(), 1e-9, None)])
        ours = amplitudes(Path(folder) / "out/maps.vtkhdf", points).reshape(z.shape)
    exact, brain, beyond = exact_skull(z[:, 0], r[0]), z >= 0.0365, z >= 0.01

    def difference(field, reference, part):
        error = np.linalg.norm((field - reference)[part]) / np.linalg.norm(reference[part])
        return f"{error:.2%}" if error else ""

    print("| | Peak in the brain, kPa | At, mm | From Stride: all | brain |", end=" ")
    print("From exact: beyond the bowl | brain |")
    print("| --- |" + 6 * " --: |")
    for name, field in {"Exact": exact, "Stride": stride, "This solver": ours}.items():
        k = np.where(brain, field, 0).argmax()
        cells = [f"{field.flat[k] / 1e3:.1f}", f"{1e3 * z.flat[k]:.1f}"]
        cells += [
            difference(field, stride, z >= 0) * (field is ours),
            difference(field, stride, brain),
        ]
        cells += [difference(field, exact, part) for part in (beyond, brain)]
        print(f"| {name} | {' | '.join(cells)} |")
    print(f"\nThe case file took {seconds:.0f} s.")


def wedge(data):
    reference = np.loadtxt(data)
    with tempfile.TemporaryDirectory() as folder:
        seconds = run_case("wedge.toml", Path(folder))
        table = np.loadtxt(Path(folder) / "out/transmission_loss.csv", delimiter=",", skiprows=1)
    ranges = 1e3 * reference[:, 0]
    compared = (ranges >= 250) & (ranges <= 3400)
    print(
        "| Depth, m | Rms difference from 250 to 3,400 m, dB | Largest, dB |\n| --: | --: | --: |"
    )
    for depth, expected in zip((30, 150), reference.T[1:], strict=True):
        x, _, loss = table[table[:, 1] == -depth].T
        error = (np.interp(ranges, x, loss) - expected)[compared]
        print(f"| {depth} | {np.sqrt(np.mean(error**2)):.2f} | {abs(error).max():.2f} |")
    print(f"\nThe case file took {seconds:.0f} s.")


def cavity():
    """The four lowest modes of a hard sphere are the zeros of the slopes of j_n."""
    exact = [
        optimize.brentq(lambda x, n=n: special.spherical_jn(n, x, True), low, low + 1, xtol=1e-15)
        for n, low in [(1, 1.6), (2, 2.9), (0, 4), (3, 4.1)]
    ]
    materials = {"background": du.Obstacle("hard"), "air": du.Material(rho=1, c=1)}
    print("| Degree | Cells across the box | Errors | Order, fitted |\n| --: | --- | --- | --: |")
    for degree, grids in {
        1: (20, 40, 80, 160),
        2: (14, 28, 56, 112),
        3: (7, 10, 14, 20, 28),
    }.items():
        errors = []
        for cells in grids:
            box, ball = [(0, -1.3), (1.3, 1.3)], {"air": du.Circle((0, 0.013), 1)}
            mesh = du.create_mesh(MPI.COMM_SELF, box, (cells, 2 * cells), ball)
            matrices = du.AcousticProblem(mesh, materials, degree=degree, axis="left").matrices
            stiffness, mass = (
                sparse.csr_array(m.getValuesCSR()[::-1])
                for m in (matrices.stiffness, matrices.mass)
            )
            squares = np.sort(sparse.linalg.eigsh(stiffness, 5, mass, sigma=-1)[0])
            errors.append(np.linalg.norm(np.sqrt(squares[1:]) / exact - 1))
        order = -np.polyfit(np.log(grids), np.log(errors), 1)[0]
        listed = ", ".join(map(str, grids)), ", ".join(f"{e:.1e}" for e in errors)
        print("| {} | {} | {} | {:.2f} |".format(degree, *listed, order), flush=True)


def step():
    """The least time of 50 steps, taken in turns, over that of the plain run."""
    regions = {"ball": du.Circle((0, 0), 0.2)}
    materials = {"background": du.Material(rho=1, c=1), "ball": du.Material(rho=2.5, c=0.9)}
    corners, cells = du.PML().pad([(0, -1), (1, 1)], (100, 200), sides=("right", "bottom", "top"))
    mesh = du.create_mesh(MPI.COMM_SELF, corners, cells, regions, min_delta=0.01)
    sides = dict.fromkeys(("right", "bottom", "top"), du.PML()) | {"left": "hard"}
    print("| Degree | Scheme | With an axis | With a `Spectrum` | With a `PeakPressure` |")
    print("| --: | --- | --: | --: | --: |")
    for degree in (3, 5):
        source = du.PointSource((0, -0.5), du.Ricker(2.0 * degree))
        plane, space = (
            du.AcousticProblem(
                mesh, materials, degree=degree, sources=[source], boundary=sides, axis=axis
            )
            for axis in (None, "left")
        )
        for scheme in ("chebyshev", "taylor"):
            kinds = [(plane, []), (space, []), (plane, [du.Spectrum(2.0 * degree)])]
            kinds += [(plane, [du.PeakPressure()])] if scheme == "taylor" else []
            runs = [p.start(20.0, scheme=scheme, mass_scaling=True, callbacks=c) for p, c in kinds]
            seconds = np.zeros((12, len(runs)))
            for turn, k in np.ndindex(seconds.shape):
                began = time.process_time()
                for _ in range(50):
                    runs[k].step()
                seconds[turn, k] = time.process_time() - began
            plain, *others = seconds.min(axis=0)
            ratios = [f"{t / plain:.2f}" for t in others] + [""] * (3 - len(others))
            print(f"| {degree} | {scheme.capitalize()} | {' | '.join(ratios)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["skull", "wedge", "cavity", "step"])
    parser.add_argument("data", nargs="?", type=Path)
    arguments = parser.parse_args()
    if (arguments.what in ("skull", "wedge")) != bool(arguments.data):
        parser.error("skull and wedge take a file of data, and the others none")
    globals()[arguments.what](*filter(None, [arguments.data]))
