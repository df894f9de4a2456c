# # A pulse through lossy tissue
#
# Tissue absorbs sound as a power of the frequency, $\alpha = \alpha_0 (f / f_0)^y$. So a pulse
# comes out of it weaker, and lower in pitch. Causality ties a dispersion to that law, which the
# solver includes. Here a plane pulse from the water crosses skin, fat and muscle, with made-up but
# typical values, and goes on in the liver.

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from exact import lossy
from support import Report

report = Report("layers", "unknowns", "steps", "peak (dB)", "error", size=(14, 3.6))
mm, frequency = 1e-3, 0.3e6 if report.quick else 1.5e6
# The depth at which each begins, rho, c, dB/cm at 1 MHz, and the exponent.
tissues = {
    "skin": (2 * mm, 1100, 1620, 1.8, 1.0),
    "fat": (4 * mm, 920, 1450, 0.6, 1.1),
    "muscle": (11 * mm, 1060, 1580, 1.1, 1.1),
    "liver": (19 * mm, 1060, 1590, 0.5, 1.3),
}
wavelet, box = du.Ricker(frequency), [(0, -28 * mm), (8 * mm, 0)]
times = np.linspace(0, 28 * mm / 1500 + 4 / frequency, 600)


def run(ripple, loss):
    """The trace 26 mm deep, with interfaces that ripple by so much, and a share of the loss."""
    regions, materials = {}, {"background": du.Material(rho=1000, c=1500)}
    for k, (name, (depth, rho, c, db, y)) in enumerate(tissues.items(), 1):
        regions[name] = du.Below(
            lambda x, d=depth, k=k: ripple * np.cos(k * np.pi * x / (8 * mm)) - d
        )
        materials[name] = du.Material(rho=rho, c=c, attenuation=du.PowerLaw(loss * db, 1e6, y))
    problem = du.create_problem(
        MPI.COMM_WORLD,
        box,
        regions,
        materials,
        sources=[du.PlaneWave((0, -1), wavelet)],
        boundary={"top": du.PML(), "bottom": du.PML(), "left": "hard", "right": "hard"},
    )
    deep = du.Receivers([(4 * mm, -26 * mm)], times)
    return problem, problem.solve(times[-1], callbacks=[deep]), deep.pressure[0]


# -

# Level layers have an exact solution, by transfer matrices with complex wavenumbers. Rippled ones
# have none, and scatter the pulse as well.

# +
depths = np.diff([0, *(tissue[0] for tissue in tissues.values()), 0])
fluids = [(1000, lambda s: s / 1500)]
fluids += [(rho, lossy.power_law(c, db, 1e6, y)) for _, rho, c, db, y in tissues.values()]
layers = [(*fluid, thickness) for fluid, thickness in zip(fluids, depths, strict=True)]
exact = lossy.plane_pulse([26 * mm], times, wavelet, layers)[0] * 2 / (1000 * 1500)

left, middle, right = report.figure.subplots(1, 3)
for name, case in {"lossless": (0, 0), "rippled": (0.5 * mm, 1), "level": (0, 1)}.items():
    problem, solution, trace = run(*case)
    error = np.linalg.norm(trace - exact) / np.linalg.norm(exact) if name == "level" else np.nan
    peak = f"{20 * np.log10(trace.max()):.2f}"
    report.row(name, problem.num_unknowns, solution.num_steps, peak, f"{error:.1e}")
    middle.plot(times * 1e6, trace, label=name)
    right.plot(
        np.fft.rfftfreq(4096, times[1]) / 1e6, abs(np.fft.rfft(trace, 4096)) * times[1] * 1e6
    )
    if name == "rippled":
        problem.mesh.plot(left)
middle.set(title="26 mm deep", xlabel="t (µs)", ylabel="Pa", xlim=(15, times[-1] * 1e6))
middle.legend()
right.set(title="Spectrum there", xlabel="f (MHz)", ylabel="Pa µs", xlim=(0, 3.2 * frequency / 1e6))
report.save()
# -
