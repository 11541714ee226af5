"""The interlock and the policy on measures that are made by hand, so that every decision's sample is known."""

from types import SimpleNamespace

import mne
import numpy as np
import pytest

from spindlecast import Block, InputError, Pipeline, Protocol, Settings, Trigger, Withheld
from spindlecast.base.messages import hidden
from spindlecast.detectors.band_power import BandPower
from spindlecast.detectors.oscillation import N_MEASURES, QUICK, QUICK_HZ, QUICK_SHARE, Measures, measure_stack
from spindlecast.detectors.sites import Placement, Sites
from spindlecast.detectors.unified.searches import plan_searches
from spindlecast.preprocessing.conditioning import Conditioner, input_buffer
from spindlecast.preprocessing.conveyor import Conveyor, buffer, bundle, packed
from spindlecast.stimulation.policy import Surroundings
from spindlecast.stimulation.safety import Interlock
from spindlecast.stimulation.spindle_policy import SpindlePolicy, SpindleSource
from tests.support import laying_out

SFREQ, SLOW, FAST = 64.0, 0, 1  # at this rate every time is exact in binary
STEP = 1 / SFREQ


class Trial:
    """Sites A, B and C, whose power is their median until a burst is set."""

    def __init__(
        self, seconds=12, odds=None, through_head=False, by_evidence=True, names="ABC", regions=None, waves=None,
        sleeper=None, signal_refusal=None, **protocol,
    ):  # fmt: skip
        self.conditioner = Conditioner(SFREQ, input_buffer(SFREQ, 1), np.arange(1), ["eeg"], 1.0, 16.0)
        (search,) = plan_searches(Settings().bands)
        self.band_powers = [BandPower(tuning, self.conditioner, len(names), False) for tuning in search.tunings]
        self.stack, self.decided = measure_stack(SFREQ, 2, len(names)), []
        for number, band_power in enumerate(self.band_powers):
            band_power.measures = Measures(self.stack, number)
        sites = Sites("eeg", list(names), regions, 10.0 * np.arange(len(names))[:, None] * np.ones(3))
        protocol = Protocol(
            **{"arm": True, "seed": 0, "blank": 0, "max_age": 0.125, "phase_method": "sine", "refractory": 0.25}
            | protocol
        )
        odds_for = odds and (lambda masks: odds)
        source = SpindleSource(bundle(SFREQ, len(names)), self.band_powers, through_head, by_evidence, odds_for, waves)
        surroundings = Surroundings(
            buffer(SFREQ, dtype=bool), buffer(SFREQ, dtype=float), self.decided.extend, sleeper, signal_refusal
        )
        self.policy = SpindlePolicy(protocol, sites, source, self.conditioner, surroundings)
        self.buffers = [*source.signal, surroundings.searched, surroundings.times, self.policy._aroused]
        self.times = np.arange(0, seconds, STEP)
        self.measures = np.ones((2, N_MEASURES, len(self.times), len(names)), np.float32)
        self.signal, self.searched = np.zeros((len(self.times), len(names)), np.float32), np.ones(len(self.times), bool)
        self.aroused, self.orders, self.gap = np.zeros(len(self.times), bool), {}, False

    def span(self, start, end):
        return (self.times >= start) & (self.times < end)

    def burst(self, start, length=0.5, site=0, power=20.0, wavelet=FAST, hz=13.5):
        for measure, value in ((QUICK, power), (QUICK_SHARE, power), (QUICK_HZ, hz)):
            self.measures[wavelet, measure, self.span(start, start + length), site] = value
        return self

    def rows(self, size=16):
        conveyor = Conveyor(SFREQ, [laying_out(self.measures, self.stack), *self.policy.stations()], self.buffers)
        parcel = packed([self.signal, np.ones(self.signal.shape, bool), self.searched, self.times, self.aroused])
        for first in range(0, len(self.times), size):
            for action in self.orders.get(self.times[first], ()):
                self.policy.obey(action)
            conveyor.run(parcel, first, min(first + size, len(self.times)), self.gap)
        return self.decided

    def story(self):
        return [(row.time, row.status if isinstance(row, Trigger) else row.reason) for row in self.rows()]


def bursts(*starts, length=0.125, **protocol):
    trial = Trial(max(starts) + 4, **protocol)
    for start in starts:
        trial.burst(start, length)
    return trial


def words(trial):
    return [word for _, word in trial.story()]


