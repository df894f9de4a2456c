"""The load that each kind of source puts on the pressure equation."""

from dolfinx_unfitted.acoustics.boundary import Boundary
from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.acoustics.flux import FluxEquation
from dolfinx_unfitted.model.sources import AnySource, PlaneWave, PointSource, Transducer
from dolfinx_unfitted.sources.injection import point_load, volume_load
from dolfinx_unfitted.sources.plane_wave import plane_wave_load
from dolfinx_unfitted.sources.transducer import transducer_load
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["load_of"]


def load_of(
    source: AnySource, equations: Equations, flux: FluxEquation, boundary: Boundary
) -> Load:
    """This rank's share of (f, v), with local pressure unknowns as its slots. Collective."""
    if isinstance(source, PlaneWave):
        return plane_wave_load(source, equations, flux, boundary)
    if isinstance(source, Transducer):
        return transducer_load(source, equations, boundary)
    if isinstance(source, PointSource):
        return point_load(source, equations.pressure, boundary.layer)
    return volume_load(source, equations)
