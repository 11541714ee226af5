"""The synchronous core that live runs and replays share. It knows no socket, thread or wall clock."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.catalogue import DEFAULT_DETECTOR, is_offline
from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding, Findings
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Control, Epoch, Message, State, Trigger
from spindlecast.base.settings import Settings
from spindlecast.detectors.baseline import WARM_UP_S
from spindlecast.detectors.slow_waves.high_pass import stated_high_pass
from spindlecast.engine.carry_over import assume_baselines, save_baselines, save_weights, take_up_baselines
from spindlecast.engine.channels import ChannelPlan, plan_channels
from spindlecast.engine.checks import (
    Channels,
    check_rate,
    checked_block,
    checked_command,
    checked_protocol,
    doubt_about,
)
from spindlecast.engine.decider import Decider, Wanted
from spindlecast.engine.front import Front, Passage
from spindlecast.engine.locating import Unlocated
from spindlecast.engine.tap import ChunkSignals, Tap
from spindlecast.inverse.head import Head, is_human_scalp
from spindlecast.inverse.locator import Locator
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.runs.baselines import Baselines
from spindlecast.runs.checkpoint import Learnt, Resumption
from spindlecast.runs.past import TimeSpent
from spindlecast.sensors.reference import finding_of
from spindlecast.sleep.scoring import Scorer
from spindlecast.sleep.sleeper import GateView, SleeperState
from spindlecast.sleep.stager import Stager
from spindlecast.sleep.stager_choice import choose_stager
from spindlecast.sleep.yasa import features, trees
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.safety import LOST_S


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

        self._front = Front(info, plan, self.heads, self.settings)
        self._input_sfreq, self._n_channels = float(info["sfreq"]), len(info["ch_names"])
        self._timeline = Timeline(self._input_sfreq, self._front.preprocessor.conditioner.factor)
        self.sfreq = self._timeline.sfreq  # after decimation
        brain, is_scalp = self._front.sleep_sensors.channels.brain, all(map(is_human_scalp, self.heads))
        stager, note = choose_stager(plan.info, brain, self.settings, stager, is_scalp)
        self._tell(note)
        wanted = Wanted(hypnogram, stager, self.protocol, slow_waves, epochs)
        self._decider = Decider(
            self._front, self._timeline, self.settings, wanted, info["lowpass"] or 0.0, self._findings
        )
        self._sleeper, self._policy, self._chains = self._decider.sleeper, self._decider.policy, self._decider.chains
        self._aimer = self._policy.aimer if self._policy else None

        chains = self._chains
        self.modalities = {chain.modality: chain.ch_names for chain in chains}
        units = {site: unit for chain in chains for site, unit in zip(chain.sites.names, chain.units, strict=True)}
        self.sites, self.units = tuple(units), tuple(units.values())
        if baselines is not None:
            self._tell(assume_baselines(baselines, chains, self._sleeper.watch, self._aimer, plan.reference))
        self._tell(stated_high_pass(info["highpass"] or 0.0))
        if self.protocol:
            self._tell(doubt_about(self.protocol, self.targets, self._sleeper.sees_arousals))
        commands = [checked_command(command, self.protocol) for command in controls]
        self._commands = deque(sorted(commands, key=lambda command: command.time))
        self._finished = False
        self._is_between = False  # an earlier run's last sample and its own first

    def _tell(self, finding: Finding | str | None) -> None:
        if finding:
            self._findings.add(finding)

    @property
    def tap(self) -> Callable[[ChunkSignals], None] | None:
        """For monitors: a function that is given the signals on their way through."""
        return self._decider.tap.receiver

    @tap.setter
    def tap(self, tap: Callable[[ChunkSignals], None] | None) -> None:
        self._decider.tap.lead_to(tap)

    @property
    def time(self) -> float:
        """The seconds of input so far, gaps included."""
        return self._timeline.now

    @property
    def state(self) -> State:
        """The latest `State` message. It is "detecting" while any site of any modality is analysed."""
        return self._decider.states.current

    @property
    def seconds(self) -> dict[str, float]:
        """The seconds spent in each state. They add up to `time`."""
        return self._decider.states.seconds(self.time)

    @property
    def judged(self) -> dict[str, dict[str, float]]:
        """For each modality, the seconds for which each site was analysed."""
        seconds = (np.minimum(samples / self.sfreq, self.time).round(3) for samples in self._decider.states.judged)
        pairs = zip(self._chains, seconds, strict=True)
        return {chain.modality: dict(zip(chain.sites.names, row.tolist(), strict=True)) for chain, row in pairs}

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
        powers = list(enumerate(self._chains[0].band_powers))
        return {band.name: number for band in self.settings.bands for number, power in powers if power.shows(band)}

    def baselines(self) -> Baselines:
        """Give what has been learnt of the sleeper so far.

        Returns
        -------
        Baselines
            The present baselines, for the next nap.
        """
        return save_baselines(self._chains, self._sleeper.watch, self._aimer, self._channels.reference)

    def control(self, action: str, stage: str | None = None, source: str = "program") -> Control:
        """Carry out a command, from the next sample on.

        Parameters
        ----------
        action : {'arm', 'disarm', 'pause', 'go_on', 'test', 'stage'}
            What to do. From "pause" until "go_on" all triggers are withheld. "test" gives one without a spindle.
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
            self._sleeper.name_stage(None if command.stage == "auto" else command.stage, command.time)
        elif self._policy:
            self._policy.obey(action)
        return command

    def compile(self) -> None:
        """Load or compile the kernels now, so that no live block has to wait for them."""
        compile_kernels(bool(self.heads), self.settings.detector)
        self._front.load()
        self._decider.load()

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
        messages: list[Message | Unlocated] = []
        if gap:
            messages += self._carry_out()
            if self.armed and gap >= LOST_S * self._input_sfreq and not self._is_between:
                messages.append(self.control("disarm", source="gap"))
        self._is_between &= not data.shape[1]
        for passage in self._front.push(data, gap):
            messages += self._take(passage)
        return messages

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
        rows, epochs = self._decider.finish()
        for finding in self._front.finish():
            self._tell(finding)
        return [*rows, *epochs]

    def _take(self, passage: Passage) -> list[Message | Unlocated]:
        """Decide on a stretch. It is cut wherever a command falls due, or the front has found something."""
        timeline, findings = self._timeline, deque(passage.findings)
        messages: list[Message | Unlocated] = []
        first, end, start = timeline.kept, timeline.fed + passage.n_inputs, 0
        while timeline.fed < end:
            until = findings[0][0] if findings else end
            if self._commands:
                messages += self._carry_out()
                until = min(until, timeline.fed + self._samples_to(self._commands[0])) if self._commands else until
            timeline.fed = until
            stop = timeline.kept - first
            try:
                messages += self._decider.run(passage.parcel, start, stop, passage.is_gap)
            except BaseException:  # the run's record must not count what was never looked at
                timeline.fed = min(until, self._decider.n_taken * self._front.preprocessor.conditioner.factor)
                raise
            while findings and findings[0][0] <= until:
                self._decider.heed(findings.popleft()[1])
            start = stop
        if passage.n_skipped:
            timeline.skip(passage.n_skipped)
            self._sleeper.forget(self.time)
        return messages

    def _samples_to(self, command: Control) -> int:
        return round(command.time * self._input_sfreq) - self._timeline.count

    def _carry_out(self) -> list[Message]:
        done: list[Message] = []
        while self._commands and self._samples_to(self._commands[0]) <= 0:
            command = self._commands.popleft()
            done.append(self.control(command.action, command.stage, command.source))
        return done


