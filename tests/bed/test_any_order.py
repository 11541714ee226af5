"""Runs, a broker and a stimulator under any order of events.

Pipeline, lease, dispatcher, announcer, ownership and stimulator are the real ones. The clock and the broker are models:
the broker passes messages on in order and at once, unless it or their sender has stalled.
"""

import json
from collections import Counter, deque
from itertools import pairwise

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from spindlecast import Block, Control, Pipeline, Protocol, Trigger
from spindlecast.base.findings import Findings
from spindlecast.config.options import Options
from spindlecast.stimulator.schedule import LEASE_S
from spindlecast.stream.mqtt.announcer import Announcer, will_of
from spindlecast.stream.mqtt.claim import Ownership
from spindlecast.stream.router import Router
from spindlecast.stream.run import Run
from tests.stimulator.bench import Bench
from tests.support import eeg_info

SFREQ, BEAT_S, REFRACTORY_S, PER_MINUTE = 50.0, 0.1, 0.5, 8
NOISE = np.random.default_rng(0).normal(0, 1e-5, (1, 5))
SEEN = Counter()


class Engine:
    """One run with its end of the broker. rows: its log. lapses: the spans in which nobody could call it armed."""

    def __init__(self, bed, name, live, latency):
        protocol = Protocol(arm=True, latency=latency, refractory=REFRACTORY_S, per_minute=PER_MINUTE, blank=0)
        options = Options(protocol=protocol, allow=("arm", "test"), gate=False, band="fast")
        pipeline = Pipeline(eeg_info(SFREQ), options, protocol=protocol)
        self.bed, self.rows, self.lapses, self.inbox = bed, [], [], deque()
        self.run = Run(
            name, options.for_outputs, pipeline, {"sfreq": SFREQ}, Findings(), clock=(lambda: bed.now) if live else None
        )
        self.ownership = Ownership(name, live, lambda: bed.now)
        self.ownership.armed, self.ownership.settled = lambda: self.run.armed, True
        self.stalled_until = self.silent_until = self.answered = self.sampled = bed.now
        self.is_dead = self.log_fails = False
        self.run.lease.watch("bed taken", lambda: self.ownership.taken)
        self.run.lease.watch("broker lost", lambda: not bed.is_up)
        self.run.lease.watch("log failed", lambda: self.log_fails)
        self.run.broker_up = lambda: bed.now - self.answered < 0.4
        self.will, self.announcer = will_of(self.run), Announcer(self.run, self, lambda: bed.now)
        self.router = Router(self.run, [self.announcer, self])
        self.run.begin(self.router.deliver)
        self.announcer.send_status()

    def prompt(self, name, payload):
        if not self.ownership.taken:
            self.bed.publish(name, payload)

    reliable = retained = spare = prompt

    def take(self, messages):
        self.rows += messages
        if any(isinstance(row, Control) and row.action == "disarm" for row in messages):
            self.lapses.append(self.bed.now)

    def beat(self):
        """What the loop does in a tenth of a second. After a stall the blocks come before the orders."""
        now = self.bed.now
        if self.is_dead or now < self.stalled_until:
            return
        lost = 0
        while self.sampled + BEAT_S <= now + 1e-9 and now >= self.silent_until:
            self.sampled += BEAT_S
            if self.sampled < self.silent_until:
                lost += 5
            else:
                self.router.push(Block(NOISE, lost, self.sampled))
                lost = 0
        while self.inbox:
            name, payload = self.inbox.popleft()
            if name == "control":
                self.announcer.obey(payload, False)
            elif name == "status":
                self.ownership.hear(json.loads(payload), False)
        self.answered = now if self.bed.is_passing else self.answered
        self.announcer.vouch()


