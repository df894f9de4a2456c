"""The tables and keys of a case file. The manual's page on cases explains each."""

from dataclasses import fields
from typing import Annotated, Any, Literal, Self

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
from dolfinx_unfitted.case.sources import SourceTable
from dolfinx_unfitted.fem.elements import MAX_DEGREE
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.io.readers import tables
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.walls import AXES, KINDS
from dolfinx_unfitted.timestepping.scheme import MAX_ORDER

__all__ = ["VERSION", "Case", "ReceiverGroup"]

VERSION = 1
_MOST_SNAPSHOTS, _MOST_RECEIVERS, _MOST_FREQUENCIES = 9999, 10**6, 1000
# A longer run's spectrum is not found by sampling its wavelets.
_MOST_PERIODS = 5e4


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
    axis: Annotated[Literal["left", "bottom"], Keyword] | None = None

    @model_validator(mode="before")
    @classmethod
    def _leaves_its_axis_alone(cls, data: Any) -> Any:
        sides = data.get("boundary") if isinstance(data, dict) else None
        axis = str(data.get("axis")).strip().lower() if sides else None
        if isinstance(sides, dict) and axis in AXES and axis in sides:
            raise ValueError(f"the side {axis!r} is the axis: give it no boundary")
        return data

    def conditions(self) -> dict[Any, Any]:
        """The boundary, as `AcousticProblem` takes it."""
        words = {"pml": PML(self.pml_cells or PML.cells)}
        return {
            side: words.get(c, c) if isinstance(c, str) else KINDS[min(c)](*c.values())
            for side, c in self.boundary
            if side != self.axis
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


class Profile(Section):
    """Evenly spaced points along a line."""

    line: tuple[Point, Point]
    count: Annotated[Count, Field(ge=2, le=_MOST_RECEIVERS)] = 500

    @property
    def points(self) -> np.ndarray:
        """Those, shape (count, 2)."""
        return np.linspace(*self.line, self.count)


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
    spectrum: Annotated[
        list[Positive],
        BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
        Field(max_length=_MOST_FREQUENCIES),
    ] = Field(default_factory=list)
    peak_pressure: Flag = False
    transmission_loss: Annotated[list[Profile], Listed] = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_distinct_frequencies(self) -> Self:
        if len({f"{f:.10g}" for f in self.spectrum}) < len(self.spectrum):
            raise ValueError("the spectrum lists a frequency twice: remove one")
        if self.transmission_loss and not self.spectrum:
            raise ValueError("transmission_loss needs its frequencies: add spectrum = [...], in Hz")
        return self


class Case(Section):
    """A whole case file."""

    version: Count = VERSION
    domain: _Domain = Field(default_factory=_Domain)
    time: _Time
    mesh: _Mesh = Field(default_factory=_Mesh)
    background: Filling | None = None
    layers: Layers | None = None
    regions: Annotated[list[AnyRegion], Listed] = Field(default_factory=list)
    sources: Annotated[list[SourceTable], Listed, Field(min_length=1)]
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

    @model_validator(mode="after")
    def _can_have_its_maps(self) -> Self:
        output, first = self.output, self.sources[0]
        if output.peak_pressure and self.time.scheme == "chebyshev":
            raise ValueError("output.peak_pressure needs the Taylor scheme: leave out time.scheme")
        if output.spectrum and any(source.waveform != first.waveform for source in self.sources):
            raise ValueError(
                "output.spectrum is the steady state for one wavelet: let the sources differ only "
                "in its delay and amplitude"
            )
        if output.transmission_loss and not (
            len(self.sources) == 1 and first.position and first.amplitude
        ):
            raise ValueError("output.transmission_loss is measured from one point source: give one")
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
