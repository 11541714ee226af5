import numpy as np
import pytest
from scipy import optimize, signal

from spindlecast.base.settings import parse_band
from spindlecast.detectors.wavelet import Wavelet


def reference_power(data, band, sfreq):
    def edge_gain(radius):
        return abs((1 - radius) / (1 - radius * np.exp(2j * np.pi * band.half_width / sfreq))) ** 4

    radius = optimize.brentq(lambda radius: edge_gain(radius) - 0.5, 0.01, 0.99999)
    for _ in range(4):
        data = signal.lfilter([1 - radius], [1, -radius * np.exp(2j * np.pi * band.centre / sfreq)], data, axis=0)
    width = round(0.1 * sfreq)
    return signal.lfilter(np.ones(width) / width, 1, np.abs(data) ** 2, axis=0)


@pytest.mark.parametrize("sfreq", [50, 200, 384])
@pytest.mark.parametrize("name", ["slow", "fast", "sigma", "12-13"])
def test_equals_scipy(name, sfreq):
    band, data = parse_band(name), np.random.default_rng(0).normal(0, 20, (3000, 11)).astype(np.float32)
    expected = reference_power(data.astype(float), band, sfreq)
    np.testing.assert_allclose(Wavelet(band, sfreq, 11).push(data), expected, rtol=1e-3, atol=1e-4 * expected.mean())


@pytest.mark.parametrize("sfreq", [50, 200])
def test_amplitude_response_is_half_at_the_edges(sfreq):
    tones = np.sin(2 * np.pi * np.outer(np.arange(10 * sfreq) / sfreq, [12, 13.5, 15])).astype(np.float32)
    power = Wavelet(parse_band("fast"), sfreq, 3).push(tones)[-1]
    np.testing.assert_allclose(2 * np.sqrt(power), [0.5, 1, 0.5], atol=0.002)
