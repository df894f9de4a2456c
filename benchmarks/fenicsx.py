"""What the FEniCSx features cost, as ratios of processor times within this one serial run."""

import time

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import dolfinx_unfitted as du
from dolfinx_unfitted import fem

BOX, DEGREE = [(-2, -2), (2, 2)], 5


def seconds(action, repeats=5):
    """The least time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def pulse(x):
    return np.exp(-(x[0] ** 2 + x[1] ** 2) / 0.3**2)


def main():
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (96, 96), {"rod": du.Circle((0.45, 0.1), 0.55)})

    def problem(c):
        materials = {"background": du.Material(rho=1, c=1), "rod": du.Material(rho=2.5, c=c)}
        return du.AcousticProblem(mesh, materials, degree=DEGREE, initial_pressure=pulse)

    plain, graded = problem(0.7), problem(lambda x: 0.7 - 0.1 * x[1] ** 2)
    run, graded_run = (p.start(local_steps=False) for p in (plain, graded))
    step, ratios = seconds(run.step, 20), {}
    ratios["A step with a graded rod / with a constant one"] = seconds(graded_run.step, 20) / step

    target = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, BOX, (100, 100))
    f, solution = dolfinx.fem.Function(dolfinx.fem.functionspace(target, ("P", 2))), run.solution()
    first, later = (seconds(lambda: solution.interpolate_into(f), count) for count in (1, 10))
    ratios["The first `interpolate_into` / a later one"] = first / later
    ratios["A later `interpolate_into` / a step"] = later / step

    ratios["Bringing a DOLFINx function in / a step"] = (
        seconds(lambda: fem.coefficient(mesh, f, degree=DEGREE + 2), 1) / step
    )

    m = plain.matrices
    x, y = m.mass.createVecs()
    x.setRandom()
    assembled, shell = (seconds(lambda a=a: a.mult(x, y), 20) for a in (m.stiffness, m.shell))
    ratios["A product with `stiffness` / with `shell`"] = assembled / shell

    v, p = ufl.TestFunction(m.pressure_space), solution.pressure_function()
    load = (1 + p) * ufl.inner(ufl.grad(p), ufl.grad(v)) * ufl.dx
    ours, compiled = (fem.form(load, compiled=flag) for flag in (False, True))
    times = [seconds(lambda form=form: fem.assemble_vector(form), 3) for form in (compiled, ours)]
    ratios["A nonlinear residual with `compiled=True` / without"] = times[0] / times[1]

    print("| Times compared | Ratio |\n| --- | ---: |")
    for name, ratio in ratios.items():
        print(f"| {name} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
