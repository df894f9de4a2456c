"""An incident plane wave, as a load.

The unknowns hold the total field between the PMLs, and in them only what is scattered. With chi
the diagonal matrix that is 1 and 0 there, they are the scattered field plus chi times the incident
one. Both of those solve M w'' + C w' + K w = 0, where w' = u. So the unknowns feel the load

    F = (M chi - chi M) w'' + (C chi - chi C_d) w' + (K chi - chi K) w

of the incident w, which acts only where chi changes and on absorbing edges. C_d is C weighted by
direction.n, since the incident wave crosses those edges with its own flux. This holds on any cells,
and leaks no more than the grid's own error.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.boundary import Boundary
from dolfinx_unfitted.acoustics.equations import Equations, prepared
from dolfinx_unfitted.acoustics.flux import FluxEquation
from dolfinx_unfitted.fem.assembly import local_matrix
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.model.sources import PlaneWave
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.sources.delay_line import Antiderivative, delay_line, shortfall, tap_spacing
from dolfinx_unfitted.sources.inlet import NORMALS, Inlet
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["admitted", "plane_wave_load"]


class _Wave(NamedTuple):
    """The pressure amplitude wavelet(t - direction.(x - origin) / c)."""

    amplitude: float
    direction: np.ndarray
    origin: np.ndarray


def admitted(source: PlaneWave, e: Equations, boundary: Boundary) -> tuple[Inlet, list[_Wave]]:
    """Where a plane wave enters, and its images; or an error if it cannot. Collective."""
    if (radial := e.symmetry.radial) is not None and source.direction[radial]:
        raise ValueError(
            "A plane wave is the same all round an axis only if it runs along it: give the "
            f"direction {(radial, 1 - radial)} or its opposite."
        )
    inlet = Inlet(e, boundary, source.direction)
    box = boundary.layer.interior()
    entry = np.where(source.direction < 0, box[1], box[0])
    origin = entry if source.origin is None else source.origin
    with collective(e.comm):
        waves = _with_images(_Wave(1.0, source.direction, origin), inlet, box)
        lead, crossing = np.array([origin - entry, box[1] - box[0]]) / inlet.speed
        _check_start(source.wavelet, lead @ source.direction, np.hypot(*crossing), entry)
    return inlet, waves


def plane_wave_load(
    source: PlaneWave, e: Equations, flux: FluxEquation, boundary: Boundary
) -> Load:
    """This rank's share of the load. Collective."""
    inlet, waves = admitted(source, e, boundary)
    x = inlet.positions()
    with collective(e.comm):
        terms = list(_commutators(e, flux, boundary, inlet, waves))

    # One column for each image of each unknown.
    matrices = [sparse.hstack(m, format="csr") for m in zip(*terms, strict=True)]
    used = np.unique(np.concatenate([matrix.indices for matrix in matrices]))
    images, unknowns = np.divmod(used, max(len(x), 1))
    _, directions, origins = (np.array(field)[images] for field in zip(*waves, strict=True))
    delays = np.vecdot(x[unknowns] - origins, directions) / inlet.speed

    transit = inlet.cell_size / inlet.speed
    taps, weights = delay_line(delays, transit, e.degree, len(matrices))
    shapes = sum(matrix[:, used] @ w for matrix, w in zip(matrices, weights, strict=True))
    assert isinstance(shapes, sparse.csr_array)
    rows = np.flatnonzero(np.diff(shapes.indptr))
    earliest = min(e.comm.allgather(taps.min(initial=np.inf)))
    integral = Antiderivative(source.wavelet, tap_spacing(transit, e.degree), earliest)
    return Load(rows, partial(integral.delayed, taps), shapes[rows])


def _check_start(wavelet: Wavelet, lead: float, crossing: float, entry: np.ndarray) -> None:
    """Refuse a wave that passes the box's entry a time `lead` before its origin, too soon."""
    if late := shortfall(wavelet, lead, crossing):
        raise ValueError(
            "The plane wave is inside the box already at t = 0, where the run starts from "
            f"rest. Delay its wavelet by {late:.4g} s more, "
            f"or move its origin upstream, such as to ({entry[0]:.6g}, {entry[1]:.6g})."
        )


def _with_images(wave: _Wave, inlet: Inlet, box: np.ndarray) -> list[_Wave]:
    """A wave and its reflections from the sides of the box, which together suit the walls."""
    waves, direction = [wave], wave.direction
    for index, wall, whole in inlet.mirrors:
        normal, side, impedance = NORMALS[index], SIDES[index], inlet.density * inlet.speed
        outward = normal @ direction
        if outward == 0 and wall.reflection(impedance, 1.0) == 1:
            continue
        if outward == 0:
            raise ValueError(
                f"A plane wave cannot run along the {wall.key} wall at {side!r}, which is not "
                "rigid: make that side 'hard' for a duct, or a PML for open space."
            )
        if outward < 0:
            raise ValueError(
                f"The plane wave comes from behind the {wall.key} wall at {side!r}: make that "
                "side a PML or 'absorbing', or let the wave run parallel to hard walls."
            )
        if not whole or sum(other.side == index for other in inlet.mirrors) > 1:
            raise ValueError(
                f"The plane wave meets unlike walls at {side!r}, which have no plane reflection: "
                "make that side straight and of one kind where it reaches the open sides."
            )
        reflection, point = wall.reflection(impedance, outward), box[index % 2]
        mirror = np.eye(2) - 2 * np.outer(normal, normal)
        waves += [
            _Wave(
                reflection * w.amplitude, mirror @ w.direction, point + mirror @ (w.origin - point)
            )
            for w in waves
        ]
    return waves


def _commutators(
    e: Equations, flux: FluxEquation, boundary: Boundary, inlet: Inlet, waves: Sequence[_Wave]
) -> Iterator[list[sparse.csr_array]]:
    """For each wave, the matrices that turn its w, w' and w'' at the unknowns into the load."""

    def matrix(form: ufl.Form) -> sparse.csr_array:
        return local_matrix(prepared(form), inlet.cells)

    def damping(weight: Any) -> sparse.csr_array:
        total = sum((matrix(t.form) for t in boundary.terms if not t.wall.is_open), 0 * mass)
        if inlet.absorbing:
            total += matrix(e.wall_product(lambda z: weight / z, inlet.absorbing))
        return total

    chi, normal = sparse.diags_array(inlet.total), ufl.FacetNormal(e.mesh)
    mass, stiffness = matrix(e.pressure_product(e.u)), flux.stiffness(inlet.cells)
    for wave in waves:
        crossing = damping(ufl.dot(ufl.as_vector(wave.direction.tolist()), normal))
        pairs = (stiffness, stiffness), (damping(1), crossing), (mass, mass)
        yield [wave.amplitude * sparse.csr_array(a @ chi - chi @ b) for a, b in pairs]
