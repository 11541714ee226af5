"""The spindle and event kernels against the paper's rules written with scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from spindlecast import Event, Onset, Spindle
from spindlecast.base.settings import parse_band
from spindlecast.detectors import rule
from spindlecast.detectors.event_finder import EventFinder
from spindlecast.detectors.sites import Sites
from spindlecast.preprocessing.timeline import Timeline
from tests.support import only

SFREQ = 100


def find(ratio, data=None, spindle_rule=rule.PAPER):
    sites = [str(site) for site in range(ratio.shape[1])]
    finder = EventFinder(parse_band("fast"), Timeline(SFREQ, 1), Sites("eeg", sites), spindle_rule, delay=0.0, lag=0.0)
    ratio, data = ratio.astype(np.float32), (np.zeros_like(ratio) if data is None else data).astype(np.float32)
    chunks = [slice(start, start + 77) for start in range(0, len(ratio), 77)]
    return [message for chunk in chunks for message in finder.push(data[chunk], ratio[chunk])]


def reference_spindles(ratio):
    for site, at_site in enumerate(ratio.T):
        for (span,) in ndimage.find_objects(ndimage.label(at_site > 9)[0]):
            if span.stop - span.start >= 0.4 * SFREQ:
                yield site, span


def crowd(seed):
    """Bursts of many sizes that cluster in time at 300 sites."""
    rng, times = np.random.default_rng(seed), np.arange(60 * SFREQ)[:, None] / SFREQ
    ratio = np.zeros((len(times), 300))
    for centre in np.arange(3, 55, 2.6):
        height = rng.uniform(5, 60, 300) * (rng.random(300) < rng.choice([0.01, 0.03, 0.3]))
        ratio += height * np.exp(-0.5 * ((times - rng.normal(centre, 0.1, 300)) / rng.uniform(0.1, 0.3, 300)) ** 2)
    return ratio.astype(np.float32)


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_spindles_equal_the_reference(seed):
    ratio, expected = crowd(seed), []
    for site, span in reference_spindles(ratio):
        peak = span.start + ratio[span, site].argmax()
        above = ndimage.label(ratio[peak - SFREQ : peak + SFREQ, site] >= ratio[peak, site] / 2)[0]
        expected.append((site, span.start, span.stop - span.start, peak, np.sum(above == above[SFREQ])))

    found = [
        (int(row.site), *(round(value * SFREQ) for value in (row.onset, row.duration, row.peak, row.fwhm)))
        for row in only(Spindle, find(ratio))
    ]
    assert sorted(found) == expected and expected


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_events_equal_the_reference(seed):
    ratio = crowd(seed)
    inside = np.zeros(ratio.shape, bool)
    for site, span in reference_spindles(ratio):
        inside[span, site] = True
    count, expected = inside.sum(1), []
    for peak in signal.find_peaks(np.convolve(count, np.ones(51), "same") / 51, height=3, distance=50)[0]:
        window = slice(peak - 50, peak + 51)
        label = np.argmax(ratio[window].sum(0, dtype=float) * inside[window].any(0))
        expected.append((peak, count[window].max(), label, inside[window].any(0).sum()))

    messages = find(ratio)
    events = only(Event, messages)
    assert [(round(row.peak * SFREQ), row.extent, int(row.label), len(row.sites)) for row in events] == expected
    onsets = {onset.id: onset for onset in only(Onset, messages)}
    assert expected and len({row.id for row in events}) == len(events)
    assert all(onsets[row.id].time < row.peak + 0.5 for row in events)


def test_two_peaks_in_one_stretch_are_two_events_each_with_an_onset():
    ratio = np.zeros((1000, 20))
    ratio[200:500, 0] = ratio[220:280, 1:9] = ratio[400:460, 9:] = 20
    messages = [row for row in find(ratio) if not isinstance(row, Spindle)]
    assert [(type(row), row.id) for row in messages] == [
        (Onset, "eeg:fast:1"),
        (Event, "eeg:fast:1"),
        (Onset, "eeg:fast:2"),
        (Event, "eeg:fast:2"),
    ]
    assert [row.extent for row in only(Event, messages)] == [9, 12]


def test_an_endless_burst_is_closed_once():
    ratio = np.zeros((6000, 1))
    ratio[100:5000] = 20
    assert [(row.onset, row.duration) for row in only(Spindle, find(ratio))] == [(1.0, 10.0)]


@pytest.mark.parametrize("frequency", [11.3, 12.55, 13.5, 14.87])
def test_frequency_and_amplitude_are_measured_on_top_of_a_slow_wave(frequency):
    times = np.arange(1000)[:, None] / SFREQ
    envelope = np.exp(-0.5 * ((times - 5) / 0.4) ** 2)
    data = 15 * envelope * np.sin(2 * np.pi * frequency * times) + 80 * np.sin(2 * np.pi * 0.8 * times)

    (row,) = only(Spindle, find(50 * envelope**2, data))

    assert row.frequency == pytest.approx(frequency, abs=0.03)
    assert row.amplitude == pytest.approx(30, rel=0.03)
    assert row.fwhm == pytest.approx(2.355 * 0.4 / np.sqrt(2), abs=0.015)
