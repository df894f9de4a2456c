"""The materials of a mesh's regions, as the coefficients of the equations."""

from collections.abc import Iterator, Mapping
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
    """Some regions, as a mask and by name, with their density and speeds as coefficients."""

    regions: np.ndarray
    names: list[str]
    density: RegionConstant | Formula
    speed: RegionConstant | Formula
    phase_speed: RegionConstant | Formula


class Medium:
    """The materials of a mesh, as arrays over its regions.

    `unrelaxed` has the speed at infinite frequency of each region with attenuation.

    Attributes:
        degree: That of the elements.
        fluid: Whether each region has a material.
        lossy: Whether that has attenuation.
        varies: Whether that varies within the region.
        density: The density, or its median; NaN in an obstacle.
        speed: The speed of sound at infinite frequency, which the mass has; or its largest value.
        phase_speed: The user's, which the waves have. It is lower only with attenuation.
        least_speed: The least of that, where it varies.
        density_field: The density as a function.
        speed_field: The speed at infinite frequency as a function.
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
        unrelaxed: Mapping[str, Property],
    ) -> None:
        names, self.degree = mesh.induced.names, degree
        listed = in_order(mesh, materials)
        self.lossy = np.array([name in unrelaxed for name in names])
        fluids = {n: m for n, m in zip(names, listed, strict=True) if isinstance(m, Material)}
        self.fluid = np.array([name in fluids for name in names])
        if not self.fluid[mesh.induced.regions].any():
            raise ValueError("Obstacles fill the whole mesh: give some region a Material.")
        properties = [{n: getattr(m, key) for n, m in fluids.items()} for key in ("rho", "c", "c")]
        properties[1] |= unrelaxed
        self.varies = np.array([any(callable(p.get(name)) for p in properties) for name in names])
        fields = [
            Formula(
                mesh,
                {n: _positive(f"{key} of {n!r}", f) for n, f in p.items()},
                degree=degree,
                name=key,
            )
            for p, key in zip(properties, ("rho", "c", "c"), strict=True)
        ]
        typical = np.full((4, len(names)), np.nan)
        for region in np.flatnonzero(self.fluid).tolist():
            if self.varies[region]:
                points = sample_points(mesh, region)[None]
                rho, *speeds = (field.at(points, np.array([region])) for field in fields)
                typical[:, region] = np.median(rho), *map(np.max, speeds), speeds[1].min()
            else:
                typical[:, region] = [properties[k][names[region]] for k in (0, 1, 2, 2)]
        self.density, self.speed, self.phase_speed, self.least_speed = typical
        self.density_field, self.speed_field = fields[:2]
        self.density_varies = np.array([callable(properties[0].get(name)) for name in names])

        constants = [RegionConstant(mesh, values) for values in typical[:3]]
        groups = (self.fluid & ~self.varies, constants), (self.varies, fields)
        self.parts = [Part(m, list(compress(names, m)), *values) for m, values in groups if m.any()]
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
            if (bad := ~((result > 0) & (result < np.inf))).any():
                k = bad.argmax()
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
