"""The synchronous core that live runs and replays share. It knows no socket, thread or wall clock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.catalogue import DEFAULT_DETECTOR, is_offline
from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding, Findings
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Control, Epoch, Event, Message, SlowWave, State
from spindlecast.base.settings import Settings
from spindlecast.detectors.baseline import WARM_UP_S
from spindlecast.detectors.length import LengthWatch
from spindlecast.detectors.slow_waves.high_pass import stated_high_pass
from spindlecast.detectors.wavelet import wavelet_delay
from spindlecast.engine.carry_over import assume_baselines, save_baselines
from spindlecast.engine.chain import ModalityChain
from spindlecast.engine.channels import ChannelPlan, plan_channels
from spindlecast.engine.checks import (
    Channels,
    check_rate,
    checked_block,
    checked_command,
    checked_protocol,
    doubt_about,
)
from spindlecast.engine.front import Front, FrontChunk
from spindlecast.engine.locating import Unlocated, amended
from spindlecast.engine.modalities import Modalities
from spindlecast.engine.signal_guard import SignalGuard
from spindlecast.inverse.head import Head, is_human_scalp
from spindlecast.inverse.locator import Locator
from spindlecast.inverse.places import are_beside_eyes, places_of
from spindlecast.preprocessing.grid import STEPS_A_SECOND, grid_step
from spindlecast.preprocessing.preprocessor import SETTLE_S, Preprocessor
from spindlecast.preprocessing.states import DEPTHS, DETECTING, Conditions, StateTracker
from spindlecast.preprocessing.sway import swaying
from spindlecast.runs.baselines import Baselines
from spindlecast.sensors.reference import finding_of
from spindlecast.sleep.scoring import Scorer
from spindlecast.sleep.sensors import SleepSensors
from spindlecast.sleep.sleeper import GateView, Sleeper, SleeperState
from spindlecast.sleep.stager import Stager
from spindlecast.sleep.stager_choice import choose_stager
from spindlecast.sleep.watch import SleeperWatch
from spindlecast.stimulation.policy import TriggerChunk, TriggerPolicy
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.safety import LOST_S
from spindlecast.stimulation.spindle_policy import SpindlePolicy, SpindleSource
from spindlecast.stimulation.wave_policy import SlowWavePolicy

SETTLE_DELAYS = 4.5  # a channel stays bad for so many wavelet delays after a fault, if that is longer than SETTLE_S


class ChunkSignals(NamedTuple):
    """One chunk on its way through, for monitors."""

    times: Array
    sensors: Array
    good: Array
    sites: list[tuple[Array, Array]]  # each chain's signal, and the measures of its band powers


class Pipeline:
    """Takes samples and returns messages. However the samples are cut into blocks, the messages are the same.

    Unlike `detect`, it takes the channel types and the units on trust, and does not check that a head fits the input.

    Parameters
    ----------
    info : mne.Info
        The channels of the blocks, in their order, and the sampling rate.
    settings : Settings | None, default None
        What to search for. None takes the default settings.
    head : Head | sequence of Head | None, default None
        Search the regions of this head model; or of several, one for each modality. None searches the sensors.
    channels : sequence of str | mapping | None, default None
        Without a head, the channels to search. A mapping from modalities to their channels searches those side by
        side. None takes all EEG and MEG that is not marked bad, and is not there only as the reference.
    hypnogram : Hypnogram | None, default None
        The stages, of which `settings.stages` are searched. Without one they are scored from the signal. For a live
        signal, turn `settings.trust_hypnogram` off.
    protocol : Protocol | None, default None
        Also decide on triggers. The pipeline has no wall clock, so checking a trigger's age is up to you.
    baselines : Baselines | None, default None
        Those of an earlier nap, in place of the warm-up.
    controls : iterable of Control, default ()
        Commands to carry out at their times, such as those of a live run that is replayed.
    slow_waves : bool, default False
        Also give a `SlowWave` message for each slow wave. Spindles and events have their phase either way.
    epochs : bool, default False
        Also give an `Epoch` message with the sleep stage of each 30 s.
    stager : Stager | None, default None
        Your own, in place of the one that `settings.stager` names. It is called within `push`.

    Attributes
    ----------
    notes : list of str
        What the user should be told. It has the present text of each of the `findings`.
    protocol : Protocol | None
        The protocol, with the seed that was drawn if it had none.

    Examples
    --------
    A minute of noise at one electrode, with a spindle of 13.5 Hz at 45 s:

    >>> import mne, numpy as np
    >>> from spindlecast import Event, Pipeline, Settings
    >>> times = np.arange(60 * 200) / 200
    >>> spindle = 20e-6 * np.exp(-(((times - 45) / 0.4) ** 2)) * np.sin(2 * np.pi * 13.5 * times)
    >>> samples = 5e-6 * np.random.default_rng(0).standard_normal((1, len(times))) + spindle
    >>> pipeline = Pipeline(mne.create_info(["Cz"], 200, "eeg"), Settings(gate=False))
    >>> for block in np.split(samples, 600, axis=1):
    ...     for message in pipeline.push(block):
    ...         if isinstance(message, Event):
    ...             print(f"{message.band} spindle at {message.label}, {message.peak:.0f} s")
    fast spindle at Cz, 45 s
    """

    def __init__(
        self,
        info: mne.Info,
        settings: Settings | None = None,
        *,
        head: Head | Sequence[Head] | None = None,
        channels: Channels | None = None,
        hypnogram: Hypnogram | None = None,
        protocol: Protocol | None = None,
        baselines: Baselines | None = None,
        controls: Iterable[Control] = (),
        slow_waves: bool = False,
        epochs: bool = False,
        stager: Stager | None = None,
    ) -> None:
        self.info, self.settings = info, settings or Settings()
        self.heads = (head,) if isinstance(head, Head) else tuple(head or ())
        check_rate(info, self.settings)
        self.protocol = checked_protocol(protocol, self.settings)
        self._channels = plan = plan_channels(info, self.settings, self.heads, channels, self.protocol)
        self.ch_names = plan.names
        self._findings = Findings()
        self.notes = self._findings.notes
        self._tell(finding_of(plan.reference, self.settings.reference))

        # The stages, in the order of the diagram in docs/architecture.md.
        self._preprocessor = self._make_preprocessor()
        self._sleeper = self._make_sleeper(hypnogram, stager)
        self._modalities = self._make_modalities()
        self._front = Front(self._preprocessor, self._modalities.chains)
        timeline, sees_spikes = self._preprocessor.timeline, self.settings.mends_signal and self._is_human
        self._guard = SignalGuard(self.ch_names, timeline, self.protocol, sees_spikes, self._tell)
        self._policy = self._make_policy(self.protocol) if self.protocol else None
        self._states = StateTracker(self.ch_names, self._modalities.n_sites)

        chains = self._modalities.chains
        self.modalities = {chain.modality: chain.ch_names for chain in chains}
        units = {site: unit for chain in chains for site, unit in zip(chain.sites.names, chain.units, strict=True)}
        self.sites, self.units = tuple(units), tuple(units.values())
        self._aimer = self._policy.aimer if self._policy else None
        self._gives_slow_waves, self._gives_epochs = slow_waves, epochs
        if baselines is not None:
            self._tell(assume_baselines(baselines, chains, self._sleeper.watch, self._aimer, plan.reference))
        self._tell(stated_high_pass(info["highpass"] or 0.0))
        if self.protocol:
            self._tell(doubt_about(self.protocol, self.targets, self._sleeper.sees_arousals))
        self._lengths = LengthWatch(chains[0].detectors, self.settings.longest, self._tell)
        self.tap: Callable[[ChunkSignals], None] | None = None

        self._timeline = self._preprocessor.timeline
        self.sfreq = self._timeline.sfreq  # after decimation
        self._input_sfreq, self._n_channels = float(info["sfreq"]), len(info["ch_names"])
        self._step = grid_step(self.sfreq) * self._preprocessor.conditioner.factor  # in input samples
        commands = [checked_command(command, self.protocol) for command in controls]
        self._commands = deque(sorted(commands, key=lambda command: command.time))
        self._finished = False
        self._blanked = -1.0  # until when a stimulus is blanked, as it was known when this step of the grid began

    @property
    def _is_human(self) -> bool:
        return "mouse" not in self.settings.band

    def _tell(self, finding: Finding | None) -> None:
        if finding:
            self._findings.add(finding)

    def _make_preprocessor(self) -> Preprocessor:
        settings, highest = self.settings, max(band.high for band in self.settings.bands)
        settle = max(SETTLE_S, *(SETTLE_DELAYS * wavelet_delay(band, self.info["sfreq"]) for band in settings.bands))
        reference = self._channels.reference
        preprocessor = Preprocessor(self.info, self.ch_names, reference, settle, highest, settings.mends_signal)
        if not any(head.matrix is None for head in self.heads):  # contacts differ in size and noise by nature
            places = places_of(self.info, preprocessor.stored_names)
            sees_sway = settings.gate and settings.heeds_stages
            preprocessor.compare_neighbours(places, are_beside_eyes(places) if sees_sway else None)
        return preprocessor

    def _make_sleeper(self, hypnogram: Hypnogram | None, given: Stager | None) -> Sleeper:
        settings, plan = self.settings, self._channels
        sensors = SleepSensors(self.info, self.ch_names, plan.reference, settings.mends_signal, self._tell)
        is_scalp = all(map(is_human_scalp, self.heads))
        stager, note = choose_stager(plan.info, sensors.channels.brain, settings, given, is_scalp)
        if note:
            self._findings.add(note)
        watch = SleeperWatch(sensors, stager, settings, self.info["lowpass"] or 0.0, self._tell)
        return Sleeper(watch, settings, hypnogram, self._tell)

    def _make_modalities(self) -> Modalities:
        plan, searched, triggers = self._channels, self._sleeper.staging.searched, self.protocol is not None
        chains = []
        for head, names, waves in zip(
            self.heads or [None] * len(plan.groups), plan.groups, plan.wave_electrodes, strict=True
        ):
            chains.append(ModalityChain(head, names, self._preprocessor, searched, self.settings, triggers, waves))
        return Modalities(chains)

    def _make_policy(self, protocol: Protocol) -> TriggerPolicy:
        self._triggering = chain = self._modalities.triggering(protocol.modality)
        conditioner = self._preprocessor.conditioner
        if protocol.trigger_on == "slow_wave":
            of_waves = SlowWavePolicy(protocol, chain.slow_waves.sites, chain.slow_waves, conditioner)
            if self.settings.heeds_stages:
                of_waves.learn_through_brief_blanks()
            if self.settings.mends_signal and self.settings.gate:
                of_waves.watch_for_drift()
            return of_waves
        through_head = chain.projection is not None
        source = SpindleSource(
            chain.band_powers, through_head, chain.weighs_evidence, chain.setup.guess, chain.slow_waves
        )
        policy = SpindlePolicy(protocol, chain.sites, source, conditioner)
        chain.aim_at(policy.is_target)
        return policy

    @property
    def time(self) -> float:
        """The seconds of input so far, gaps included."""
        return self._timeline.now

    @property
    def state(self) -> State:
        """The latest `State` message. It is "detecting" while any site of any modality is analysed."""
        return self._states.current

    @property
    def seconds(self) -> dict[str, float]:
        """The seconds spent in each state. They add up to `time`."""
        return self._states.seconds(self.time)

    @property
    def judged(self) -> dict[str, dict[str, float]]:
        """For each modality, the seconds for which each site was analysed."""
        seconds = iter(np.minimum(self._states.judged / self.sfreq, self.time).round(3).tolist())
        chains = self._modalities.chains
        return {chain.modality: {site: next(seconds) for site in chain.sites.names} for chain in chains}

    @property
    def armed(self) -> bool:
        """Whether triggers are given the status "sent"."""
        return self._policy is not None and self._policy.interlock.armed

    @property
    def targets(self) -> Sequence[str]:
        """The sites that may trigger."""
        return self._policy.targets if self._policy else ()

    @property
    def gate(self) -> GateView:
        """Whether the present sleep stage is searched, and on whose word."""
        return self._sleeper.view

    @property
    def sleeper(self) -> SleeperState:
        """The present stage, the signs of wake, and for how many seconds sleep has been stable."""
        return self._sleeper.at()

    @property
    def epoch(self) -> Epoch | None:
        """The latest that was scored from the signal, whoever else names the stage."""
        return self._sleeper.watch.gate.epoch

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is known about the signal and the set-up so far; at most one of each kind."""
        return tuple(self._findings)

    @property
    def advice(self) -> str | None:
        """Words for the operator, while the gate stays closed on spindles, or a named stage meets signs of wake."""
        return self._sleeper.adviser.advice

    @property
    def shown_powers(self) -> dict[str, int]:
        """For monitors: which of the band powers that `tap` is given shows each band."""
        powers = list(enumerate(self._modalities.chains[0].band_powers))
        return {band.name: number for band in self.settings.bands for number, power in powers if power.shows(band)}

    def baselines(self) -> Baselines:
        """Give what has been learnt of the sleeper so far.

        Returns
        -------
        Baselines
            The present baselines, for the next nap.
        """
        return save_baselines(self._modalities.chains, self._sleeper.watch, self._aimer, self._channels.reference)

    def control(self, action: str, stage: str | None = None, source: str = "program") -> Control:
        """Carry out a command, from the next sample on.

        Parameters
        ----------
        action : {'arm', 'disarm', 'test', 'stage'}
            What to do. "test" gives one trigger without a spindle.
        stage : str | None, default None
            For the action "stage": the sleep stage that holds from now on, or "auto" to take that back.
        source : str, default 'program'
            Who gave the command, for the log.

        Returns
        -------
        Control
            The command, with its time.
        """
        command = checked_command(Control(round(self.time, 6), action, stage, source), self.protocol)
        if action == "stage":
            self._sleeper.name_stage(None if command.stage == "auto" else command.stage)
        elif self._policy:
            self._policy.obey(action)
        return command

    def compile(self) -> None:
        """Load or compile the kernels now, so that no live block has to wait for them."""
        compile_kernels(bool(self.heads), self.settings.detector)
        self._preprocessor.rehearse()
        self._sleeper.watch.sensors.rehearse()
        for chain in self._modalities.chains:
            if chain.locator:
                chain.locator.rehearse()

    def push(self, block: Block | Array) -> list[Message]:
        """Take the next samples, and give what they decide.

        Parameters
        ----------
        block : Block | ndarray, shape (n_channels, n_samples)
            The samples, in V, T and T/m; any number will do. They are taken quickest if the channels of one sample lie
            together in memory, as in the transpose of an LSL chunk.

        Returns
        -------
        list
            `State`, `Onset`, `Spindle` and `Event` messages, and with a protocol `Trigger` and `Withheld`; oldest
            first. Each event has been located, which takes about 5 ms, and up to 50 after the background was renewed.
        """
        return [row.locate() if isinstance(row, Unlocated) else row for row in self.push_promptly(block)]

    def push_promptly(self, block: Block | Array) -> list[Message | Unlocated]:
        """Do as `push` does, but leave the locating of events to the caller.

        Parameters
        ----------
        block : Block | ndarray, shape (n_channels, n_samples)
            The samples, in V, T and T/m.

        Returns
        -------
        list
            The messages, with an `Unlocated` in place of each event that has a head.
        """
        if self._finished:
            raise InputError("This pipeline has finished. Make a new one for more samples.")
        data, gap = checked_block(block, self._n_channels)
        return self._bridge(gap) + self._feed(data, gap=False) if gap else self._feed(data, gap=False)

    def finish(self) -> list[Message]:
        """End the input.

        Returns
        -------
        list
            The spindles and events of an offline detector; and with `epochs`, a last `Epoch` that was not yet due.
        """
        was_finished, self._finished = self._finished, True
        if was_finished:
            return []
        epochs = self._sleeper.finish(self.time)
        for finding in self._front.finish():
            self._tell(finding)
        return [*self._modalities.finish(), *(epochs if self._gives_epochs else ())]

    def _take(self, samples: Array, gap: bool) -> list[Message | Unlocated]:
        """Take one chunk through all stages."""
        if self._policy and self._timeline.fed % self._step == 0:
            self._blanked = self._policy.interlock.blanked
        blanked = self._blanked
        times = self._timeline.feed(samples.shape[1])
        chunk = self._front.push(samples, len(times), gap)
        stage, depth, epochs = self._sleeper.push(samples, times, blanked)
        if not len(times):
            self._heed_front(chunk)
            return []

        searched = stage == DETECTING
        self._guard.push(chunk, searched, times, blanked)
        found = self._modalities.push(chunk.projected, times, blanked)
        if found and self._sleeper.staging.has_gate:
            found = [amended(row, lambda event: _with_depth(event, times, depth)) for row in found]
        if found and not self._gives_slow_waves:
            found = [row for row in found if not isinstance(row, SlowWave)]
        triggers = self._policy.push(self._trigger_chunk(searched, gap)) if self._policy else []
        if triggers:
            self._guard.note_triggers(triggers)
            self._sleeper.watch.note_sweat(row.time for row in triggers if getattr(row, "reason", None) == "sweat")
        if found:
            found = self._guard.checked(found)
            self._lengths.count(found)
        self._heed_front(chunk)
        if self._timeline.fed % (STEPS_A_SECOND * self._step) == 0:
            self._look(float(times[-1]))
        conditions = Conditions(gap, stage, depth, chunk.good, self._modalities.valid, self._modalities.warm)
        states = self._states.push(times, conditions)
        if self.tap:
            sites = [(chain.chunk.signal, chain.measures) for chain in self._modalities.chains]
            self.tap(ChunkSignals(times, chunk.sensors, chunk.good, sites))
        scored = epochs if self._gives_epochs else ()
        return sorted([*states, *triggers, *found, *scored], key=lambda message: message.time)

    def _feed(self, data: Array, gap: bool) -> list[Message | Unlocated]:
        """Cut samples into chunks, and carry out the commands that fall due between them."""
        messages: list[Message | Unlocated] = []
        start = 0
        while start < data.shape[1]:
            if self._commands:
                messages += self._carry_out()
            samples = data[:, start : start + self._room()]
            start += samples.shape[1]
            messages += self._take(samples, gap)
        return messages

    def _bridge(self, gap: int) -> list[Message | Unlocated]:
        """Let so many lost samples pass."""
        messages: list[Message | Unlocated] = [*self._carry_out()]
        if self.armed and gap >= LOST_S * self._input_sfreq:
            messages.append(self.control("disarm", source="gap"))
        stand_in = self._front.stand_in(gap, self._n_channels)
        messages += self._feed(stand_in, gap=True)
        if gap > stand_in.shape[1]:
            self._timeline.skip(gap - stand_in.shape[1])
            self._front.skip(gap - stand_in.shape[1])
            self._sleeper.forget(self.time)
        return messages

    def _room(self) -> int:
        """How many samples the next chunk may hold.

        A stimulus acts back on the baseline and the gate, and the detectors learn from what they have found. They heed
        that only at fixed counts of samples, and chunks end there, so the result does not depend on the blocks.
        """
        room = self._step * (1 if self.armed else STEPS_A_SECOND)
        room -= self._timeline.fed % room
        return min(room, self._samples_to(self._commands[0])) if self._commands else room

    def _samples_to(self, command: Control) -> int:
        return round(command.time * self._input_sfreq) - self._timeline.count

    def _carry_out(self) -> list[Message]:
        done: list[Message] = []
        while self._commands and self._samples_to(self._commands[0]) <= 0:
            command = self._commands.popleft()
            done.append(self.control(command.action, command.stage, command.source))
        return done

    def _heed_front(self, chunk: FrontChunk) -> None:
        for finding in chunk.findings:
            self._tell(finding)
            if finding.kind == "gain":
                for chain in self._modalities.chains:
                    chain.begin_anew()
        if chunk.news is not None:
            self._sleeper.heed(chunk.news)

    def _look(self, time: float) -> None:
        """Once a second, for what the detectors have found out about the signal."""
        self._lengths.look(time)
        if (check := self._modalities.chains[0].slow_waves.high_pass).found:
            self._tell(None if self._findings.get("high_pass") else check.found)
            check.found = None

    def _trigger_chunk(self, searched: Array, gap: bool) -> TriggerChunk:
        chain, on_waves = self._triggering, isinstance(self._policy, SlowWavePolicy)
        latest = chain.projected
        signal, valid = (latest.waves, latest.waves_valid) if on_waves else (latest.signal, latest.valid)
        times, refusal = chain.chunk.times, self._guard.refusal
        return TriggerChunk(signal, valid, chain.measures, searched, times, gap, self._sleeper, refusal)


