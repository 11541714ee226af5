import gc
import sys
import tracemalloc
from functools import cache
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spindlecast import Block, Event, Head, Hypnogram, InputError, Onset, Pipeline, Protocol, Settings, Spindle, State
from spindlecast.inverse.locator import Locator
from tests.support import ONSETS, eeg_info, only, search, sleep_signal

NAMES = [f"E{number}" for number in range(11)]
CASES = st.tuples(
    st.sampled_from([100.0, 256.0, 600.615]),
    st.booleans(),
    st.sampled_from(["unified", "unified", "rhythm", "mylonas"]),
)


def untidy_pipeline(sfreq, with_head, detector="unified"):
    rng = np.random.default_rng(0)
    matrix = rng.normal(1, 2, (150, 11)).astype(np.float32) * 1e6
    positions = rng.normal(0, 30, (150, 3))
    locator = Locator.build(np.eye(11) * 1e6, rng.normal(size=(11, 150, 3)), positions, np.arange(150))
    head = Head(matrix, tuple(NAMES), tuple(map(str, range(150))), positions, "random", locator=locator)
    stages = Hypnogram([(0, 2, "W"), (2, 50.7, "N2"), (52.7, 3, "N1"), (55.7, 60, "N3")])
    return Pipeline(
        eeg_info(sfreq, NAMES),
        Settings(detector=detector),
        head=head if with_head else None,
        hypnogram=stages,
        protocol=Protocol(seed=0),
    )


@cache
def untidy_nap(sfreq, with_head, detector="unified"):
    """Both bands, spindles that overlap and that stages cut, a lost and a flat stretch; and its messages."""
    data = sleep_signal(sfreq, 70, (35, 36.1, 41, 44.5, 52, 58, 63, 66), n_channels=11)
    data += (
        sleep_signal(sfreq, 70, (38, 41.3, 60), frequency=10.5, n_channels=11, seed=1) * np.linspace(0, 1, 11)[:, None]
    )
    data[3, round(45.3 * sfreq) : round(46 * sfreq)] = np.nan
    data[5, round(47 * sfreq) : round(49 * sfreq)] = 1e-3
    messages = untidy_pipeline(sfreq, with_head, detector).push(data)
    assert len(only(Event, messages)) >= 7 and len(only(State, messages)) >= 8
    return data, messages


@pytest.mark.long
@given(CASES, st.lists(st.integers(0, 9) | st.integers(0, 3000), min_size=1, max_size=6).filter(any))
def test_any_block_size_gives_the_same_messages(case, sizes):
    data, expected = untidy_nap(*case)
    pipeline, messages, start = untidy_pipeline(*case), [], 0
    for size in cycle(sizes):
        messages += pipeline.push(data[:, start : start + size])
        if (start := start + size) >= data.shape[1]:
            break
    assert messages == expected


@pytest.mark.long
@given(CASES, st.floats(0.45, 1))
def test_a_cut_signal_gives_the_same_messages_up_to_the_cut(case, share):
    data, whole = untidy_nap(*case)
    cut, pipeline = round(share * data.shape[1]), untidy_pipeline(*case)
    messages = pipeline.push(data[:, :cut]) + pipeline.finish()
    assert messages == [message for message in whole if message.time < (cut - 0.5) / case[0]]


@pytest.mark.parametrize("with_head", [False, True])
def test_each_message_comes_with_the_sample_that_it_names(with_head):
    data, expected = untidy_nap(100.0, with_head)
    pipeline = untidy_pipeline(100.0, with_head)
    arrivals = [index / 100 for index in range(data.shape[1]) for _ in pipeline.push(data[:, index : index + 1])]
    assert arrivals == [message.time for message in expected]


@pytest.mark.parametrize("sfreq", [50, 100, 128, 160, 200, 250, 256, 500, 600, 600.615, 1000, 2048, 5000])
@pytest.mark.parametrize(("detector", "slack"), [("mylonas", 0.08), ("rhythm", 0.12), ("unified", 0.12)])
@pytest.mark.long
def test_every_rate_finds_the_spindles_at_their_true_time(sfreq, detector, slack):
    spindles = only(Spindle, search(sleep_signal(sfreq), sfreq, detector=detector)[0])
    np.testing.assert_allclose([row.onset + row.duration / 2 - 0.6 for row in spindles], ONSETS, atol=slack)
    np.testing.assert_allclose([row.frequency for row in spindles], 13.5, atol=0.15)
    at_200_hz = only(Spindle, search(sleep_signal(), detector=detector)[0])
    np.testing.assert_allclose([row.amplitude for row in spindles], [row.amplitude for row in at_200_hz], rtol=0.01)


def test_offset_drift_and_mains_change_nothing():
    clean, times = sleep_signal(500), np.arange(30_000) / 500
    dirty = clean + 1e-2 + 2e-5 * times + 1e-4 * (np.sin(2 * np.pi * 50 * times) + np.sin(2 * np.pi * 60 * times))
    found, expected = ([row.onset for row in only(Spindle, search(data, 500)[0])] for data in (dirty, clean))
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_white_noise_has_next_to_no_spindles():
    noise = np.random.default_rng(0).normal(0, 1e-5, (10, 200 * 630))
    assert len(only(Spindle, search(noise)[0])) < 10  # in 100 minutes


