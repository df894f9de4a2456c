"""A problem from its physics alone."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import checked_box
from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.model import slips
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.sources import AnySource, PlaneWave, checked_sources
from dolfinx_unfitted.model.walls import BoundarySpec, conditions
from dolfinx_unfitted.solver.problem import AcousticProblem
from dolfinx_unfitted.solver.receivers import Receivers, all_points
from dolfinx_unfitted.solver.request import Request
from dolfinx_unfitted.sources.plane_wave import admitted

__all__ = ["create_problem"]

_OPEN = PML()


def create_problem(
    comm: MPI.Comm,
    corners: npt.ArrayLike,
    regions: Mapping[str, Any] | None,
    materials: Mapping[str, Material | Obstacle],
    *,
    sources: Sequence[AnySource] = (),
    accuracy: float = 1e-3,
    duration: float | None = None,
    frequency: float | None = None,
    degree: int | None = None,
    boundary: BoundarySpec = _OPEN,
    axis: Literal["left", "bottom"] | None = None,
    initial_pressure: Any = None,
    initial_velocity: Any = None,
    receivers: Receivers | Sequence[Receivers] = (),
    smooth: bool = False,
) -> AcousticProblem:
    """Mesh a box for some waves and an accuracy, and set up their problem. Collective.

    It chooses the degree, the cells, the refinement of slow or rough regions, the merging, the
    tolerance for details, and smaller cells at corners, tight bends and narrow gaps. A PML goes
    outside the box. Layers, polygons and images that end on a side go straight on through its PML,
    and so do materials that vary.

    Args:
        comm: The communicator.
        corners: The lower left and the upper right corner of the box, in m.
        regions: Shapes by name. Later ones paint over earlier ones; the rest is "background".
        materials: A `Material` or an `Obstacle` for each region, "background" included.
        sources: A list of sources.
        accuracy: The relative l2 error of the pressure to aim for, from 1e-8 to 0.1.
        duration: How long the run will last, in s, since errors grow with it. By default it is the
            time that the background's sound takes along the box's diagonal, after the last pulse.
        frequency: The highest frequency that matters, in Hz. By default, the sources' wavelets say.
        degree: The polynomial degree, instead of the cheapest.
        boundary: As for `AcousticProblem`, but by default a PML on every side. A `PML()` is
            designed for the run, and a patch that a function marks keeps its true ends. "pml"
            stands for `PML()`. A side that a dict leaves out is soft, with a warning.
        axis: As for `AcousticProblem`.
        initial_pressure: Likewise.
        initial_velocity: Likewise.
        receivers: `Receivers` that the mesh should allow for, or a list of them. That matters
            within a cell or two of a point source or an outline. Pass them to `solve` too.
        smooth: Whether the initial data are filtered to `frequency`, at which half is left. Without
            that, data that are too rough for the grid give a warning.

    Raises:
        MemoryError: Before anything large is built, if the grid needs more than there is.
    """
    if not isinstance(comm, MPI.Comm):
        raise ValueError(
            f"The first argument must be a communicator, such as MPI.COMM_WORLD, not {comm!r}."
        )
    with collective(comm := duplicate(comm)):
        wavelets = [source.wavelet for source in checked_sources(sources) if source.wavelet]
        unknown = initial_pressure is not None or initial_velocity is not None
        if frequency is None and (unknown or not wavelets or len(wavelets) < len(sources)):
            raise ValueError(
                "The grid is chosen from the sources' wavelets, and those do not tell of all the "
                "sound here: give frequency, the highest that matters, in Hz."
            )
        if not isinstance(regions := regions or {}, Mapping):
            raise ValueError(f"regions is {regions!r:.80}: map a name to each shape.")
        entries, box = conditions(slips.with_pmls(boundary), axis), checked_box(corners)
        warn(comm, slips.sides_left_out(entries, box))
        warn(comm, slips.misplaced_rasters(materials, box) or slips.transposed_rasters(materials))
        if not isinstance(smooth, bool | np.bool_):
            raise ValueError(f"smooth is {smooth!r}: give True or False.")
        listed = [receivers] if isinstance(receivers, Receivers) else receivers
        if not (isinstance(listed, Sequence) and all(isinstance(r, Receivers) for r in listed)):
            raise ValueError(
                f"receivers is {receivers!r:.80}: give Receivers(points, times), or a list of them."
            )
    request = Request(
        comm,
        box,
        regions,
        materials,
        sources,
        entries,
        axis,
        accuracy,
        duration,
        frequency,
        degree,
        initial_pressure,
        initial_velocity,
        all_points(comm, listed),
        bool(smooth),
    )
    with collective(comm):
        design = request.design()
        for name in materials.keys() ^ {"background", *regions}:
            remedy = "regions, or remove it" if name in materials else "materials"
            raise ValueError(
                f"{name!r} is in only one of regions and materials: add it to {remedy}."
            )
        if not design.warnings:  # or they tell why the waves are short
            warn(comm, slips.speed_in_kilometres(materials, box, design.frequency))
    problem = request.problem(design)
    for source in sources:
        if isinstance(source, PlaneWave):
            admitted(source, problem._discretisation.equations, problem._discretisation.boundary)
    return problem
