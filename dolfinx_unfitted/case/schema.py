"""The tables and keys of a case file. The manual's page on cases explains each."""

from dataclasses import fields
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from dolfinx_unfitted.case.regions import AnyRegion, Filling, Layers
from dolfinx_unfitted.case.section import (
    Corners,
    Count,
    File,
    Flag,
    Keyword,
    Level,
    Listed,
    Location,
    Name,
    Number,
    Point,
    Positive,
    Section,
)
from dolfinx_unfitted.fem.elements import MAX_DEGREE
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.io.readers import tables
from dolfinx_unfitted.model import wavelets
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.sources import AnySource, PlaneWave, PointSource
from dolfinx_unfitted.model.walls import KINDS
from dolfinx_unfitted.timestepping.scheme import MAX_ORDER

__all__ = ["VERSION", "Case", "ReceiverGroup"]

VERSION = 1
_MOST_SNAPSHOTS, _MOST_RECEIVERS = 9999, 10**6
# A longer run's spectrum is not found by sampling its wavelets.
_MOST_PERIODS = 5e4

_PULSES = {"ricker": wavelets.Ricker, "gaussian": wavelets.GaussianWavelet}


def _word_or_table(value: Any, as_word: Any) -> Any:
    if not isinstance(value, dict):
        return as_word(value)
    tables = [key for key, kind in KINDS.items() if fields(kind)]
    if len(value) != 1 or (key := next(iter(value))) not in tables:
        raise ValueError(f"{value!r:.60} is no wall: write {{KEY = value}}, with one of {tables}")
    KINDS[key](*value.values())
    return value


def _on_all_sides(value: Any) -> Any:
    one = isinstance(value, str) or (isinstance(value, dict) and value.keys() & KINDS.keys())
    return dict.fromkeys(SIDES, value) if one else value


_Condition = Annotated[
    Literal["pml", "absorbing", "soft", "hard"],
    Keyword,
    WrapValidator(_word_or_table),
    PlainSerializer(lambda value: value),
]


class _Sides(Section):
    left: _Condition = "pml"
    right: _Condition = "pml"
    bottom: _Condition = "pml"
    top: _Condition = "pml"


class _Domain(Section):
    corners: Corners | None = None
    boundary: Annotated[_Sides, BeforeValidator(_on_all_sides)] = Field(default_factory=_Sides)
    pml_cells: Count | None = None

    def conditions(self) -> dict[Any, Any]:
        """The boundary, as `AcousticProblem` takes it."""
        words = {"pml": PML(self.pml_cells or PML.cells)}
        return {
            side: words.get(c, c) if isinstance(c, str) else KINDS[min(c)](*c.values())
            for side, c in self.boundary
        }


class _Time(Section):
    end: Positive
    scheme: Annotated[Literal["auto", "taylor", "chebyshev"], Keyword] = "auto"
    order: Annotated[Count, Field(le=MAX_ORDER)] | None = None
    step: Positive | None = None
    mass_scaling: Flag | None = None

    @model_validator(mode="after")
    def _suits_its_scheme(self) -> Self:
        if self.scheme == "chebyshev":
            self.forbid("for the Chebyshev scheme", "order")
        return self


