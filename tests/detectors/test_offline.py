import numpy as np
from scipy import ndimage, signal

from spindlecast import Hypnogram, Onset, Spindle
from tests.support import ONSETS, only, search, sleep_signal


def test_equals_a_plain_morlet_convolution_of_the_raw_signal():
    data = sleep_signal(200, 200, onsets=(3, 40, 59.4, 100, 119.9, 150, 197))  # some across its one-minute segments
    sd = np.sqrt(2 * np.log(2)) / (2 * np.pi * 1.5)
    times = np.arange(-200, 201) / 200
    morlet = np.exp(-0.5 * (times / sd) ** 2 + 2j * np.pi * 13.5 * times)
    power = np.convolve(np.abs(signal.fftconvolve(data[0], morlet, "same")) ** 2, np.ones(21), "same")
    spans = [span for (span,) in ndimage.find_objects(ndimage.label(power > 9 * np.median(power))[0])]
    expected = [(span.start / 200, (span.stop - span.start) / 200) for span in spans if span.stop - span.start >= 80]

    messages, _ = search(data, detector="mylonas-offline")

    assert len(expected) == 7
    np.testing.assert_allclose([(row.onset, row.duration) for row in only(Spindle, messages)], expected, atol=0.011)
    assert {row.detected_at for row in only(Spindle, messages)} == {199.995} and not only(Onset, messages)


def test_keeps_to_the_searched_stages_and_to_sound_signal():
    data = np.vstack([sleep_signal(), np.full((1, 12000), np.nan)])
    data[0, 9700:9720] = np.nan  # inside the third spindle
    stages = Hypnogram([(0, 40, "N2"), (40, 5, "W"), (45, 15, "N3")])
    messages, _ = search(data, hypnogram=stages, detector="mylonas-offline")
    np.testing.assert_allclose([row.onset for row in only(Spindle, messages)], [ONSETS[0], ONSETS[3]], atol=0.3)
