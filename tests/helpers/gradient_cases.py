"""Problems that depend on one number e, to set gradients against central differences in it.

The wavelength is about 1. Each case moves all of some parameters at once, in a seeded direction.
"""

import gc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import shapely
from numba.core.registry import CPUDispatcher
from scipy.special import erfc

import dolfinx_unfitted as du
from exact import point_source_on_cylinder

# The derivative of each case, by `benchmarks/gradients.py differences`.
DIFFERENCES = Path(__file__).parents[1] / "data" / "differences.json"
BOX, TIMES = np.array([(-1.0, -1.0), (1.0, 1.0)]), np.linspace(0, 5, 101)
POINTS = [(0.85, -0.2), (-0.7, 0.8), (0.2, 0.85)]
WAVELET = du.Ricker(0.8)
SOURCE = du.PointSource((-0.85, 0.45), WAVELET)
WATER, ROCK = du.Material(rho=1.0, c=1.0), du.Material(rho=2.5, c=1.3)
HARD, SOFT = du.Obstacle("hard"), du.Obstacle("soft")
DISC = du.Circle((0.1, 0.0), 0.4)
ANGLES = np.linspace(0, 2 * np.pi, 7, endpoint=False)
BLOB = (0.4 + 0.08 * np.cos(3 * ANGLES))[:, None] * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
QUADRANGLE = np.array([(-0.35, -0.4), (0.45, -0.3), (0.3, 0.35), (-0.25, 0.2)])
BED = np.c_[np.linspace(-1, 1, 6), [-0.5, -0.45, -0.6, -0.4, -0.55, -0.5]]
# Straight sides, a corner, and curves that are tangent to those sides.
BULLET = shapely.LineString([(-0.3, 0), (0.3, 0.05)]).buffer(0.25, 7) & shapely.box(-0.4, -1, 1, 1)
PIXELS = 1.1 + 0.1 * np.sin(np.add.outer(0.15 * np.arange(13), 0.1 * np.arange(15)))


class Case(NamedTuple):
    """The arguments of `create_problem` for each e, and what reads dJ/de from a gradient."""

    arguments: Callable
    derivative: Callable
    points: list = POINTS

    def problem(self, e, accuracy, comm=MPI.COMM_SELF):
        arguments = {"corners": BOX, "sources": [SOURCE]} | self.arguments(e)
        return du.create_problem(comm, accuracy=accuracy, duration=TIMES[-1], **arguments)

    def gradient(self, accuracy, comm=MPI.COMM_SELF, **options):
        receivers = du.Receivers(self.points, TIMES)
        return self.problem(0, accuracy, comm).gradient(receivers, misfit, **options)

    def difference(self, accuracy, step=0.003):
        """The central difference of fourth order, from plain runs."""
        values = []
        for e in (-2 * step, -step, step, 2 * step):
            receivers = du.Receivers(self.points, TIMES)
            self.problem(e, accuracy).solve(TIMES[-1], callbacks=[receivers], progress=False)
            values.append(misfit(receivers.pressure)[0])
        return np.dot([1, -8, 8, -1], values) / (12 * step)


def misfit(pressure):
    """Half the squared distance from a chirp, which ends abruptly."""
    residual = pressure - 0.1 * np.sin(TIMES**2 / 2 + 2 * TIMES)
    return np.sum(residual**2) / 2, residual


def direction(like):
    return np.random.default_rng(7).uniform(0.2, 1, np.shape(like)) * (-1) ** np.arange(
        np.size(like)
    ).reshape(np.shape(like))


def moving(make, values, filling=ROCK, around=WATER, ways=None, points=POINTS, **options):
    """A shape whose arguments, given by name, all change."""
    ways = ways or {name: direction(value) for name, value in values.items()}

    def arguments(e):
        shape = make(*(values[name] + e * ways[name] for name in values))
        materials = {"background": around, "it": filling}
        return {"regions": {"it": shape}, "materials": materials} | options

    def derivative(gradient):
        return sum(np.sum(gradient.shape("it")[name] * ways[name]) for name in values)

    return Case(arguments, derivative, points)


def changing(name, key, materials=None, shape=DISC, points=POINTS, **options):
    """A material whose density or speed changes."""
    materials = {"background": WATER, "it": ROCK} | (materials or {})
    old = getattr(materials[name], key)
    # Pixels change so little that their roughness does not change the grid.
    way = 1e-2 * (direction(old.pixels) + 0.3) if isinstance(old, du.Raster) else 1.0

    def arguments(e):
        if isinstance(old, du.Raster):
            new = du.Raster(old.pixels + e * way, old.corners)
        else:
            new = (lambda x: old(x) + e) if callable(old) else old + e
        changed = du.Material(**vars(materials[name]) | {key: new})
        return {"regions": {"it": shape}, "materials": materials | {name: changed}} | options

    return Case(arguments, lambda g: np.sum(g.material(name)[key] * way), points)


def circle(*fillings, **options):
    return moving(du.Circle, {"centre": DISC.centre, "radius": DISC.radius}, *fillings, **options)


