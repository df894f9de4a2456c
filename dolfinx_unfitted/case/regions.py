"""The tables of a case file that say what is where."""

import math
import re
import warnings
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import shapely
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from dolfinx_unfitted import geometry
from dolfinx_unfitted.case.frame import Frame
from dolfinx_unfitted.case.grids import Density, Speed, property_of
from dolfinx_unfitted.case.losses import LossTable
from dolfinx_unfitted.case.section import (
    Corners,
    File,
    Flag,
    Keyword,
    Level,
    Name,
    Number,
    Point,
    Positive,
    Section,
)
from dolfinx_unfitted.geometry.shapes.images import STRETCHED
from dolfinx_unfitted.geometry.shapes.smooth import Shape
from dolfinx_unfitted.io.readers import shape_files, specfem
from dolfinx_unfitted.io.readers.image_files import read_picture
from dolfinx_unfitted.io.readers.outlines import profiles
from dolfinx_unfitted.model.materials import Material, Obstacle

__all__ = ["AnyRegion", "Filling", "Layers"]

# Room above topography, as a fraction of the model's height.
_HEADROOM = 0.05


class Filling(Section):
    """A fluid or an obstacle."""

    rho: Density | None = None
    c: Speed | None = None
    obstacle: Annotated[Literal["soft", "hard"], Keyword] | None = None
    attenuation: LossTable | None = None
    refine: Level | None = None

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        self.need("rho", "obstacle")
        self.need("c", "obstacle")
        if self.obstacle:
            self.forbid("in an obstacle", "attenuation")
        return self

    def material(self) -> Material | Obstacle:
        """What the solver takes."""
        if self.obstacle:
            return Obstacle(self.obstacle)
        assert self.rho and self.c
        return Material(
            rho=property_of(self.rho),
            c=property_of(self.c),
            attenuation=self.attenuation.build() if self.attenuation else None,
        )


class _Region(Filling):
    name: Name

    @abstractmethod
    def build(self, frame: Frame) -> Shape:
        """The shape, carried on through the PMLs where it ends on the box."""


class _Circle(_Region):
    shape: Literal["circle"]
    centre: Point
    radius: Positive

    def build(self, frame: Frame) -> Shape:
        return geometry.Circle(self.centre, self.radius)


class _Ellipse(_Region):
    shape: Literal["ellipse"]
    centre: Point
    semi_axes: tuple[Positive, Positive]
    angle_degrees: Number = 0.0

    def build(self, frame: Frame) -> Shape:
        return geometry.Ellipse(self.centre, self.semi_axes, math.radians(self.angle_degrees))


class _Rectangle(_Region):
    shape: Literal["rectangle"]
    corners: Corners
    angle_degrees: Number = 0.0

    def build(self, frame: Frame) -> Shape:
        box = shapely.box(*np.ravel(self.corners))
        turned = shapely.affinity.rotate(box, self.angle_degrees) if self.angle_degrees else box
        return frame.polygon(turned, corner_degrees=0)


def _unit(unit: Any, info: ValidationInfo) -> Any:
    shape_files.unit_length(unit, info.data.get("file"))
    return unit


class _Through(_Region):
    """A shape with points that are listed, or in a file."""

    points: list[Point] | None = None
    file: File | None = None
    unit: Annotated[str | float, BeforeValidator(_unit)] | None = None

    @property
    def _length(self) -> float | None:
        return shape_files.unit_length(self.unit, self.file)

    def _points(self, least: int) -> np.ndarray:
        self.need("points", "file")
        if self.file:
            points = profiles.read_scaled_points(self.file, self._length)
        else:
            points = np.array(self.points) * (self._length or 1)
        if len(points) < least:
            raise ValueError(f"there are {len(points)} points: give at least {least}")
        return points


class _Spline(_Through):
    shape: Literal["spline"]

    def build(self, frame: Frame) -> Shape:
        return geometry.Spline(self._points(3))


class _Below(_Through):
    shape: Literal["below"]
    height: Number | None = None
    smooth: Flag | None = None

    def build(self, frame: Frame) -> Shape:
        self.need("height", "points", "file")
        if self.height is not None:
            self.forbid("for a level height", "smooth", "unit")
            return frame.continued(geometry.Below(self.height))
        if self.file and shape_files.is_bathymetry(self.file) and frame.edition > 1:
            bed = profiles.read_bathymetry(self.file, self._length, smooth=bool(self.smooth))
            return frame.continued(bed)
        points = np.unique(self._points(2), axis=0)
        if (repeated := np.diff(points[:, 0]) == 0).any():
            x = points[repeated.argmax(), 0]
            raise ValueError(f"there are two heights at x = {x:g}: for a step, use a polygon")
        frame.require_span(points)
        return frame.continued(geometry.Below(points, smooth=self.smooth))


class _Polygon(_Through):
    shape: Literal["polygon"]
    wkt: str | None = None
    where: dict[str, Any] = Field(default_factory=dict)
    corner_degrees: Number | None = None

    def build(self, frame: Frame) -> Shape:
        self.need("points", "file", "wkt")
        # The first release took any coordinates in these formats for metres.
        is_gis = not self.file or self.file.suffix.lower() in (".wkt", ".geojson", ".json")
        length = self._length or (1.0 if frame.edition == 1 and is_gis else None)
        if self.file:
            shape = shape_files.read_shape(self.file, self.where, length)
        else:
            self.forbid("without a file", "where")
            wkt = self.wkt
            shape = (
                shapely.Polygon(self._points(3))
                if wkt is None
                else shape_files.parse_wkt(wkt, length)
            )
        if isinstance(shape, shapely.Geometry):
            return frame.polygon(shape, self.corner_degrees)
        if self.corner_degrees is None and frame.edition > 1:
            return frame.continued(shape)
        return frame.polygon(shapely.geometry.shape(shape), self.corner_degrees)


