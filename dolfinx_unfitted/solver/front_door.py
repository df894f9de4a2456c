"""A problem from its physics alone."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from mpi4py import MPI

import numpy.typing as npt

from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.geometry.shapes.continuation import continued
from dolfinx_unfitted.model.design import design_for
from dolfinx_unfitted.model.materials import Material, Obstacle, continued_material
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.sources import AnySource, checked_sources
from dolfinx_unfitted.model.walls import BoundarySpec, conditions
from dolfinx_unfitted.solver.problem import AcousticProblem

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
) -> AcousticProblem:
    """Mesh a box for some waves and an accuracy, and set up their problem. Collective.

    It chooses the degree, the cells, the refinement of slow or rough regions, the merging, the
    tolerance for details and the grading at corners. A PML goes outside the box. Layers, polygons
    and images that end on a side go straight on through its PML, and so do materials that vary.

    Args:
        comm: The communicator.
        corners: The lower left and the upper right corner of the box, in m.
        regions: Shapes by name. Later ones paint over earlier ones; the rest is "background".
        materials: A `Material` or an `Obstacle` for each region, "background" included.
        sources: A list of sources.
        accuracy: The relative l2 error of the pressure to aim for, from 1e-8 to 0.1.
        duration: How long the run will last, in s, since errors grow with it. By default it is the
            time that the background's sound takes along the box's diagonal, and the pulse's length.
        frequency: The highest frequency that matters, in Hz. By default, the sources' wavelets say.
        degree: The polynomial degree, instead of the cheapest.
        boundary: As for `AcousticProblem`, but by default a PML on every side. A `PML()` is
            made thicker where waves graze it.
        axis: As for `AcousticProblem`.
        initial_pressure: Likewise.
        initial_velocity: Likewise.
    """
    if not isinstance(comm, MPI.Comm):
        raise ValueError(
            f"The first argument must be a communicator, such as MPI.COMM_WORLD, not {comm!r}."
        )
    with collective(duplicate(comm)):
        wavelets = [source.wavelet for source in checked_sources(sources) if source.wavelet]
        unknown = initial_pressure is not None or initial_velocity is not None
        if frequency is None and (unknown or not wavelets or len(wavelets) < len(sources)):
            raise ValueError(
                "The grid is chosen from the sources' wavelets, and those do not tell of all the "
                "sound here: give frequency, the highest that matters, in Hz."
            )
        if not isinstance(regions := regions or {}, Mapping):
            raise ValueError(f"regions is {regions!r:.80}: map a name to each shape.")
        entries = conditions(boundary, axis)
        layers = {str(side): c for side, c in entries.items() if isinstance(c, PML)}
        design = design_for(
            corners,
            materials,
            sources,
            layers,
            accuracy=accuracy,
            duration=duration,
            frequency=frequency,
            degree=degree,
            axis=axis,
        )
        for name in materials.keys() ^ {"background", *regions}:
            remedy = "regions, or remove it" if name in materials else "materials"
            raise ValueError(
                f"{name!r} is in only one of regions and materials: add it to {remedy}."
            )
        shapes = {
            name: continued(shape, design.box, design.padded[0]) for name, shape in regions.items()
        }
    return AcousticProblem(
        design.mesh(comm, shapes),
        {name: continued_material(material, design.box) for name, material in materials.items()},
        degree=design.resolution.degree,
        sources=sources,
        boundary={place: design.layers.get(str(place), c) for place, c in entries.items()},
        axis=axis,
        initial_pressure=initial_pressure,
        initial_velocity=initial_velocity,
    )
