# # A focused bowl through a skull
#
# A spherical bowl of radius 64 mm sends ultrasound at 500 kHz through skin and bone into the brain.
# All is symmetric about the bowl's axis, so with `axis="bottom"` the plane is a cut through three
# dimensions. The head is made up. The bone is fast and lossy: it reflects and absorbs most of the
# sound, and as a lens it moves the focus.
#
# A pulse is enough to find the steady state. If $\hat p$ and $\hat w$ are the Fourier transforms of
# the pressure and of the bowl's velocity, a steady drive of 0.04 m/s has the amplitude
# $0.04\, |\hat p / \hat w|$.

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from support import Report

report = Report("medium", "unknowns", "steps", "peak (kPa)", "at (mm)", "error", size=(12, 4.6))
mm, frequency, velocity = 1e-3, 1.2e5 if report.quick else 5e5, 0.04
radius, half_angle = 64 * mm, np.pi / 6
depth, rim = radius * (1 - np.cos(half_angle)), radius * np.sin(half_angle)
bowl = du.Transducer(du.Arc((depth, -rim), (0, 0), (depth, rim)), du.ToneBurst(frequency, cycles=3))
box = [(-4 * mm, 0), (100 * mm, 40 * mm)]


def cap(front, thickening):
    """What lies behind a curved surface, which levels off towards the PML."""
    r = np.linspace(-44, 44, 177)
    x = front + (16 + thickening) * np.sin(np.pi / 80 * np.clip(r, -40, 40)) ** 2
    return du.Polygon(mm * np.array([*zip(x, r, strict=True), (110, 44), (110, -44)]))


def tissue(rho, c, db_per_cm):
    return du.Material(rho=rho, c=c, attenuation=du.PowerLaw(db_per_cm, 5e5, 1))


head = {"skin": cap(20, 0), "bone": cap(24, 0), "brain": cap(30, 2)}
materials = {
    "background": du.Material(rho=1000, c=1500),
    "skin": tissue(1090, 1610, 0.2),
    "bone": tissue(1850, 2800, 4),
    "brain": tissue(1040, 1560, 0.3),
}
# -

# In water alone, O'Neil's formula gives the amplitude along the axis. It is
# $2 \rho c v\, |\sin(k (R - x) / 2)| / |1 - x / a|$, where $a$ is the bowl's radius and $R$ the
# distance to its rim.

# +
x = np.linspace(36.1, 99.9, 320) * mm
k, to_rim = 2 * np.pi * frequency / 1500, np.hypot(x - depth, rim)
exact = 2 * 1000 * 1500 * velocity * abs(np.sin(k * (to_rim - x) / 2) / (1 - x / radius))

left, right = report.figure.subplots(1, 2, width_ratios=(1.3, 1))
for name, regions in {"head": head, "water": {}}.items():
    problem = du.create_problem(
        MPI.COMM_WORLD,
        box,
        regions,
        {key: materials[key] for key in ("background", *regions)},
        sources=[bowl],
        accuracy=1e-2,
        axis="bottom",
    )
    spectrum = du.Spectrum(frequency)
    solution = problem.solve(1.3e-4 + 5 / frequency, callbacks=[spectrum])
    amplitude = velocity * abs(spectrum.response(np.column_stack([x, 0 * x]))[:, 0])
    error = np.nan if regions else np.linalg.norm(amplitude - exact) / np.linalg.norm(exact)
    peak = f"{amplitude.max() / 1e3:.0f}", f"{x[amplitude.argmax()] / mm:.1f}"
    report.row(name, problem.num_unknowns, solution.num_steps, *peak, f"{error:.1e}")
    right.plot(x / mm, amplitude / 1e3, label=name)
    if regions:
        du.io.plot_map(spectrum, left, decibels=30, corners=[(-4 * mm, -40 * mm), box[1]])

right.plot(x / mm, exact / 1e3, "k:", label="water, exact")
right.set(xlabel="x (mm)", ylabel="amplitude (kPa)", title="Along the axis")
right.legend()
report.save()
