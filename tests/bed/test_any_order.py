"""Runs, a broker and stimulators under any order of events.

Pipeline, lease, dispatcher, announcer, ownership, the watch on stimulators, resuming and the stimulators are the real
ones. The clock, the broker and the disk are models: the broker passes messages on in order and at once, unless it or
their sender has stalled, and a kill may lose the rows of the last moment.
"""

import json
from collections import Counter, deque
from dataclasses import asdict
from itertools import pairwise

import numpy as np
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from spindlecast import Block, Control, Pipeline, Protocol, Trigger
from spindlecast.base.findings import Findings
from spindlecast.base.messages import Stimulus
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import learnt_by
from spindlecast.runs.past import Past
from spindlecast.stimulation.policy import Cause
from spindlecast.stimulator.schedule import LEASE_S
from spindlecast.stream.mqtt import wire
from spindlecast.stream.mqtt.announcer import Announcer, will_of
from spindlecast.stream.mqtt.claim import Ownership
from spindlecast.stream.recovery import recovered_rows
from spindlecast.stream.resuming import after_gap, join, resumption_after
from spindlecast.stream.router import Router
from spindlecast.stream.run import Run
from spindlecast.stream.stimulator_watch import StimulatorWatch
from tests.stimulator.bench import Bench
from tests.support import eeg_info, only

SFREQ, BEAT_S, REFRACTORY_S, PER_MINUTE, PER_RUN = 50.0, 0.1, 0.5, 8, 5
CUES, NOTICED_S = ("a", "b", "c"), 2.3
NOISE = np.random.default_rng(0).normal(0, 1e-5, (1, 5))
SEEN = Counter()


class Nap:
    """What the parts of one run share. rows: its folder. dealt: its stimuli, before the dispatcher saw them."""

    def __init__(self, began, latency, sham):
        limits = {"refractory": REFRACTORY_S, "per_minute": PER_MINUTE, "per_run": PER_RUN, "blank": 0}
        self.protocol = Protocol(arm=True, latency=latency, cues=CUES, sham=sham, seed=1, **limits)
        self.began, self.rows, self.dealt, self.parts = began, [], [], []


class Engine:
    """One run with its end of the broker. lapses: the moments from which nobody could call it armed.

    unheard: for each stimulator that it has known, the seconds in which it could have had a claim, and had none.
    """

    def __init__(self, bed, name, live, nap, claims=()):
        options = Options(protocol=nap.protocol, allow=("arm", "test"), gate=False, band="fast")
        pipeline = Pipeline(eeg_info(SFREQ), options, protocol=nap.protocol)
        self.bed, self.nap, self.lapses, self.inbox, self.claims = bed, nap, [], deque(), deque(claims)
        self.unheard, self.began, self.start, past = {}, None, 0, None
        if nap.parts:
            before = nap.parts[-1].run
            past = Past(before.description(), list(nap.rows), [])
            past.add(list(recovered_rows(past, claims, nap.protocol)))
            nap.rows += past.unwritten
            SEEN.update(recovered=len(only(Trigger, past.unwritten)))
            self.began, self.start = nap.began, round(before.pipeline.time * SFREQ)
            resumption = resumption_after(past, learnt_by(before.pipeline), self.start)
            join(pipeline, past, before.pipeline.time, resumption, past.of(Trigger))
        nap.parts.append(self)
        clock = (lambda: bed.now) if live else None
        self.run = Run(name, options.for_outputs, pipeline, {"sfreq": SFREQ}, Findings(), clock=clock, past=past)
        self.ownership = Ownership(name, live, lambda: bed.now)
        self.ownership.armed, self.ownership.settled = lambda: self.run.armed, True
        self.stalled_until = self.silent_until = self.answered = self.sampled = bed.now
        self.is_dead = self.log_fails = False
        self.run.lease.watch("bed taken", lambda: self.ownership.taken)
        self.run.lease.watch("broker lost", lambda: not bed.is_up)
        self.run.lease.watch("log failed", lambda: self.log_fails)
        self.run.broker_up = lambda: bed.now - self.answered < 0.4
        watch = StimulatorWatch(self.run, self.claims, clock) if live else None
        self.will, self.announcer = will_of(self.run), Announcer(self.run, self, lambda: bed.now, watch)
        self.router = Router(self.run, [self.announcer, self])
        self.run.begin(self.router.deliver)
        self.announcer.send_status()

    def prompt(self, name, payload):
        if not self.ownership.taken:
            self.bed.publish(name, payload)

    reliable = retained = spare = prompt

    def take(self, messages):
        self.nap.rows += messages
        if any(isinstance(row, Control) and row.action in ("disarm", "pause") for row in messages):
            self.lapses.append(self.bed.now)

    def spindle(self):
        """As if one had begun at the newest sample."""
        if self.run.pipeline.time * SFREQ > self.start and self.bed.now >= self.stalled_until:
            row = self.run.pipeline._policy._decide(self.run.newest, Cause(0, "fast", 1))
            self.nap.dealt += [row] * (getattr(row, "status", None) == "sent")
            self.router.deliver([row])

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
                self.router.push(
                    *after_gap([Block(NOISE, lost, self.sampled)], self.start, self.began, SFREQ, lambda: now)
                )
                lost, self.began = 0, None
        self.unheard = {name: seconds + BEAT_S * self.bed.is_passing for name, seconds in self.unheard.items()}
        while self.inbox:
            self._hear(*self.inbox.popleft())
        self.answered = now if self.bed.is_passing else self.answered
        self.announcer.vouch()
        for name in [name for name, seconds in self.unheard.items() if seconds > NOTICED_S and self.run.clock]:
            del self.unheard[name]
            assert any(row.kind == "stimulator_lost" for row in self.run.findings)
            assert not self.run.armed or self.lapses[-1] > now - 10
            SEEN["noticed"] += 1

    def _hear(self, name, payload):
        if name == "control":
            self.announcer.obey(payload, False)
        elif name == "fired":
            self.announcer.note_stimulus(payload, False)
        elif name == "status":
            self.ownership.hear(json.loads(payload), False)
        elif name == "stimulator":
            self.claims.append(claim := wire.stimulator_claim_of(json.loads(payload)))
            self.unheard |= {claim.id: 0} if claim.held and claim.settled else {}


