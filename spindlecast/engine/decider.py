"""The rest of the pipeline, after the front: the sleeper, the search, the triggers and the states."""

from itertools import compress
from typing import NamedTuple

from spindlecast.base.compiled import station
from spindlecast.base.findings import Finding, Findings
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Epoch, Event, Message, Row, SlowWave, changed
from spindlecast.base.pinned import Pinned, record
from spindlecast.base.settings import Settings
from spindlecast.detectors.length import LengthWatch
from spindlecast.engine.chain import ModalityChain
from spindlecast.engine.checks import check_trough_unit
from spindlecast.engine.front import Front
from spindlecast.engine.locating import Unlocated, amended
from spindlecast.engine.modalities import Modalities
from spindlecast.engine.resolution import doubt_about_targets
from spindlecast.engine.signal_guard import SignalGuard
from spindlecast.engine.tap import Tap
from spindlecast.preprocessing.conveyor import GO_ON, Conveyor, Parcel, Piece, Station
from spindlecast.preprocessing.states import Conditions, SiteConditions, StateTracker
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sleep.sleeper import Sleeper
from spindlecast.sleep.stager import Stager
from spindlecast.sleep.watch import SleeperWatch, WatchedChannels
from spindlecast.stimulation.policy import Surroundings, TriggerPolicy
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.spindle_policy import SpindlePolicy, SpindleSource
from spindlecast.stimulation.timer_policy import TimerPolicy
from spindlecast.stimulation.wave_policy import SlowWavePolicy


class Wanted(NamedTuple):
    """What is asked of a pipeline, apart from its settings."""

    hypnogram: Hypnogram | None
    stager: Stager | None
    protocol: Protocol | None
    slow_waves: bool
    epochs: bool


@record
class Collection:
    is_owed: bool = False  # there has been news in this second of the grid


