# # An ultrasound lens
#
# Sound is faster in acrylic than in water, so a lens that focuses it is concave. A plane wave that
# enters by the flat face leaves the hollow one towards a single point if that face is an ellipse,
#
# $$
# r(\theta) = \frac{F (1 - e)}{1 - e \cos\theta}, \qquad
# e = \frac{c_\text{water}}{c_\text{acrylic}},
# $$
#
# in polar coordinates about the focus, a distance $F$ behind the lens. All rays then arrive there
# together. Diffraction and the echoes inside the lens decide how sharp the focus really is. The
# acrylic is taken as a fluid, without shear waves.

# +
from mpi4py import MPI

import numpy as np
from scipy.signal import hilbert

import dolfinx_unfitted as du
from exact import PlaneWaveOnCylinder
from support import Report

report = Report("unknowns", "steps", "peak gain", "at x (mm)", "error", size=(14, 3.6))
water, acrylic = du.Material(rho=1000.0, c=1480.0), du.Material(rho=1180.0, c=2730.0)
materials = {"background": water, "lens": acrylic}
mm, frequency = 1e-3, 0.15e6 if report.quick else 1e6
focus, eccentricity = 25 * mm, water.c / acrylic.c
# -

# An outline joins points and curves. The hollow face is a function of a parameter in [0, 1].


# +
def face(s):
    angle = 0.7 * (2 * s - 1)
    r = focus * (1 - eccentricity) / (1 - eccentricity * np.cos(angle))
    return focus - r * np.cos(angle), r * np.sin(angle)


rim = face(1.0)[1] + 1.5 * mm
corners = [(face(1.0)[0], rim), (-2 * mm, rim), (-2 * mm, -rim), (face(0.0)[0], -rim)]
lens = du.Outline([face, *corners])
# -

# The burst has a peak of 1 Pa. `choose_resolution` picks the degree and the cells from its
# spectrum, and `PML.pad` puts the absorbing layer around the box.

# +
box, burst = np.array([(-5, -18), (40, 18)]) * mm, du.ToneBurst(frequency, cycles=3)
times = np.arange(0, 45 * mm / water.c + 3 / frequency, 1 / (6 * frequency))
chosen = du.choose_resolution(box, materials, burst, accuracy=1e-2, duration=times[-1])
axis = np.linspace(box[0], box[1], 181) * (1, 0)


def run(shape, *callbacks):
    """The problem, its solution at the end, and the pressure along the axis at all times."""
    mesh = du.create_mesh(MPI.COMM_WORLD, *du.PML().pad(box, chosen.cells), {"lens": shape})
    sources, on_axis = [du.PlaneWave((1, 0), burst)], du.Receivers(axis, times)
    problem = du.AcousticProblem(
        mesh, materials, degree=chosen.degree, sources=sources, boundary=du.PML()
    )
    return problem, problem.solve(times[-1], callbacks=[on_axis, *callbacks]), on_axis.pressure


# -

# The lens has no exact solution, but a round rod of acrylic has. Its relative error along the axis
# checks the resolution, and is the error in the table.

# +
centre, radius, media = (5 * mm, 0), 7 * mm, [(m.rho, m.c) for m in (acrylic, water)]
exact = PlaneWaveOnCylinder(burst, (1, 0), box[0], centre, radius, *media, tolerance=1e-4)
*_, pressure = run(du.Circle(centre, radius))
truth = exact.pressure(axis.T, times)
error = np.linalg.norm(pressure - truth) / np.linalg.norm(truth)
# -

# The gain is the peak of the envelope. Rays meet at 25 mm, and diffraction moves the peak a little
# towards the lens.

# +
x, y = np.linspace(*box, 50 if report.quick else 181).T
points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
everywhere = du.Receivers(points, times)
problem, solution, pressure = run(lens, everywhere)
peaks = abs(hilbert(pressure)).max(axis=1)
gain, where = f"{peaks.max():.2f}", f"{axis[peaks.argmax(), 0] / mm:.1f}"
report.row(problem.num_unknowns, solution.num_steps, gain, where, f"{error:.1e}")

left, middle, right = report.figure.subplots(1, 3)
fields = everywhere.pressure.reshape(len(y), len(x), -1)
now = times.searchsorted(13 * mm / water.c + burst.delay)
outline = np.vstack([np.transpose(face(np.linspace(0, 1, 99))), corners]) / mm
for ax, field, title, style in (
    (left, fields[..., now], f"Pressure at {times[now] * 1e6:.1f} µs", ("RdBu_r", -1.5, 1.5, "k")),
    (middle, abs(hilbert(fields)).max(axis=2), "Peak pressure", ("magma", 0, None, "w")),
):
    image = ax.imshow(field, style[0], vmin=style[1], vmax=style[2], extent=box.T.ravel() / mm)
    ax.fill(*outline.T, fill=False, color=style[3], lw=0.8)
    ax.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
    report.figure.colorbar(image, ax=ax, label="Pa", shrink=0.8)
right.plot(axis[:, 0] / mm, peaks)
right.axvline(focus / mm, color="k", ls=":", label="geometrical focus")
right.set(title="Peak pressure on the axis", xlabel="x (mm)", ylabel="Pa")
right.legend()
report.save()
# -
