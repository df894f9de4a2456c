# # Shaping a lens
#
# A flat transducer sends a burst through a disc of acrylic into water. Which face of that disc
# gives the strongest focus at a given point on the axis? Rays say an ellipse, as in
# [An ultrasound lens](ultrasound_lens.md), but they know nothing of diffraction or of the echoes in
# the lens. Here the face's height is a polynomial in $r^2$, and the search is for the most of
#
# $$
# G = \Big( \sum_t p(\text{focus}, t)^2 \Big/ \sum_t (\rho c\, v(t))^2 \Big)^{1/2},
# $$
#
# the gain over a plane wave in water with the transducer's velocity $v$. The acrylic is taken as a
# fluid, without shear waves. See [Gradients](../gradients.md).

# +
import warnings

from mpi4py import MPI

import numpy as np
from scipy import interpolate, optimize

import dolfinx_unfitted as du
from support import Report

report = Report("face", "evaluations", "gain", "error", size=(11, 4.6))
water, acrylic = du.Material(rho=1000.0, c=1480.0), du.Material(rho=1180.0, c=2730.0)
mm, frequency = 1e-3, 0.1e6 if report.quick else 0.4e6
radius, focus, burst = 9 * mm, 20 * mm, du.ToneBurst(frequency, cycles=3)
box = np.array([(0, 0), (12, 24)]) * mm
times = np.arange(0, 22 * mm / water.c + 5 / frequency, 1 / (6 * frequency))
plane = np.sum((water.rho * water.c * burst(times)) ** 2)
# -

# The box's left side is the axis, and its bottom a rigid baffle, in which the transducer is a
# piston. The unknowns are the polynomial's Bernstein coefficients in mm, which bound its height.
# A `Polygon` is smooth at the vertices of the face, and has corners at the rim.

# +
radii = np.linspace(-radius, radius, 41)
basis = mm * interpolate.BPoly(np.eye(4)[:, None], [0, 1])((radii / radius) ** 2)


def outline(x):
    return np.vstack([np.c_[radii, basis @ x], [(radius, -mm), (-radius, -mm)]])


def create(x, accuracy):
    return du.create_problem(
        MPI.COMM_WORLD,
        box,
        {"lens": du.Polygon(outline(x), corner_degrees=45)},
        {"background": water, "lens": acrylic},
        sources=[du.Transducer([(0, 0), (radius, 0)], burst)],
        boundary={"bottom": "hard", "right": du.PML(), "top": du.PML()},
        axis="left",
        accuracy=accuracy,
        duration=times[-1],
    )


# -

# A misfit may be any function of the traces. This one is $-G$. The chain rule takes the derivatives
# in the vertices to those in the coefficients.


# +
def loss(pressure):
    gain = np.sqrt(np.sum(pressure**2) / plane)
    return -gain, -pressure / (gain * plane)


def objective(x):
    gradient = create(x, 3e-2).gradient(du.Receivers([(0, focus)], times), loss)
    return gradient.value, gradient.shape("lens")["geometry"][:-2, 1] @ basis


# -

# The search starts from the ellipse of the rays, 2 mm thick on the axis, and finds the best face
# near that one. The aperture is only five wavelengths wide, so diffraction still leaves the
# brightest spot short of the point that is asked for.

# +
ratio = water.c / acrylic.c
angles = np.linspace(0, np.arccos(ratio), 200)
rays = (focus - 2 * mm) * (1 - ratio) / (1 - ratio * np.cos(angles))
ellipse = np.interp(abs(radii), rays * np.sin(angles), focus - rays * np.cos(angles))
start = np.linalg.lstsq(basis, ellipse)[0]
options = {"ftol": 3e-3, "maxiter": 1 if report.quick else 12}
best = optimize.minimize(objective, start, jac=True, bounds=[(0.5, 12)] * 4, options=options)
# -

# The gains in the table are from a finer grid. The error is how far off they were on the grid of
# the search, which shows that it has not fed on the errors of that grid.

# +
axes, counts = report.figure.subplots(1, 2), (1, best.nfev)
r, z = np.linspace(*box, 20 if report.quick else 60).T
points = np.stack(np.meshgrid(r, z), axis=-1).reshape(-1, 2)
for ax, name, x, count in zip(axes, ("rays", "found"), (start, best.x), counts, strict=True):
    coarse, fine = (du.Receivers([(0, focus)], times) for _ in range(2))
    everywhere = du.Receivers(points, times)
    with warnings.catch_warnings():  # The picture may be less accurate at the lens's corners.
        warnings.filterwarnings("ignore", "The receiver .* too close to an outline")
        create(x, 3e-2).solve(times[-1], callbacks=[coarse, everywhere])
    create(x, 1e-2 if report.quick else 3e-3).solve(times[-1], callbacks=[fine])
    rough, gain = (-loss(receivers.pressure)[0] for receivers in (coarse, fine))
    report.row(name, count, f"{gain:.2f}", f"{abs(rough / gain - 1):.1e}")

    field = np.sqrt(np.sum(everywhere.pressure**2, axis=1) / plane).reshape(len(z), len(r))
    extent = np.array([-r[-1], r[-1], 0, z[-1]]) / mm
    style = {"origin": "lower", "extent": extent, "vmin": 0, "vmax": -1.4 * best.fun}
    image = ax.imshow(np.c_[field[:, :0:-1], field], "magma", interpolation="bicubic", **style)
    ax.fill(*outline(x).T / mm, fill=False, color="w", lw=0.8)
    ax.plot(0, focus / mm, "c+")
    ax.set(title=f"{name}: gain {gain:.1f}", xlabel="r (mm)", ylabel="z (mm)", ylim=extent[2:])
report.figure.colorbar(image, ax=axes, label="gain", shrink=0.8)
report.save()
# -