def polygon(*fillings, vertices=QUADRANGLE, **options):
    return moving(du.Polygon, {"geometry": vertices}, *fillings, **options)


def bed(smooth, *fillings, **options):
    ways = {"height": direction(BED).reshape(2, -1).T * np.c_[abs(BED[:, 0]) < 1, np.ones(6)]}
    return moving(
        lambda x: du.Below(x, smooth=smooth), {"height": BED}, *fillings, ways=ways, **options
    )


def bullet():
    x, y = (vertices := shapely.get_coordinates(BULLET)).T
    return moving(
        lambda points: shapely.Polygon(points),
        {"geometry": vertices},
        ways={"geometry": np.c_[0.5 + x * y + y, x**2 - y]},
    )


def bulging():
    """A level set, pushed by a shear."""

    def arguments(e):
        shape = du.LevelSet(lambda x: (x[0] - e * (1 + 3 * x[1])) ** 4 + x[1] ** 2 - 0.1)
        return {"regions": {"it": shape}, "materials": {"background": WATER, "it": ROCK}}

    return Case(arguments, lambda g: g.along("it", lambda x: (1 + 3 * x[1], 0)))


def gridded(key, **others):
    return du.Material(**{"rho": 1.0, "c": 1.0, key: du.Raster(PIXELS, 1.1 * BOX)} | others)


LOSSY = du.Material(rho=2.5, c=1.3, attenuation=du.PowerLaw(0.02, 1.0, 1.3))
MUD = du.Material(rho=1.0, c=1.0, attenuation=du.ConstantQ(lambda x: 30 + 10 * x[0], 1.0))
GRADED = du.Material(rho=lambda x: 2 + 0.5 * x[1], c=lambda x: 1.2 + 0.2 * x[0])
BUMP = du.Material(rho=1.0, c=lambda x: 1 + 0.2 * np.exp(-20 * (x[0] ** 2 + x[1] ** 2)))
PLANE_WAVE = {"sources": [du.PlaneWave((1, 0.3), WAVELET)]}
WALLS = {"boundary": {"left": "absorbing", "right": du.Impedance(2), "top": "hard"}}
# Two of its vertices are on the sides, and an edge crosses a third.
SHELF = np.array([(-1, -0.3), (-1, -1.2), (0.6, -1.2), (0.1, -0.4)])
PISTON = {
    "sources": [du.Transducer([(-1, -0.4), (-1, 0.5)], WAVELET, delay=lambda x: 0.3 + 0.4 * x[1])],
    "boundary": {"left": "hard"} | dict.fromkeys(("right", "bottom", "top"), du.PML()),
}
BOWL = {"sources": [du.Transducer(du.Arc((-0.6, -0.5), (-0.8, 0), (-0.6, 0.5)), WAVELET)]}
# The box's left side is the axis. A sphere is centred on it, and `DISC` is a ring around it.
AXIS = {"axis": "left", "sources": [du.PointSource((-1, -0.8), WAVELET)]}
SPHERE, CONE = (
    du.Circle((-1, 0.1), 0.45),
    np.array([(-1, -0.4), (-0.3, -0.2), (-0.4, 0.2), (-1, 0.4)]),
)
UP_THE_AXIS = AXIS | {"sources": [du.PlaneWave((0, 1), WAVELET)]}
DISH = AXIS | {"sources": [du.Transducer([(-1, -0.8), (-0.4, -0.7)], WAVELET)]}


def sphere(*fillings, **options):
    values, ways = (
        {"centre": SPHERE.centre, "radius": SPHERE.radius},
        {"centre": np.array([0, 0.6]), "radius": 1},
    )
    return moving(du.Circle, values, *fillings, ways=ways, **options)


