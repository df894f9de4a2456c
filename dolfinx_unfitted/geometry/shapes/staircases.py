"""Smoothing the staircases between pixels. Lengths are in pixels."""

import numpy as np

from dolfinx_unfitted.geometry.numerics import cross

__all__ = ["filtered", "without_hairpins"]

_MOST_ROUNDS = 60
# The spline through the result bends a little more tightly than its points do.
_SAFETY = 1.15
# Between two points of the result, in radians.
_MOST_TURN = 0.35


def filtered(z: np.ndarray, width: float, closed: bool) -> np.ndarray:
    """Points about ``width`` apart on a smoothed staircase. An open one keeps its ends."""
    steps = len(z) - 1
    # A short loop would collapse to a point, and a short arch onto its chord.
    width = min(width, steps / (12 if z[0] == z[-1] else 6))
    return _low_pass(z, width, closed, max(int(np.ceil(steps / width)), 4))


def without_hairpins(z: np.ndarray, radius: float, closed: bool) -> np.ndarray:
    """Points of a spline that follows the spline through z, but bends no tighter than a radius.

    The filter crowds its points at the end of a thin crack or spike, and so leaves that sharp.
    Applied by arc length, it keeps the area and turns the tip into a bulb. It is repeated, around
    the tight bends only, until they are gone.
    """
    from scipy import ndimage

    # The regions on both sides must come to the same curve, though they run opposite ways.
    if _runs_backwards(z):
        return without_hairpins(z[::-1], radius, closed)[::-1]
    spacing, mode = abs(np.diff(z)).mean(), "wrap" if closed else "nearest"
    # A speck or a short arch can be no rounder than the circular arc with its area and chord.
    area, chord = abs(cross(z[:-1] - z[0], z[1:] - z[0]).sum()) / 2 + 1e-3, abs(z[-1] - z[0])
    radius = np.clip(0.75 * max(np.sqrt(area / np.pi), chord**3 / (12 * area)), radius / 10, radius)
    curve = _at_density(z, closed, 4 / radius)
    for rounds in range(_MOST_ROUNDS):
        tight = _curvature(curve, closed) * radius * (_SAFETY if rounds else 1) > 1
        if not tight.any():
            break
        weight = ndimage.maximum_filter1d(1.0 * tight, 25, mode=mode)
        weight = ndimage.gaussian_filter1d(weight, 4, mode=mode)
        moved = curve[:-1] + weight * (_low_pass(curve, 4, closed, len(curve) - 1) - curve)[:-1]
        moved = _with_area_of(curve, np.append(moved, moved[0] if closed else z[-1]), closed)
        curve = _at_density(moved, closed, 4 / radius)
    if not rounds:
        return z
    bends = ndimage.maximum_filter1d(_curvature(curve, closed), 9, mode=mode)
    density = ndimage.gaussian_filter1d(np.maximum(bends / _MOST_TURN, 1 / spacing), 2, mode=mode)
    return _at_density(curve, closed, density)


def _low_pass(z: np.ndarray, width: float, closed: bool, count: int) -> np.ndarray:
    """So many steps along the filtered points, for a width that is counted in points.

    The gain is 2 G - G^2 for a Gaussian G, which unlike G itself does not shrink a circle.
    """
    rest = z - np.linspace(z[0], z[-1], len(z))
    period = rest[:-1] if closed else np.append(rest[:-1], -rest[:0:-1])
    size = count if closed else 2 * count
    modes = np.fft.fftfreq(len(period), 1 / len(period)).round().astype(int)
    gaussian = np.exp(-0.5 * (2 * np.pi * width * modes / len(period)) ** 2)
    gain = gaussian * (2 - gaussian) * (2 * abs(modes) < min(size, len(period)))
    spectrum = np.zeros(size, dtype=complex)
    np.add.at(spectrum, modes % size, gain * np.fft.fft(period, norm="forward"))
    smooth = np.fft.ifft(spectrum, norm="forward")[:count]
    return np.append(smooth, smooth[0]) + np.linspace(z[0], z[-1], count + 1)


def _runs_backwards(z: np.ndarray) -> bool:
    """True for just one of a curve and its reverse."""
    gaps = (z - z[::-1]) * np.exp(1j)
    return bool(gaps[abs(gaps.real) > 1e-6][:1].real.sum() > 0)


def _at_density(z: np.ndarray, closed: bool, density: np.ndarray | float) -> np.ndarray:
    """Points on the spline through z, so many to a unit of length along each of its steps."""
    from scipy.interpolate import CubicSpline

    steps = abs(np.diff(z))
    t = np.append(0, np.cumsum(steps))
    spline = CubicSpline(t, z, bc_type="periodic" if closed else "not-a-knot")
    fine = np.append(np.linspace(t[:-1], t[1:], 8, endpoint=False).T, t[-1])
    shares = abs(np.diff(spline(fine))).reshape(-1, 8) * np.reshape(density, (-1, 1))
    counts = np.append(0, np.cumsum(shares))
    # The offset keeps round-off from deciding the number for a whole count.
    marks = np.linspace(0, counts[-1], max(int(counts[-1] + 1.618), 5))
    points = spline(np.interp(marks, counts, fine))
    points[[0, -1]] = z[[0, -1]]
    return points


def _with_area_of(old: np.ndarray, new: np.ndarray, closed: bool) -> np.ndarray:
    """A moved curve, pushed along its normal so that it gives back nearby the area that it took."""
    from scipy import ndimage

    swept = cross(new[1:] - old[:-1], old[1:] - new[:-1]) / 2
    swept = ndimage.gaussian_filter1d(swept, 6, mode="wrap" if closed else "reflect")
    pushes = 1j * swept / np.diff(new).conj()
    pushes = (pushes + np.roll(pushes, 1)) / 2
    if not closed:
        pushes *= np.minimum(np.minimum(k := np.arange(len(pushes)), len(k) - k) / 4, 1)
    return new + np.append(pushes, pushes[0])


def _curvature(z: np.ndarray, closed: bool) -> np.ndarray:
    """Its size at all points but the last."""
    steps = np.diff(z)
    before = np.roll(steps, 1) if closed else np.append(steps[0], steps[:-1])
    return 2 * abs(np.angle(steps * before.conj())) / (abs(steps) + abs(before))
