# # A seismic shot over a salt body
#
# An air gun fires just under the surface of the sea, and a streamer of hydrophones records the
# echoes of three folded layers and of a salt dome that pierces one of them. The surface is soft.
# The other sides are PMLs, so the model goes on for ever. The rocks are taken as fluids.

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from exact import point_source_pressure
from support import Report

report = Report("check", "unknowns", "steps", "error", size=(13, 6))
box = np.array([(0, -2500), (5000, 0)])
materials = {
    "background": du.Material(rho=1025.0, c=1500.0),
    "mud": du.Material(rho=1800.0, c=1900.0),
    "shale": du.Material(rho=2200.0, c=2500.0),
    "limestone": du.Material(rho=2500.0, c=3400.0),
    "salt": du.Material(rho=2160.0, c=4500.0),
}
# -

# Each layer is everything below its top, and paints over those before it. A PML is matched only
# to level layers, so the folds die out towards the sides of the box.


# +
def horizon(depth, fold, phase):
    def height(x):
        s = np.clip(x / 5000, 0, 1)
        return -depth + fold * np.sin(np.pi * s) ** 2 * np.sin(9 * s + phase)

    return height


tops = {
    "mud": horizon(710, 60, 0),
    "shale": horizon(1180, 130, 2),
    "limestone": horizon(1910, 150, 3),
}
dome = [(2500, -2150), (2620, -1800), (2450, -1520), (2900, -1340), (3450, -1450), (3420, -1780)]
dome += [(3600, -2150), (3050, -2280)]
regions = {name: du.Below(top) for name, top in tops.items()} | {"salt": du.Spline(dome)}
# -

# The source injects volume, in m²/s for each metre of its line.

# +
wavelet = du.Ricker(3.0 if report.quick else 8.0)
times = np.arange(0, 1.4 if report.quick else 3.0, 0.004)
chosen = du.choose_resolution(box, materials, wavelet, accuracy=1e-2, duration=times[-1])
open_sides = ["left", "right", "bottom"]
corners, cells = du.PML().pad(box, chosen.cells, sides=open_sides)
mesh = du.create_mesh(MPI.COMM_WORLD, corners, cells, regions, refine=chosen.refine)

gun = (1800.0, -30.0)
problem = du.AcousticProblem(
    mesh,
    materials,
    degree=chosen.degree,
    sources=[du.PointSource(gun, wavelet)],
    boundary=dict.fromkeys(open_sides, du.PML()) | {"top": "soft"},
)
streamer = du.Receivers(np.linspace((0, -30), (5000, -30), 401), times)
in_salt = du.Receivers([(3000, -1700)], times)


class Snapshot:
    """A callback that keeps the solution at one time."""

    times = (1.15,)

    def __call__(self, solution):
        self.solution = solution


snapshot = Snapshot()
solution = problem.solve(times[-1], callbacks=[streamer, in_salt, snapshot])
# -

# Until the sea bed echoes, the streamer hears the gun and its negative image above the surface,
# for which the Green's function is exact. And by reciprocity, a source in the salt gives the same
# trace at the gun as the gun gave there. Each error is relative, in $\ell^2$.


# +
def add_row(check, found, expected):
    error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    report.row(check, problem.num_unknowns, solution.num_steps, f"{error:.1e}")


if not report.quick:
    problem.sources, at_gun = (
        [du.PointSource(in_salt.points[0], wavelet)],
        du.Receivers([gun], times),
    )
    problem.solve(times[-1], callbacks=[at_gun])
    add_row("reciprocity", at_gun.pressure, in_salt.pressure)

near = abs(abs(streamer.points[:, 0] - gun[0]) - 800) < 20
early = times < np.hypot(780, 2 * (650 - 30)) / 1500 + 0.4 / wavelet.frequency
direct, ghost = (
    point_source_pressure(streamer.points[near].T, times[early], p, wavelet, rho=1025, c=1500)
    for p in (gun, (gun[0], -gun[1]))
)
add_row("direct wave", streamer.pressure[near][:, early], direct - ghost)
# -

# The gather is scaled by the time, as is usual, to make up for the spreading of the waves.

axes = report.figure.subplot_mosaic([["mesh", "gather"], ["field", "gather"]])
(left, bottom), (right, top) = box
mesh.plot(axes["mesh"]).set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)")
axes["mesh"].set_title("Mesh")
du.io.plot_pressure(snapshot.solution, axes["field"])
for name in ("mesh", "field"):
    axes[name].plot(*gun, "k*", ms=10, clip_on=False)
gather = (streamer.pressure * times).T
limit = np.quantile(abs(gather), 0.98)
extent = (left, right, times[-1], 0)
axes["gather"].imshow(gather, "gray", extent=extent, aspect="auto", clim=(-limit, limit))
axes["gather"].set(title="Shot gather", xlabel="x (m)", ylabel="time (s)")
report.save()