def test_a_trigger_is_decided_at_the_spindles_first_sample():
    rows = (
        Trial(latency=0.03)
        .burst(1 + STEP, site=1)
        .burst(1 + STEP, site=2, power=9)
        .burst(3, hz=10.5, wavelet=SLOW)
        .rows()
    )
    assert rows == [
        Trigger(1 + STEP, 1.045625, "B", "sent", 1, "spindle", 1.170625, "fast", 2, None, None, "spindle"),
        Trigger(3.0, 3.03, "A", "sent", 2, "spindle", 3.155, "slow", 1, None, None, "spindle"),
    ]


@pytest.mark.parametrize(("second", "word"), [(2.5 - STEP, "refractory"), (2.5, "sent")])
def test_the_refractory_time_counts_between_stimuli_whatever_the_latency(second, word):
    assert words(bursts(1, second, refractory=1.5, latency=0.25)) == ["sent", word]


@pytest.mark.parametrize(("second", "word"), [(2.375, "blanked"), (2.375 + STEP, "sent")])
def test_blanking_lasts_until_the_latest_stimulus_would_be_over(second, word):
    assert bursts(1, second, blank=1, latency=0.25).story() == [(1, "sent"), (second, word)]


@pytest.mark.parametrize(("last", "word"), [(61.125, "minute_cap"), (61.125 + STEP, "sent")])
def test_the_cap_a_minute_allows_for_late_stimuli(last, word):
    assert words(bursts(1, 2, 3, last, per_minute=2)) == ["sent", "sent", "minute_cap", word]


def test_the_refractory_time_is_that_of_the_latest_stimulus():
    assert words(bursts(1, 3, 5, 5.5, refractory=1)) == ["sent", "sent", "sent", "refractory"]


def test_disarmed_decisions_keep_the_refractory_time_and_use_up_nothing():
    trial = bursts(1, 1.5, 3, 5, 7, 9, 11, arm=False, per_run=2, blank=1, refractory=1)
    trial.orders = {4: ["arm"], 6: ["disarm"], 8: ["arm"]}
    assert words(trial) == ["disarmed", "refractory", "disarmed", "sent", "disarmed", "sent", "run_cap"]


def test_the_interlock_blanks_tests_too():
    interlock = Interlock(Protocol(arm=True, blank=2, max_age=0.25))
    assert interlock.refusal(-5) is None
    interlock.count(1.0, True)
    assert [interlock.refusal(time) for time in (3.25, 3.26)] == ["blanked", None]


def test_a_test_is_given_at_the_next_sample_in_any_stage_and_is_never_a_sham():
    trial = Trial(sham=1, on=1, off=100, phase=0, latency=0.5, refractory=1)
    trial.searched[:] = False
    trial.orders = {2: ["test"], 2.75: ["test"], 4: ["test", "arm"], 5: ["disarm", "test"]}
    assert trial.rows() == [
        Trigger(2.0, 2.5, None, "sent", 1, "test", 2.625, None, None, None, None),
        Withheld(2.75, None, None, "refractory"),
        Trigger(5.0, 5.5, None, "disarmed", 2, "test", 5.625, None, None, None, None),
    ]
    trial = Trial()
    trial.orders, trial.gap = {2: ["test"]}, True
    assert trial.story() == [(2, "not_judged")]


def test_shams_and_off_blocks_are_timed_and_limited_like_stimuli():
    assert words(bursts(1, 1.5, sham=1, refractory=1)) == ["sham", "refractory"]
    rows = bursts(1, 3, 5, on=2, off=2).rows()
    assert [(row.status, row.kind) for row in rows] == [("sent", "spindle"), ("sham", "off_block"), ("sent", "spindle")]


@pytest.mark.parametrize(
    ("train", "expected"),
    [
        ("any", ["sent"] * 4),
        ("follower", ["not_a_follower", "not_a_follower", "sent", "not_a_follower"]),
        ("isolated", ["not_isolated", "sent", "not_isolated", "sent"]),
    ],
)
def test_trains(train, expected):
    assert words(bursts(1, 3 + STEP, 5 + STEP, 7 + 2 * STEP, train=train, train_gap=2)) == expected


@pytest.mark.parametrize(("start", "word"), [(2 - 2 * STEP, "not_isolated"), (2 - STEP, "sent")])
def test_an_isolated_spindle_needs_the_whole_gap_to_have_been_judged(start, word):
    assert words(bursts(start, train="isolated", train_gap=2)) == [word]


