"""The error that comes of a material's varying faster than the nodes can follow.

The cells see the compliance 1 / (rho c^2) and the lightness 1 / rho only at their nodes. Let e be
the relative part of either that the interpolant misses. In Born's approximation a cell of area A
scatters a wave of wavenumber k by the transform E(K), the integral of e exp(i K.x), where K is the
change in the wave vector. Taking the cells as independent, the relative error after a time t is

    error^2 = (k^3 c t / 4) <|E|^2> / A,

averaged over the cells and the directions. Along a level jump, cells of side h all err alike, and
that adds 2 / (k h) times as much. Details also change the mean speed, by about the mean of e^2 in
the lightness, and leave a local ripple in the wave.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dolfinx_unfitted.fem.elements import gauss, lagrange_basis, lobatto
from dolfinx_unfitted.model.materials import Material, Obstacle, Property

__all__ = ["Waves", "node_spacing", "roughness_error", "too_rough"]

# Measured errors over the estimate: see benchmarks/gridded.py.
_FACTOR = 1.25
# The cells that are looked at, the pairs of directions, and the samples for each node of a line.
_CELLS, _DIRECTIONS, _OVERSAMPLING = 1024, 8, 4
# Details make the nodes at most this much closer than the waves need, and at most this many.
_MOST_REFINEMENT, _MOST_NODES = 5, 5e7
# At one spacing of the nodes the error hardly depends on the degree, so one stands for all.
_DEGREE = 3


class Waves(NamedTuple):
    """A typical angular frequency, and how long the waves travel."""

    omega: float
    duration: float


def node_spacing(
    material: Material | Obstacle, box: np.ndarray, spacing: float, waves: Waves, accuracy: float
) -> float | None:
    """How close the nodes must be for a material's details; None if `spacing` is enough."""
    size = box[1] - box[0]
    least = max(spacing / _MOST_REFINEMENT, math.sqrt(size.prod() / _MOST_NODES))
    chosen = None
    while spacing > least:
        cells = np.ceil(size / (_DEGREE * spacing))
        error = roughness_error(material, box, cells, _DEGREE, waves)
        if error <= accuracy:
            break
        # The error seldom falls faster than the fifth power of the spacing.
        chosen = spacing = max(spacing * min((accuracy / error) ** 0.2, 0.93), least)
    return chosen


def too_rough(
    materials: Mapping[str, Material | Obstacle],
    box: np.ndarray,
    waves: Waves,
    accuracy: float,
    degree: int,
    cells: tuple[int, int],
    refine: Mapping[str, int],
) -> str | None:
    """Says which material's details spoil an accuracy at some resolution, if any."""
    grids = {name: np.array(cells) * 2.0 ** refine.get(name, 0) for name in materials}
    errors = {n: roughness_error(m, box, grids[n], degree, waves) for n, m in materials.items()}
    name = max(errors, key=errors.__getitem__)
    if errors[name] <= accuracy:
        return None
    return (
        f"The material of {name!r} varies too fast for the cells: expect an error of about "
        f"{errors[name]:.1g}, not {accuracy:g}. Give each sharp jump a region of its own, smooth "
        "the model, or use more cells."
    )


def roughness_error(
    material: Material | Obstacle, box: np.ndarray, cells: np.ndarray, degree: int, waves: Waves
) -> float:
    """The relative error that a material's details leave, were it to fill a grid of cells."""
    if isinstance(material, Obstacle) or not (callable(material.rho) or callable(material.c)):
        return 0.0
    sides, nodes = (box[1] - box[0]) / cells, lobatto(degree + 1)[0]
    points, weights = gauss(_OVERSAMPLING * degree + 1)
    places = _some_cells(cells)
    coarse, fine = (_coefficients(material, box[0], sides, places, s) for s in (nodes, points))
    # A region's function need not make sense in the rest of the box.
    valid = np.isfinite(coarse).all(axis=(0, 2, 3)) & np.isfinite(fine).all(axis=(0, 2, 3))
    if not valid.any():
        return 0.0
    basis, coarse, fine = lagrange_basis(degree, points), coarse[:, valid], fine[:, valid]
    compliance, lightness = means = fine @ weights @ weights
    missed = (fine - basis @ coarse @ basis.T) / means[..., None, None]
    k = waves.omega * np.sqrt(compliance / lightness)

    angles = 2 * np.pi * _spread(_DIRECTIONS)
    changes = np.diff([np.cos(angles), np.sin(angles)])[..., 0] * sides[:, None]
    along_x, along_y = weights * np.exp(1j * np.einsum("c,ad,g->acdg", k, changes, points))
    transforms = ((along_x @ missed) * along_y).sum(axis=3)
    spectrum = (abs(transforms) ** 2).mean(axis=2).sum(axis=0) * sides.prod()
    phase = waves.omega * waves.duration
    scattered = np.mean((k**2 + 2 * k / sides.min()) * spectrum) * phase / 4

    # A detail of wavenumber K bends the wave by k / K in the lightness, and (k / K)^2 otherwise.
    of_compliance, of_lightness = missed**2 @ weights @ weights
    ratio = np.minimum(k * sides.max() / (np.pi * degree), 1) ** 2
    variance = of_lightness + ratio * of_compliance
    delay, ripple = phase * variance.mean() / 4, np.mean(ratio * variance)
    return min(_FACTOR * math.sqrt(scattered + delay**2 + ripple), 1.0)


def _some_cells(cells: np.ndarray) -> np.ndarray:
    """The column and the row of all cells of a grid, or of some that are spread evenly over it."""
    if np.prod(cells, dtype=float) <= _CELLS:
        return np.indices(cells.astype(int).tolist()).reshape(2, -1).T
    return np.floor(_spread(_CELLS) * cells)


def _spread(count: int) -> np.ndarray:
    """Points that fill the unit square evenly, at distinct x and y: a Fibonacci lattice."""
    steps = np.arange(count) + 0.5
    return np.column_stack([steps / count, steps * (math.sqrt(5) - 1) / 2 % 1])


def _coefficients(
    material: Material, origin: np.ndarray, sides: np.ndarray, places: np.ndarray, line: np.ndarray
) -> np.ndarray:
    """The compliance and the lightness on a lattice in some cells, shape (2, cells, x, y)."""
    lattice = np.stack(np.meshgrid(line, line, indexing="ij"), axis=2)
    points = origin + sides * (places[:, None, None] + lattice)
    rho, c = (_evaluated(value, points) for value in (material.rho, material.c))
    return np.array([1 / (rho * c**2), 1 / rho])


def _evaluated(value: Property, points: np.ndarray) -> np.ndarray:
    """A property at points of shape (..., 2); NaN where it is not positive and finite."""
    x = np.pad(points.reshape(-1, 2).T, [(0, 1), (0, 0)])
    with np.errstate(all="ignore"):
        values = np.broadcast_to(value(x) if callable(value) else value, x.shape[1:])
    return np.where((values > 0) & (values < np.inf), values, np.nan).reshape(points.shape[:-1])
