"""A gradient in pixels, for `gradients.py`, in Deepwave: float32 differences of eighth order.

It reads the problem from a file, and writes the gradient over it. Leapfrog runs at its stability
limit, and warping the frequencies of the source and the traces removes its error. The forward field
is kept only as often as the wavelet needs.
"""

import argparse
import json

import deepwave
import numpy as np
import torch

from footprint import Footprint

SYMBOL_PEAK = 2048 / 315  # of the second difference, times h^2
HIGHEST = 4.0  # the wavelet is below 1e-5 of its peak beyond this frequency
SAMPLING = 0.15  # between the fields that are kept


def gradient(pixels, spread, size, source, points, wavelet, times, data, layer):
    """`spread` interpolates a line of pixels to the nodes. The first row is the top."""
    h, pixels = size / (len(spread) - 1), torch.tensor(pixels, requires_grad=True)
    speed = (torch.tensor(spread) @ pixels @ torch.tensor(spread).T).float()
    courant = 0.995 * 2 / np.sqrt(SYMBOL_PEAK)
    dt = 0.999 * courant * h / np.sqrt(2) / speed.max().item()
    interval = int(SAMPLING / dt)
    steps = interval * int(1.04 * times[-1] / dt / interval)

    # At the frequency theta, leapfrog is exact for omega = (2 / dt) sin(theta dt / 2).
    theta, increment = np.linspace(0, 2 * np.pi * HIGHEST, 300, retstep=True)
    omega, (when, values) = 2 / dt * np.sin(theta * dt / 2), wavelet
    spectrum = 1j * omega * (np.exp(-1j * np.outer(omega, when)) @ values) * (when[1] - when[0])
    phases = np.exp(1j * np.outer(dt * np.arange(steps), theta))
    load = -(phases @ spectrum).real * increment / np.pi / h**2
    fade = np.sin(np.pi / 2 * np.minimum(np.arange(steps)[::-1] / (0.03 * steps), 1)) ** 2
    heard = fade[:, None] * phases.conj() * np.cos(theta * dt / 2) * dt
    unwarp = (heard @ np.exp(1j * np.outer(omega, times))).real * increment / np.pi

    def nodes(x):
        return torch.tensor(np.rint(np.c_[size - x[:, 1], x[:, 0]] / h)).long()[None]

    traces = deepwave.scalar(
        speed,
        float(h),
        float(dt),
        source_amplitudes=torch.tensor(load).float()[None, None],
        source_locations=nodes(source[None]),
        receiver_locations=nodes(points),
        accuracy=8,
        pml_width=layer,
        pml_freq=1.0,
        courant_number=float(courant),
        model_gradient_sampling_interval=interval,
    )[-1][0]
    ((traces.double() @ torch.tensor(unwarp) - torch.tensor(data)).square().sum() / 2).backward()
    return pixels.grad.numpy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    parser.add_argument("layer", type=int, help="the PML's thickness in nodes")
    options = vars(parser.parse_args())
    torch.set_num_threads(1)
    problem = dict(np.load(path := options.pop("path"))) | options
    gradient(**problem | {"times": problem["times"][:24], "data": problem["data"][:, :24]})
    with Footprint() as cost:
        result = gradient(**problem)
    np.savez(path, gradient=result)
    print(json.dumps(vars(cost)))
