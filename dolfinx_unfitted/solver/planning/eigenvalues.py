"""Bounds on the eigenvalues of an operator, from which the time step follows."""

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import LANES, load, spread, total
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.matrixfree.scaled_mass import ScaledMass
from dolfinx_unfitted.timestepping.lanczos import largest_eigenvalue, noise
from dolfinx_unfitted.timestepping.system import Force

__all__ = [
    "damping_rate",
    "random_field",
    "resolved_frequency",
    "spectral_radius",
]

_CHUNK = 2**18


def spectral_radius(operator: Operator) -> float:
    """norm(D) without damping: the square root of the largest eigenvalue of M^-1 K. Collective."""
    scaling = operator.scaling
    if scaling and scaling.is_bounded:
        return scaling.cutoff
    measured = float(np.sqrt(largest_eigenvalue(operator.multiply, *_space(operator))))
    return max(measured, scaling.cutoff) if scaling else measured


def damping_rate(operator: Operator) -> float:
    """A bound on how fast any mode decays, in 1/s. Collective."""
    d = operator.discretisation
    gamma = operator.scaling.gamma if operator.scaling else 0.0
    if not d.boundary.terms:
        return max(gamma, sum(term.fastest_decay(0.0) for term in d.terms))
    gamma += d.attenuation.fastest_decay(0.0) if d.attenuation else 0.0

    damping = d.damping()[0]
    rows, columns = (operator.layout.find(i).astype(np.uint32) for i in damping.coords)

    def apply(x: np.ndarray, y: np.ndarray, a: float, c: float) -> None:
        y *= c
        operator.solve_mass(Force(rows, a * damping.data * x[columns]), y)

    return gamma + largest_eigenvalue(apply, *_space(operator))


def resolved_frequency(d: Equations) -> float:
    """The angular frequency at which the best resolved region has pi nodes a wavelength."""
    mesh = d.mesh.induced
    levels = mesh.cell_levels()
    coarsest = np.full(len(mesh.names), levels.max())
    np.minimum.at(coarsest, mesh.regions, levels)
    present = d.medium.fluid & (np.bincount(mesh.regions, minlength=len(coarsest)) > 0)
    return float(
        2
        * d.degree
        * np.max((d.medium.phase_speed * 2.0**coarsest)[present])
        / mesh.grid.spacing.min()
    )


def random_field(operator: Operator, seed: int = 0) -> np.ndarray:
    """A pressure with a like energy at every node, the same in any partition. Collective."""
    layout, d = operator.layout, operator.discretisation
    field, unknowns, diagonal = aligned_zeros(operator.size), layout.unknowns, d.mass_diagonal
    for start in range(0, len(unknowns), _CHUNK):
        some, slots = (a[start : start + _CHUNK] for a in (unknowns, layout.pressure_slots))
        field[slots] = noise(d.equations.pressure.dofmap.labels(some), seed) / np.sqrt(
            diagonal[some]
        )
    field[layout.num_free : layout.num_unknowns] = 0
    return field


def _space(operator: Operator) -> tuple:
    """The inner product of the mass, a start and a spare vector, as Lanczos's method takes them."""
    layout, d = operator.layout, operator.discretisation
    slots, upper = layout.pressure_slots.view(np.uint32), d.mass.upper_rows
    upper = upper._replace(rows=slots[upper.rows], columns=slots[upper.columns])
    weights, start, added = aligned_zeros(operator.size), random_field(operator), None
    weights[slots] = d.mass.diagonal
    if isinstance(operator.mass, ScaledMass):
        force, start[:] = Force(slots, (weights * start)[slots]), 0
        operator.solve_mass(force, start)
        added = operator.mass.added_product

    def inner(x: np.ndarray, y: np.ndarray) -> float:
        own = _inner(weights, *upper, x, y) + (added(x, y) if added else 0)
        return d.equations.comm.allreduce(own, MPI.SUM)

    return inner, start, aligned_zeros(operator.size)


@kernel
def _inner(
    diagonal: np.ndarray,
    rows: np.ndarray,
    ends: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> float:
    """x^T M y, for the diagonal of M and the `Rows` above it."""
    lanes = spread(0.0)
    for i in range(0, len(x), LANES):
        lanes += load(diagonal, i) * load(x, i) * load(y, i)
    result, start = total(lanes), np.uint32(0)
    for i in range(len(rows)):
        with_x = with_y = 0.0
        for k in range(start, ends[i]):
            with_x += values[k] * x[columns[k]]
            with_y += values[k] * y[columns[k]]
        result, start = result + x[rows[i]] * with_y + y[rows[i]] * with_x, ends[i]
    return result
