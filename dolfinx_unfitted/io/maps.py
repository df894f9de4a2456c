"""Spectra and peak pressures, as pictures and as files for ParaView."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import checked_box, checked_number
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.symmetry import Symmetry
from dolfinx_unfitted.fem import Function
from dolfinx_unfitted.io.files import replacing, writing_hdf5
from dolfinx_unfitted.io.pixels import Pixels
from dolfinx_unfitted.io.plots import colour_limit, draw_image, draw_interfaces, new_axes
from dolfinx_unfitted.io.vtk_grid import VtkGrid, check_target
from dolfinx_unfitted.solver.maps.gathered import Map, fields_of
from dolfinx_unfitted.solver.maps.spectrum import Spectrum, divisors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

__all__ = ["plot_map", "write_map"]

_COLOURS, _DECIBELS = "magma", 40.0
_KINDS = {"response": ("Pa", ", for a drive of amplitude 1"), "transform": ("Pa s", "")}
# A view that is longer than this, over its width, is stretched to fill its axes.
_LONGEST = 5


def plot_map(
    gathered: Map,
    ax: "Axes | None" = None,
    *,
    frequency: float | None = None,
    decibels: float | None = None,
    corners: npt.ArrayLike | None = None,
    limit: float | None = None,
) -> "Axes | None":
    """Draw the amplitude of a `Spectrum`, or the larger extreme of a `PeakPressure`. Collective.

    The amplitude is that of the response, or of the transform if the sources share no wavelet.

    Args:
        gathered: The callback, after its run.
        ax: Matplotlib axes on rank 0, by default those of a new figure.
        frequency: Which of a spectrum's frequencies, in Hz, if it has several.
        decibels: How many dB below the limit the colours span; True is 40. By default they are
            linear, from zero.
        corners: The lower left and upper right corner of the view, in m. By default it is the
            mesh without its PMLs. Beyond an axis it shows the mirror image.
        limit: The top of the colour scale. By default one pixel in a thousand exceeds it.

    Returns:
        The axes on rank 0, and None on the others.
    """
    d, rows = fields_of(gathered)
    span = _DECIBELS if decibels is True else decibels or None
    for name, value in {"decibels": span, "limit": limit}.items():
        if value is not None:
            checked_number(name, value, positive=True)
    if isinstance(gathered, Spectrum):
        index = _index_of(gathered, frequency)
        kind, (parts,) = _complex_fields(gathered, [index])
    elif frequency is None:
        parts = _functions(d, rows)
    else:
        raise ValueError("A PeakPressure has no frequencies: leave out `frequency`.")
    view = checked_box(d.layer.interior() if corners is None else corners)
    symmetry = d.equations.symmetry
    pixels = Pixels(d.equations.pressure, _folded(view, symmetry))
    samples = [values for part in parts if (values := pixels.sample(part)) is not None]
    if not samples:
        return None

    if isinstance(gathered, Spectrum):
        from matplotlib.ticker import EngFormatter

        sizes, label, (unit, remark) = np.hypot(*samples), "amplitude", _KINDS[kind]
        title = EngFormatter("Hz")(gathered.frequencies[index]) + remark
    else:
        sizes, label, unit, title = np.abs(samples).max(axis=0), "peak pressure", "Pa", ""
    ax, limit = ax or new_axes(), limit or colour_limit(sizes) or 1.0
    if span:
        sizes, unit = 20 * np.log10(np.maximum(sizes / limit, 1e-30)), f"dB re {limit:.3g} {unit}"
    image = draw_image(ax, pixels, sizes, _COLOURS, f"{label} ({unit})")
    image.set_clim((-span, 0) if span else (0, limit))
    draw_interfaces(ax, pixels.mesh, "white")
    if not np.array_equal(view, pixels.corners):
        _draw_mirrored(ax, image, pixels, symmetry)
    sides = np.ptp(view, axis=0)
    aspect = "auto" if sides.max() > _LONGEST * sides.min() else "equal"
    ax.set(xlim=view[:, 0], ylim=view[:, 1], aspect=aspect, title=title)
    return ax


def write_map(
    gathered: Map | Sequence[Map], path: str | Path, *, mode: Literal["x", "w"] = "x"
) -> None:
    """Write a `Spectrum`, a `PeakPressure`, or several of one problem, for ParaView. Collective.

    Args:
        gathered: The callbacks, after their run.
        path: The file. ParaView expects the suffix ``.vtkhdf``.
        mode: What to do if the file exists: "x" refuses, and "w" replaces it.
    """
    maps = list(gathered) if isinstance(gathered, Sequence) and gathered else [gathered]
    d, *others = (fields_of(each)[0] for each in maps)  # type: ignore[arg-type]
    named = [pair for each in maps for pair in _fields(each).items()]  # type: ignore[arg-type]
    if any(other is not d for other in others) or len(dict(named)) < len(named):
        raise ValueError("The maps are of several problems, or repeat a field: write them apart.")
    if mode not in ("x", "w"):
        raise ValueError(f"mode is {mode!r}: choose 'x' or 'w'.")
    comm, grid, datasets = d.equations.comm, VtkGrid(d), {}
    with ExitStack() as stack:
        with collective(comm):
            if comm.rank == 0:
                check_target(Path(path), mode)
                draft = stack.enter_context(replacing(Path(path)))
                root = grid.write(stack.enter_context(writing_hdf5(draft, "w")))
                for name, parts in named:
                    shape = (grid.count, 2) if len(parts) > 1 else (grid.count,)
                    datasets[name] = root.create_dataset(f"PointData/{name}", shape, float)
        for name, parts in named:
            grid.store(parts, datasets.get(name))
        with collective(comm):
            stack.close()


def _fields(gathered: Map) -> dict[str, list[Function]]:
    """A map's fields by name. A complex one is its real and its imaginary part. Collective."""
    if not isinstance(gathered, Spectrum):
        d, (high, low) = fields_of(gathered)
        return {"maximum": _functions(d, [high]), "minimum": _functions(d, [low])}
    kind, parts = _complex_fields(gathered, range(len(gathered.frequencies)))
    return {f"{kind} {f:.10g} Hz": z for f, z in zip(gathered.frequencies, parts, strict=True)}


