"""What the callbacks that gather a field have in common."""

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import Sealed
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.solver.observers import Labelled, Observer
from dolfinx_unfitted.solver.past import Past
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.system import Leap, Span

__all__ = ["Gatherer", "Map", "fields_of"]

# Kernels go through the slots in stretches of this many, which stay in the cache.
_STRETCH = 512


class Map(Sealed):
    """A callback that holds some fields once its run has ended.

    Attributes:
        times: None: it sees every step.
    """

    def __init__(self) -> None:
        self.times = np.zeros(0)
        self._gathered: tuple[Discretisation, np.ndarray] | None = None

    def __call__(self, solution: Solution) -> None:
        """Refuse a single solution: it gathers from the steps of a run."""
        raise ValueError(f"A {type(self).__name__} needs a whole run: list it in `callbacks`.")

    def _at(self, points: npt.ArrayLike, region: str | None) -> np.ndarray:
        """The fields at the points that this rank passes, shape (points, fields). Collective."""
        d, fields = fields_of(self)
        probe = Probe(d.equations.pressure, points, region)
        return probe.route.reply(probe.matrix(d.equations.pressure) @ fields.T)


def fields_of(callback: Map) -> tuple[Discretisation, np.ndarray]:
    """The problem behind a user's map, and its fields at the local unknowns. Not public."""
    if not isinstance(callback, Map):
        raise ValueError(f"{callback!r:.80} is no map: give a Spectrum or a PeakPressure.")
    if callback._gathered is None:
        raise ValueError(
            f"The {type(callback).__name__} is empty: list it in the `callbacks` of a run, and let "
            "that reach its end."
        )
    return callback._gathered


class Gatherer(Observer):
    """A `Map` in one run.

    Attributes:
        totals: Its fields, in the slots of the state. Pages without a pressure are never touched.
        stretches: The start and the end of some stretches of slots that hold all the pressures.
    """

    callback: Map

    def __init__(self, callback: Map, representation: Representation, count: int) -> None:
        super().__init__(callback, representation)
        self.discretisation = representation.discretisation
        self._slots = representation.pressure_slots
        size = representation.system.size
        starts = _STRETCH * np.flatnonzero(np.bincount(self._slots // _STRETCH))
        self.stretches = np.column_stack([starts, np.minimum(starts + _STRETCH, size)])
        self.totals = np.zeros((count, size))

    def state(self) -> dict[str, Labelled]:
        """The fields so far."""
        labels = self.discretisation.equations.pressure.dofmap.labels()
        return {type(self).__name__.strip("_").lower(): Labelled(self.totals, self._slots, labels)}

    def follow(self, step: Span | Leap) -> None:
        """Empty the callback of any earlier run. A subclass then takes in the step."""
        self.callback._gathered = None

    def is_like(self, other: "Gatherer") -> bool:
        """Whether another of the same class gathers the same fields."""
        return True

    def take_over(self, past: Past) -> None:
        """Begin with the fields that the run so far has gathered."""
        name = type(self.callback).__name__
        others = [o for o in past.observers if isinstance(o, type(self)) and self.is_like(o)]
        if not others:
            raise ValueError(
                f"The run up to t = {past.t:g} did not end with a {name} like this one, so its "
                "beginning is unknown: run again from t = 0."
            )
        # Its sum over the iterates reaches beyond the end, by an amount that is not known.
        if past.options.scheme != "taylor":
            raise ValueError(
                f"A {name} cannot go on from the Chebyshev scheme: run again from t = 0, with the "
                "scheme 'taylor' if the end may have to move again."
            )
        self.totals[:, self._slots] = others[0].totals[:, self._slots]

    def hand_over(self) -> np.ndarray:
        """Give the callback its fields, at the local unknowns, and return them."""
        self.callback._gathered = self.discretisation, self.totals[:, self._slots]
        return self.callback._gathered[1]