def test_a_spindle_during_blanking_spoils_the_isolation_of_the_next_and_makes_no_follower():
    assert words(bursts(3, 4, 5.5, train="isolated", train_gap=2, blank=1.5)) == ["sent", "blanked", "not_isolated"]
    assert words(bursts(2, 3, 4.625, 5.5, train="follower", train_gap=2, blank=1.5))[1:] == [
        "sent",
        "blanked",
        "not_a_follower",
    ]


@pytest.mark.parametrize(("trigger_on", "first"), [("spindle", "sent"), ("coupled_spindle", "not_coupled")])
def test_a_coupled_spindle_needs_an_up_state_at_its_own_site_and_first_sample(trigger_on, first):
    waves = SimpleNamespace(numbers={"A": 2, "B": 0}, coupling=lambda *where: (10.0, where == (0, 192, 192)))
    assert words(Trial(trigger_on=trigger_on, waves=waves).burst(1).burst(3, site=1)) == [first, "sent"]


def test_a_spindle_that_was_refused_leaves_nothing_to_delay():
    trial = Trial(delay=1, train="follower", train_gap=2).burst(1 + 3 * STEP, 2 * STEP).burst(2)
    assert words(trial) == ["not_a_follower", "sent"]


def test_a_delay_counts_from_the_spindles_end():
    trial = Trial(delay=2, latency=0.25, amplifier_delay=0.125).burst(1)
    (row,), moment = trial.rows(), 1.5 - trial.band_powers[FAST].delay - 0.125 + 2
    assert row.stimulate_at == pytest.approx(moment, abs=1e-6) and 0 <= moment - 0.25 - row.time < STEP
    (row,) = Trial(delay=0, latency=0.25).burst(1).rows()
    assert (row.time, row.stimulate_at) == (1.5, 1.75)


@pytest.mark.parametrize("cause", ["next_spindle", "stage", "bad signal", "a blanked spindle"])
def test_a_delayed_trigger_is_called_off(cause):
    trial = Trial(delay=2, blank=0.5).burst(1, site=1)
    if cause == "stage":
        trial.searched[trial.span(2.5, 2.5 + STEP)] = False
    elif cause == "bad signal":
        trial.measures[FAST, QUICK, trial.span(2.5, 2.5 + STEP), 1] = 0
    else:
        trial.burst(2.5)
        trial.orders = {2.25: ["test"]} if cause == "a blanked spindle" else {}
    rows = [row for row in trial.rows() if row.site == "B"]
    assert rows == [Withheld(2.5, "B", "fast", "not_judged" if cause in ("stage", "bad signal") else "next_spindle")]


def with_sine(trial, hz=12.5, phase=1.0):
    """Site B carries a cosine as the conditioner would pass it."""
    (response,) = trial.conditioner.response(np.array([hz]))
    trial.signal[:, 1] = (response * np.exp(1j * (2 * np.pi * hz * trial.times + phase))).real
    return trial


@pytest.mark.parametrize("size", [1, 16])
@pytest.mark.parametrize("quiet", [(), "C"])
@pytest.mark.parametrize("phase", np.arange(0, 6.2, 0.4))
def test_a_phase_is_decided_just_before_its_last_chance(phase, quiet, size):
    trial = Trial(4, phase=90, latency=0.05, target="B", quiet=quiet).burst(2 + STEP, 1, site=1)
    (row,) = with_sine(trial, phase=phase).rows(size)
    error = np.angle(np.exp(1j * (2 * np.pi * 12.5 * row.stimulate_at + phase - np.pi / 2)), deg=True)
    spare, waited = row.stimulate_at - row.time - 0.05, row.time - 2 - STEP - 0.2 * bool(quiet)
    assert abs(error) < 0.01 and (row.phase, row.frequency) == (90, 12.5)
    assert row.expires_at == pytest.approx(row.stimulate_at + 0.01, abs=1e-6)
    assert 0 <= waited < 0.08 + STEP and (0.012 if waited else 0) <= spare <= 0.012 + STEP + 1e-6