def _complex_fields(spectrum: Spectrum, wanted: Iterable[int]) -> tuple[str, list[list[Function]]]:
    """One of `_KINDS`, and its real and imaginary part at some of the frequencies. Collective."""
    (d, rows), factors, parts = fields_of(spectrum), divisors(spectrum), []
    for k in wanted:
        z = (rows[2 * k] + 1j * rows[2 * k + 1]) / (1 if factors is None else factors[k])
        parts.append(_functions(d, [z.real, z.imag]))
    return "transform" if factors is None else "response", parts


def _functions(d: Discretisation, rows: Iterable[np.ndarray]) -> list[Function]:
    return [Function(d.equations.pressure, array=np.ascontiguousarray(row)) for row in rows]


def _index_of(spectrum: Spectrum, frequency: float | None) -> int:
    """Which of a spectrum's frequencies is meant."""
    known = spectrum.frequencies
    wanted = known[0] if frequency is None else checked_number("frequency", frequency)
    k = int(abs(known - wanted).argmin())
    if abs(known[k] - wanted) > 1e-6 * known[k] or (frequency is None and len(known) > 1):
        raise ValueError(f"frequency is {frequency!r}: give one of {known.tolist()!r:.200}.")
    return k


def _folded(view: np.ndarray, symmetry: Symmetry) -> np.ndarray:
    """The part of the mesh that a view shows, itself or in the mirror of an axis."""
    k, folded = symmetry.radial, view.copy()
    if k is not None and view[0, k] < symmetry.origin:
        folded[:, k] = symmetry.origin, symmetry.origin + abs(view[:, k] - symmetry.origin).max()
    return folded


def _draw_mirrored(ax: "Axes", image: "AxesImage", pixels: Pixels, symmetry: Symmetry) -> None:
    """Draw an image and the interfaces again, beyond the axis."""
    from matplotlib.transforms import Affine2D

    flipped = np.arange(2) == symmetry.radial
    mirror = Affine2D().scale(*np.where(flipped, -1, 1)).translate(*2 * symmetry.origin * flipped)
    style = {"origin": "lower", "extent": image.get_extent(), "interpolation": "nearest"}
    again = ax.imshow(np.ma.asarray(image.get_array()), image.cmap, image.norm, **style)  # type: ignore[arg-type]
    for artist in (again, draw_interfaces(ax, pixels.mesh, "white")):
        artist.set_transform(mirror + ax.transData)
