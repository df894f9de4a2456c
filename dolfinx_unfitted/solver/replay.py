"""Builds a problem again by decisions that are not today's, to resume a stored run."""

import warnings
from typing import Any

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.decisions import Decisions
from dolfinx_unfitted.acoustics.fitting import Fits, Fitter, fits_for
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.mesh.stored import CellArrays, with_cells
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.solver.problem import AcousticProblem, Origin, problem_from
from dolfinx_unfitted.solver.request import Request

__all__ = ["become", "decisions_of", "rebuilt", "replayed", "request_of", "stored_fitter"]

_ASSIGNABLE = "sources", "initial_pressure", "initial_velocity"


def decisions_of(problem: AcousticProblem) -> Decisions:
    """All that was chosen for it."""
    return problem._discretisation.decisions


def request_of(problem: AcousticProblem) -> Request | None:
    """The arguments of `create_problem`, if it came from there."""
    return problem._origin.request


def replayed(problem: AcousticProblem, stored: Decisions) -> AcousticProblem:
    """A problem with stored decisions; or itself, if it has them or has other options. Collective.

    A decision that does not suit its shapes or its materials is made anew. So no change to the
    problem is hidden from the checkpoint's fingerprint.
    """
    own = decisions_of(problem)
    if own.agree_with(stored) or not own.answer_the_same_as(stored):
        return problem
    request, design = request_of(problem), None
    if request and stored.design:
        design = Design.from_record(stored.design, request.materials)
    return rebuilt(problem, design, stored.cells, stored_fitter(stored.fits))


def stored_fitter(fits: Fits | None) -> Fitter:
    """Gives some stored fits where they suit, and else new ones."""

    def fitter(mesh: UnfittedMesh, materials: Any, *others: Any) -> Fits | None:
        with collective(mesh.comm):
            suits = fits and fits.suit(mesh, materials)
        return fits if suits else fits_for(mesh, materials, *others)

    return fitter


def rebuilt(
    problem: AcousticProblem, design: Design | None, cells: CellArrays | None, fitter: Fitter
) -> AcousticProblem:
    """A problem again, by another design if it has one, and with any stored cells. Collective."""
    with warnings.catch_warnings(action="ignore"):  # the stored run has given them
        if design and (request := request_of(problem)):
            new = request.problem(design, cells, fitter)
        else:
            mesh = with_cells(problem.mesh, cells) if cells else problem.mesh
            new = problem_from(Origin(None, fitter), mesh, problem._materials, **problem._arguments)
    for name in _ASSIGNABLE:
        setattr(new, name, getattr(problem, name))
    return new


def become(problem: AcousticProblem, other: AcousticProblem) -> None:
    """Give a user's problem all the parts of another, so that it can go on from that one's runs."""
    if other is not problem:
        for cached in ("matrices", "_planner"):
            vars(problem).pop(cached, None)
        vars(problem).update(vars(other))
