# # A gridded model with a sharp salt body
#
# Velocity models come as grids, and a grid can draw the flank of a salt body only as a staircase.
# Here the sediments are a `Raster`, the salt has a raster of its own, and the outline between them
# is a curve. The same shot is then fired over the model with the salt painted into the grid, to
# show what the staircase does to the echoes. The model is made up, and its rocks are fluids.

# +
from mpi4py import MPI

import numpy as np
import shapely
from scipy.interpolate import CubicSpline

import dolfinx_unfitted as du
from support import Report

report = Report("model", "unknowns", "steps", "error", size=(13, 6))
box, pixel = np.array([(0, -2000), (4000, 0)]), 40.0
x, y = np.meshgrid(np.arange(0, 4000, pixel) + pixel / 2, -np.arange(0, 2000, pixel) - pixel / 2)
# -

# The first row of a raster is its top. The sediments grow faster with depth, in beds that arch over
# the salt. Their density follows Gardner's rule, $\rho = 310\, c^{1/4}$.

depth = -y + 260 * np.exp(-(((x - 2300) / 800) ** 2)) * np.tanh(-y / 700)
sediments = 1600 + 0.7 * depth + 130 * np.sin(depth / 70) * np.tanh(depth / 500) ** 2
salt = 4450 + 120 * np.sin(x / 230) * np.cos(y / 170)


def rock(speeds, densities):
    return du.Material(rho=du.Raster(densities, box), c=du.Raster(speeds, box))


# A raster inside a shape is simply the material of that region.

outline = [(1900, -1650), (2000, -1300), (1700, -950), (2250, -720), (2900, -900), (2750, -1300)]
outline += [(2900, -1650), (2400, -1780)]
knots = CubicSpline(np.arange(9), [*outline, outline[0]], bc_type="periodic")
sharp = (
    {"salt": du.Curve(lambda t: knots(8 * t).T)},
    {
        "background": rock(sediments, 310 * sediments**0.25),
        "salt": du.Material(rho=2160.0, c=du.Raster(salt, box)),
    },
)
inside = shapely.contains_xy(shapely.Polygon(knots(np.linspace(0, 8, 400))), x, y)
speeds = np.where(inside, salt, sediments)
painted = {}, {"background": rock(speeds, np.where(inside, 2160.0, 310 * sediments**0.25))}

# `create_problem` looks at how rough each raster is, and chooses the cells for that too.

# +
gun, wavelet = (1400.0, -40.0), du.Ricker(2.5 if report.quick else 7.0)
times = np.arange(0, 2.0, 0.004)


class Snapshot:
    """A callback that keeps the solution at one time."""

    times = (0.85,)

    def __call__(self, solution):
        self.solution = solution


def shot(model, accuracy, *callbacks):
    problem = du.create_problem(
        MPI.COMM_WORLD,
        box,
        *model,
        sources=[du.PointSource(gun, wavelet)],
        accuracy=accuracy,
        duration=times[-1],
        boundary=dict.fromkeys(["left", "right", "bottom"], du.PML()) | {"top": "soft"},
    )
    streamer = du.Receivers(np.linspace((2000, -40), (4000, -40), 201), times)
    solution = problem.solve(times[-1], callbacks=[streamer, *callbacks])
    return streamer.pressure, problem.num_unknowns, solution.num_steps


# -

# The errors are relative, in $\ell^2$, against a finer run on the sharp model.

snapshot, gathers = Snapshot(), {}
reference, *_ = shot(sharp, 1e-3, snapshot)
for name, model in {"painted": painted, "sharp": sharp}.items():
    gathers[name], *cost = shot(model, 1e-2)
    error = np.linalg.norm(gathers[name] - reference) / np.linalg.norm(reference)
    report.row(name, *cost, f"{error:.1e}")

# The gathers are scaled by the time, and the errors are drawn ten times as strong.

axes = report.figure.subplot_mosaic(
    [["model", "gather", "painted"], ["field", "gather", "sharp"]], width_ratios=(2, 1, 1)
)
image = axes["model"].imshow(speeds, "YlGnBu", extent=tuple(box.T.ravel()))
report.figure.colorbar(image, label="speed (m/s)")
axes["model"].plot(*knots(np.linspace(0, 8, 400)).T, "r", lw=1)
axes["model"].set(title="The painted model, and the sharp outline", ylabel="y (m)")
du.io.plot_pressure(snapshot.solution, axes["field"])
limit = np.quantile(abs(reference * times), 0.98)
panels = {"gather": ("Shot gather", reference)}
panels |= {name: (f"Error, {name}", 10 * (found - reference)) for name, found in gathers.items()}
for name, (title, traces) in panels.items():
    style = {"extent": (2000, 4000, times[-1], 0), "aspect": "auto", "clim": (-limit, limit)}
    axes[name].imshow((traces * times).T, "gray", **style)
    axes[name].set(title=title, xlabel="x (m)", ylabel="time (s)")
for name in ("model", "field"):
    axes[name].set_aspect("auto")
    axes[name].plot(*gun, "k*", ms=10, clip_on=False)
report.save()