class _Piece(Section):
    point: Point | None = None
    arc: tuple[Point, Point, Point] | None = None
    spline: list[Point] | None = None

    def build(self) -> Any:
        self.need("point", "arc", "spline")
        if self.arc:
            return geometry.Arc(*self.arc)
        return self.point if self.spline is None else geometry.Spline(self.spline)


class _Outline(_Region):
    shape: Literal["outline"]
    pieces: list[
        Annotated[_Piece, BeforeValidator(lambda p: {"point": p} if isinstance(p, list) else p)]
    ]

    def build(self, frame: Frame) -> Shape:
        return geometry.Outline([piece.build() for piece in self.pieces])


def _label(label: Any) -> Any:
    if not (type(label) is int or re.fullmatch(r"#[0-9a-fA-F]{6}", str(label))):
        raise ValueError(f'expected a whole number or a colour like "#ff0000", not {label!r:.60}')
    return label


class _Image(_Region):
    shape: Literal["image"]
    file: File
    corners: Corners | None = None
    label: Annotated[int | str, BeforeValidator(_label)] | None = None
    threshold: Number | None = None
    invert: Flag | None = None
    smoothing: Positive = 3.0

    def build(self, frame: Frame) -> Shape:
        released = frame.edition == 1 and self.threshold is None and self.invert is None
        colours = isinstance(self.label, str)
        picture = read_picture(self.file, colours=colours, as_stored=not released)
        corners = frame.box if self.corners is None else np.array(self.corners)
        if released:
            pixels, corners = frame.padded_image(picture.labels(self.label), corners)
        elif self.label is not None:
            self.forbid("beside a label", "threshold", "invert")
            pixels = picture.crisp_labels(self.label)
        elif self.threshold is not None:
            pixels = picture.above(self.threshold, bool(self.invert))
        else:
            pixels = picture.figure(self.invert)
        label = int(self.label[1:], 16) if isinstance(self.label, str) else self.label
        with warnings.catch_warnings():
            if self.corners:  # These say that it is meant.
                warnings.filterwarnings("ignore", STRETCHED)
            image = geometry.LabelImage(pixels, corners, label=label, smoothing=self.smoothing)
        return image if released else frame.continued(image)


def _respelt(table: Any) -> Any:
    """A region with its shape in lower case, and "centre" for "center"."""
    if not (isinstance(table, dict) and isinstance(table.get("shape"), str)):
        return table
    table = table | {"shape": table["shape"].strip().lower()}
    if "center" in table and table["shape"] in ("circle", "ellipse"):
        if "centre" in table:
            raise ValueError("'centre' and 'center' exclude each other: keep one")
        table["centre"] = table.pop("center")
    return table


AnyRegion = Annotated[
    _Circle | _Ellipse | _Rectangle | _Spline | _Below | _Polygon | _Outline | _Image,
    Field(discriminator="shape"),
    BeforeValidator(_respelt),
]


class Layers(Section):
    """The layers of a SPECFEM2D interface file, with their materials from the bottom up."""

    file: File
    materials: list[Filling]

    @model_validator(mode="after")
    def _fills_each_layer(self) -> Self:
        if len(self.materials) != len(self.curves) - 1:
            raise ValueError(
                f"{self.file} has {len(self.curves) - 1} layers, but there are "
                f"{len(self.materials)} materials: give one for each, from the bottom up"
            )
        return self

    @cached_property
    def curves(self) -> list[np.ndarray]:
        """The points of each curve, from the bottom of the model to its top."""
        return specfem.read_interfaces(self.file)

    def corners(self) -> np.ndarray:
        """The box of the model, with some room beyond a top or bottom that is not flat."""
        left, right = max(c[0, 0] for c in self.curves), min(c[-1, 0] for c in self.curves)
        x, ends = np.linspace(left, right, 1001), (self.curves[0], self.curves[-1])
        bottom, top = (specfem.interface_height(curve)(x) for curve in ends)
        if not (left < right and np.all(bottom < top)):
            raise ValueError(f"the first curve in {self.file} must lie under all of the last")
        room = (
            _HEADROOM * (top.max() - bottom.min()) * np.array([np.ptp(c[:, 1]) > 0 for c in ends])
        )
        return np.array([(left, bottom.min() - room[0]), (right, top.max() + room[1])])

    def fillings(self, background: Filling, box: np.ndarray) -> dict[str, Filling]:
        """What fills each region, from the top down."""
        fillings = {f"layer {k}": m for k, m in reversed(list(enumerate(self.materials, 1)))}
        return fillings | (
            {"beneath": background} if self.curves[0][:, 1].max() > box[0, 1] else {}
        )

    def build(self, name: str, frame: Frame) -> Shape:
        """Everything under the top of one of the `fillings`."""
        curve = self.curves[0 if name == "beneath" else int(name.split()[1])]
        height = specfem.interface_height(curve) if np.ptp(curve[:, 1]) else curve[0, 1]
        return frame.continued(geometry.Below(height))