def learnt_by(pipeline: Pipeline) -> Learnt:
    """For a checkpoint."""
    until = arousal_pause_of(pipeline)
    return Learnt.model_construct(
        baselines=pipeline.baselines(),
        weights=save_weights(pipeline._chains),
        sleeper=pipeline._sleeper.watch.memory(),
        aroused_until=until if until > pipeline.time else None,
        gain_factors=pipeline._front.preprocessor.gain_factors,
    )


def mark_backlog(pipeline: Pipeline, until: float) -> None:
    """Withhold the triggers up to this time, which could not be sent, so that they use up no cue and no cap."""
    if pipeline._policy:
        pipeline._policy.interlock.backlog_until = until


def is_paused(pipeline: Pipeline) -> bool:
    """By an order."""
    return pipeline._policy is not None and pipeline._policy.interlock.is_on_hold


def refusals_of(pipeline: Pipeline) -> list[str]:
    """All that would keep a spindle, a wave or a tick from triggering now, apart from being disarmed."""
    state, policy = pipeline.state, pipeline._policy
    if policy is None:
        return []
    reasons: list[str] = [*policy.standing_refusals(pipeline.time, is_searched=state.state == "detecting")]
    if state.state != "detecting":
        reasons.append(state.state)
    elif set(policy.targets) <= set(state.bad_channels):
        reasons.append("bad_target")
    elif pipeline._decider.lacks_reference():
        reasons.append("no_reference")
    return reasons


