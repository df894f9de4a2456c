"""The load that each kind of source puts on the pressure equation."""

from collections.abc import Callable

from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.model.sources import AnySource, PlaneWave, PointSource, Source
from dolfinx_unfitted.sources.injection import point_load, volume_load
from dolfinx_unfitted.sources.plane_wave import plane_wave_load
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["load_of"]

_LOADS: dict[type, Callable[..., Load]] = {
    Source: volume_load,
    PointSource: point_load,
    PlaneWave: plane_wave_load,
}


def load_of(source: AnySource, discretisation: Discretisation) -> Load:
    """This rank's share of (f, v), with local pressure unknowns as its slots. Collective."""
    return next(f for kind, f in _LOADS.items() if isinstance(source, kind))(source, discretisation)
