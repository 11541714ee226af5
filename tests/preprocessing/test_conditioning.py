import numpy as np
import pytest
from scipy import signal

from spindlecast.preprocessing.conditioning import Conditioner, decimation, input_buffer
from spindlecast.preprocessing.conveyor import Conveyor


def conditioned(data, sfreq):
    samples = input_buffer(sfreq, len(data))
    part = Conditioner(sfreq, samples, np.arange(len(data)), ["eeg"] * len(data), 1.5, 16.0)
    return Conveyor(part.sfreq, [part.station], [samples], part.out, part.factor).push(data.T)


@pytest.mark.parametrize(("sfreq", "factor"), [(50, 1), (256, 1), (500, 2), (600.615, 3), (2048, 10), (5000, 25)])
def test_equals_scipy(sfreq, factor):
    data = np.random.default_rng(0).normal(1e4, 20, (3, round(5 * sfreq)))
    expected = data - data[:, :1]
    if sfreq > 80:
        expected = signal.sosfilt(signal.butter(6, 35, fs=sfreq, output="sos"), expected)
    expected = signal.sosfilt(signal.butter(2, 0.3, "high", fs=sfreq / factor, output="sos"), expected[:, ::factor])

    out, good = conditioned(data * 1e-6, sfreq)

    for mains in (50, 60) if sfreq > 125 else ():
        expected = signal.lfilter(*signal.iirnotch(mains, 5, sfreq / factor), expected)
    np.testing.assert_allclose(out.T, expected, atol=1e-4)
    assert good.all()


@pytest.mark.parametrize("sfreq", [400, 500, 600, 1000, 2048, 5000])
def test_what_would_fold_into_the_spindle_band_is_85_db_down(sfreq):
    tone = np.sin(2 * np.pi * (sfreq / decimation(sfreq) - 15) * np.arange(30 * sfreq) / sfreq)
    out, _ = conditioned(tone[None] * 1e-6, sfreq)
    assert np.abs(out[-200:]).max() < 10 ** (-85 / 20)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e30, 7.0])
def test_a_fault_marks_its_channel_alone_and_leaves_nothing_in_the_filters(fault):
    data = np.random.default_rng(0).normal(0, 20, (2, 2000))
    data[0, 500:700] = fault
    data *= 1e-6

    out, good = conditioned(data, 200)

    assert good[:500].all() and good[:, 1].all()
    assert not good[540:995, 0].any() and good[1000:, 0].all()
    np.testing.assert_array_equal(out[700:, 0], conditioned(data[:1, 700:], 200)[0][:, 0])
