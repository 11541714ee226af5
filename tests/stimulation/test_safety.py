"""The safety rules, checked from outside against whatever blocks, gaps, faults and orders come."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spindlecast import Block, Control, Pipeline, Protocol, Settings, State, Trigger, Withheld
from tests.support import NREM, eeg_info, only, sleep_signal

SFREQ, NAMES = 100, ("C3", "C4")
SETTINGS = Settings(band="fast", follow=True)

PROTOCOLS = st.builds(
    lambda timing, **rest: Protocol(seed=1, **rest | timing),
    timing=st.sampled_from(
        [
            {},
            {"phase": 90},
            {"delay": 0.3, "cues": "a,b,c"},
            {"trigger_on": "slow_wave", "sensitivity": 1, "amplifier_delay": 0.01},
            {"trigger_on": "slow_wave", "pair": True, "refractory": 0.6, "blank": 0.1, "latency": 0.02, "cues": "a,b"},
            {"trigger_on": "coupled_spindle", "phase": 0},
        ]
    ),
    arm=st.sampled_from([True, True, False]),
    latency=st.sampled_from([0, 0.02, 0.4]),
    refractory=st.sampled_from([0.2, 1.5, 7]),
    per_minute=st.sampled_from([3, 50]),
    per_run=st.sampled_from([2, 1000]),
    blank=st.sampled_from([0, 0.5, 4]),
    sham=st.sampled_from([0, 0.5]),
)
HAPPENINGS = st.lists(
    st.tuples(
        st.integers(0, 9) | st.integers(100, 1500),
        st.sampled_from(["none", "nan", "flat", "test", "arm", "arm", "disarm", "W", "N2", "auto"])
        | st.sampled_from([1, 30, 250, 1000]),
    ),
    min_size=8,
    max_size=25,
)


@cache
def dense_nap():
    return sleep_signal(SFREQ, 440, np.arange(3, 440, 3.7), n_channels=2, slope=NREM)


def live(protocol, happenings):
    """Gives the messages, the blocks, and where a channel was unsound."""
    pipeline = Pipeline(eeg_info(SFREQ, NAMES), SETTINGS, protocol=protocol)
    rows, blocks, unsound, at = [], [], [], 0
    for size, what in [(3300, "none"), *happenings, (1500, "none")]:
        data, gap, now = dense_nap()[:, at : at + size].copy(), what if isinstance(what, int) else 0, pipeline.time
        if what in ("nan", "flat") and size > 30:
            data[0, :60] = np.nan if what == "nan" else 1e-3
            unsound.append((now + 0.21 * (what == "flat"), now + 2, "C3"))
        elif what in ("arm", "disarm", "test"):
            rows.append(pipeline.control(what))
        elif what in ("W", "N2", "auto"):
            rows.append(pipeline.control("stage", what))
        elif gap:
            unsound += [(now, now + gap / SFREQ + 1.4, name) for name in NAMES]
        blocks.append(Block(data, gap))
        rows += pipeline.push(blocks[-1])
        at += size
    return rows, blocks, unsound


@pytest.mark.long
def test_no_sequence_breaks_a_rule():
    seen = set()

    @settings(max_examples=150)
    @given(PROTOCOLS, HAPPENINGS)
    def check(protocol, happenings):
        rows, _, unsound = live(protocol, happenings)
        armed, state, given = protocol.arm, "warming_up", []
        for row in rows:
            if isinstance(row, Control):
                armed = {"arm": True, "disarm": False}.get(row.action, armed)
            elif isinstance(row, State):
                state = row.state
            elif isinstance(row, Trigger):
                assert armed == (row.status in ("sent", "sham")) and state != "gap"
                assert row.time + protocol.latency - 1e-6 <= row.stimulate_at < row.expires_at
                assert row.kind == "test" or state == "detecting"
                assert not any(start <= row.time <= end and name == row.site for start, end, name in unsound)
                assert not given or row.time > given[-1] + protocol.blank
                given += [row.stimulate_at] * armed
            seen.add(getattr(row, "reason", None) or getattr(row, "status", None) or getattr(row, "source", None))
            seen.add(getattr(row, "trigger_on", None))
        assert len(given) <= protocol.per_run and (np.diff(given) >= protocol.refractory - 1e-5).all()
        assert all(late - early > 60 for early, late in zip(given, given[protocol.per_minute :], strict=False))

    check()
    assert seen >= {"sent", "sham", "disarmed", "blanked", "refractory", "minute_cap", "run_cap", "not_judged", "gap"}
    assert seen >= {"slow_wave", "coupled_spindle", "not_coupled", "pause"}


@given(PROTOCOLS, HAPPENINGS)
@pytest.mark.long
def test_a_replay_in_other_blocks_repeats_the_decisions(protocol, happenings):
    rows, blocks, _ = live(protocol, happenings)
    orders = [row for row in only(Control, rows) if row.source != "gap"]
    joined = []
    for block in blocks:
        if block.gap or not joined:
            joined.append(block)
        else:
            joined[-1] = Block(np.hstack([joined[-1].data, block.data]), joined[-1].gap)
    replay = Pipeline(eeg_info(SFREQ, NAMES), SETTINGS, protocol=protocol, controls=orders)
    assert [row for block in joined for row in replay.push(block)] == rows


@pytest.mark.parametrize("gap", [1, 199, 200])
def test_a_gap_of_two_seconds_disarms(gap):
    pipeline = Pipeline(eeg_info(SFREQ), protocol=Protocol(arm=True))
    pipeline.push(Block(np.zeros((1, 1)), gap))
    assert pipeline.armed == (gap < 200)


@pytest.mark.parametrize("hz", [13.5, 27])
def test_a_stimulus_artefact_neither_triggers_nor_moves_the_baseline_nor_shuts_the_gate(hz):
    def closed_loop(size, blank, **settings):
        data = sleep_signal(SFREQ, 200, np.arange(42, 198, 6), slope=NREM)
        protocol = Protocol(arm=True, blank=blank, refractory=0.2, per_minute=99)
        pipeline = Pipeline(eeg_info(SFREQ), Settings(**settings), protocol=protocol)
        rows = []
        for start in range(0, data.shape[1], 5):
            rows += (new := pipeline.push(data[:, start : start + 5]))
            for _ in only(Trigger, new):
                after = data[0, start + 5 : start + 205]
                after += (size * np.hanning(200) * np.sin(2 * np.pi * hz * np.arange(200) / SFREQ))[: len(after)]
        return [int(row.time) for row in only(Trigger, rows)], pipeline

    (expected, clean), (times, dirty) = closed_loop(0, 2.8), closed_loop(3e-4, 2.8)
    assert times == expected and len(times) == 26
    assert all(dirty.seconds[state] == clean.seconds[state] for state in ("arousal", "gate_closed"))
    _, unblanked = closed_loop(3e-4, 0, rules="0.2")  # by which no sign of wake stops the stimuli
    medians = [pipeline.baselines().searches[1].medians[0] for pipeline in (clean, dirty, unblanked)]
    assert medians[1] == pytest.approx(medians[0], rel=0.05)
    assert hz == 27 or medians[2] > 1.3 * medians[0]


def test_a_test_trigger_needs_no_sleep_but_keeps_the_limits():
    pipeline, rows = Pipeline(eeg_info(SFREQ), protocol=Protocol(arm=True, sham=1)), []
    for _ in range(3):
        pipeline.control("test")
        rows += pipeline.push(sleep_signal(SFREQ, 1))
    assert [(row.time, row.status) for row in only(Trigger, rows)] == [(0, "sent"), (2, "sent")]
    assert [row.reason for row in only(Withheld, rows)] == ["refractory"]