@pytest.mark.parametrize(
    ("start", "power", "wavelet", "target", "word"),
    [
        (1, 7.5, FAST, 40, "sent"),
        (1, 7.6, FAST, 40, "not_quiet"),
        (1, 7.6, SLOW, 20, "not_quiet"),
        (1, 7.4, SLOW, 20, "sent"),
        (1, 5, FAST, 20, "sent"),
        (1, 5.1, FAST, 20, "not_quiet"),
        (1, 3, FAST, 8, "sent"),
        (1, 3.1, FAST, 8, "not_quiet"),
        (1, 0, FAST, 20, "not_quiet"),
        (1, 0.01, FAST, 20, "sent"),
        (1 + 12 * STEP, 9, FAST, 20, "not_quiet"),
        (1 + 13 * STEP, 9, FAST, 20, "not_quiet"),
        (1 + 14 * STEP, 9, FAST, 20, "sent"),
    ],
)
def test_quiet_sites_must_be_sound_and_quiet_for_a_fifth_of_a_second(start, power, wavelet, target, word):
    trial = Trial(4, quiet="A,C").burst(1, site=1, power=target).burst(start, site=2, power=power, wavelet=wavelet)
    assert trial.story() == [(1 + 13 * STEP if word == "sent" else start, word)]


def test_a_delayed_trigger_does_not_mind_what_the_quiet_site_does_later():
    assert words(Trial(quiet="C", delay=1).burst(1).burst(1 + 14 * STEP, site=2)) == ["sent"]


def test_a_spindle_that_ends_while_the_quiet_site_is_watched_still_triggers():
    assert bursts(1, quiet="C").story() == [(1 + 13 * STEP, "sent")]


def test_one_site_is_enough_and_is_named_by_its_region_and_times_are_whole_microseconds():
    trial = Trial(2, names="A", regions=["cuneus-lh"], target="cuneus*", max_age=0.1234567).burst(0.25)
    trial.times = trial.times + 1e-7
    assert [(row.time, row.stimulate_at, row.expires_at) for row in trial.rows()] == [(0.25, 0.25, 0.373457)]
    trial = Trial(2)
    trial.orders = {0.25: ["test"]}
    assert trial.rows()[0].stimulate_at == 0.25


@pytest.mark.parametrize(("gap", "armed"), [(199, True), (200, False)])
def test_a_gap_of_two_seconds_disarms(gap, armed):
    pipeline = Pipeline(mne.create_info(1, 100.0, "eeg"), Settings(gate=False), protocol=Protocol(arm=True))
    pipeline.push(Block(np.ones((1, 1)), gap))
    assert pipeline.armed == armed


def test_sensitivity_moves_the_thresholds_of_target_and_quiet_site():
    for sensitivity, word in ((0.5, "sent"), (1, "not_quiet")):
        assert words(Trial(quiet="C", sensitivity=sensitivity).burst(1, power=40).burst(1, site=2, power=4)) == [word]
    assert [words(Trial(sensitivity=value).burst(1, power=4)) for value in (0.5, 1)] == [[], ["sent"]]


def test_only_the_wanted_sites_and_bands_trigger():
    def times(**protocol):
        trial = Trial(**protocol).burst(1).burst(3, site=1, wavelet=SLOW, hz=10.5).burst(5, site=2).burst(5, site=1)
        return [row.time for row in trial.burst(7, hz=11.9).burst(9, wavelet=SLOW, hz=12.1).rows()]

    assert times() == [1, 3, 5, 7, 9] and times(target="B") == [3, 5] and times(extent=2) == [5] and not times(extent=3)
    assert times(band="fast") == [1, 5, 9] and times(band="slow") == [3, 7]
    assert times(band="slow", by_evidence=False) == [1, 3, 5, 7, 9]
    assert words(Trial(by_evidence=False, band="fast").burst(1, hz=0)) == ["sent"]
    assert Trial(quiet="B").policy.targets == ["A", "C"]


def test_without_evidence_one_site_in_a_hundred_must_take_part():
    names = [str(number) for number in range(101)]
    assert [words(Trial(4, names=names, by_evidence=by).burst(1)) for by in (True, False)] == [["sent"], []]


def test_through_a_head_the_target_must_lead_or_else_be_the_guessed_heart():
    def story(**options):
        trial = Trial(4, target="A,B", **options).burst(1, 1, site=0).burst(1, 1, site=1, power=4)
        return [(row.time, row.site) for row in with_sine(trial.burst(1, 1, site=2, power=50)).rows()]

    def later(sample, age, hz):
        return [Placement(0.78 if age else 0.779, np.full(3, 12.0))]

    assert story() == [(1, "A")] and story(through_head=True) == []
    assert story(through_head=True, odds=later) == [(1 + 3 * STEP, "B")]
    assert story(through_head=True, odds=later, phase=0)[0][1] == "A"