class Decider:
    """Takes the front's parcels, and gives messages. low_pass: that of the input's header, in Hz."""

    def __init__(
        self, front: Front, timeline: Timeline, settings: Settings, wanted: Wanted, low_pass: float, findings: Findings
    ) -> None:
        self._timeline, self._settings, self.wanted, self._findings = timeline, settings, wanted, findings
        preprocessor, sleep_sensors, tell = front.preprocessor, front.sleep_sensors, findings.add
        self._times = front.handed_over(front.clock.times)
        self._sensors = front.bundle_handed_over(preprocessor.sensors)

        for_gate, for_stager = map(front.bundle_handed_over, (sleep_sensors.for_gate, sleep_sensors.for_stager))
        watched = WatchedChannels(for_gate, for_stager, self._times)
        watch = SleeperWatch(sleep_sensors, watched, wanted.stager, settings, low_pass, tell)
        self.sleeper = Sleeper(watch, settings, wanted.hypnogram, tell)
        searched, staged = self.sleeper.staging.searched, self.sleeper.staging.state

        triggers = wanted.protocol is not None
        self.chains = [
            ModalityChain(sites, front, timeline, searched, settings, triggers) for sites in front.modalities
        ]
        self._modalities = Modalities(self.chains)
        self._lengths = LengthWatch(self.chains[0].detectors, settings.longest, tell)

        is_referenced = None if preprocessor.is_referenced is None else front.handed_over(preprocessor.is_referenced)
        sees_spikes = settings.mends_signal and "mouse" not in settings.band
        self._guard = SignalGuard(
            preprocessor.ch_names, self._sensors, is_referenced, searched, timeline, wanted.protocol, sees_spikes, tell
        )
        self.policy = self._make_policy(wanted.protocol) if wanted.protocol else None
        self.states = StateTracker(
            preprocessor.ch_names,
            Conditions(self._times, staged.codes, staged.depths, self._sensors.good),
            {chain.modality: SiteConditions(chain.signal.good, chain.warm) for chain in self.chains},
        )
        self._triggers: list[Message] = []
        self._found: list[Message | Unlocated] = []
        self.tap = Tap(self._times, self._sensors, [(chain.signal.values, chain.measures) for chain in self.chains])
        self._is_compiled = all(chain.is_compiled for chain in self.chains)
        front.close()
        self._conveyor = Conveyor(timeline.sfreq, self._stations(), front.received)

    def _stations(self) -> list[Station]:
        """In the order of the diagram in docs/architecture.md."""
        return [
            *self.sleeper.stations,
            *self._guard.stations,
            *(part for chain in self.chains for part in chain.stations()),
            *(self.policy.stations() if self.policy else ()),
            *self.states.stations,
            Station(_ask_for_collection, Pinned((Collection(),)), self._collect),
            *self.tap.stations,
        ]

    def _make_policy(self, protocol: Protocol) -> TriggerPolicy:
        chain, settings = self._modalities.triggering(protocol.modality), self._settings
        searched, conditioner = self.sleeper.staging.searched, chain.setup.conditioner
        surroundings = Surroundings(searched.now, self._times, self._note_triggers, self.sleeper, self._guard.refusal)
        if protocol.trigger_on == "timer":
            return TimerPolicy(protocol, chain.slow_waves, surroundings)
        if protocol.trigger_on == "slow_wave":
            of_waves = SlowWavePolicy(protocol, chain.slow_waves, conditioner, surroundings)
            check_trough_unit(protocol, compress(chain.wave_units, of_waves.is_target))
            if settings.heeds_stages:
                of_waves.learn_through_brief_blanks()
            if settings.mends_signal and settings.gate:
                of_waves.watch_for_drift()
            return of_waves
        source = SpindleSource(
            chain.signal,
            chain.band_powers,
            chain.has_matrix,
            chain.weighs_evidence,
            chain.locator.odds_for if chain.locator and chain.weighs_evidence else None,
            chain.slow_waves,
        )
        policy = SpindlePolicy(protocol, chain.sites, source, conditioner, surroundings)
        chain.aim_at(policy.is_target)
        if chain.head and (doubt := doubt_about_targets(chain.head, protocol)):
            self._findings.add(doubt)
        return policy

    @property
    def n_taken(self) -> int:
        """The samples so far, with those of a piece that is under way."""
        return self._conveyor.piece.first + self._conveyor.piece.length

    def load(self) -> None:
        """Load or compile the kernels now."""
        self._conveyor.load()
        self.sleeper.watch.rehearse()
        if self.policy and self.policy.aimer:
            self.policy.aimer.rehearse()
        for chain in self.chains:
            if chain.locator:
                chain.locator.rehearse()

    def run(self, parcel: Parcel, start: int, stop: int, is_gap: bool) -> list[Message | Unlocated]:
        """Give what these rows decide, oldest first.

        A stimulus acts back on the baselines and the gate from the next step of the grid. So only while none can come
        may a piece be longer.
        """
        if not self._is_compiled:
            self._conveyor.take_seconds(not (self.policy and self.policy.interlock.armed))
        self._conveyor.run(parcel, start, stop, is_gap)
        if not self.tap.is_lazy:
            self.tap.flush()
        states, epochs = self.states.changes, self.sleeper.watch.epochs
        if not (states or self._triggers or self._found or epochs):
            return []
        messages = [*states, *self._triggers, *self._found, *(epochs if self.wanted.epochs else ())]
        for taken in (states, self._triggers, self._found, epochs):
            taken.clear()
        return sorted(messages, key=lambda message: message.time)

    def lacks_reference(self) -> bool:
        """Whether that now forbids a trigger at every target."""
        return self.policy is not None and self._guard.lacks_reference(self.policy.targets, self.sleeper.row)

    def heed(self, finding: Finding) -> None:
        """Take one of the front's, at the sample at which it came up."""
        self._findings.add(finding)
        if finding.kind == "gain":
            for chain in self.chains:
                chain.begin_anew()

    def finish(self) -> tuple[list[Message], list[Epoch]]:
        """The rows of an offline detector, and the epochs that were not yet due."""
        epochs = self.sleeper.watch.finish(self._timeline.now)
        return self._staged(self._modalities.finish()), epochs if self.wanted.epochs else []

    def _note_triggers(self, rows: list[Message]) -> None:
        assert self.policy is not None
        self._triggers += rows
        self._conveyor.progress.blanked = self.policy.interlock.blanked
        self._guard.note_triggers(rows)
        for finding in self.policy.findings(rows[-1].time):
            if not (self._findings.get("cap_reached") or self._findings.get("protocol_done")):
                self._findings.add(finding)
        self.sleeper.watch.note_sweat(row.time for row in rows if getattr(row, "reason", None) == "sweat")

    def _collect(self, piece: Piece, stop: int) -> None:
        if found := self._modalities.collect(piece):
            if self.sleeper.staging.has_gate:
                found = [amended(row, self._with_depth) for row in found]
            if not self.wanted.slow_waves:
                found = [row for row in found if not isinstance(row, SlowWave)]
            found = self._guard.checked(found)
            self._lengths.count(found)
            self._found += self._staged(found)
        if piece.ends_second:
            self._lengths.look(float(self._times[stop - 1]))
            check = self.chains[0].slow_waves.high_pass
            if check.found and not self._findings.get("high_pass"):
                self._findings.add(check.found)

    def _staged(self, rows: list[Row]) -> list[Row]:
        """Fill in their stage. Nobody else has these rows yet, and there may be hundreds, so they are not copied."""
        fields = [row.event.__dict__ if row.__class__ is Unlocated else row.__dict__ for row in rows]  # type: ignore[attr-defined]
        if fields := [of_row for of_row in fields if "stage" in of_row]:
            times = [of_row["trough" if "trough" in of_row else "peak"] for of_row in fields]
            for of_row, stage in zip(fields, self.sleeper.log.at(times), strict=True):
                of_row["stage"] = stage
        return rows

    def _with_depth(self, event: Event) -> Event:
        """An event takes the depth of sleep at the sample that decided it."""
        return changed(event, depth=self.sleeper.depth_at(self._timeline.sample(event.detected_at)))


@station()
def _ask_for_collection(piece: Piece, pinned: Pinned[tuple[Collection]]) -> int:
    """News wait until the end of their second, so that they cost one call; unless the input pauses before."""
    (collection,) = pinned.value
    collection.is_owed |= piece.has_news
    if not ((piece.has_news and piece.is_last) or (collection.is_owed and piece.ends_second)):
        return GO_ON
    piece.has_news = False
    collection.is_owed &= not piece.ends_second
    return piece.length
