"""The pictures in a folder of results. They are drawn on rank 0, with no window."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import EngFormatter, MaxNLocator
from PIL import Image

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.model_picture import draw_model
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.io.files import replacing
from dolfinx_unfitted.io.maps import plot_map
from dolfinx_unfitted.io.pixels import Pixels
from dolfinx_unfitted.io.plots import COLOURS, draw_interfaces, draw_pressure
from dolfinx_unfitted.io.traces import Gather
from dolfinx_unfitted.model.materials import Obstacle
from dolfinx_unfitted.model.sources import Transducer, outline_of
from dolfinx_unfitted.solver.maps.gathered import Map

__all__ = [
    "Canvas",
    "animate",
    "draw_energy",
    "draw_losses",
    "draw_map",
    "draw_mesh",
    "draw_traces",
]

# Beyond these, cells would be smaller than a few pixels, and names or traces would overlap.
_MOST_CELLS, _MOST_NAMES, _MOST_TRACES, _MOST_FRAMES = 40_000, 12, 30, 300
_DPI, _DECIBELS = 100, 50
_SECONDS = EngFormatter("s")


class Canvas:
    """The figure of the snapshots. What is the same in all of them is laid out and drawn once."""

    def __init__(self, study: Study, raster: Pixels) -> None:
        self._ax = ax = _map(raster.corners)
        self._image = draw_pressure(ax, raster, np.zeros(raster.shape), 1.0)
        assert self._image.colorbar and isinstance(ax.figure, Figure)
        self._bar, self._canvas = self._image.colorbar, FigureCanvasAgg(ax.figure)
        self._bar.set_ticks([0], labels=["-1.125 k"])  # room for the widest
        _draw_markers(ax, study)
        self._title = ax.set_title("t")
        ax.figure.draw_without_rendering()
        ax.figure.set_layout_engine(None)

        # The field is painted beneath the rest, which is therefore kept with its transparency.
        self._changing = self._title, self._bar.ax
        for artist in (*self._changing, self._image, ax.patch, ax.figure.patch):
            artist.set_visible(False)
        self._canvas.draw()
        self._fixed = self._canvas.copy_from_bbox(ax.figure.bbox)
        for artist in self._changing:
            artist.set_visible(True)

    def save(self, path: Path, t: float, pixels: np.ndarray, limit: float) -> None:
        """Draw one snapshot."""
        self._image.set_clim(-limit, limit)
        self._bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
        self._bar.formatter = EngFormatter()
        self._title.set_text(f"t = {_SECONDS(float(f'{t:.4g}'))}")
        self._canvas.restore_region(self._fixed)
        for artist in self._changing:
            self._canvas.figure.draw_artist(artist)
        lines = Image.fromarray(np.asarray(self._canvas.buffer_rgba()))

        left, bottom, right, top = np.round(self._ax.bbox.extents).astype(int).tolist()
        colours = self._image.cmap(pixels[::-1] / (2 * limit) + 0.5, bytes=True)
        field = Image.fromarray(colours).resize(
            (right - left, top - bottom), Image.Resampling.NEAREST
        )
        picture = Image.new("RGB", lines.size, "white")
        picture.paste(field, (left, lines.height - top))
        picture.paste(lines, mask=lines)
        with replacing(path) as draft:
            picture.save(draft, compress_level=1)


def draw_mesh(path: Path, study: Study) -> None:
    """Draw the cells and the regions, the inner edge of the PMLs, the sources and the receivers."""
    mesh, frame, ax = study.mesh.induced, study.frame, _map(study.frame.padded, 8.0)
    colours = colormaps["Pastel1"](np.arange(len(mesh.names)) % 8)
    colours[0] = 1.0
    gridded = draw_model(ax, study)
    if not gridded and len(mesh.regions) <= _MOST_CELLS:
        study.mesh.plot(ax)
    elif not gridded:
        (left, bottom), (right, top) = frame.padded
        x = np.stack(np.meshgrid(np.linspace(left, right, 700), np.linspace(top, bottom, 700)), -1)
        regions = mesh.regions[mesh.locate(x.reshape(-1, 2))].reshape(700, 700)
        ax.imshow(colours[regions], extent=(left, right, bottom, top))
        draw_interfaces(ax, mesh)
    cells = f"{study.cells[0]} x {study.cells[1]} cells of degree {study.degree}"
    ax.set(xlabel="x (m)", ylabel="y (m)", title=cells)

    handles = _draw_markers(ax, study)
    if not np.array_equal(frame.box, frame.padded):
        width, height = np.ptp(frame.box, axis=0)
        edge = Rectangle(frame.box[0], width, height, fill=False, ls="--", ec="tab:blue", lw=1.5)
        handles["PML begins"] = ax.add_patch(edge)
    if len(study.stations.names) <= _MOST_NAMES:
        for name, point in zip(study.stations.names, study.stations.points, strict=True):
            tag = ax.annotate(_short(name), point, (5, 3), textcoords="offset points", size=8)
            tag.set(rotation=30, parse_math=False, in_layout=False)
    entries = list(handles.items())
    for name, colour in list(zip(mesh.names, colours, strict=True))[
        : 0 if gridded else _MOST_NAMES
    ]:
        material = study.materials[name]
        note = f" ({material.kind})" if isinstance(material, Obstacle) else ""
        entries.append((_short(name) + note, Patch(fc=colour, ec="0.4")))
    labels, artists = zip(*entries, strict=True)
    legend = ax.figure.legend(artists, len(labels) * ["-"], loc="outside right center")
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)  # a name may begin with _ or hold $
    _save(ax, path)


def draw_traces(path: Path, gather: Gather) -> None:
    """Draw all traces to one scale: a few as curves, and many as an image."""
    count, peak = len(gather.pressure), float(abs(gather.pressure).max()) or 1.0
    ax = _timeline(float(np.clip(1.8 + 0.45 * count, 3.5, 8)), gather.times[-1])
    rows = np.arange(count)
    if count == 1:
        ax.plot(gather.times, gather.pressure[0], "k", lw=0.9)
        ax.set_ylabel("pressure (Pa)")
        ax.set_title(_short(gather.stations.labels[0]), parse_math=False)
        return _save(ax, path)
    if count <= _MOST_TRACES:
        ax.plot(gather.times, rows - gather.pressure.T / peak, "k", lw=0.9)
        ax.invert_yaxis()
        ax.set_title(f"pressure: the rows are {EngFormatter('Pa')(float(f'{peak:.3g}'))} apart")
    else:
        limit = float(np.median(abs(gather.pressure).max(axis=1))) or peak
        extent = 0, gather.times[-1], count - 0.5, -0.5
        image = ax.imshow(gather.pressure, COLOURS, aspect="auto", extent=extent)
        image.set_clim(-limit, limit)
        ax.figure.colorbar(image, ax=ax, label="pressure (Pa)", format=EngFormatter())
        rows = rows[:: count // _MOST_NAMES]
    labels = gather.stations.labels
    ax.set_yticks(rows, [_short(labels[k]) for k in rows], parse_math=False)
    _save(ax, path)


def draw_energy(path: Path, times: np.ndarray, energies: np.ndarray, label: str) -> None:
    """Draw the history of the energy."""
    ax = _timeline(3.5, times[-1])
    ax.plot(times, energies, "k.-", clip_on=False)
    ax.set(ylabel=label, ylim=(0, None))
    _save(ax, path)


def draw_map(path: Path, study: Study, gathered: Map, frequency: float | None) -> None:
    """Draw a map: in dB if the case asks for a transmission loss. Collective."""
    ax = _map(study.frame.box) if study.comm.rank == 0 else None
    decibels = _DECIBELS if frequency and study.case.output.transmission_loss else None
    plot_map(gathered, ax, frequency=frequency, decibels=decibels, corners=study.frame.box)
    with collective(study.comm):
        if ax:
            ax.set_title(EngFormatter("Hz")(frequency) if frequency else "")
            _draw_markers(ax, study)
            _save(ax, path)


def draw_losses(
    path: Path, lines: Sequence[np.ndarray], frequencies: np.ndarray, losses: np.ndarray
) -> None:
    """Draw transmission losses of shape (points, frequencies), along the lines of those points."""
    ax = Figure((8, 4), layout="constrained").add_subplot(ylabel="transmission loss (dB re 1 m)")
    # Against the coordinate that changes along all lines, or else the distance along each.
    ways = {int(np.ptp(line, axis=0).argmax()) for line in lines}
    k = ways.pop() if len(ways) == 1 else None
    parts = np.split(losses, np.cumsum([len(line) for line in lines])[:-1])
    for line, part in zip(lines, parts, strict=True):
        along = np.hypot(*(line - line[0]).T) if k is None else line[:, k]
        for f, loss in zip(frequencies, part.T, strict=True):
            ax.plot(along, loss, lw=1, label=f"{f:g} Hz, from ({line[0, 0]:g}, {line[0, 1]:g})")
    ax.set_xlabel(f"{'distance along the line' if k is None else 'xy'[k]} (m)")
    ax.invert_yaxis()
    if len(ax.lines) <= _MOST_NAMES:
        ax.legend()
    _save(ax, path)


def animate(path: Path, frames: Sequence[Path]) -> None:
    """Join some pictures, or evenly many of them, into a GIF that loops."""
    # Choosing colours for each frame would be the slow part, and they are known.
    greys = np.append(np.linspace(0, 0.93, 40), 1).repeat(4).reshape(-1, 4)
    colours = [colormaps[COLOURS](np.linspace(0, 1, 201)), greys, to_rgba_array(["gold", "g"])]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * np.vstack(colours)[:, :3]).astype(np.uint8).tobytes())

    def load(frame: Path) -> Image.Image:
        with Image.open(frame) as image:
            return image.convert("RGB").quantize(palette=palette, dither=Image.Dither.NONE)

    first, *rest = frames[:: -(-len(frames) // _MOST_FRAMES)]
    pause = int(np.clip(5000 / len(frames), 40, 250))
    with replacing(path) as draft:
        load(first).save(
            draft,
            save_all=True,
            append_images=map(load, rest),
            duration=pause,
            loop=0,
            optimize=False,
        )


def _map(corners: np.ndarray, size: float = 7.0) -> Axes:
    """Axes for a box, in a figure of about its proportions."""
    sides = np.ptp(corners, axis=0)
    width, height = size * np.maximum(sides / sides.max(), 0.25)
    return Figure((width + 2.2, height + 1.0), _DPI, layout="compressed").add_subplot()


def _timeline(height: float, end: float) -> Axes:
    ax = Figure((8, height), layout="constrained").add_subplot(xlabel="time", xlim=(0, end or 1))
    ax.xaxis.set_major_formatter(EngFormatter("s"))
    return ax


def _draw_markers(ax: Axes, study: Study) -> dict[str, object]:
    handles: dict[str, object] = {}
    style: dict[str, Any] = {"ls": "", "mec": "black", "mew": 0.6, "clip_on": False, "zorder": 5}
    if count := len(study.stations.points):
        size = 7 if count <= _MOST_TRACES else 3.5
        (handles["receiver"],) = ax.plot(*study.stations.points.T, "gv", ms=size, **style)
    if len(study.source_points):
        (handles["source"],) = ax.plot(*study.source_points.T, "*", c="gold", ms=12, **style)
    for source in study.sources:
        if isinstance(source, Transducer):
            path = as_real(outline_of(source)).T
            (handles["transducer"],) = ax.plot(*path, c="gold", lw=2, scalex=False, scaley=False)
    return handles


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:11]}...{name[-10:]}"


def _save(ax: Axes, path: Path) -> None:
    assert isinstance(ax.figure, Figure)
    with replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        ax.figure.savefig(draft, dpi=_DPI, pil_kwargs={"compress_level": 2})
