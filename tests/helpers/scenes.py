"""Seeded scenes with exact traces, for the promise of `accuracy`.

Around the source rho = c = 1, and the pulse has a frequency of 1: lengths are in wavelengths.
"""

import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import shapely

import dolfinx_unfitted as du
from exact import transfers
from exact.laplace import wavelet_rule
from exact.lossy import constant_q, power_law

SIDES = "left", "right", "bottom", "top"
UNIT = du.Material(rho=1, c=1)
# The exact traces are those of a whole pulse. A deep shadow would show the usual cut at t = 0.
PULSE = du.Ricker(1, delay=1.8)


class Outcome(NamedTuple):
    """The relative l2 error of each trace, the warnings, and the problem with its receivers."""

    errors: np.ndarray
    warnings: list
    problem: du.AcousticProblem
    receivers: du.Receivers


@dataclass
class Scene:
    """Points are complex. The transfer function takes s and one of the points."""

    box: Any
    regions: dict
    materials: dict
    source: Any
    points: Any
    end: float
    transfer: Any = None
    options: dict = field(default_factory=dict)
    declares: bool = False  # whether `create_problem` is told of the receivers

    @property
    def times(self):
        return np.linspace(0, self.end, min(int(12 * self.end), 2000) + 50)

    @cached_property
    def exact(self):
        s, weights = wavelet_rule(self.source.wavelet, self.times, 1e-11)
        return np.array([(weights @ self.transfer(s, point)).real for point in self.points])

    def solve(self, accuracy, comm=MPI.COMM_SELF, **options):
        receivers = du.Receivers([xy(point) for point in self.points], self.times)
        given = {"duration": self.end} | ({"receivers": receivers} if self.declares else {})
        problem = du.create_problem(
            comm,
            [xy(corner) for corner in self.box],
            self.regions,
            self.materials,
            sources=[self.source],
            accuracy=accuracy,
            **given | self.options | options,
        )
        problem.solve(self.end, callbacks=[receivers], progress=False)
        return problem, receivers

    def outcome(self, accuracy, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            problem, receivers = self.solve(accuracy, **options)
        said = [str(w.message) for w in caught if w.category is UserWarning]
        return Outcome(errors(receivers.pressure, self.exact), said, problem, receivers)


def xy(z):
    return float(np.real(z)), float(np.imag(z))


def errors(found, right):
    return np.linalg.norm(found - right, axis=1) / np.linalg.norm(right, axis=1)


def as_exact(material):
    """A material as `exact.transfers` takes it."""
    if isinstance(material, du.Obstacle):
        return material.kind
    law, c = material.attenuation, material.c
    if isinstance(law, du.ConstantQ):
        return material.rho, constant_q(c, law.q, law.frequency)
    return material.rho, power_law(c, *vars(law).values()) if law else lambda s: s / c


def _between(rng, low, high, size=None):
    """Evenly in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _law(rng, c=1.0):
    if rng.random() < 0.5:
        return du.ConstantQ(_between(rng, 10, 200), 1)
    return du.PowerLaw(_between(rng, 0.1, 2) / (100 * c), 1, rng.uniform(0.8, 1.6))


def _filling(rng):
    """Obstacles, air in water, water in air, and fluids from the faintest contrast to steel's."""
    kind = rng.integers(8)
    if kind < 2:
        return du.Obstacle(["hard", "soft"][kind])
    if kind < 4:
        return [du.Material(rho=1.2e-3, c=0.23), du.Material(rho=830, c=4.4)][kind - 2]
    strength = rng.random()
    rho, c = _between(rng, 0.02, 50) ** strength, _between(rng, 0.3, 4) ** strength
    return du.Material(rho=rho, c=c, attenuation=_law(rng, c) if kind == 7 else None)


def _around(rng, points, axis, least):
    """A box around some points, with margins from almost nothing to a wavelength or two."""
    x, y = np.real(points), np.imag(points)
    left, right, bottom, top = _between(rng, least, 1.5, 4)
    low = complex(0 if axis else x.min() - left, y.min() - bottom)
    return low, complex(x.max() + right, y.max() + top)


def _scene(rng, box, regions, materials, source, points, transfer, axis, ring=6, **options):
    end = abs(box[1] - box[0]) + 3.3 + rng.uniform(0, ring)
    options |= {"axis": "left"} if axis else {}
    return Scene(
        box, regions, materials, source, points, end, transfer, options, rng.random() < 0.5
    )


def ball(rng, axis):
    """A rod or a sphere, heard from afar, near its surface, and inside it or anywhere."""
    radius, filling, plane_wave = _between(rng, 0.003, 3), _filling(rng), rng.random() < 0.25
    heading = -1j if axis else np.exp(2j * np.pi * rng.random())
    turns = heading * np.exp(1j * rng.uniform(0.3, np.pi, 3))
    distances = radius + _between(rng, [0.3, 0.003, 0.03], [2, 0.1, 1])
    if isinstance(filling, du.Material):
        distances[2] = radius * rng.uniform(0.1, 0.95)
    points, at = distances * turns, (radius + _between(rng, 0.001, 2)) * heading
    extent = [*points, at, radius * (1 + 1j), -radius * (1 + 1j)]
    box = _around(rng, extent, axis, 0.4 if plane_wave else 0.05)  # it needs a cell to enter in
    source = du.PointSource(xy(at), PULSE)
    if plane_wave:
        corners = np.array([box[0], box[1], box[0].real + 1j * box[1].imag])
        at = heading * (np.append(corners, sum(box) - corners[2]) / heading).real.max()
        source = du.PlaneWave(xy(-heading), PULSE, origin=xy(at))
    inside = {"radius": radius, "filling": as_exact(filling), "plane_wave": plane_wave}
    transfer = partial(transfers.ball, source=at, fluid=as_exact(UNIT), axis=axis, **inside)
    regions, materials = {"ball": du.Circle((0, 0), radius)}, {"background": UNIT, "ball": filling}
    return _scene(rng, box, regions, materials, source, points, transfer, axis)


def open_water(rng, axis, lossy=False):
    """A box of any size and shape. The source is near one end of it, at any gap from the sides."""
    length = _between(rng, 3, 20) if lossy else _between(rng, 0.01, 12)
    width, fluid = min(length, 4) * _between(rng, 0.1, 1), UNIT
    if lossy:
        fluid = du.Material(rho=1, c=1, attenuation=_law(rng))
    at = complex(0 if axis else width * _between(rng, 0.01, 0.5), length * _between(rng, 0.01, 0.2))
    points = width * rng.random(3) + 1j * length * rng.uniform(0.4, 1, 3)
    transfer = partial(transfers.free, source=at, fluid=as_exact(fluid), axis=axis)
    source, box = du.PointSource(xy(at), PULSE), (0j, complex(width, length))
    return _scene(rng, box, {}, {"background": fluid}, source, points, transfer, axis)


def duct(rng, axis):
    """Along x, or a pipe along the axis. Its walls are sides of the box, or obstacles."""
    width, length = _between(rng, 0.3, 2), _between(rng, 0.5, 5)
    kinds = rng.choice(["hard", "hard", "soft"], 2).tolist()
    width += 0.4 * ("soft" in kinds)  # or nothing would travel
    along, across = length * rng.uniform([0.02, 0.5, 0.5, 0.5], [0.3, 1, 1, 1]), rng.random(4)
    across = width * (0.05 + 0.9 * across)
    thick = _between(rng, 0.05, 0.5) * (rng.random() < 0.4)
    if axis:
        at, *points = across * [0, 1, 1, 1] + 1j * along
        box, sides = (0j, complex(width + thick, length)), ["right"]
        walls = [shapely.box(width, 0, width + thick, length)]
        transfer = partial(transfers.pipe, radius=width, wall=kinds[0])
    else:
        at, *points = along + 1j * across
        box, sides = (-1j * thick, complex(length, width + thick)), ["bottom", "top"]
        walls = [shapely.box(0, y, length, y + thick) for y in (-thick, width)]
        ends = {"below": [(kinds[0], 0)], "above": [(kinds[1], 0)], "height": width}
        transfer = partial(transfers.strata, **ends)
    transfer = partial(transfer, source=at, fluid=as_exact(UNIT), axis=axis)
    boundary = dict.fromkeys(SIDES[axis:], du.PML()) | dict(zip(sides, kinds, strict=False))
    regions = dict(zip(sides, walls, strict=True)) if thick else {}
    materials = dict(zip(regions, map(du.Obstacle, kinds), strict=False)) | {"background": UNIT}
    if thick and rng.random() < 0.5:
        boundary = du.PML()
    source = du.PointSource(xy(at), PULSE)
    return _scene(
        rng, box, regions, materials, source, points, transfer, axis, 30, boundary=boundary
    )


def layers(rng, axis):
    """A bed of one or two layers under open water or a free surface, at any gap from the source."""
    depth, length, thick = _between(rng, [0.5, 1, 0.01], [3, 8, 1])
    bed = [(_filling(rng), thick), (_filling(rng), np.inf)][rng.integers(2) :]
    bed = bed[:1] if isinstance(bed[0][0], du.Obstacle) else bed
    at = complex(0 if axis else length * rng.uniform(0.02, 0.3), _between(rng, 0.001, 0.8 * depth))
    points = length * rng.uniform(0.4, 1, 3) + 1j * depth * rng.uniform(0.1, 0.9, 3)
    box, surface = (
        (-1j * (thick + _between(rng, 0.1, 1)), complex(length, depth)),
        rng.random() < 0.5,
    )
    regions = {f"bed {k}": du.Below(-thick * k) for k in range(len(bed))}
    materials = {"background": UNIT} | {n: m for n, (m, _) in zip(regions, bed, strict=True)}
    ends = {"below": [(as_exact(material), t) for material, t in bed]}
    ends |= {"above": [("soft", 0)], "height": depth} if surface else {}
    transfer = partial(transfers.strata, source=at, fluid=as_exact(UNIT), axis=axis, **ends)
    boundary = dict.fromkeys(SIDES[axis:], du.PML()) | ({"top": "soft"} if surface else {})
    source = du.PointSource(xy(at), PULSE)
    return _scene(rng, box, regions, materials, source, points, transfer, axis, boundary=boundary)


KINDS = {
    "rod": partial(ball, axis=False),
    "sphere": partial(ball, axis=True),
    "open water": lambda rng: open_water(rng, rng.random() < 0.4),
    "duct": lambda rng: duct(rng, rng.random() < 0.35),
    "layers": lambda rng: layers(rng, rng.random() < 0.35),
    "losses": lambda rng: open_water(rng, rng.random() < 0.3, lossy=True),
}
_ORDER = "rod", "sphere", "open water", "duct", "layers", "rod", "sphere", "losses"


def drawn(seed):
    """The kind of a seed's scene, and the scene."""
    kind = _ORDER[seed % len(_ORDER)]
    return kind, KINDS[kind](np.random.default_rng(seed))
