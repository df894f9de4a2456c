# # Finding an inclusion
#
# Four sources and a ring of receivers surround a lump of tissue of unknown outline and speed.
# The outline is a spline through points in fixed directions, at the distances $r_k$ from the
# middle. The best fit to the traces $d$ is the least of
#
# $$
# J(r, c) = \frac{\sum (p - d)^2}{\sum d^2},
# $$
#
# summed over the shots, the receivers and the times. `problem.gradient` gives $J$ with its
# derivatives in all the points and in the speed, and SciPy does the rest. See
# [Gradients](../gradients.md).

# +
from mpi4py import MPI

import numpy as np
import shapely
from scipy import interpolate, optimize

import dolfinx_unfitted as du
from support import Report

report = Report("evaluations", "misfit", "noise", "speed (m/s)", "error", size=(14, 4.2))
mm, water = 1e-3, du.Material(rho=1000, c=1500)
frequency, count, shots = (0.08e6, 8, 2) if report.quick else (0.25e6, 16, 4)
box, wavelength = np.array([(-12, -12), (12, 12)]) * mm, water.c / frequency
times = np.arange(0, 24 * mm / water.c + 3 / frequency, 1 / (8 * frequency))


def around(n, start=0.0):
    """Unit vectors in n directions, the first at a fraction of their spacing."""
    angles = 2 * np.pi * (np.arange(n) + start) / n
    return np.c_[np.cos(angles), np.sin(angles)]


listeners, directions = 11 * mm * around(24, 0.5), around(count)
sources = [du.PointSource(x, du.Ricker(frequency)) for x in 11 * mm * around(shots, 0.5)]


def each_shot(shape, speed, accuracy):
    """One problem, with each source in turn, and new receivers."""
    materials = {"background": water, "lump": du.Material(rho=1100, c=speed)}
    options = {"sources": sources, "accuracy": accuracy, "duration": times[-1]}
    problem = du.create_problem(MPI.COMM_WORLD, box, {"lump": shape}, materials, **options)
    for source in sources:
        problem.sources = [source]
        yield problem, du.Receivers(listeners, times)


# -

# The data come from a formula that no such spline follows exactly, on a finer grid, and have noise
# of 1% of their root mean square.


# +
def truth(s):
    angle = 2 * np.pi * s
    r = (5 + 0.8 * np.cos(2 * angle - 1) + 0.6 * np.sin(3 * angle)) * mm
    return 0.6 * mm + r * np.cos(angle), -0.4 * mm + r * np.sin(angle)


clean = []
for problem, receivers in each_shot(du.Curve(truth), 1650, 1e-3 if report.quick else 1e-4):
    problem.solve(times[-1], callbacks=[receivers])
    clean.append(receivers.pressure)
data = clean + 0.01 * np.std(clean) * np.random.default_rng(0).normal(size=np.shape(clean))
power, history = np.sum(data**2), []
# -

# The unknowns are in mm and in units of 50 m/s, which change the traces about equally. Gradients of
# several shots add up. The search starts from a circle, which is only a little faster than water.


# +
def distance_from(observed):
    return lambda p: (np.sum((p - observed) ** 2) / power, 2 * (p - observed) / power)


def objective(x):
    runs = each_shot(du.Spline(x[:-1, None] * mm * directions), 50 * x[-1], 1e-2)
    gradient = sum(
        problem.gradient(receivers, distance_from(observed), materials=["lump"])
        for (problem, receivers), observed in zip(runs, data, strict=True)
    )
    history.append(gradient.value)
    outward = np.vecdot(gradient.shape("lump")["points"], directions)
    return gradient.value, np.append(mm * outward, 50 * gradient.material("lump")["c"])


start, bounds = np.append(np.full(count, 4.0), 1550 / 50), [(2, 9)] * count + [(30, 36)]
options = {"ftol": 1e-7, "gtol": 0, "maxiter": 4 if report.quick else 25}
best = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options)
# -

# The error is the farthest that either outline strays from the other, in wavelengths in water at
# the wavelet's peak frequency. The noise is the misfit that the true lump has.


# +
def outline(x):
    """The curve that `Spline` draws, in mm."""
    points = (x[:-1, None] * directions)[[*range(count), 0]]
    lengths = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    spline = interpolate.CubicSpline(lengths, points, bc_type="periodic")
    return spline(np.linspace(0, lengths[-1], 400))


true, noise = np.transpose(truth(np.linspace(0, 1, 400))) / mm, np.sum((data - clean) ** 2) / power
error = shapely.hausdorff_distance(*shapely.linestrings([true, outline(best.x)])) * mm / wavelength
report.row(best.nfev, f"{best.fun:.2e}", f"{noise:.2e}", f"{50 * best.x[-1]:.1f}", f"{error:.1e}")

left, middle, right = report.figure.subplots(1, 3)
left.fill(*true.T, color="0.8", label="true, 1650 m/s")
left.plot(*outline(start).T, "k:", label="start")
left.plot(*outline(best.x).T, "C3", label="found")
left.plot(*listeners.T / mm, "C0v", ms=4)
left.plot(*np.transpose([source.position for source in sources]) / mm, "C1*", ms=10)
left.set(title="Outlines", xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
left.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
limit, extent = abs(data[0]).max() / 3, (0, times[-1] * 1e6, len(listeners) + 0.5, 0.5)
middle.imshow(data[0], "RdBu_r", vmin=-limit, vmax=limit, extent=extent, aspect="auto")
middle.set(title="The data of one shot", xlabel="t (µs)", ylabel="receiver")
right.semilogy(range(1, len(history) + 1), history, "o-")
right.axhline(noise, color="k", ls=":", label="noise")
right.set(title="Misfit", xlabel="evaluation")
right.legend()
report.save()
# -
