"""Volume that is injected at a point, or throughout some cells."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.fem.assembly import local_vector
from dolfinx_unfitted.fem.forms.coefficients import Formula
from dolfinx_unfitted.fem.forms.form import Form
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.model.sources import PointSource, Source
from dolfinx_unfitted.model.wavelets import Wavelet, evaluate_wavelet
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["point_load", "volume_load"]


def point_load(source: PointSource, discretisation: Discretisation) -> Load:
    """The value of each test function at the point, on the one rank that has it. Collective."""
    space, once = discretisation.pressure, int(discretisation.comm.rank == 0)
    probe = Probe(space, source.position[None][:once], name="The source at")
    with collective(space.mesh.comm):
        if discretisation.walls.layer.damping(source.position[:, None]).any():
            warn(
                space.mesh.comm,
                "The source at ({:.10g}, {:.10g}) is in a PML, which swallows its sound: move "
                "it, or enlarge the box with PML.pad.".format(*source.position),
            )
    row = probe.matrix(space).tocoo()
    return Load(row.col, partial(_amplitudes, source.wavelet), row.data[:, None])


def volume_load(source: Source, discretisation: Discretisation) -> Load:
    """This rank's share of (f, v). Collective."""
    if source.wavelet is None:
        return _general_load(source.shape, discretisation)
    shape = discretisation.coefficient(source.shape, "The source's shape")
    return _separable(discretisation.load(discretisation.forms.source(shape)), source.wavelet)


def _general_load(shape: Any, discretisation: Discretisation) -> Load:
    d, now = discretisation, [0.0]

    def at_present(f: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
        return lambda x: f(x, now[0])

    data = (
        {k: at_present(f) for k, f in shape.items()}
        if isinstance(shape, Mapping)
        else at_present(shape)
    )
    with collective(d.comm):
        formula = Formula(d.mesh, data, degree=d.degree + 2, name="The source")
    form = Form(d.forms.source(formula), compiled=False)

    def sample(times: np.ndarray) -> np.ndarray:
        vectors = np.empty((len(times), d.pressure.dofmap.num_local))
        with collective(d.comm):
            for k, t in enumerate(times):
                now[0], formula.name = float(t), f"At t = {t:g} the source"
                vectors[k] = local_vector(form)
        return vectors

    return Load(np.arange(d.pressure.dofmap.num_local), sample, None)


def _amplitudes(wavelet: Any, times: np.ndarray) -> np.ndarray:
    return evaluate_wavelet(wavelet, times)[:, None]


def _separable(vector: np.ndarray, wavelet: Wavelet) -> Load:
    unknowns = np.flatnonzero(vector)
    return Load(unknowns, partial(_amplitudes, wavelet), vector[unknowns, None])