@pytest.mark.parametrize(("least", "word"), [(0.6, "sent"), (0.61, "off_target")])
def test_a_trigger_needs_the_probability_and_it_is_logged_either_way(least, word):
    def odds(sample, age, hz):
        return [Placement(0.6 if age == 6 else 0.2, None)]

    (row,) = Trial(4, target="A", odds=odds, target_probability=least).burst(1, 0.5).rows()
    assert (getattr(row, "status", None) or row.reason, row.site, row.target_probability) == (word, "A", 0.6)
    assert row.time == 1 + 6 * STEP if word == "sent" else 1.5 < row.time < 1.75


def test_each_condition_needs_the_probability_of_its_own_target():
    conditions = [{"name": "wide", "target": "A,B"}, {"name": "narrow", "target": "A"}]
    trial = Trial(odds=lambda *_: [Placement(0.9, None), Placement(0.3, None)], conditions=conditions)
    rows = trial.burst(1).burst(3).burst(5).burst(7).rows()
    sent = [row for row in rows if isinstance(row, Trigger)]
    assert {(row.condition, row.target_probability) for row in sent} == {("wide", 0.9)}
    assert rows[-1].reason == "other_target" and hidden(sent[0]).target_probability is None


@pytest.mark.parametrize(
    ("protocol", "message"),
    [({"target": "A,B", "quiet": "B"}, "both"), ({"quiet": "*"}, "both"), ({"extent": 4}, "3 site")],
)
def test_a_protocol_that_could_never_trigger_is_refused(protocol, message):
    with pytest.raises(InputError, match=message):
        Trial(**protocol)


def test_the_interlocks_edges():
    protocol = Protocol(arm=True, blank=1, max_age=0.25, amplifier_delay=0.25, arousal_pause=4, arousal_window=8)
    interlock = Interlock(protocol)
    interlock.count(1.0, True)
    interlock.note_arousal(9.0)
    interlock.note_arousal(9.5)
    assert [interlock.refusal(time) for time in (2.5, 2.75, 12.75, 13)] == ["blanked", "aroused", "aroused", None]
    interlock.backlog_until = 20
    assert [interlock.refusal(time) for time in (20, 20.25)] == ["catching_up", None]
    interlock.armed = False
    assert interlock.refusal(20) is None


@pytest.mark.parametrize(
    ("cap", "said"),
    [(1, [[], ["cap_reached"]]), (2, [[], ["cap_near warning"], ["cap_near note", "cap_reached"]])],
)
def test_a_small_cap_is_said_too(cap, said):
    interlock = Interlock(Protocol(per_run=cap))
    for interlock.given, kinds in enumerate(said):
        found = interlock.cap_findings(0)
        assert [row.kind + f" {row.level}" * (row.kind == "cap_near") for row in found] == kinds


def test_an_off_block_begins_at_its_first_sample():
    assert [words(bursts(start, on=2, off=2)) for start in (2 - STEP, 2)] == [["sent"], ["sham"]]


@pytest.mark.parametrize("is_resumed", [False, True])
@pytest.mark.parametrize(("arousal", "word"), [(3, "aroused"), (3 + STEP, "sent")])
def test_an_arousal_within_its_window_pauses_also_across_a_resumption(arousal, word, is_resumed):
    trial = Trial(arousal_pause=4, arousal_window=2).burst(5)
    trial.aroused[trial.times == arousal], trial.times = True, trial.times + 1e-7
    if is_resumed:
        trial.policy.take_up(bursts(1).rows(), None)
    else:
        trial.burst(1)
    assert words(trial)[-1] == word


def test_the_signal_is_asked_about_at_the_triggers_own_sample_and_never_for_a_test():
    asked = []
    trial = Trial(
        signal_refusal=lambda *where: asked.append(where) or "spike", phase=0, phase_method="learnt", max_phase_error=9
    )
    trial.orders = {0: ["test"]}
    rows = with_sine(trial.burst(2 + STEP, site=1)).rows()
    assert (rows[0].time, rows[0].status, rows[1].reason) == (0, "sent", "spike")
    assert asked == [("B", 3, 131)] and rows[1].time == 131 * STEP  # its piece began with the block at 2 s
