"""The stage of spindles, events and slow waves."""

import mne
import numpy as np
import pytest

from spindlecast import Control, Event, Hypnogram, Pipeline, Settings, SlowWave, Spindle, detect
from tests.support import NREM, eeg_info, only, sleep_signal, slow_wave_signal

SIGNAL = sleep_signal(100, 240, np.arange(35.3, 235, 6), slope=NREM) + slow_wave_signal(100, 240, range(38, 235, 12))
HYPNOGRAM = Hypnogram([(0, 90.3, "N2"), (90.3, 59.7, "N3"), (150, 90, "N2")])


def rows(block, **arguments):
    pipeline = Pipeline(eeg_info(100), Settings(stager="gate"), slow_waves=True, **arguments)
    return [row for part in np.split(SIGNAL, SIGNAL.shape[1] // block, 1) for row in pipeline.push(part)]


def test_it_is_the_operators_or_else_the_hypnograms_at_the_peak_and_not_at_the_decision():
    orders = [Control(180, "stage", "N3"), Control(210.1, "stage", "auto")]
    found = rows(24000, hypnogram=HYPNOGRAM, controls=orders)
    for kind, moment in ((Spindle, "peak"), (Event, "peak"), (SlowWave, "trough")):
        times = np.array([getattr(row, moment) for row in only(kind, found)])
        expected = np.where((times >= 180) & (times < 210.1), "N3", HYPNOGRAM.stage_at(times))
        assert [row.stage for row in only(kind, found)] == expected.tolist() and set(expected) == {"N2", "N3"}
    assert any(row.peak < 90.3 < row.detected_at for row in only(Event, found))
    assert found == rows(10, hypnogram=HYPNOGRAM, controls=orders)


def test_without_a_hypnogram_it_is_the_signals_own_with_any_blocks():
    found = rows(24000)
    assert len(only(Event, found)) > 15 and {row.stage for row in only(Event, found)} <= {"N2", "N3"}
    assert found == rows(10)


@pytest.mark.parametrize(
    ("arguments", "stages"),
    [
        ({"detector": "mylonas-offline", "hypnogram": HYPNOGRAM}, {"N2", "N3"}),
        ({"gate": False, "stager": "gate"}, set()),
    ],
)
def test_an_offline_detector_has_it_too_and_nobody_is_given_a_stage_that_nothing_scored(arguments, stages):
    events = detect(mne.io.RawArray(SIGNAL, eeg_info(100)), **arguments).events
    assert len(events) > 15 and set(events["stage"].dropna()) == stages
