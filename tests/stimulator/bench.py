"""A stimulator on a clock that only the test moves, so that its timing can be checked exactly."""

import queue

from spindlecast.stimulator.schedule import Schedule, StimulusLimits
from spindlecast.stimulator.service import Stimulator, Timer

SPIN_S = 1e-5  # what one look at the clock takes


class Box:
    """A device that notes when it was fired. takes: the seconds that firing lasts."""

    name, latency = "box", 0.0

    def __init__(self, bench):
        self._bench, self.takes, self.error = bench, 0.0, None
        self.pulses, self.given, self.rests, self.hushes = [], [], 0, 0

    def fire(self, cue):
        if self.error:
            raise self.error
        self._bench.now += self.takes
        self.pulses.append(self._bench.now)
        self.given.append(cue)

    def hush(self):
        self.hushes += 1

    def rest(self):
        self.rests += 1


class Bench:
    """tick: by which each wait for a message overruns, as on Windows."""

    def __init__(self, latency=0.0, replays=False, offset=0.0, tick=0.0, cues=(), **limits):
        self.now, self.tick, self._until = 100.0, tick, 0.0
        self.box, self.reports, self.said, self.steps = Box(self), [], [], 0
        self.schedule = Schedule(StimulusLimits(**limits), latency, replays, lambda run: offset, cues)
        timer = Timer(lambda: self.now, self._sleep, self._wait)
        self.stimulator = Stimulator(self.box, self.schedule, timer, self.reports.append, self.said.append)
        self.stimulator.hear(True)
        self._seq = self._id = 0

    @property
    def outcomes(self):
        return [report.status for report in self.reports]

    def _sleep(self, seconds):
        self.now += seconds + SPIN_S

    def _wait(self, jobs, seconds):
        if not jobs.empty():
            return jobs.get()
        assert seconds > 0
        self.now = min(self.now + seconds + self.tick, max(self._until, self.now))
        raise queue.Empty

    def run(self, seconds):
        self._until, steps = self.now + seconds, self.steps
        self.stimulator.step()
        while self.now < self._until:
            self.stimulator.step()
            self.steps += 1
            assert self.steps < steps + 100_000, "the stimulator does not wait"

    def _envelope(self, run, seq):
        self._seq += 1
        return {"schema": 1, "run": run, "seq": self._seq if seq is None else seq, "time": 5.0, "lsl_time": self.now}

    def status(self, run="a", seq=None, retained=False, **fields):
        message = self._envelope(run, seq) | {"type": "status", "state": "detecting", "armed": True} | fields
        self.stimulator.receive("spindlecast/bed/status", message, retained)

    def trigger(self, ahead=0.0, valid=0.2, run="a", seq=None, retained=False, **fields):
        """As version 0.1 sends it, unless the fields say more. Gives its moment."""
        self._id += 1
        times = {"stimulate_at": 5 + ahead, "expires_at": 5 + ahead + valid, "lsl_stimulate_at": self.now + ahead}
        rest = {"lsl_expires_at": self.now + ahead + valid, "site": "Cz", "band": "fast", "phase": None}
        message = self._envelope(run, seq) | times | rest | {"type": "trigger", "id": self._id, "kind": "spindle"}
        self.stimulator.receive("spindlecast/bed/trigger", message | fields, retained)
        return self.now + ahead
