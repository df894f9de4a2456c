"""Acoustic waves through curved interfaces, at high order, on a Cartesian grid."""

from dolfinx_unfitted import (
    _startup,  # noqa: F401
    fem,
    io,
)
from dolfinx_unfitted.geometry import (
    Arc,
    Below,
    Circle,
    Curve,
    Ellipse,
    LabelImage,
    LevelSet,
    Outline,
    Polygon,
    Spline,
)
from dolfinx_unfitted.io.files import release as _release
from dolfinx_unfitted.mesh import UnfittedMesh, create_mesh
from dolfinx_unfitted.model.attenuation import ConstantQ, PowerLaw
from dolfinx_unfitted.model.impedance import Impedance
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.raster import Raster
from dolfinx_unfitted.model.resolution import Resolution, choose_resolution
from dolfinx_unfitted.model.sources import PlaneWave, PointSource, Source, Transducer
from dolfinx_unfitted.model.wavelets import GaussianWavelet, Ricker, SampledWavelet, ToneBurst
from dolfinx_unfitted.solver.front_door import create_problem
from dolfinx_unfitted.solver.maps.peaks import PeakPressure
from dolfinx_unfitted.solver.maps.spectrum import Spectrum
from dolfinx_unfitted.solver.problem import AcousticProblem
from dolfinx_unfitted.solver.receivers import Receivers
from dolfinx_unfitted.solver.simulation import Simulation
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.stepper import Stepper

__version__ = _release()

__all__ = [
    "PML",
    "AcousticProblem",
    "Arc",
    "Below",
    "Circle",
    "ConstantQ",
    "Curve",
    "Ellipse",
    "GaussianWavelet",
    "Impedance",
    "LabelImage",
    "LevelSet",
    "Material",
    "Obstacle",
    "Outline",
    "PeakPressure",
    "PlaneWave",
    "PointSource",
    "Polygon",
    "PowerLaw",
    "Raster",
    "Receivers",
    "Resolution",
    "Ricker",
    "SampledWavelet",
    "Simulation",
    "Solution",
    "Source",
    "Spectrum",
    "Spline",
    "Stepper",
    "ToneBurst",
    "Transducer",
    "UnfittedMesh",
    "choose_resolution",
    "create_mesh",
    "create_problem",
    "fem",
    "io",
]
