"""The error that corners leave in the whole field, against the levels of grading there.

Each row has the error against three more levels than the last column, and the levels that
`create_problem` takes. `_CORNER_FACTOR` is chosen so that those are within the accuracy.
"""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from dolfinx_unfitted.model.rules import design_for

AIR, HARD = du.Material(rho=1, c=1), du.Obstacle("hard")
BOX, END = [(-1.5, -1), (1.5, 1)], 5.5
SOURCES = [du.PointSource((-1.2, 0.3), du.Ricker(0.8))]
SQUARE = du.Polygon([(-0.4, -0.33), (0.45, -0.41), (0.5, 0.4), (-0.37, 0.45)])
BLADE = du.Polygon([(-0.6, -0.2), (0.7, 0.13), (-0.6, 0.05)])
CASES = {
    "hard square": (SQUARE, HARD),
    "soft square": (SQUARE, du.Obstacle("soft")),
    "hard blade": (BLADE, HARD),
    "steel square": (SQUARE, du.Material(rho=7.8, c=3)),
    "rock square": (SQUARE, du.Material(rho=1.8, c=1.5)),
}


def traces(design, shape, material, levels):
    design = replace(design, options={**design.options, "refine_corners": levels})
    problem = du.AcousticProblem(
        design.mesh(MPI.COMM_SELF, {"body": shape}),
        {"background": AIR, "body": material},
        degree=design.resolution.degree,
        sources=SOURCES,
        boundary=design.layers,
    )
    receivers = du.Receivers([(1.2, -0.2), (1, 0.5), (0, -0.8)], np.linspace(0, END, 200))
    problem.solve(END, callbacks=[receivers])
    return receivers.pressure


def main():
    layers, levels = dict.fromkeys(["left", "right", "bottom", "top"], du.PML()), range(0, 7, 2)
    print("| Body | Accuracy | Levels taken | " + " | ".join(map(str, levels)) + " |")
    print("| --- |" + (2 + len(levels)) * " --: |")
    for name, (shape, material) in CASES.items():
        for accuracy in (1e-2, 1e-4):
            materials = {"background": AIR, "body": material}
            design = design_for(BOX, materials, SOURCES, layers, accuracy=accuracy, duration=END)
            *runs, best = (traces(design, shape, material, k) for k in (*levels, levels[-1] + 3))
            errors = (f"{np.linalg.norm(run - best) / np.linalg.norm(best):.1e}" for run in runs)
            taken = design.options["refine_corners"]
            print(f"| {name} | {accuracy:g} | {taken} | {' | '.join(errors)} |", flush=True)


if __name__ == "__main__":
    main()
