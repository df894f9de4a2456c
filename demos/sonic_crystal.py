# # The band gap of a sonic crystal
#
# Hard rods stand in air on a square lattice of period $a$. Near the Bragg frequency $c / 2a$ the
# echoes of all rows add up, and a band of frequencies cannot pass. One short pulse gives the whole
# transmission spectrum: it is the spectrum behind the crystal over that of the incident wave.
#
# At normal incidence the planes midway between the rods are planes of symmetry, so one period
# between hard walls stands for the whole crystal.

# +
from mpi4py import MPI

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Circle

import dolfinx_unfitted as du
from exact.crystal import Crystal
from support import Report

report = Report("rows", "unknowns", "steps", "least transmission", "error", size=(12, 5))
period, radius, air = 0.1, 0.035, du.Material(rho=1.2, c=343.0)
rows, t_end = (3, 0.015) if report.quick else (6, 0.08)
# -

# The wave enters by the PML on the left, and what is transmitted leaves by that on the right.

# +
box = [(-2 * period, -period / 2), ((rows + 1) * period, period / 2)]
rods = {f"rod {k}": du.Circle((k * period, 0), radius) for k in range(rows)}
pml = du.PML()
corners, cells = pml.pad(box, (2 * (rows + 3), 2), sides=["left", "right"])
mesh = du.create_mesh(MPI.COMM_WORLD, corners, cells, rods)

wavelet = du.Ricker(1100.0)
problem = du.AcousticProblem(
    mesh,
    {"background": air} | dict.fromkeys(rods, du.Obstacle("hard")),
    degree=4,
    sources=[du.PlaneWave((1, 0), wavelet)],
    boundary={"left": pml, "right": pml, "bottom": "hard", "top": "hard"},
)
# -

# One receiver behind the crystal gives the spectrum, and a grid of them the pictures. The run is
# long because the crystal rings at the edges of the gap.

# +
times = np.arange(0, t_end, 1e-4)
x, y = np.meshgrid(np.linspace(box[0][0], box[1][0], 24 * (rows + 3)), np.linspace(0, 0.05, 13))
in_air = np.hypot(x - period * np.clip(np.round(x / period), 0, rows - 1), y) > radius
behind = du.Receivers([(box[1][0], period / 4)], times)
grid = du.Receivers(np.c_[x[in_air], y[in_air]], times)
solution = problem.solve(t_end, callbacks=[behind, grid])


def response(receivers, frequencies):
    """The complex pressure at each receiver and frequency, for an incident wave of 1 Pa."""
    waves = np.exp(2j * np.pi * np.outer(times, frequencies))
    return receivers.pressure @ waves / (wavelet(times) @ waves)


# -

# The reference expands the field around each rod in Bessel functions, frequency by frequency. The
# error is the largest difference in the transmitted amplitude.

# +
frequencies = np.linspace(200, 2800, 14 if report.quick else 131)
crystal = Crystal(period, radius, air.c)
found = abs(response(behind, frequencies)[0])
exact = np.array([crystal.transmission(f, rows) for f in frequencies])
gap = frequencies[[crystal.in_gap(f) for f in frequencies]]
least, error = f"{20 * np.log10(found.min()):.1f} dB", f"{abs(found - exact).max():.1e}"
report.row(rows, problem.num_unknowns, solution.num_steps, least, error)

axes = report.figure.subplot_mosaic([["spectrum", 800], ["spectrum", 1600]])
ax = axes.pop("spectrum")
ax.axvspan(gap[0], gap[-1], color="0.9", label="band gap of the endless lattice")
ax.plot(frequencies, 20 * np.log10(found), label="from one pulse")
ax.plot(frequencies[::3], 20 * np.log10(exact[::3]), "k.", label="Bessel series")
ax.set(title=f"Transmission through {rows} rows", xlabel="frequency (Hz)", ylabel="dB")
report.figure.legend(loc="outside lower left", ncols=3)
colours = colormaps["magma"].with_extremes(bad="0.7")
for frequency, ax in axes.items():
    half = np.full(x.shape, np.nan)
    half[in_air] = abs(response(grid, [frequency])[:, 0])
    field = np.tile(np.vstack([half[:0:-1], half[:-1]]), (3, 1))
    extent = (x.min(), x.max(), -1.5 * period, 1.5 * period)
    image = ax.imshow(field, extent=extent, clim=(0, 2), cmap=colours)
    for centre in period * (np.argwhere(np.ones((rows, 3))) - (0, 1)):
        ax.add_patch(Circle(centre, radius, color="0.7"))
    ax.set(title=f"Amplitude at {frequency} Hz", ylabel="y (m)")
ax.set_xlabel("x (m)")
report.figure.colorbar(image, ax=list(axes.values()), label="Pa", shrink=0.8)
report.save()
# -
