"""A shot in a box with soft sides, for `gridded.py`, in Devito: float32 differences of p_tt.

It reads the problem from a file, and writes the traces over it. Leapfrog runs at its stability
limit, and warping the frequencies of the source and the traces removes its error.
"""

import sys
import time

import devito as dv
import numpy as np

SYMBOL_PEAK = {4: 16 / 3, 8: 2048 / 315}  # of the second difference, times h^2


def solve(speed, spacing, order, source, receivers, wavelet, times):
    begun, h, order = time.process_time(), float(spacing), int(order)
    dt = 0.995 * 2 * h / (speed.max() * np.sqrt(2 * SYMBOL_PEAK[order]))
    steps, (nx, ny) = int(1.04 * times[-1] / dt), speed.shape
    grid = dv.Grid((nx, ny), extent=(h * (nx - 1), h * (ny - 1)), dtype=np.float32)
    (x, y), t = grid.dimensions, grid.stepping_dim
    u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=order, save=dv.Buffer(2))
    squared = dv.Function(name="squared", grid=grid, space_order=1)
    squared.data[:] = (speed * dt) ** 2
    gun, streamer = (
        dv.SparseTimeFunction(name=name, grid=grid, npoint=len(at), nt=steps, coordinates=at)
        for name, at in (("gun", source[None]), ("streamer", receivers))
    )
    mirrors = []
    for k in range(1, order // 2 + 1):
        for outer, inner in (((-k, y), (k, y)), ((nx - 1 + k, y), (nx - 1 - k, y))):
            mirrors.append(dv.Eq(u[(t + 1, *outer)], -u[(t + 1, *inner)]))
        for outer, inner in (((x, -k), (x, k)), ((x, ny - 1 + k), (x, ny - 1 - k))):
            mirrors.append(dv.Eq(u[(t + 1, *outer)], -u[(t + 1, *inner)]))
    update = dv.Eq(u.forward, 2 * u - u.backward + squared * u.laplace)
    terms = [update, gun.inject(u.forward, gun * squared / h**2), *mirrors, streamer.interpolate(u)]
    operator = dv.Operator(terms, subs=grid.spacing_map, language="C")
    _ = operator.cfunction  # compile, or load from the JIT cache
    ready = time.process_time()

    # At the frequency theta, leapfrog is exact for omega = (2 / dt) sin(theta dt / 2).
    theta, increment = np.linspace(0, 2 * np.pi * 25, 400, retstep=True)
    omega, (when, values) = 2 / dt * np.sin(theta * dt / 2), wavelet
    spectrum = 1j * omega * (np.exp(-1j * np.outer(omega, when)) @ values) * (when[1] - when[0])
    phases = np.exp(1j * np.outer(dt * np.arange(steps), theta))
    gun.data[:, 0] = (phases @ spectrum).real * increment / np.pi
    started = time.process_time()
    operator.apply(time_m=0, time_M=steps - 1)
    seconds = ready - begun, time.process_time() - started
    fade = np.sin(np.pi / 2 * np.minimum(np.arange(steps)[::-1] / (0.03 * steps), 1)) ** 2
    heard = (np.asarray(streamer.data).T * fade) @ phases.conj() * np.cos(theta * dt / 2) * dt
    traces = (heard @ np.exp(1j * np.outer(omega, times))).real * increment / np.pi
    return {"traces": traces, "steps": steps, "seconds": seconds}


if __name__ == "__main__":
    dv.configuration["log-level"] = "WARNING"
    np.savez(sys.argv[1], **solve(**np.load(sys.argv[1])))
