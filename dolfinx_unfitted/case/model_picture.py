"""The picture of a case's gridded properties, as the solver sees them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io.plots import draw_interfaces
from dolfinx_unfitted.model.raster import Raster
from dolfinx_unfitted.model.slips import properties_of

__all__ = ["draw_model"]

_LABELS = {"c": "speed (m/s)", "rho": "density (kg/m³)", "db_per_cm": "loss (dB/cm)", "q": "Q"}
_PIXELS = 250_000


def draw_model(ax: Axes, study: Study) -> bool:
    """Draw each property that has a grid: the first in some axes, and the others below them.

    Returns:
        Whether there is any.
    """
    mesh, padded = study.mesh.induced, study.frame.padded
    regions = [properties_of(study.materials[name]) for name in mesh.names]
    keys = [key for key in _LABELS if any(isinstance(r.get(key), Raster) for r in regions)]
    if not keys:
        return False
    figure, sides = ax.figure, padded[1] - padded[0]
    assert isinstance(figure, Figure)
    figure.set_figheight(figure.get_figheight() * len(keys))
    rows = figure.add_gridspec(len(keys))
    ax.set_subplotspec(rows[0])
    axes = [ax, *(figure.add_subplot(rows[k], sharex=ax, sharey=ax) for k in range(1, len(keys)))]

    counts = np.clip(sides * np.sqrt(_PIXELS / sides.prod()), 50, 2000).astype(int)
    lines = (np.linspace(a, b, 2 * n + 1)[1::2] for a, b, n in zip(*padded, counts, strict=True))
    points = np.stack(np.meshgrid(*lines), axis=2)
    found = mesh.regions[mesh.locate(points.reshape(-1, 2))].reshape(points.shape[:2])
    points = np.clip(points, *study.frame.box)
    for panel, key in zip(axes, keys, strict=True):
        values = np.full(found.shape, np.nan)
        for region in np.unique(found):
            value, inside = regions[region].get(key, np.nan), found == region
            values[inside] = value(points[inside].T) if callable(value) else value
        image = panel.imshow(values, "YlGnBu", origin="lower", extent=tuple(padded.T.ravel()))
        figure.colorbar(image, ax=panel, label=_LABELS[key])
        draw_interfaces(panel, mesh)
        panel.set(xlabel="x (m)", ylabel="y (m)")
    return True
