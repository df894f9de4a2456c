"""The tables of a case file that say what sounds."""

from collections.abc import Callable
from typing import Annotated, Literal, Self, cast

import numpy as np
import shapely
from pydantic import Field, model_validator

from dolfinx_unfitted.case.section import Count, File, Keyword, Number, Point, Positive, Section
from dolfinx_unfitted.geometry import Arc
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.io.readers import tables
from dolfinx_unfitted.model import wavelets
from dolfinx_unfitted.model.sources import AnySource, PlaneWave, PointSource, Transducer, outline_of

__all__ = ["SourceTable"]

_PULSES = {"ricker": wavelets.Ricker, "gaussian": wavelets.GaussianWavelet}
_OF_TRANSDUCERS = "points", "arc", "focus", "speed", "elements", "delays", "weights"
_MOST_ELEMENTS = 4096
_Values = Annotated[list[Number], Field(min_length=1, max_length=_MOST_ELEMENTS)]


class SourceTable(Section):
    """A point source, a plane wave or a transducer, with its wavelet."""

    type: Annotated[Literal["point", "plane", "transducer"], Keyword] = "point"
    position: Point | None = None
    direction: Point | None = None
    origin: Point | None = None
    points: Annotated[list[Point], Field(min_length=2)] | None = None
    arc: tuple[Point, Point, Point] | None = None
    focus: Point | None = None
    speed: Positive | None = None
    elements: Annotated[Count, Field(le=_MOST_ELEMENTS)] | None = None
    delays: _Values | None = None
    weights: _Values | None = None
    wavelet: Annotated[Literal["ricker", "gaussian", "tone_burst", "table"], Keyword]
    frequency: Positive | None = None
    cycles: Positive = 5.0
    file: File | None = None
    delay: Number | None = None
    amplitude: Number = 1.0

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        if self.type == "transducer":
            self._check_transducer()
            return self
        self.forbid('without type = "transducer"', *_OF_TRANSDUCERS)
        if self.type == "point":
            self.forbid('without type = "plane"', "direction", "origin")
            self.need("position")
        else:
            self.forbid("for a plane wave", "position")
            self.need("direction")
        return self

    def _check_transducer(self) -> None:
        self.forbid("for a transducer", "position", "origin")
        self.need("points", "arc")
        if self.focus or self.direction or self.delays:
            self.need("focus", "direction", "delays")
        if not (self.focus or self.direction):
            self.forbid("without a focus or a direction", "speed")
        if self.direction and not any(self.direction):
            raise ValueError("the direction is zero: give one such as [1, 0]")
        if len(self._counts) > 1:
            raise ValueError("elements, delays and weights must agree on the number of elements")

    @model_validator(mode="after")
    def _has_the_keys_of_its_wavelet(self) -> Self:
        needed, other = ("file", "frequency") if self.wavelet == "table" else ("frequency", "file")
        self.forbid(f"for the wavelet {self.wavelet!r}", other)
        self.need(needed)
        if self.wavelet != "tone_burst":
            self.forbid(f"for the wavelet {self.wavelet!r}", "cycles")
        return self

    @property
    def waveform(self) -> tuple[object, ...]:
        """What sets its wavelet, but for the delay and the amplitude."""
        return self.wavelet, self.frequency, self.cycles, self.file

    def onset(self) -> float:
        """The time up to which the wavelet is known to be under a thousandth of its peak."""
        if not self.frequency:
            return -np.inf
        half = (self.cycles / 2 if self.wavelet == "tone_burst" else 1) / self.frequency
        return cast(wavelets.Ricker, self.signal(1.0)).delay - half

    def build(self, speed: float | None) -> AnySource:
        """What the solver takes. A transducer is focused for a speed, unless it has its own."""
        wavelet = self.signal(self.amplitude)
        if self.position:
            return PointSource(self.position, wavelet)
        if self.type == "transducer":
            return self._transducer(wavelet, self.speed or speed)
        assert self.direction
        return PlaneWave(self.direction, wavelet, self.origin)

    def signal(self, amplitude: float) -> wavelets.Wavelet:
        """Its wavelet, at some amplitude."""
        if self.file:
            times, values = tables.read_samples(
                self.file, "pressure" if self.type == "plane" else None
            )
            shifted = times + (self.delay or 0)
            if shifted[0] < 0 and abs(values[shifted <= 0]).max() > 1e-3 * abs(values).max():
                raise ValueError(
                    f"the wavelet in {self.file} is under way before the run starts at t = 0: "
                    f"set delay = {-times[0]:.10g}"
                )
            return wavelets.SampledWavelet(shifted, amplitude * values)
        assert self.frequency
        pulse = self.frequency, self.delay, amplitude
        if self.wavelet == "tone_burst":
            return wavelets.ToneBurst(*pulse, cycles=self.cycles)
        return _PULSES[self.wavelet](*pulse)

    @property
    def _counts(self) -> set[int]:
        """The numbers of elements that its keys speak of."""
        return {self.elements or 0, len(self.delays or ()), len(self.weights or ())} - {0}

    def _transducer(self, wavelet: wavelets.Wavelet, speed: float | None) -> Transducer:
        path = Arc(*self.arc) if self.arc else np.array(self.points)
        line = shapely.LineString(as_real(outline_of(Transducer(path, wavelet))))
        count = max(self._counts, default=0)

        def by_element(values: list[float] | np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            def value(x: np.ndarray) -> np.ndarray:
                along = shapely.line_locate_point(line, shapely.points(*x[:2]), normalized=True)
                return np.take(values, (count * along).astype(int), mode="clip")

            return value

        delay = by_element(self.delays) if self.delays else None
        if self.focus or self.direction:
            if not speed:
                raise ValueError("the background has no one speed to focus for: give 'speed'")
            if count:
                middles = line.interpolate((np.arange(count) + 0.5) / count, normalized=True)
                leads = self._lead(shapely.get_coordinates(middles).T)
                delay = by_element((leads.max() - leads) / speed)
            else:
                most = self._lead(shapely.get_coordinates(line).T).max()
                delay = lambda x: np.maximum(most - self._lead(x), 0) / speed  # noqa: E731
        weight = by_element(self.weights) if self.weights else None
        return Transducer(path, wavelet, delay=delay, weight=weight)

    def _lead(self, x: np.ndarray) -> np.ndarray:
        """How much further each point is from the focus or the wave front, up to a constant."""
        if self.focus:
            return np.hypot(x[0] - self.focus[0], x[1] - self.focus[1])
        assert self.direction
        return -np.array(self.direction) @ x[:2] / np.hypot(*self.direction)
