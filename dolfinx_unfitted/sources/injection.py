"""Volume that is injected at a point, or throughout some cells."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.equations import Equations, prepared
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.fem.assembly import local_vector
from dolfinx_unfitted.fem.forms.coefficients import Formula
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.model.sources import PointSource, Source
from dolfinx_unfitted.model.wavelets import Wavelet, evaluate_wavelet
from dolfinx_unfitted.timestepping.system import Load

__all__ = ["point_load", "volume_load"]


def point_load(source: PointSource, space: FunctionSpace, layer: Layer) -> Load:
    """The value of each test function at the point, on the one rank that has it. Collective."""
    once = int(space.mesh.comm.rank == 0)
    probe = Probe(space, source.position[None][:once], name="The source at")
    with collective(space.mesh.comm):
        if layer.damping(source.position[:, None]).any():
            warn(
                space.mesh.comm,
                "The source at ({:.10g}, {:.10g}) is in a PML, which swallows its sound: move "
                "it, or enlarge the box with PML.pad.".format(*source.position),
            )
    row = probe.matrix(space).tocoo()
    return Load(row.col, partial(_amplitudes, source.wavelet), row.data[:, None])


def volume_load(source: Source, equations: Equations) -> Load:
    """This rank's share of (f, v). Collective."""
    if source.wavelet is None:
        return _general_load(source.shape, equations)
    shape = equations.coefficient(source.shape, "The source's shape")
    return _separable(equations.load(equations.source(shape)), source.wavelet)


def _general_load(shape: Any, equations: Equations) -> Load:
    now = [0.0]

    def at_present(f: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
        return lambda x: f(x, now[0])

    data = (
        {k: at_present(f) for k, f in shape.items()}
        if isinstance(shape, Mapping)
        else at_present(shape)
    )
    with collective(equations.comm):
        formula = Formula(equations.mesh, data, degree=equations.degree + 2, name="The source")
    form = prepared(equations.source(formula))

    def sample(times: np.ndarray) -> np.ndarray:
        vectors = np.empty((len(times), equations.pressure.dofmap.num_local))
        with collective(equations.comm):
            for k, t in enumerate(times):
                now[0], formula.name = float(t), f"At t = {t:g} the source"
                vectors[k] = local_vector(form)
        return vectors

    return Load(np.arange(equations.pressure.dofmap.num_local), sample, None)


def _amplitudes(wavelet: Any, times: np.ndarray) -> np.ndarray:
    return evaluate_wavelet(wavelet, times)[:, None]


def _separable(vector: np.ndarray, wavelet: Wavelet) -> Load:
    unknowns = np.flatnonzero(vector)
    return Load(unknowns, partial(_amplitudes, wavelet), vector[unknowns, None])