def test_the_onset_comes_while_the_spindle_lasts_and_before_its_event():
    messages, _ = search(sleep_signal())
    for start, onset, event in zip(ONSETS, only(Onset, messages), only(Event, messages), strict=True):
        assert onset.id == event.id and start < onset.time < start + 1.0 < event.detected_at


def test_only_searched_stages_warm_up_and_are_searched():
    data = sleep_signal(duration=120, onsets=(20, 50, 80, 95, 110))
    data[:, : 30 * 200] *= 30  # this would raise the median beyond every spindle
    stages = Hypnogram([(0, 32, "W"), (32, 58, "N2"), (90, 10, "R"), (100, 15, "N3")])

    messages, pipeline = search(data, hypnogram=stages)

    assert [round(row.onset) for row in only(Spindle, messages)] == [80, 110]
    assert [(round(row.time), row.state) for row in only(State, messages)] == [
        (0, "stage_not_searched"),
        (32, "warming_up"),
        (62, "detecting"),
        (90, "stage_not_searched"),
        (100, "detecting"),
        (115, "stage_not_searched"),
    ]
    assert sum(pipeline.seconds.values()) == pytest.approx(120)
    assert pipeline.judged["eeg"]["E0"] == pytest.approx(pipeline.seconds["detecting"])


@pytest.mark.parametrize("gap", [1, 100, 200 * 3600])
def test_a_gap_keeps_time_and_baseline_and_no_spindle_spans_it(gap):
    data, cut = sleep_signal(), round(43.1 * 200)
    pipeline = Pipeline(eeg_info(), Settings(gate=False, band="fast"))
    messages = pipeline.push(data[:, :cut]) + pipeline.push(Block(data[:, cut:] + 5e-3, gap))

    spindles = only(Spindle, messages)
    np.testing.assert_allclose([row.onset for row in spindles], [36, 42, 48 + gap / 200, 54 + gap / 200], atol=0.25)
    assert spindles[1].onset + spindles[1].duration <= 43.1
    assert [row.state for row in only(State, messages)][-3:] == ["gap", "bad_signal", "detecting"]
    assert pipeline.seconds["gap"] == pytest.approx(gap / 200, abs=1e-3)


def test_a_channel_that_jumps_to_its_rail_is_named_and_raises_no_event_in_any_region():
    data = sleep_signal(duration=50, onsets=(45,), n_channels=11)
    data[4, 36 * 200 :] = 0.05
    messages = untidy_pipeline(200.0, True).push(data)
    assert [round(row.peak) for row in only(Event, messages) if row.band == "fast"] == [46]
    assert not [row for row in only(Onset, messages) if row.time < 45]
    assert (only(State, messages)[-1].state, only(State, messages)[-1].bad_channels) == ("detecting", ("E4",))


def test_meg_in_tesla_does_not_underflow():
    info = eeg_info().set_channel_types({"Cz": "mag"}, on_unit_change="ignore")
    spindles = only(Spindle, Pipeline(info, Settings(gate=False, band="fast")).push(sleep_signal() * 1e-8))
    as_eeg = only(Spindle, search(sleep_signal())[0])  # 1 µV became 10 fT
    np.testing.assert_allclose([row.amplitude for row in spindles], [10 * row.amplitude for row in as_eeg], rtol=1e-3)


def bytes_in_use():
    """Without the interpreter's cache of attributes and its free lists, which fill at a rate that earlier tests set."""
    sys._clear_type_cache()
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


def test_memory_stays_flat():
    data, pipeline = sleep_signal(50), Pipeline(eeg_info(50))
    pipeline.push(data)
    tracemalloc.start()
    sizes = []
    for _ in range(2):
        for _ in range(15):
            pipeline.push(data)
        sizes.append(bytes_in_use())
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 10_000


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Pipeline(eeg_info()).push(np.zeros((5, 1))), r"shape \(1, n_samples\)"),
        (lambda: Pipeline(eeg_info()).push(Block(np.zeros((1, 1)), -1)), "gap"),
        (lambda: Pipeline(eeg_info(), channels=["C3"]), "no channel C3.*Cz"),
        (lambda: Pipeline(eeg_info(50), Settings(band="20-26")), "ends at 25 Hz"),
        (lambda: Pipeline(eeg_info(1e6)), "--sfreq"),
        (lambda: search(np.zeros((1, 1)))[1].push(np.zeros((1, 1))), "finished"),
    ],
)
def test_wrong_calls_are_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_after_an_error_within_a_block_the_rest_of_it_is_not_counted():
    def fail(chunk):
        if chunk.times[-1] > 20:
            raise OSError

    pipeline = Pipeline(eeg_info(), epochs=True)
    pipeline.tap = fail
    with pytest.raises(OSError):
        pipeline.push(sleep_signal(duration=120))
    assert pipeline.time == sum(pipeline.seconds.values()) == 21 and pipeline.finish() == []