class _Mesh(Section):
    accuracy: Annotated[Positive, Field(lt=1)] = 1e-3
    frequency: Positive | None = None
    degree: Annotated[Count, Field(le=MAX_DEGREE)] | None = None
    cells: tuple[Count, Count] | None = None
    refine_corners: Level = 0
    max_deviation: Positive | None = None
    min_delta: Positive | None = None
    tolerance: Annotated[Number, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _is_chosen_or_given(self) -> Self:
        if self.cells:
            self.need("degree")
            self.forbid("once the cells are given", "accuracy", "frequency")
        return self


class _Source(Section):
    type: Annotated[Literal["point", "plane"], Keyword] = "point"
    position: Point | None = None
    direction: Point | None = None
    origin: Point | None = None
    wavelet: Annotated[Literal["ricker", "gaussian", "tone_burst", "table"], Keyword]
    frequency: Positive | None = None
    cycles: Positive = 5.0
    file: File | None = None
    delay: Number | None = None
    amplitude: Number = 1.0

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        if self.type == "point":
            self.forbid('without type = "plane"', "direction", "origin")
            self.need("position")
        else:
            self.forbid("for a plane wave", "position")
            self.need("direction")
        needed, other = ("file", "frequency") if self.wavelet == "table" else ("frequency", "file")
        self.forbid(f"for the wavelet {self.wavelet!r}", other)
        self.need(needed)
        if self.wavelet != "tone_burst":
            self.forbid(f"for the wavelet {self.wavelet!r}", "cycles")
        return self

    def onset(self) -> float:
        """The time up to which the wavelet is known to be under a thousandth of its peak."""
        if not self.frequency:
            return -np.inf
        half = (self.cycles / 2 if self.wavelet == "tone_burst" else 1) / self.frequency
        return cast(wavelets.Ricker, self._wavelet()).delay - half

    def build(self) -> AnySource:
        if self.position:
            return PointSource(self.position, self._wavelet())
        assert self.direction
        return PlaneWave(self.direction, self._wavelet(), self.origin)

    def _wavelet(self) -> wavelets.Wavelet:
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
            return wavelets.SampledWavelet(shifted, self.amplitude * values)
        assert self.frequency
        pulse = self.frequency, self.delay, self.amplitude
        if self.wavelet == "tone_burst":
            return wavelets.ToneBurst(*pulse, cycles=self.cycles)
        return _PULSES[self.wavelet](*pulse)


class ReceiverGroup(Section):
    """Some receivers: listed, along a line, or in a file."""

    points: Annotated[list[Point], Field(min_length=1)] | None = None
    line: tuple[Point, Point] | None = None
    count: Annotated[Count, Field(ge=2, le=_MOST_RECEIVERS)] | None = None
    file: File | None = None
    names: list[Name] | None = None
    network: Name | None = None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        self.need("points", "line", "file")
        self.need("points", "count", "file")
        count = self.count or len(self.points or ())
        if self.file:
            self.forbid("beside a file", "names")
        elif self.names is not None and len(self.names) != count:
            raise ValueError(f"there are {len(self.names)} names for {count} receivers")
        return self

    def read(self) -> tables.Stations:
        """The receivers. Those that are given no name have an empty one."""
        if self.file:
            stations = tables.read_stations(self.file)
        else:
            points = np.array(self.points or self.line)
            points = np.linspace(points[0], points[1], self.count) if self.count else points
            names = tuple(self.names or len(points) * [""])
            stations = tables.Stations(names, len(points) * ("AA",), points)
        networks = len(stations.names) * (self.network,) if self.network else stations.networks
        return tables.Stations(stations.names, networks, stations.points)


def _count_or_times(value: Any, as_times: Any) -> Any:
    size = len(value) if isinstance(value, list) else value
    if not (type(size) is int and 0 <= size <= _MOST_SNAPSHOTS):
        raise ValueError(f"give a count from 0 to {_MOST_SNAPSHOTS}, or a list of that many times")
    return as_times(value) if isinstance(value, list) else value


class _Output(Section):
    folder: Location | None = None
    snapshots: Annotated[
        list[Number], WrapValidator(_count_or_times), PlainSerializer(lambda value: value)
    ] = 20  # type: ignore[assignment]
    fields: Flag = True
    pictures: Flag = True
    animation: Flag = True
    velocity: Flag = False
    traces: Annotated[list[Annotated[Literal["csv", "npz", "specfem"], Keyword]], Listed] = Field(
        default_factory=lambda: ["csv", "npz"]  # type: ignore[arg-type]
    )
    sample_interval: Positive | None = None
    checkpoint_minutes: Positive = 10.0


class Case(Section):
    """A whole case file."""

    version: Count = VERSION
    domain: _Domain = Field(default_factory=_Domain)
    time: _Time
    mesh: _Mesh = Field(default_factory=_Mesh)
    background: Filling | None = None
    layers: Layers | None = None
    regions: Annotated[list[AnyRegion], Listed] = Field(default_factory=list)
    sources: Annotated[list[_Source], Listed, Field(min_length=1)]
    receivers: Annotated[list[ReceiverGroup], Listed] = Field(default_factory=list)
    output: _Output = Field(default_factory=_Output)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.layers or self.domain.corners):
            raise ValueError("domain: the key 'corners' is missing")
        if not self.layers:
            self.need("background")
        for t in self.snapshot_times():
            if not 0 <= t <= self.time.end:
                raise ValueError(f"output.snapshots: {t:g} is not between 0 and time.end")
        return self

    @model_validator(mode="after")
    def _has_a_spectrum(self) -> Self:
        """Slips of units here would have the grid chosen for nonsense."""
        if self.mesh.cells or self.mesh.frequency:
            return self
        if min(source.onset() for source in self.sources) >= self.time.end:
            raise ValueError("no source sets in before time.end: check it, and their frequencies")
        periods = self.time.end * max(source.frequency or 0 for source in self.sources)
        if periods > _MOST_PERIODS:
            raise ValueError(
                f"time.end spans {periods:.3g} periods of a source: check that it is in s, and if "
                "so give mesh.frequency"
            )
        return self

    def snapshot_times(self) -> np.ndarray:
        """When the whole field is looked at, in s."""
        given = self.output.snapshots
        if isinstance(given, int):
            return np.linspace(0, self.time.end, given + 1)[1:]
        return np.unique(given)

    def settings(self) -> dict[str, Any]:
        """Every key with its value or default, and a digest for each file, as JSON holds them."""
        return self.model_dump(mode="json", exclude={"output": {"folder"}})
