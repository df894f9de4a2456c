"""The materials of a mesh's regions, as the coefficients of the equations."""

from collections.abc import Collection, Iterator, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.forms.coefficients import Formula, RegionConstant
from dolfinx_unfitted.fem.measures import region_index
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.materials import Material, Obstacle, Property

__all__ = ["Medium", "Part", "in_order", "sample_points"]

# Cells of a region at which a varying property is sampled for its typical and extreme values.
_SAMPLES = 4096


class Part(NamedTuple):
    """Some regions, as a mask and by name, with their density and speed as coefficients."""

    regions: np.ndarray
    names: list[str]
    density: RegionConstant | Formula
    speed: RegionConstant | Formula


class Medium:
    """The materials of a mesh, as arrays over its regions.

    Attributes:
        degree: That of the elements.
        fluid: Whether each region has a material.
        lossy: Whether that has attenuation. The speed is then that at infinite frequency.
        varies: Whether that varies within the region.
        density: The density, or its median; NaN in an obstacle.
        speed: The speed of sound, or its largest value.
        density_field: The density as a function.
        speed_field: The speed of sound as a function.
        density_varies: Whether the density varies within each region.
        parts: The constant regions and the varying ones, if any.
        flux_sides: Whether the flux on an interface between regions a and b comes from a, indexed
            [a, b]. It comes from the denser side, which keeps the time step large at any contrast.
            A soft obstacle is the limit of a light fluid, and a hard one of a dense fluid.
        by_density: Names of the fluids, the densest first.
        soft: Names of the soft obstacles.
    """

    def __init__(
        self,
        mesh: UnfittedMesh,
        materials: Mapping[str, Material | Obstacle],
        degree: int,
        lossy: Collection[str] = (),
    ) -> None:
        names, self.degree = mesh.induced.names, degree
        listed, self.lossy = in_order(mesh, materials), np.array([name in lossy for name in names])
        fluids = {n: m for n, m in zip(names, listed, strict=True) if isinstance(m, Material)}
        self.fluid = np.array([name in fluids for name in names])
        if not self.fluid[mesh.induced.regions].any():
            raise ValueError("Obstacles fill the whole mesh: give some region a Material.")
        self.varies = np.array(
            [isinstance(m, Material) and (callable(m.rho) or callable(m.c)) for m in listed]
        )
        self.density_field, speed = (
            Formula(
                mesh,
                {n: _positive(f"{key} of {n!r}", getattr(m, key)) for n, m in fluids.items()},
                degree=degree,
                name=key,
            )
            for key in ("rho", "c")
        )
        self.speed_field = speed
        self.density_varies = np.array([n in fluids and callable(fluids[n].rho) for n in names])
        self.density, self.speed = np.full((2, len(names)), np.nan)
        for region, material in enumerate(listed):
            if self.varies[region]:
                points = sample_points(mesh, region)[None]
                rho, c = (f.at(points, np.array([region])) for f in (self.density_field, speed))
                self.density[region], self.speed[region] = np.median(rho), c.max()
            elif isinstance(material, Material):
                self.density[region], self.speed[region] = material.rho, material.c

        constants = (RegionConstant(mesh, values) for values in (self.density, self.speed))
        groups = (self.fluid & ~self.varies, constants), (self.varies, (self.density_field, speed))
        self.parts = [Part(m, list(compress(names, m)), *pair) for m, pair in groups if m.any()]
        limits = [0.0 if material == Obstacle("soft") else np.inf for material in listed]
        place = np.argsort(np.argsort(np.where(self.fluid, self.density, limits), kind="stable"))
        self.flux_sides = (place[:, None] > place) & self.fluid[:, None]
        self.by_density = [names[k] for k in np.argsort(-place) if self.fluid[k]]
        self.soft = [n for n, m in zip(names, listed, strict=True) if m == Obstacle("soft")]

    def samples(self, cells: Cells, x: np.ndarray) -> Iterator[np.ndarray]:
        """Rows (density, speed, x, y) at points of shape (cells, k, 2)."""
        for part in self.parts:
            if (own := part.regions[cells.regions]).any():
                values = (
                    f.at(x[own], cells[own].regions)
                    if isinstance(f, Formula)
                    else f.cell_values(cells[own])
                    for f in (part.density, part.speed)
                )
                columns = np.broadcast_arrays(*values, x[own, :, 0], x[own, :, 1])
                yield np.stack(columns, axis=2).reshape(-1, 4)


def in_order(mesh: UnfittedMesh, materials: Mapping[str, Any]) -> list[Material | Obstacle]:
    """The material of each region, or an error."""
    if not isinstance(materials, Mapping):
        raise ValueError(
            f"materials is {materials!r}: map the name of each region to its material, as in "
            "{'background': Material(rho=1000, c=1500)}."
        )
    for name, material in materials.items():
        region_index(mesh, name)
        if not isinstance(material, Material | Obstacle):
            raise ValueError(
                f"{name!r} is filled with {material!r}: give a Material or an Obstacle."
            )
    for name in mesh.induced.names:
        if name not in materials:
            raise ValueError(f"The region {name!r} has no material: add it to materials.")
    return [materials[name] for name in mesh.induced.names]


def _positive(name: str, value: Property) -> Property:
    """A property that refuses to be evaluated where it is not positive."""
    if not callable(value):
        return float(value)

    def checked(x: np.ndarray) -> Any:
        result = np.asarray(value(x))
        if result.dtype.kind in "iuf" and result.shape in ((), x.shape[1:]):
            result = np.broadcast_to(result, x.shape[1:])
            for k in np.flatnonzero(~((result > 0) & (result < np.inf)))[:1]:
                raise ValueError(
                    f"{name} is {result[k]} at ({x[0, k]:.6g}, {x[1, k]:.6g}): make it positive "
                    "and finite throughout the region."
                )
        return result

    return checked


def sample_points(mesh: UnfittedMesh, region: int) -> np.ndarray:
    """Vertices spread over a region, the same on every rank; the grid's corner if it is empty."""
    cells = np.flatnonzero(mesh.induced.regions == region)
    groups = by_shape(mesh.induced, cells[:: len(cells) // _SAMPLES + 1])
    points = np.concatenate([group.origins[:, 0] for group in groups])
    return points if len(points) else mesh.induced.grid.origin[None]
