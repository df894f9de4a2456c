"""What drives the pressure equation: u_t / (rho c^2) = div q + f."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.advice import warn
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.wavelets import Wavelet, evaluate_wavelet
from dolfinx_unfitted.fem.assembly import local_vector
from dolfinx_unfitted.fem.coefficients import Formula
from dolfinx_unfitted.fem.form import Form
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.timestepping.system import Load

__all__ = [
    "AnySource",
    "PointSource",
    "Source",
    "checked_point",
    "checked_sources",
    "checked_wavelet",
]


@runtime_checkable
class AnySource(Protocol):
    """Something that can be listed in `sources`."""

    @property
    def wavelet(self) -> Wavelet | None:
        """Its time signature, if it has one."""

    def _load(self, discretisation: Discretisation) -> Load:
        """This rank's share of (f, v), with local pressure unknowns as its slots. Collective."""


class Source:
    """A distributed source: ``Source(f)`` for f(x, t), ``Source(shape, wavelet)`` for a product.

    f is a rate of volume injection per volume, in 1/s. A product costs far less, since f(x, t) is
    integrated anew several times in each step.

    Args:
        shape: With a wavelet, anything that `fem.coefficient` takes, such as a function of x, shape
            (3, n). Without one, a function of x and one time in s, or a dict of these by region.
        wavelet: A function of an array of times in s.

    Attributes:
        shape: As given.
        wavelet: As given, or None.
    """

    def __init__(self, shape: Any, wavelet: Wavelet | None = None) -> None:
        self.shape, self.wavelet = shape, wavelet
        if wavelet is not None:
            checked_wavelet(wavelet)
            return
        for f in shape.values() if isinstance(shape, Mapping) else [shape]:
            if not _takes_two(f):
                raise ValueError(
                    f"The source is {f!r}, which must take x and t: give a function f(x, t), or a "
                    "wavelet too."
                )

    def __repr__(self) -> str:
        wavelet = "" if self.wavelet is None else f", {self.wavelet!r}"
        return f"Source({self.shape!r}{wavelet})"

    def _load(self, discretisation: Discretisation) -> Load:
        """This rank's share of (f, v). Collective."""
        if self.wavelet is None:
            return self._general_load(discretisation)
        shape = discretisation.coefficient(self.shape, "The source's shape")
        return _separable(discretisation.load(discretisation.forms.source(shape)), self.wavelet)

    def _general_load(self, discretisation: Discretisation) -> Load:
        d, now = discretisation, [0.0]

        def at_present(f: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
            return lambda x: f(x, now[0])

        shape = self.shape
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


class PointSource:
    """The source wavelet(t) delta(x - position): a line that injects volume, in m^2/s.

    Args:
        position: Its coordinates in m, the same on every rank.
        wavelet: A function of an array of times in s.

    Attributes:
        position: In m, shape (2,).
        wavelet: As given.
    """

    def __init__(self, position: npt.ArrayLike, wavelet: Wavelet) -> None:
        self.position = checked_point("The position of a point source", position)
        self.wavelet = checked_wavelet(wavelet)

    def __repr__(self) -> str:
        return f"PointSource({tuple(self.position.tolist())}, {self.wavelet!r})"

    def _load(self, discretisation: Discretisation) -> Load:
        """The value of each test function at the point, on the one rank that has it. Collective."""
        space, once = discretisation.pressure, int(discretisation.comm.rank == 0)
        probe = Probe(space, self.position[None][:once], name="The source at")
        with collective(space.mesh.comm):
            if discretisation.walls.layer.damping(self.position[:, None]).any():
                warn(
                    space.mesh.comm,
                    "The source at ({:.10g}, {:.10g}) is in a PML, which swallows its sound: move "
                    "it, or enlarge the box with PML.pad.".format(*self.position),
                )
        row = probe.matrix(space).tocoo()
        return Load(row.col, partial(_amplitudes, self.wavelet), row.data[:, None])


def checked_sources(sources: Sequence[AnySource]) -> Sequence[AnySource]:
    """A list of sources, or an error."""
    if isinstance(sources, AnySource):
        kind = type(sources).__name__
        raise ValueError(f"sources is a bare {kind}: put it in a list, as in [{kind}(...)].")
    if not (isinstance(sources, Sequence) and all(isinstance(s, AnySource) for s in sources)):
        raise ValueError(
            f"sources is {sources!r:.80}: give a list of PointSource, PlaneWave or Source, such as "
            "[PointSource(position, wavelet)]."
        )
    return sources


def checked_point(name: str, point: npt.ArrayLike) -> np.ndarray:
    """Two or three finite coordinates as a new array of shape (2,), or an error."""
    try:
        array = np.array(point, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape not in ((2,), (3,)) or not np.isfinite(array).all():
        raise ValueError(f"{name} is {point!r}: give two finite numbers, (x, y).")
    return array[:2]


def checked_wavelet(wavelet: Wavelet) -> Wavelet:
    """A wavelet, or an error."""
    if isinstance(wavelet, type):
        name = wavelet.__name__
        raise ValueError(f"The wavelet is the class {name} itself: make one, as in {name}(...).")
    if not callable(wavelet):
        raise ValueError(f"The wavelet is {wavelet!r}: give a function of time, such as a Ricker.")
    return wavelet


def _takes_two(f: Any) -> bool:
    try:
        inspect.signature(f).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # a compiled function may not tell
        pass
    return True


def _amplitudes(wavelet: Any, times: np.ndarray) -> np.ndarray:
    return evaluate_wavelet(wavelet, times)[:, None]


def _separable(vector: np.ndarray, wavelet: Wavelet) -> Load:
    unknowns = np.flatnonzero(vector)
    return Load(unknowns, partial(_amplitudes, wavelet), vector[unknowns, None])
