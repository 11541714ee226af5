import numpy as np
import pytest

from spindlecast import Block, Pipeline, Protocol, Settings
from spindlecast.engine.pipeline import tap_of
from spindlecast.replay.recording import split
from tests.support import eeg_info, sleep_signal

SFREQ = 600


def joined(chunks):
    times, sensors, good, sites = zip(*chunks, strict=True)
    signals, measures = zip(*(of_chains[0] for of_chains in sites), strict=True)
    return [*map(np.concatenate, (times, sensors, good, signals)), np.concatenate(measures, axis=2)]


def tapped(size, is_lazy, start=0):
    """start: the number of the block from which on it is tapped."""
    pipeline, chunks = Pipeline(eeg_info(SFREQ, ("C3", "C4")), Settings(gate=False), protocol=Protocol()), []
    data = sleep_signal(SFREQ, 40, (33,), n_channels=2)
    for number, block in enumerate(split([Block(data[:, :1234]), Block(data[:, 1234:], 5 * SFREQ)], size)):
        if number == start:
            tap_of(pipeline).lead_to(chunks.append, is_lazy)
        pipeline.push(block)
        assert is_lazy or number < start or pipeline.time - chunks[-1].times[-1] < 0.0051
    tap_of(pipeline).flush()
    return chunks


@pytest.mark.parametrize(("size", "is_lazy"), [(7, False), (7, True), (1000, True)])
def test_each_sample_is_given_once_whatever_the_blocks_and_whoever_flushes(size, is_lazy):
    whole, chunks = joined(tapped(10**6, False)), tapped(size, is_lazy)
    assert len(whole[0]) == (40 + 3) * 200 and whole[4].any()
    assert all(map(np.array_equal, whole, joined(chunks)))
    assert (len(chunks) == 43) == is_lazy


def test_a_tap_that_is_set_within_a_second_gives_nothing_from_before():
    whole, late = joined(tapped(10**6, False)), joined(tapped(90, True, start=3))
    assert np.array_equal(late[1], whole[1][90:])