class Box(Bench):
    """A stimulator that the bed can hang or kill."""

    def __init__(self, name, now):
        super().__init__(replays=True, cues=dict.fromkeys(CUES, 0.01), alongside=False, name=name, now=now)
        self.hung_until, self.is_dead, self._n_reports, self._n_claims = now, False, 0, 0

    @property
    def is_alive(self):
        return not (self.is_dead or self.standing.rival)

    def beat(self, bed):
        if self.is_alive and bed.now >= self.hung_until:
            self.run(bed.now - self.now)
            self.stimulator.hear(bed.is_up)
        self.now = max(self.now, bed.now)
        for name, sent in (("fired", self.reports[self._n_reports :]), ("stimulator", self.claims[self._n_claims :])):
            for message in sent:
                bed.publish(name, json.dumps(asdict(message)).encode())
        self._n_reports, self._n_claims = len(self.reports), len(self.claims)


class Bed(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.now, self.boxes, self.engines, self.queue = 100.0, [], [], deque()
        self.frozen_until = self.down_until = 0.0
        self.freezes, self.sent_at = [], {}

    @initialize(latency=st.sampled_from([0, 0.7]), sham=st.sampled_from([0, 0.3]))
    def begin(self, latency, sham):
        self.start_stimulator()
        self.wait(12)
        self.start(True, latency, sham)
        self.wait(1)

    @property
    def is_up(self):
        return self.now >= self.down_until

    @property
    def is_passing(self):
        return self.is_up and self.now >= self.frozen_until

    def living(self):
        return [engine for engine in self.engines if not engine.is_dead]

    def naps(self):
        return list(dict.fromkeys(engine.nap for engine in self.engines))

    def resumable(self):
        return [nap for nap in self.naps() if nap.parts[-1].is_dead and nap.parts[-1].run.clock]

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
            for box in self.boxes if name in ("trigger", "status", "stimulator") else ():
                box.stimulator.receive(f"bed/{name}", json.loads(payload), False)
            for engine in self.living():
                engine.inbox.append((name, payload))

    def pick(self, number):
        return self.living()[number % len(self.living())]

    @rule(beats=st.sampled_from([1, 1, 2, 3, 6, 12, 30]))
    def wait(self, beats):
        for _ in range(beats):
            self.now += BEAT_S
            for box in self.boxes:
                box.beat(self)
            self.pass_on()
            for engine in self.living():
                engine.beat()

    @precondition(lambda self: len(self.living()) < 3)
    @rule(live=st.booleans(), latency=st.sampled_from([0, 0.3, 0.7, 1]), sham=st.sampled_from([0, 0.3]))
    def start(self, live, latency, sham):
        """A restart, a second run or a replay. It is not refused here, as if both had begun at the same instant."""
        self.engines.append(Engine(self, f"run {len(self.engines):02}", live, Nap(self.now, latency, sham)))

    @precondition(resumable)
    @rule(loses_rows=st.booleans())
    def resume(self, loses_rows):
        """The rows of the last trigger are lost only where a stimulator has outlived the run to tell of it."""
        self.wait(30)
        nap, claims = self.resumable()[-1], [box.claims[-1] for box in self.boxes if box.is_alive and box.claims]
        told = {(taken.run, taken.trigger.id) for claim in claims for taken in claim.last}
        for last in only(Trigger, nap.rows)[-1:] * loses_rows:
            if (nap.parts[-1].run.id, last.id) in told:
                nap.rows = [row for row in nap.rows if not (isinstance(row, Trigger | Stimulus) and row.id == last.id)]
        self.engines.append(Engine(self, f"run {len(self.engines):02}", True, nap, claims))
        self.wait(1)

    @precondition(living)
    @rule(loses_rows=st.booleans(), beats=st.integers(0, 3), how=st.sampled_from(["kill", "power cut"]))
    def crash_after_a_spindle(self, loses_rows, beats, how):
        self.spindle(beats, True, False)
        self.end(0, how)
        if self.resumable():
            self.resume(loses_rows)

    @precondition(living)
    @rule(number=st.integers(0, 2), action=st.sampled_from(["arm", "arm", "disarm"]))
    def order(self, number, action):
        self.publish("control", json.dumps({"action": action, "run": self.pick(number).run.id}).encode())

    @rule(beats=st.integers(2, 8), arm=st.booleans(), is_test=st.booleans())
    def spindle(self, beats, arm, is_test):
        """Every run decides on a trigger, as they would on one sleeper's signal."""
        for engine in self.living():
            for action in ["arm"] * arm + ["test"] * is_test:
                engine.inbox.append(("control", json.dumps({"action": action, "run": engine.run.id}).encode()))
        self.wait(1)
        for engine in () if is_test else self.living():
            engine.spindle()
        self.wait(beats)

    @precondition(living)
    @rule(beats=st.integers(0, 6), actions=st.sampled_from([["disarm"], ["disarm"], ["pause", "go_on"]]))
    def disarm_or_pause_after_a_spindle(self, beats, actions):
        self.spindle(beats, True, False)
        for number in range(len(self.living())):
            for action in actions:
                self.order(number, action)

    @precondition(living)
    @rule(number=st.integers(0, 2), seconds=st.sampled_from([0.15, 0.45, 3]), what=st.sampled_from(["stall", "gap"]))
    def hold_run(self, number, seconds, what):
        setattr(self.pick(number), "stalled_until" if what == "stall" else "silent_until", self.now + seconds)

    @rule(seconds=st.sampled_from([0.15, 0.45, 3]), dies=st.booleans())
    def hold_broker(self, seconds, dies):
        if dies:
            self.down_until = self.now + seconds
            self.queue.clear()
            for box in self.boxes:
                box.stimulator.hear(False)
        else:
            self.frozen_until = self.now + seconds
            self.freezes.append((self.now, self.frozen_until))

    @precondition(lambda self: sum(box.is_alive for box in self.boxes) < 2)
    @rule()
    def start_stimulator(self):
        self.boxes.append(Box(f"{len(self.boxes):02}", self.now))

    @rule(
        seconds=st.sampled_from([0.15, 0.9, 4]),
        fate=st.sampled_from(["hangs", "hangs", "dies", "is killed"]),
        is_replaced=st.booleans(),
        beats=st.sampled_from([0, 30]),
    )
    def hold_stimulator(self, seconds, fate, is_replaced, beats):
        for box in [box for box in self.boxes if box.is_alive][:1]:
            box.hung_until, box.is_dead = self.now + seconds, fate != "hangs"
            if fate == "is killed":
                will = wire.StimulatorClaim(1, "stimulator", box.standing.name, held=False)
                self.publish("stimulator", json.dumps(asdict(will)).encode())
        if is_replaced:
            self.start_stimulator()
        self.wait(beats)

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
        # After a power cut the stimulator waits for the next word from the last, which a frozen broker passes on late.
        engine.lapses.append(max(self.now, self.frozen_until) + LEASE_S if how == "power cut" else self.now)

    def pulses(self):
        """Each one's time, report and run."""
        engines, found = {engine.run.id: engine for engine in self.engines}, []
        for box in self.boxes:
            fired = [report for report in box.reports if report.status == "fired"]
            found += [(time, report, engines[report.run]) for time, report in zip(box.box.pulses, fired, strict=True)]
        return found

    @invariant()
    def no_pulse_comes_twice_or_beyond_the_limits(self):
        names = [(engine.nap, report.id) for _, report, engine in self.pulses()]
        assert len(set(names)) == len(names) and max(Counter(nap for nap, _ in names).values(), default=0) <= PER_RUN
        for times in (box.box.pulses for box in self.boxes):
            assert all(later - earlier >= REFRACTORY_S for earlier, later in pairwise(times))
            assert all(later - earlier >= 60 for earlier, later in zip(times, times[PER_MINUTE:], strict=False))

    @invariant()
    def no_nap_passes_its_cap_or_deals_a_cue_twice_in_a_round(self):
        for nap in self.naps():
            rows, cues = only(Trigger, nap.rows), [trigger.cue for trigger in nap.dealt]
            assert sum(row.status != "disarmed" for row in rows) <= PER_RUN
            assert [row.id for row in rows] == list(range(1, len(rows) + 1))
            assert all(len(set(dealt)) == len(dealt) for dealt in (cues[:3], cues[3:]))

    @invariant()
    def each_pulse_has_a_row_is_on_time_and_is_under_its_lease(self):
        for time, report, engine in self.pulses():
            (row,) = (row for row in only(Trigger, engine.nap.rows) if row.id == report.id)
            sent, trigger = self.sent_at[report.run, report.id]
            assert (row.status, row.cue) == ("sent", trigger["cue"])
            assert sum(found.id == row.id and found.status == "fired" for found in only(Stimulus, engine.nap.rows)) <= 1
            if engine.run.clock:
                assert trigger["lsl_stimulate_at"] <= time <= trigger["lsl_expires_at"]
            for lapse in (lapse for lapse in engine.lapses if sent < lapse < time - 1e-4):
                # Word of it cannot pass a frozen broker, or come from a run that has had to fall silent.
                is_cut_off = any(start <= time and lapse <= end for start, end in self.freezes)
                is_cut_off |= any(row.source == "bed taken" for row in only(Control, engine.nap.rows))
                assert is_cut_off and (time - lapse <= LEASE_S or not engine.run.clock)

    def teardown(self):
        self.wait(12)
        self.no_pulse_comes_twice_or_beyond_the_limits()
        self.each_pulse_has_a_row_is_on_time_and_is_under_its_lease()
        SEEN.update(report.status for box in self.boxes for report in box.reports)
        SEEN.update(
            refused=sum(bool(box.standing.rival) for box in self.boxes),
            resumed_pulses=sum(bool(engine.run.past) for _, _, engine in self.pulses()),
            capped=sum(bool(e.run.past) and e.run.pipeline._policy.interlock.given == PER_RUN for e in self.engines),
        )


def test_no_wrong_pulse_under_any_order_of_events():
    """Batches are drawn until every happening has been seen often enough."""
    least = Counter(
        fired=50, disarmed=20, other_run=1, noticed=10, refused=20, recovered=10, resumed_pulses=20, capped=3
    )
    batch = settings(max_examples=50, stateful_step_count=30, phases=[Phase.generate])
    for number in range(6):
        run_state_machine_as_test(seed(number)(lambda: Bed()), settings=batch)
        if least <= SEEN:
            break
    assert least <= SEEN
