# # Sound over a sloping sea bed
#
# A point source at 25 Hz lies 60 m deep, over a made-up shelf that shoals from 160 m to 40 m. With
# `axis="left"` the sound spreads in three dimensions, as it does in the sea. The surface is soft.
# The bottom is a faster fluid that loses 0.5 dB in a wavelength, which is $Q = 54.6$.
#
# The water traps a few modes. As it shoals they are cut off one by one, and each leaves as a beam
# into the bottom. The transmission loss is
#
# $$
# \mathrm{TL} = -20 \log_{10} |p / p_1|,
# $$
#
# where $p_1 = \rho f / 2$ is the amplitude at 1 m from the same source in open water.

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from support import Report

report = Report("bottom", "unknowns", "steps", "mean loss (dB)", "error", size=(11, 6))
frequency, depth, length = 8 if report.quick else 25, 60, 3000
box, source = [(0, -500), (length, 0)], du.PointSource((0, -depth), du.ToneBurst(frequency))
water = du.Material(rho=1000, c=1500)
bottom = du.Material(rho=1500, c=1700, attenuation=du.ConstantQ(54.6, frequency))
soundings = [(0, -160), (600, -155), (1200, -120), (1700, -105), (2400, -50), (length, -40)]
shelf = {"bottom": du.Below(soundings, smooth=False)}
# -

# Without a bottom, the field is that of the source and its image in the surface: Lloyd's mirror.

# +
r = np.linspace(100, length, 600)
direct, image = (np.hypot(r, 30 + sign * depth) for sign in (-1, 1))
k = 2 * np.pi * frequency / 1500
exact = abs(np.exp(-1j * k * direct) / direct - np.exp(-1j * k * image) / image)

top, below = report.figure.subplots(2, 1, sharex=True, height_ratios=(1.2, 1))
for name, regions in {"shelf": shelf, "none": {}}.items():
    problem = du.create_problem(
        MPI.COMM_WORLD,
        box,
        regions,
        {"background": water} | dict.fromkeys(regions, bottom),
        sources=[source],
        accuracy=1e-2,
        boundary={"top": "soft", "right": du.PML(), "bottom": du.PML()},
        axis="left",
    )
    spectrum = du.Spectrum(frequency)
    solution = problem.solve(3.0 + 5 / frequency, callbacks=[spectrum])
    response = spectrum.response(np.column_stack([r, -30 + 0 * r]))[:, 0]
    ratio = abs(response) / (1000 * frequency / 2)
    error = np.nan if regions else np.linalg.norm(ratio - exact) / np.linalg.norm(exact)
    loss = -20 * np.log10(ratio)
    report.row(name, problem.num_unknowns, solution.num_steps, f"{loss.mean():.1f}", f"{error:.1e}")
    below.plot(r, loss, label=f"bottom: {name}")
    if regions:
        du.io.plot_map(spectrum, top, decibels=45)

below.plot(r, -20 * np.log10(exact), "k:", label="Lloyd's mirror")
below.set(xlabel="range (m)", ylabel="loss at 30 m (dB re 1 m)", ylim=(105, 35))
below.legend()
report.save()
