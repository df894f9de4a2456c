"""The gradient that users hold."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted.fem.forms.coefficients import Formula
from dolfinx_unfitted.fem.measures import region_index, region_indices
from dolfinx_unfitted.geometry import Shape
from dolfinx_unfitted.geometry.numerics import as_complex, as_real
from dolfinx_unfitted.geometry.shapes.derivatives import OutlineLoad
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.sources import AnySource, Source, checked_sources
from dolfinx_unfitted.solver.gradient.shot import Shot, raster_of
from dolfinx_unfitted.solver.receivers import Receivers

__all__ = ["Gradient", "check_request", "wanted_regions"]

# A point that moves by less than this share of the most that any does is taken to stay.
_STILL = 1e-6


class Gradient(Strict):
    """A misfit and its derivatives, made by `AcousticProblem.gradient`. All ranks have the same.

    Those of several shots add up, with + or `sum`. It keeps their problems alive.

    Attributes:
        value: The misfit.
    """

    def __init__(self, shots: Sequence[Shot]) -> None:
        self._shots, self.value = shots, sum(shot.value for shot in shots)

    def shape(self, name: str) -> dict[str, Any]:
        """The derivatives in the arguments of a region's shape, by their names.

        Each is a number or an array like the argument. For a Shapely polygon, "geometry" is like
        its ``shapely.get_coordinates``. Copies of a point share its derivative equally.
        """
        parts = []
        for shot in self._shots:
            shape, load, arcs = _outline(shot, name)
            _refuse_ties(shot, name, load.points, arcs)
            parts.append(shape._derivatives(load))
        return _total(parts)

    def along(self, name: str, displacement: Callable[[np.ndarray], Any]) -> float:
        """The derivative in e, where each point x of a region's outline goes to x + e d(x).

        Args:
            name: The region, of any shape.
            displacement: d: a function of x, shape (3, n), that returns shape (2, n).
        """
        total = 0.0
        for shot in self._shots:
            _, (points, vectors), arcs = _outline(shot, name)
            field = Formula(shot.mesh, displacement, degree=0, shape=(2,), name="The displacement")
            moves = as_complex(field.at(as_real(points)[None], np.zeros(1))[:, 0].T)
            moved = abs(moves) > _STILL * abs(moves).max()
            _refuse_ties(shot, name, points[moved], arcs[moved])
            total += np.vdot(moves, vectors).real
        return float(total)

    def material(self, name: str) -> dict[str, Any]:
        """The derivatives in "rho" and "c" of a region. Collective.

        Each is a number, or for a `Raster` an array like its pixels. For any other function it is
        the derivative in a constant that is added to it. Unless the region has a raster or was
        among the `materials` of `AcousticProblem.gradient`, the first call takes the runs again.
        It is zero in the pixels through which a plane wave enters, since those must stay uniform.
        """
        parts = []
        for shot in self._shots:
            (region,) = _fluids(shot.mesh, shot.set_up.materials, [name])
            parts.append(shot.material(region))
        return _total(parts)

    def __add__(self, other: "Gradient") -> "Gradient":
        if not isinstance(other, Gradient):
            return NotImplemented
        return Gradient([*self._shots, *other._shots])

    def __radd__(self, other: int) -> "Gradient":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"<Gradient of a misfit of {self.value:g}, from {len(self._shots)} shot(s)>"


class _Derivatives(dict):
    """Derivatives by name, which take either spelling of "centre"."""

    def __missing__(self, key: str) -> Any:
        if key == "center" and "centre" in self:
            return self["centre"]
        raise KeyError(f"{key!r} has no derivative here: choose among {list(self)}.")


def _total(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    if len({tuple((key, np.shape(x)) for key, x in part.items()) for part in parts}) > 1:
        raise ValueError("The shots that were added differ in this region's parameters.")
    return _Derivatives({key: sum(part[key] for part in parts) for key in parts[0]})


def _outline(shot: Shot, name: str) -> tuple[Shape, OutlineLoad, np.ndarray]:
    region = region_index(shot.mesh, name)
    if not region:
        raise ValueError("'background' has no shape: name the region whose outline is to move.")
    if region not in shot.outlines.arcs.interfaces.shapes:
        raise ValueError(
            f"No outline of {name!r} is in the mesh: it lies outside the domain, fills it, or is "
            "painted over."
        )
    if any(isinstance(s, Source) and isinstance(s.shape, Mapping) for s in shot.set_up.sources):
        raise ValueError(
            "A Source that is given by region moves with the outlines, which their derivatives "
            "leave out: give it as one function of position."
        )
    return shot.outlines.on(region)


def _refuse_ties(shot: Shot, name: str, points: np.ndarray, arcs: np.ndarray) -> None:
    for what, tied in shot.ties.items():
        if len(at := points[np.isin(arcs, tied)]):
            x, y = as_real(at[len(at) // 2])
            raise ValueError(
                f"There is no derivative where {what} the outline of {name!r}, as near "
                f"({x:.6g}, {y:.6g}): use along(name, displacement), with none there."
            )


def _fluids(
    mesh: UnfittedMesh, materials: Mapping[str, Material | Obstacle], names: Any
) -> list[int]:
    regions = region_indices(mesh, names)
    for name in (mesh.induced.names[region] for region in regions):
        if isinstance(materials[name], Obstacle):
            raise ValueError(f"{name!r} is an obstacle, which has no rho or c: ask for its shape.")
    return regions


def wanted_regions(
    mesh: UnfittedMesh, materials: Mapping[str, Material | Obstacle], names: Iterable[str] | None
) -> list[int]:
    """The regions with some names, or by default those with a raster."""
    if names is None:
        names = [n for n, m in materials.items() if any(map(raster_of, vars(m).values()))]
    return sorted(set(_fluids(mesh, materials, names)))


def check_request(
    receivers: Receivers, misfit: Any, sources: Sequence[AnySource], at_rest: bool, fast: bool
) -> None:
    """Refuse what has no gradient, before any step is taken."""
    if not isinstance(receivers, Receivers):
        raise ValueError(f"receivers is {receivers!r:.80}: give one Receivers(points, times).")
    if not (receivers.times > 0).any():
        raise ValueError("The receivers have no time after 0: give those that the misfit needs.")
    if not callable(misfit):
        raise ValueError(
            f"misfit is {misfit!r:.80}: give a function of the traces that returns its value and "
            "its derivative in each sample."
        )
    if not at_rest:
        raise ValueError(
            "A gradient needs a run from rest. In place of initial data, give a Source with a "
            "short wavelet."
        )
    if not (checked_sources(sources) and all(source.wavelet for source in sources)):
        raise ValueError("A gradient needs sources, each with a wavelet: Source(f) alone has none.")
    if not fast:
        raise ValueError("A gradient needs the default operator: leave out operator='assembled'.")