SHAPES = {
    "circle": circle(),
    "hard circle": circle(HARD),
    "soft circle": circle(SOFT),
    "faint circle": circle(du.Material(rho=1.0, c=1.01)),
    "light circle": circle(du.Material(rho=0.3, c=0.8)),
    "ellipse": moving(du.Ellipse, {"centre": (0.1, 0), "semi_axes": (0.5, 0.3), "angle": 0.4}),
    "spline": moving(du.Spline, {"points": BLOB}),
    "polygon": polygon(),
    "hard polygon": polygon(HARD),
    "soft polygon": polygon(SOFT),
    "graded polygon": polygon(GRADED),
    "curved polygon": bullet(),
    "polygon into a PML": polygon(
        vertices=SHELF, ways={"geometry": direction(SHELF).reshape(2, -1).T * (SHELF != -1)}
    ),
    "level layer": moving(du.Below, {"height": -0.43}),
    "smooth layer": bed(True),
    "broken layer": bed(False),
    "level set": bulging(),
}
MATERIALS = {
    "density": changing("it", "rho"),
    "speed": changing("it", "c"),
    "density in a PML": changing("background", "rho"),
    "speed in a PML": changing("background", "c"),
    "speed of a layer": changing("it", "c", shape=du.Below(BED, smooth=True)),
    "density of a layer": changing("it", "rho", shape=du.Below(BED, smooth=True)),
    "graded density": changing("it", "rho", {"it": GRADED}),
}
RASTERS = {
    "pixels of speed": changing("background", "c", {"background": gridded("c")}),
    "pixels of density": changing("background", "rho", {"background": gridded("rho")}),
    "pixels in a shape": changing("it", "c", {"it": gridded("c", rho=2.0)}),
}
PLANE_WAVES = {
    "plane wave, shape": circle(**PLANE_WAVE),
    "plane wave, speed": changing("it", "c", **PLANE_WAVE),
    "plane wave, its own speed": changing("background", "c", **PLANE_WAVE),
    "plane wave, its own function": changing("background", "c", {"background": BUMP}, **PLANE_WAVE),
    "plane wave, its own density": changing("background", "rho", **PLANE_WAVE),
}
LOSSES = {
    "attenuation, shape": circle(LOSSY, MUD),
    "attenuation, polygon": polygon(LOSSY, MUD),
    "attenuation, speed": changing("it", "c", {"it": LOSSY}),
    "attenuation, density": changing("it", "rho", {"it": LOSSY}),
    "attenuation that varies, speed": changing("background", "c", {"background": MUD}),
}
AT_WALLS = {
    "walls, shape": circle(**WALLS),
    "walls, speed": changing("background", "c", **WALLS),
    "walls, density": changing("background", "rho", **WALLS),
}
TRANSDUCERS = {
    "piston, shape": circle(**PISTON),
    "piston, density": changing("background", "rho", **PISTON),
    "bowl, shape": polygon(**BOWL),
    "bowl, speed": changing("background", "c", **BOWL),
}
AROUND_AN_AXIS = {
    "axis, sphere": sphere(**AXIS),
    "axis, hard sphere": sphere(HARD, **UP_THE_AXIS),
    "axis, ring": polygon(**AXIS),
    "axis, cone": polygon(
        vertices=CONE, ways={"geometry": direction(CONE).reshape(2, -1).T * (CONE != -1)}, **DISH
    ),
    "axis, speed": changing("it", "c", shape=SPHERE, **DISH),
    "axis, density in a PML": changing("background", "rho", shape=SPHERE, **AXIS),
    "axis, speed in a PML": changing("background", "c", shape=SPHERE, **AXIS),
    "axis, plane wave's own speed": changing("background", "c", shape=SPHERE, **UP_THE_AXIS),
    "axis, attenuation": sphere(LOSSY, MUD, **AXIS),
}
GROUPS = {
    "Each kind of shape, with fluids and obstacles": SHAPES,
    "Densities and speeds": MATERIALS,
    "Pixels": RASTERS,
    "With a plane wave": PLANE_WAVES,
    "With a transducer": TRANSDUCERS,
    "With attenuation": LOSSES,
    "With absorbing walls": AT_WALLS,
    "Around an axis": AROUND_AN_AXIS,
}
CASES = {name: case for cases in GROUPS.values() for name, case in cases.items()}


# The derivatives in the rod's x, y and radius, by differences of the Bessel series.
EXACT = np.array([-0.01017842, 0.00040692, -0.11889533])


class Rod:
    """A rod in free space, and the traces of another."""

    source, times = du.PointSource((-1.2, 0.3), du.Ricker(1)), np.linspace(0, 7, 351)
    points, parameters = np.array([(1.2, -0.2), (-1, -1), (0.2, 1.3)]), (0.1, 0, 0.45, 2.5, 0.8)

    def __init__(self):
        self.data = self.traces(0.15, 0.05, 0.5, 2.5, 0.8)

    def traces(self, x, y, radius, *rod):
        source = self.source.position, self.source.wavelet
        return point_source_on_cylinder(self.points.T, self.times, *source, (x, y), radius, rod)

    def misfit(self, pressure):
        weights = self.times[1] * erfc((self.times - 6.2) / 0.25) / 2
        return np.sum(weights * (pressure - self.data) ** 2) / 2, weights * (pressure - self.data)

    def exact(self, step=1e-5):
        """The derivatives in all five parameters."""
        changes = step * np.eye(5)
        values = [
            [self.misfit(self.traces(*x))[0] for x in self.parameters + d]
            for d in (changes, -changes)
        ]
        return np.subtract(*values) / (2 * step)

    def problem(self, accuracy, parameters=parameters, comm=MPI.COMM_SELF):
        x, y, radius, rho, c = parameters
        regions = {"rod": du.Circle((x, y), radius)}
        materials = {"background": WATER, "rod": du.Material(rho=rho, c=c)}
        options = {"sources": [self.source], "accuracy": accuracy, "duration": 7}
        return du.create_problem(comm, 1.5 * BOX, regions, materials, **options)

    def gradient(self, problem, **options):
        """The misfit, and its derivatives in all five parameters."""
        receivers = du.Receivers(self.points, self.times)
        found = problem.gradient(receivers, self.misfit, materials=["rod"], **options)
        return found.value, np.hstack(
            [*found.shape("rod").values(), *found.material("rod").values()]
        )


def compiled_kernels():
    """The number of versions of all of Numba's kernels in this process."""
    return sum(len(x.overloads) for x in gc.get_objects() if type(x) is CPUDispatcher)