def worked_ahead(pipeline: Pipeline, blocks: Iterable[Block]) -> Iterator[Block]:
    """The same blocks, each filtered and projected as it is drawn, on whichever thread draws it. Push them all."""
    return pipeline._front.ahead(blocks)


def findings_of(pipeline: Pipeline) -> Findings:
    """For an output that tells each one as it comes."""
    return pipeline._findings


def channels_of(pipeline: Pipeline) -> ChannelPlan:
    """The reference, and an info that has all of `ch_names`."""
    return pipeline._channels


def scorer_of(pipeline: Pipeline) -> Scorer:
    """For a caller that follows a clock, and so has the stager load early, or work on another thread."""
    return pipeline._sleeper.watch.scorer


def _with_depth(event: Event, times: Array, depth: Array) -> Event:
    """An event takes the depth of sleep at the sample of this chunk that decided it."""
    return replace(event, depth=DEPTHS[depth[np.abs(times - event.detected_at).argmin()]])


def compile_kernels(with_head: bool, detector: str = DEFAULT_DETECTOR) -> None:
    """Take one spindle through a scratch pipeline."""
    times = np.arange(round((WARM_UP_S + 6) * 50)) / 50
    burst = 20 * np.sin(2 * np.pi * 13 * times) * (np.abs(times - WARM_UP_S - 1.5) < 0.5)
    data = (np.random.default_rng(0).standard_normal(len(times)) + burst) * 1e-6
    locator = Locator.build(np.ones((1, 1)), np.ones((1, 1, 3)), np.zeros((1, 3)), np.zeros(1))
    head = Head(np.full((1, 1), 1e6, np.float32), ("0",), ("0",), np.zeros((1, 3)), "", locator=locator)
    settings = Settings(detector="mylonas" if is_offline(detector) else detector, stager="gate")
    pipeline = Pipeline(mne.create_info(1, 50.0, "eeg"), settings, head=[head] * with_head, protocol=Protocol())
    pipeline.control("stage", "N2")
    pipeline.push(data[None])
    swaying(np.eye(3), np.zeros((3, 2), np.int64), np.ones(3))