def hypnogram_of(pipeline: Pipeline) -> Hypnogram | None:
    """The one that it was given."""
    return pipeline._decider.wanted.hypnogram


def arousal_pause_of(pipeline: Pipeline) -> float:
    """The time at which the last ends or ended."""
    return pipeline._policy.interlock.aroused_until if pipeline._policy else -math.inf


def take_up(pipeline: Pipeline, resumption: Resumption, triggers: Sequence[Trigger], spent: TimeSpent) -> None:
    """Make a new pipeline go on from a run with these triggers. The gap before its first sample does not disarm."""
    learnt, sleeper, states = resumption.learnt, pipeline._sleeper, pipeline._decider.states
    take_up_baselines(learnt, pipeline._chains, sleeper.watch, pipeline._aimer)
    sleeper.watch.recall(learnt.sleeper, resumption.start / pipeline._input_sfreq)
    pipeline._front.preprocessor.assume_gain(learnt.gain_factors)
    if resumption.stage:
        sleeper.name_stage(resumption.stage, 0.0)
    pipeline._is_between, pipeline._timeline.resumed_at = True, resumption.start
    pipeline.push_promptly(Block(np.empty((pipeline._n_channels, 0)), resumption.start))
    states.take_up(State(spent.until, "gap", ()), spent.seconds)
    for chain, samples in zip(pipeline._chains, states.judged, strict=True):
        seconds = spent.judged.get(chain.modality, {})
        samples[:] = [round(seconds.get(site, 0) * pipeline.sfreq) for site in chain.sites.names]
    if policy := pipeline._policy:
        policy.take_up(triggers, learnt.aroused_until)
        for finding in policy.findings(pipeline.time):
            pipeline._tell(finding)


def worked_ahead(pipeline: Pipeline, blocks: Iterable[Block]) -> Iterator[Block]:
    """The same samples, filtered and projected as each block is drawn, on whichever thread. Push them all."""
    return pipeline._front.ahead(blocks)


def findings_of(pipeline: Pipeline) -> Findings:
    """For an output that tells each one as it comes."""
    return pipeline._findings


def tap_of(pipeline: Pipeline) -> Tap:
    """For a monitor's output, which takes the signals when it has the time."""
    return pipeline._decider.tap


def channels_of(pipeline: Pipeline) -> ChannelPlan:
    """The reference, and an info that has all of `ch_names`."""
    return pipeline._channels


def scorer_of(pipeline: Pipeline) -> Scorer:
    """For a caller that follows a clock, and so has the stager load early, or work on another thread."""
    return pipeline._sleeper.watch.scorer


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
    features.rehearse()
    trees.rehearse()
