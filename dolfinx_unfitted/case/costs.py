"""Says what sets the cells, the step and the memory of a study, and what would lower them."""

import math
from collections.abc import Iterator

import numpy as np

from dolfinx_unfitted.acoustics.scaling import cell_frequencies
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.mesh.partition import SCALED_COSTS
from dolfinx_unfitted.model.materials import Material
from dolfinx_unfitted.model.resolution import slowest_speeds
from dolfinx_unfitted.solver.simulation import Simulation, run_of

__all__ = ["explain"]


def explain(study: Study, simulation: Simulation) -> Iterator[tuple[str, str]]:
    """A sentence on each cost, with the name of that cost. Collective."""
    yield "cells", _cells(study)
    yield "step", _step(study, simulation)
    yield "memory", _memory(study)


def _cells(study: Study) -> str:
    mesh = study.case.mesh
    if mesh.cells:
        return "are as given: leave out mesh.cells to have them chosen"
    if rough := study.design.rough:
        return f"follow the details of the material in {rough[0]!r}: a smoother one needs fewer"
    speeds = slowest_speeds(study.frame.box[0], np.ptp(study.frame.box, axis=0), study.materials)
    name = min(speeds, key=lambda name: speeds[name] * 2 ** study.refine.get(name, 0))
    text = f"follow the wavelength in {name!r}, where c = {speeds[name]:g} m/s"
    if (looser := 10 * mesh.accuracy) > 0.1:
        return f"{text}: only a lower frequency or a smaller box needs fewer"
    now, then = (d.resolution for d in (study.design, study.design_at(looser)))
    ratio = math.prod(then.cells) * then.degree**2 / (math.prod(now.cells) * now.degree**2)
    return f"{text}: accuracy = {looser:g} would need {ratio:.0%} of the unknowns in the box"


def _step(study: Study, simulation: Simulation) -> str:
    run, mesh = run_of(simulation), study.mesh.induced
    frequencies = cell_frequencies(run.representation.discretisation.equations)
    cutoff = run.options.cutoff or math.inf
    if not run.options.cutoff and np.isinf(frequencies).any():
        sizes = np.ptp(mesh.macro_boxes, axis=1).min(axis=1)
        place = mesh.grid.describe(mesh.macro_boxes[sizes.argmin()].mean(axis=0))
        return f"is set by the small cells near {place}: time.mass_scaling = true would lift that"
    cell = np.where(frequencies <= cutoff * (1 + 1e-9), frequencies, 0).argmax()
    name, level = mesh.names[mesh.regions[cell]], mesh.cell_levels()[cell]
    if run.options.cutoff and cutoff > 1.01 * frequencies[cell]:
        return (
            f"is {cutoff / frequencies[cell]:.2g} times shorter than the cells of {name!r} allow, "
            "so that the scaled mass keeps the accuracy"
            if 0 < frequencies[cell] < math.inf
            else "keeps the scaled mass accurate"
        )
    remedy = "less refinement there" if level else "larger cells"
    return f"is set by the speed in {name!r}, not by the shapes: only {remedy} would lengthen it"


def _memory(study: Study) -> str:
    mesh = study.mesh.induced
    first, inside = len(mesh.levels), study.frame.holds
    centres = mesh.grid.to_physical(mesh.vertices[mesh.quadrilaterals[:, [0, 3]]].mean(axis=1))
    fluid = np.array([isinstance(study.materials[name], Material) for name in mesh.names])
    work = (
        SCALED_COSTS.of_cells(mesh, np.pad(~inside(centres), (0, len(mesh.triangles))))
        * fluid[mesh.regions]
    )
    band, layer = work[first:].sum() / work.sum(), work[:first][~inside(centres)].sum() / work.sum()
    text = f"and time go {band:.0%} to the outlines and {layer:.0%} to the PMLs"
    if band < 0.25:
        return text + (
            ": fewer domain.pml_cells would be cheaper, but reflect more" if layer > 0.5 else ""
        )
    pairs, counts = np.unique(
        np.sort(mesh.regions[first + mesh.arcs], axis=1), axis=0, return_counts=True
    )
    a, b = (mesh.names[k] for k in pairs[counts.argmax()])
    homes, crowds = np.unique(
        np.floor(mesh.vertices[mesh.triangles].mean(axis=1)), axis=0, return_counts=True
    )
    busiest = mesh.grid.describe(homes[crowds.argmax()] + 0.5)
    return (
        f"{text}. That between {b!r} and {a!r} is {counts.max() / counts.sum():.0%} of them, "
        f"and the busiest cell, near {busiest}, has {crowds.max()} triangles: a larger "
        "mesh.tolerance or a smaller mesh.refine_corners would make fewer"
    )
