"""What drives the pressure equation: u_t / (rho c^2) = div q + f."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import Strict, checked_point
from dolfinx_unfitted.geometry.curves import polyline
from dolfinx_unfitted.geometry.errors import Flaw
from dolfinx_unfitted.geometry.numerics import as_complex, as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import distinct
from dolfinx_unfitted.geometry.shapes.outlines import Arc
from dolfinx_unfitted.model.source_checks import (
    Checked,
    checked_direction,
    checked_origin,
    checked_path,
    checked_profile,
    checked_wavelet,
)
from dolfinx_unfitted.model.wavelets import Wavelet

__all__ = [
    "AnySource",
    "PlaneWave",
    "PointSource",
    "Source",
    "Transducer",
    "checked_sources",
    "curve_of",
    "outline_of",
    "places",
]


class Source(Strict):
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


class PointSource(Checked):
    """The source wavelet(t) delta(x - position): a line that injects volume, in m^2/s.

    On an axis it is a point in space, and off it a ring. Either injects wavelet(t) in m^3/s.

    Args:
        position: Its coordinates in m, the same on every rank.
        wavelet: A function of an array of times in s.

    Attributes:
        position: In m, shape (2,).
        wavelet: As given.
    """

    _checks: ClassVar = {
        "position": partial(checked_point, "The position of a point source"),
        "wavelet": checked_wavelet,
    }

    def __init__(self, position: npt.ArrayLike, wavelet: Wavelet) -> None:
        self.position, self.wavelet = cast(np.ndarray, position), wavelet

    def __repr__(self) -> str:
        return f"PointSource({tuple(self.position.tolist())}, {self.wavelet!r})"


class PlaneWave(Checked):
    """The incident pressure wavelet(t - direction.(x - origin) / c), in Pa.

    It comes in through the sides that are PMLs or absorbing, along which the medium must be
    uniform. The solution is the total field, except inside the PMLs. A wall that the wave runs
    into reflects it, and it may run along hard walls, as in a duct.

    Args:
        direction: Where it travels: a vector of any length.
        wavelet: A function of an array of times in s. It counts as zero before t = 0.
        origin: A point in m where the pressure is wavelet(t). By default it is where the wave
            first reaches the box between the PMLs. It must not be in that box yet at t = 0.

    Attributes:
        direction: The unit vector, shape (2,).
        wavelet: As given.
        origin: In m, shape (2,), or None.
    """

    _checks: ClassVar = {
        "direction": checked_direction,
        "wavelet": checked_wavelet,
        "origin": checked_origin,
    }

    def __init__(
        self, direction: npt.ArrayLike, wavelet: Wavelet, origin: npt.ArrayLike | None = None
    ) -> None:
        self.direction, self.wavelet = cast(np.ndarray, direction), wavelet
        self.origin = cast(np.ndarray | None, origin)

    def __repr__(self) -> str:
        origin = "" if self.origin is None else f", origin={tuple(self.origin.tolist())}"
        return f"PlaneWave({tuple(self.direction.tolist())}, {self.wavelet!r}{origin})"


class Transducer(Checked):
    """A line or an arc that moves with the normal velocity weight(x) wavelet(t - delay(x)), in m/s.

    On a wall or a hard obstacle it is a piston, which pushes into the fluid. Within the fluid it is
    a transparent sheet, which radiates like that piston to both sides. Around an axis it is the
    surface that the path sweeps, and what lies beyond the axis is left out.

    Args:
        path: Two or more points in m, joined by lines; or an `Arc`.
        wavelet: A function of an array of times in s. It counts as zero before t = 0.
        delay: In s, for focusing and steering: a function of x, shape (3, n). It may jump.
        weight: A factor, for shading: likewise.

    Attributes:
        path: The points, shape (n, 2), or the `Arc`.
        wavelet: As given.
        delay: As given, or None.
        weight: Likewise.
    """

    _checks: ClassVar = {
        "path": checked_path,
        "wavelet": checked_wavelet,
        "delay": partial(checked_profile, "delay"),
        "weight": partial(checked_profile, "weight"),
    }

    def __init__(
        self,
        path: npt.ArrayLike | Arc,
        wavelet: Wavelet,
        *,
        delay: Callable[[np.ndarray], Any] | None = None,
        weight: Callable[[np.ndarray], Any] | None = None,
    ) -> None:
        self.delay, self.weight, self.wavelet = delay, weight, wavelet
        self.path = cast(np.ndarray | Arc, path)
        curve_of(self)

    def __repr__(self) -> str:
        path = self.path if isinstance(self.path, Arc) else list(map(tuple, self.path.tolist()))
        return f"Transducer({path!r:.200}, {self.wavelet!r})"


def curve_of(transducer: Transducer) -> Segments:
    """Its path."""
    if isinstance(transducer.path, Arc):
        try:
            return transducer.path._piece()
        except Flaw:
            raise ValueError(
                f"The transducer's {transducer.path!r} is straight: give its two ends."
            ) from None
    z = distinct(as_complex(transducer.path))
    if len(z) < 2:
        raise ValueError("A transducer's path has no length: for a point, use a PointSource.")
    return polyline(z)


def outline_of(transducer: Transducer) -> np.ndarray:
    """The corners of its path, or an arc as a fine broken line, as complex numbers."""
    curve, count = curve_of(transducer), 256 if isinstance(transducer.path, Arc) else 1
    starts = curve.point(np.linspace(-1, 1, count, endpoint=False)[:, None]).T.ravel()
    return np.append(starts, curve.point(1.0)[-1])


AnySource = Source | PointSource | PlaneWave | Transducer


def places(sources: Sequence[AnySource]) -> Iterator[np.ndarray]:
    """The points (x, y) of the point sources, and some along each transducer."""
    for source in sources:
        if isinstance(source, PointSource):
            yield source.position
        elif isinstance(source, Transducer):
            yield from as_real(curve_of(source).point(np.array([[-1.0], [1.0]])).ravel())


def checked_sources(sources: Sequence[AnySource]) -> Sequence[AnySource]:
    """A list of sources, or an error."""
    if isinstance(sources, AnySource):
        kind = type(sources).__name__
        raise ValueError(f"sources is a bare {kind}: put it in a list, as in [{kind}(...)].")
    if not (isinstance(sources, Sequence) and all(isinstance(s, AnySource) for s in sources)):
        raise ValueError(
            f"sources is {sources!r:.80}: give a list of PointSource, Transducer, PlaneWave or "
            "Source, such as [PointSource(position, wavelet)]."
        )
    return sources


def _takes_two(f: Any) -> bool:
    try:
        inspect.signature(f).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # a compiled function may not tell
        pass
    return True
