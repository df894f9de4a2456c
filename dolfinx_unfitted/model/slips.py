"""Inputs that can be solved for, but are more likely a slip of units, of axes or of words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.model.materials import Material, Materials, Obstacle
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.raster import Raster
from dolfinx_unfitted.model.sources import AnySource
from dolfinx_unfitted.model.walls import BoundarySpec, Conditions
from dolfinx_unfitted.model.wavelets import share_by, support

__all__ = [
    "ends_before_the_sound",
    "misplaced_rasters",
    "properties_of",
    "sides_left_out",
    "speed_in_kilometres",
    "transposed_rasters",
    "with_pmls",
]

# A raster in mm is 1000 times too large. And pixels this close to square are square.
_OVERSIZE, _SQUARE = 100, 1.02
# In m/s. No fluid is slower than the first, and a speed in km/s always is.
_SLOWEST, _SLOWEST_GAS = 15, 100
# The shortest wavelengths along the box that betray such a speed: beside SI values, and else.
_SUSPECT_WAVES, _ABSURD_WAVES, _LIGHTEST_LIQUID = 500, 3000, 100
# A wavelet has not begun while it is below this share of its peak.
_FAINT = 1e-2


def properties_of(material: Material | Obstacle) -> dict[str, Any]:
    """Those of a material and of its loss, by their keys."""
    loss = getattr(material, "attenuation", None)
    return vars(material) | (vars(loss) if loss else {})


def misplaced_rasters(materials: Materials, box: np.ndarray) -> str | None:
    """Says which raster is far smaller or far larger than a box, if any.

    Raises:
        ValueError: If one misses the box.
    """
    advice, size = [], box[1] - box[0]
    for name, key, raster in _rasters(materials):
        low, high = np.clip(raster.corners, *box)
        share, counts = np.prod((high - low) / size), np.array(raster.pixels.shape[::-1])
        spans = " x ".join(f"[{a:.6g}, {b:.6g}]" for a, b in raster.corners.T)
        where = f"The grid of {key} in {name!r} spans {spans}"
        remedy = "check that its place is in m, with y up"
        if not share:
            raise ValueError(f"{where}, outside the domain: {remedy}.")
        pixels = (size / raster.spacing)[counts > 2]  # that the box covers, along each axis
        if name == "background" and share < 0.1:
            advice.append(f"{where}, {share:.2g} of the domain: {remedy}.")
        elif len(pixels) and (pixels < np.maximum(1, counts[counts > 2] / _OVERSIZE)).all():
            advice.append(f"{where}, so the box is {pixels.max():.2g} pixels across: {remedy}.")
    return next(iter(advice), None)


def transposed_rasters(materials: Materials) -> str | None:
    """Says which raster has pixels that would be square if it were transposed, if any."""
    for name, key, raster in _rasters(materials):
        (rows, columns), (width, height) = raster.pixels.shape, raster.spacing
        stretches = np.array([width / height, width / height * (columns / rows) ** 2])
        own, transposed = np.maximum(stretches, 1 / stretches)
        if own > _SQUARE**2 and transposed <= _SQUARE and min(rows, columns) > 1:
            return (
                f"The Raster of {key} in {name!r} has pixels that are not square, {width:.3g} m "
                f"wide and {height:.3g} m high, but would be if it were transposed. Its shape must "
                "be (rows, columns), with the first row at the top."
            )
    return None


def _rasters(materials: Materials) -> Iterator[tuple[str, str, Raster]]:
    """Each with the name of its region and of its property. Other checks judge the materials."""
    for name, material in materials.items() if isinstance(materials, Mapping) else ():
        for key, value in properties_of(material).items() if isinstance(material, Material) else ():
            if isinstance(value, Raster):
                yield name, key, value


def speed_in_kilometres(
    materials: Materials, box: np.ndarray, frequency: float | None
) -> str | None:
    """Says which fluid is so slow that its speed is likely in km/s, if any.

    Any consistent units serve, so a low speed alone tells nothing. It must also put very many
    wavelengths of the highest frequency, in Hz, into the box.
    """
    fluids = {name: m for name, m in materials.items() if isinstance(m, Material)}
    speeds = {name: _largest(fluid.c) for name, fluid in fluids.items()}
    is_si = any(c >= _SLOWEST_GAS for c in speeds.values())
    for name, c in speeds.items():
        waves = math.dist(*box) * (frequency or 0) / c
        beside_si = is_si or _largest(fluids[name].rho) >= _LIGHTEST_LIQUID
        if c < _SLOWEST and waves > (_SUSPECT_WAVES if beside_si else _ABSURD_WAVES):
            return (
                f"The speed of {name!r} is {c:g}, which looks like km/s: the box is {waves:,.0f} "
                f"of its shortest wavelengths across. In m/s it is {1000 * c:g}."
            )
    return None


def _largest(value: Any) -> float:
    """The largest value of a property, or NaN for a function."""
    if isinstance(value, Raster):
        return float(value.pixels.max())
    return math.nan if callable(value) else float(value)


def ends_before_the_sound(sources: Sequence[AnySource], t_end: float) -> str | None:
    """Says so if a run from rest ends before any of its wavelets has begun."""
    if not (sources and 0 < t_end < math.inf):
        return None
    for source in sources:
        # An origin or a delay may bring the sound forward.
        is_shifted = any(getattr(source, key, None) is not None for key in ("origin", "delay"))
        if is_shifted or not source.wavelet or share_by(source.wavelet, t_end) >= _FAINT:
            return None
    wavelet = min((s.wavelet for s in sources if s.wavelet), key=lambda w: sum(support(w)))
    return (
        f"The run ends at t = {t_end:g} s, before the pulse begins: {wavelet!r:.80} has its middle "
        f"at {sum(support(wavelet)) / 2:.3g} s. Check that its frequency is in Hz, not kHz or MHz, "
        "and all times in s."
    )


def with_pmls(boundary: BoundarySpec) -> BoundarySpec:
    """A boundary with `PML()` for the word "pml", which case files use."""

    def spelt(condition: Any) -> Any:
        return PML() if isinstance(condition, str) and condition.lower() == "pml" else condition

    if isinstance(boundary, Mapping):
        return {place: spelt(condition) for place, condition in boundary.items()}
    return spelt(boundary)


def sides_left_out(entries: Conditions, box: np.ndarray) -> str | None:
    """Says which sides of a box have no condition anywhere, and so are soft, if any."""
    along, missing = np.linspace(0, 1, 203)[1:-1], []
    for k, side in enumerate(SIDES):
        x = np.zeros((3, len(along)))
        x[:2] = box[0, :, None] + along * (box[1] - box[0])[:, None]
        x[k // 2] = box[k % 2, k // 2]
        if side not in entries and not any(np.any(f(x)) for f in entries if callable(f)):
            missing.append(side)
    if not missing:
        return None
    return (
        f"boundary leaves out {', '.join(map(repr, missing))}, which makes them soft, though a "
        'case file would give them PMLs. Name each side, as "soft" or as "pml".'
    )
