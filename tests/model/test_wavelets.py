"""Wavelets against their formulas, and their bandwidths against their Fourier transforms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.signal.windows import hann

from dolfinx_unfitted.model.wavelets import (
    GaussianWavelet,
    Ricker,
    SampledWavelet,
    ToneBurst,
    highest_frequency,
)


def test_ricker_is_the_second_derivative_of_the_gaussian():
    t, h = np.linspace(0, 0.2, 60).reshape(3, 20), 1e-6
    bell = GaussianWavelet(25, 0.07, 3)
    curvature = (bell(t + h) - 2 * bell(t) + bell(t - h)) / h**2
    assert_allclose(Ricker(25, 0.07, 3)(t), -curvature / (2 * (25 * np.pi) ** 2), atol=1e-6)
    assert bell(0.07 + 1 / (25 * np.pi)) == pytest.approx(3 / np.e)


def test_tone_burst_is_a_sine_under_a_hann_window():
    t = np.linspace(0, 3e-6, 101)
    burst = ToneBurst(1e6, amplitude=2, cycles=3)
    assert_allclose(burst(t), 2 * hann(101) * np.sin(2e6 * np.pi * t), atol=1e-13)
    assert_array_equal(burst([-0.3e-6, 3.3e-6]), 0)


@pytest.mark.parametrize("kind", [Ricker, GaussianWavelet, ToneBurst])
def test_default_delays_start_from_rest(kind):
    assert abs(kind(5e6)(0.0)) < 1.1e-8


def test_samples_converge_at_order_six_at_uneven_times():
    exact, t, errors = Ricker(2e6, 1e-6), np.linspace(-1e-6, 3e-6, 2001), []
    for count in (81, 161):
        s = np.linspace(0, 1, count)
        times = 2e-6 * (s + 0.05 * np.sin(2 * np.pi * s))
        errors.append(np.abs(SampledWavelet(times, exact(times))(t) - exact(t)).max())
    assert errors[1] < 1e-7
    assert np.log2(errors[0] / errors[1]) > 5.5


def test_a_long_gap_between_samples_does_not_swing():
    wavelet = SampledWavelet([0, 0.1, 0.2, 0.3, 0.4, 50], [0, 1, -1, 0.5, 0, 0])
    assert np.abs(wavelet(np.linspace(0.4, 50, 100))).max() < 1e-12
    assert_allclose(SampledWavelet([1, 2], [3, 5])([0.9, 1, 1.5, 2, 2.1]), [0, 3, 4, 5, 0])


@pytest.mark.parametrize("periods", [2, 5, 3e4])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_bandwidth_of_a_ricker_wavelet(periods, tolerance):
    expected = brentq(lambda f: f**2 * np.exp(1 - f**2) - tolerance, 1, 10)
    found = highest_frequency(Ricker(4e3), periods / 4e3, tolerance)
    assert found / 4e3 == pytest.approx(expected, rel=0.03)


def test_the_onset_counts_but_the_end_of_the_run_does_not():
    def tone(t):
        return np.sin(2 * np.pi * 50 * t)

    assert 50 < highest_frequency(lambda t: tone(t) * (1 - np.exp(-((5 * t) ** 4))), 2.0) < 60
    # The kink at t = 0 has the spectrum 50 / (2 pi (f^2 - 50^2)), and the peak is about t_end.
    kink = math.sqrt(50**2 + 50 / (2 * np.pi * 2e-4))
    assert highest_frequency(tone, 2.0) == pytest.approx(kink, rel=0.02)


def test_a_fast_tone_is_not_aliased():
    def burst(t):
        return GaussianWavelet(5.0)(t) * np.sin(2 * np.pi * 8200 * t)

    assert highest_frequency(burst, 1.0) == pytest.approx(8215, abs=3)


@pytest.mark.parametrize("amplitude", [1e-300, 1e308])
def test_the_amplitude_does_not_matter(amplitude):
    assert highest_frequency(Ricker(1, amplitude=amplitude), 4) == highest_frequency(Ricker(1), 4)


def test_silence_and_noise():
    assert highest_frequency(lambda t: 0.0, 1.0) == 0
    rng = np.random.default_rng(0)
    assert highest_frequency(lambda t: rng.normal(size=t.size) * (t < 0.5), 1.0) == math.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Ricker(0), "frequency of Ricker is 0, but must be positive"),
        (lambda: Ricker("5"), "frequency of Ricker is '5'"),
        (lambda: GaussianWavelet(1, math.nan), "delay of GaussianWavelet is nan"),
        (lambda: ToneBurst(1, cycles=-2), "cycles of ToneBurst is -2"),
        (lambda: SampledWavelet([0, 1], [1, 2, 3]), r"shape \(2,\) and its values \(3,\)"),
        (lambda: SampledWavelet([0, 2, 1], [1, 2, 3]), "1.0 follows 2.0"),
        (lambda: SampledWavelet([0, 1], [1, math.inf]), "sample 1"),
        (lambda: SampledWavelet([0, 1], [1, 1j]), "real numbers"),
        (lambda: highest_frequency(math.sin, 1), "numpy.vectorize"),
        (lambda: highest_frequency(lambda t: t[:3], 1), "one value for each time"),
        (lambda: highest_frequency(lambda t: t * math.nan, 1), "is nan at t ="),
        (lambda: highest_frequency(np.sin, 1, 2), "below 1"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("wavelet", "slip", "meant"),
    [
        (Ricker(1), "amplitde", "amplitude"),
        (GaussianWavelet(1), "Delay", "delay"),
        (ToneBurst(1), "cycle", "cycles"),
        (SampledWavelet([0, 1], [1, 2]), "value", "values"),
    ],
)
def test_a_misspelt_attribute_is_caught(wavelet, slip, meant):
    with pytest.raises(AttributeError, match=f"did you mean '{meant}'"):
        setattr(wavelet, slip, 2)