class Bed(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.bench, self.engines, self.queue = Bench(replays=True), [], deque()
        self.frozen_until = self.down_until = 0.0
        self.freezes, self.sent_at = [], {}
        self.start(True, 0.7)

    @property
    def now(self):
        return self.bench.now

    @property
    def is_up(self):
        return self.now >= self.down_until

    @property
    def is_passing(self):
        return self.is_up and self.now >= self.frozen_until

    def living(self):
        return [engine for engine in self.engines if not engine.is_dead]

    def publish(self, name, payload):
        if name == "trigger":
            trigger = json.loads(payload)
            self.sent_at[trigger["run"], trigger["id"]] = self.now, trigger
        if self.is_up:
            self.queue.append((name, payload))
            self.pass_on()

    def pass_on(self):
        while self.queue and self.is_passing:
            name, payload = self.queue.popleft()
            if name in ("trigger", "status"):
                self.bench.stimulator.receive(f"bed/{name}", json.loads(payload), False)
            for engine in self.living():
                engine.inbox.append((name, payload))

    def pick(self, number):
        return self.living()[number % len(self.living())]

    @rule(beats=st.sampled_from([1, 1, 2, 3, 6, 12, 30]))
    def wait(self, beats):
        for _ in range(beats):
            self.bench.run(BEAT_S)
            self.bench.stimulator.hear(self.is_up)
            self.pass_on()
            for engine in self.living():
                engine.beat()

    @precondition(lambda self: len(self.living()) < 3)
    @rule(live=st.booleans(), latency=st.sampled_from([0, 0.3, 0.7, 1]))
    def start(self, live, latency):
        """A restart, a second run or a replay. It is not refused here, as if both had begun at the same instant."""
        self.engines.append(Engine(self, f"run {len(self.engines):02}", live, latency))

    @precondition(living)
    @rule(number=st.integers(0, 2), action=st.sampled_from(["arm", "arm", "disarm"]))
    def order(self, number, action):
        self.publish("control", json.dumps({"action": action, "run": self.pick(number).run.id}).encode())

    @rule(beats=st.integers(2, 5), arm=st.booleans())
    def spindle(self, beats, arm):
        """Every run decides on a trigger, as they would on one sleeper's signal."""
        for engine in self.living():
            for action in ["arm"] * arm + ["test"]:
                engine.inbox.append(("control", json.dumps({"action": action, "run": engine.run.id}).encode()))
        self.wait(beats)

    @precondition(living)
    @rule(number=st.integers(0, 2), seconds=st.sampled_from([0.15, 0.45, 3]), what=st.sampled_from(["stall", "gap"]))
    def hold_run(self, number, seconds, what):
        setattr(self.pick(number), "stalled_until" if what == "stall" else "silent_until", self.now + seconds)

    @rule(seconds=st.sampled_from([0.15, 0.45, 3]), dies=st.booleans())
    def hold_broker(self, seconds, dies):
        if dies:
            self.down_until = self.now + seconds
            self.queue.clear()
            self.bench.stimulator.hear(False)
        else:
            self.frozen_until = self.now + seconds
            self.freezes.append((self.now, self.frozen_until))

    @precondition(living)
    @rule(number=st.integers(0, 2), fails=st.booleans())
    def disk(self, number, fails):
        self.pick(number).log_fails = fails

    @precondition(living)
    @rule(number=st.integers(0, 2), how=st.sampled_from(["stop", "kill", "power cut"]))
    def end(self, number, how):
        engine = self.pick(number)
        engine.is_dead = True
        if how == "stop":
            engine.run.ended = "stopped"
            engine.announcer.vouch()
            engine.announcer.send_status(ended="stopped")
        elif how == "kill":
            self.publish("status", engine.will)
        engine.lapses.append(self.now + LEASE_S * (how == "power cut"))

    def pulses(self):
        fired = [report for report in self.bench.reports if report.status == "fired"]
        return list(zip(self.bench.box.pulses, fired, strict=True))

    @invariant()
    def no_pulse_comes_twice_or_beyond_the_limits(self):
        times, names = self.bench.box.pulses, [(report.run, report.id) for _, report in self.pulses()]
        assert len(set(names)) == len(names)
        assert all(later - earlier >= REFRACTORY_S for earlier, later in pairwise(times))
        assert all(later - earlier >= 60 for earlier, later in zip(times, times[PER_MINUTE:], strict=False))

    @invariant()
    def each_pulse_has_a_row_is_on_time_and_is_under_its_lease(self):
        for time, report in self.pulses():
            (engine,) = (engine for engine in self.engines if engine.run.id == report.run)
            (row,) = (row for row in engine.rows if isinstance(row, Trigger) and row.id == report.id)
            sent, trigger = self.sent_at[report.run, report.id]
            assert row.status == "sent"
            if engine.run.clock:
                assert trigger["lsl_stimulate_at"] <= time <= trigger["lsl_expires_at"]
            for lapse in (lapse for lapse in engine.lapses if sent < lapse < time - 1e-4):
                # Word of it cannot pass a frozen broker, or come from a run that has had to fall silent.
                is_cut_off = any(start <= time and lapse <= end for start, end in self.freezes)
                is_cut_off |= any(isinstance(row, Control) and row.source == "bed taken" for row in engine.rows)
                assert is_cut_off and (time - lapse <= LEASE_S or not engine.run.clock)

    def teardown(self):
        self.wait(12)
        self.no_pulse_comes_twice_or_beyond_the_limits()
        self.each_pulse_has_a_row_is_on_time_and_is_under_its_lease()
        SEEN.update(self.bench.outcomes)


def test_no_wrong_pulse_under_any_order_of_events():
    run_state_machine_as_test(Bed, settings=settings(max_examples=200, stateful_step_count=30))
    assert SEEN["fired"] > 50 and SEEN["disarmed"] > 20 and SEEN["other_run"] > 0, SEEN
