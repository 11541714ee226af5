"""The synchronous core that live runs and replays share. It knows no socket, thread or wall clock."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError, listed
from spindlecast.base.messages import Control, Event, Message, State
from spindlecast.base.settings import OFFLINE, DetectorName, Settings
from spindlecast.base.stages import Hypnogram
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import WARM_UP_S
from spindlecast.detectors.wavelet import wavelet_delay
from spindlecast.engine.chain import ModalityChain
from spindlecast.engine.checks import Channels, check_rate, checked_order, checked_protocol, sensor_groups
from spindlecast.engine.locating import Unlocated
from spindlecast.inverse.head import Head
from spindlecast.inverse.locator import Locator
from spindlecast.inverse.places import places_of
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.grid import STEPS_A_SECOND, grid_step
from spindlecast.preprocessing.screening import Screening
from spindlecast.preprocessing.states import DEPTHS, DETECTING, StateTracker
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.runs.baselines import Baselines
from spindlecast.sleep.gate import Gate
from spindlecast.sleep.staging import GateView, Staging
from spindlecast.stimulation.policy import TriggerPolicy
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.safety import LOST_S

SETTLE_S = 1.5  # after a fault, or this many wavelet delays if that is longer:
SETTLE_DELAYS = 4.5
FED_GAP_S = 3.0  # so much of a gap runs through as NaN, which ends all that was under way; the rest is only counted
Row = TypeVar("Row", bound=Message | Unlocated)


class ChunkSignals(NamedTuple):
    """One chunk on its way through. sites: each estimate's signal, and its senses' measures."""

    times: Array
    sensors: Array
    good: Array
    sites: list[tuple[Array, Array]]


class Pipeline:
    """Takes samples and returns messages. However the samples are cut into blocks, the messages are the same.

    info: the channels of the blocks, in their order, and the sampling rate.
    head: search its regions; or several, one for each modality, side by side.
    channels: without a head, search these, or else all EEG and MEG that is not marked bad. A mapping from
        modalities to their channels searches those side by side.
    hypnogram: search only `settings.stages`. Without one the sleep gate decides, unless `settings.gate` is off.
    protocol: also decide on triggers. Its seed, if it has none, is drawn and can be read from `self.protocol`.
    baselines: those of an earlier nap, in place of the warm-up.
    controls: orders to carry out at their times, such as those of a live run that is replayed.

    Its `notes` list what the user should be told: a baseline that could not serve, channels that are noisy or
    bridged from the start, and each new `advice`.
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
    ) -> None:
        self.info, self.settings = info, settings or Settings()
        self.tap: Callable[[ChunkSignals], None] | None = None
        self._sfreq, self._n_channels = float(info["sfreq"]), len(info["ch_names"])
        check_rate(info, self.settings)
        types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
        self.heads = (head,) if isinstance(head, Head) else tuple(head or ())
        groups = sensor_groups(types, info["bads"], self.heads, channels)
        self.ch_names = tuple(dict.fromkeys(name for group in sorted(groups, key=len, reverse=True) for name in group))
        gated = self.settings.gate and hypnogram is None
        gate = Gate(info, self.ch_names, self.settings.gate_rule == "learnt") if gated else None
        self._staging = Staging(self.settings.stages, hypnogram, gate)
        self.protocol = checked_protocol(protocol, self.settings)

        settle = max(SETTLE_S, *(SETTLE_DELAYS * wavelet_delay(band, self._sfreq) for band in self.settings.bands))
        picks = mne.pick_channels(info["ch_names"], list(self.ch_names), ordered=True)
        highest = max(band.high for band in self.settings.bands)
        self._conditioner = Conditioner(self._sfreq, picks, [types[n] for n in self.ch_names], settle, highest)
        self._timeline = Timeline(self._sfreq, self._conditioner.factor)
        self.sfreq = self._timeline.sfreq  # after decimation
        # Contacts in and on the brain differ in size and noise by nature.
        screened = [
            types[name] if all(head.matrix is not None for head in self.heads) else "" for name in self.ch_names
        ]
        self._screening = Screening(self.ch_names, screened, places_of(info, self.ch_names), self.sfreq)
        shared = self.settings, self._conditioner, self._timeline, self._staging.searched, settle, bool(protocol)
        self._estimates = [
            ModalityChain(its_head, group, [types[n] for n in group], [self.ch_names.index(n) for n in group], *shared)
            for its_head, group in zip(self.heads or [None] * len(groups), groups, strict=True)
        ]
        self.modalities = {estimate.modality: estimate.ch_names for estimate in self._estimates}
        if len(self.modalities) < len(self._estimates):
            raise InputError("Two searches have the same modality. Give one each of eeg, meg and both.")
        units = {site: unit for chain in self._estimates for site, unit in zip(chain.sites, chain.units, strict=True)}
        self.sites, self.units = tuple(units), tuple(units.values())
        self._states = StateTracker(self.ch_names, sum(len(estimate.sites) for estimate in self._estimates))
        self._step = grid_step(self._timeline.sfreq) * self._conditioner.factor
        self._policy = self._make_policy(self.protocol) if self.protocol else None
        unserved = [estimate.assume(baselines) for estimate in self._estimates] if baselines is not None else []
        self.notes = [note for note in unserved if note]
        if gate and baselines is not None:
            gate.assume(baselines)
        self._controls = deque(
            sorted((checked_order(command, self.protocol) for command in controls), key=lambda command: command.time)
        )
        self._finished = False

    @property
    def time(self) -> float:
        """Seconds of input so far, gaps included."""
        return self._timeline.now

    @property
    def state(self) -> State:
        """The latest `State` message. It is "detecting" while any site of any modality is judged."""
        return self._states.current

    @property
    def seconds(self) -> dict[str, float]:
        """The seconds spent in each state. They add up to `time`."""
        return self._states.seconds(self.time)

    @property
    def judged(self) -> dict[str, dict[str, float]]:
        """For each modality, the seconds that each site was judged."""
        seconds = iter(np.minimum(self._states.judged / self._timeline.sfreq, self.time).round(3).tolist())
        return {chain.modality: {site: next(seconds) for site in chain.sites} for chain in self._estimates}

    @property
    def armed(self) -> bool:
        return self._policy is not None and self._policy.interlock.armed

    @property
    def targets(self) -> Sequence[str]:
        """The sites that may trigger."""
        return self._policy.targets if self._policy else ()

    @property
    def gate(self) -> GateView:
        """Whether the present stage is searched, and on whose word."""
        staging, gate = self._staging, self._staging.gate
        of_gate = (round(gate.sleepiness, 2), gate.channels) if gate else (None, None)
        return GateView(staging.is_open, staging.source, staging.stage, *of_gate)

    @property
    def advice(self) -> str | None:
        """Words for the operator, while the sleep gate decides, has long been closed, and has seen spindles."""
        return self._staging.gate.advice if self._staging.gate and self._staging.source == "gate" else None

    @property
    def senses_of_bands(self) -> dict[str, int]:
        """For each band, which of the measures in `ChunkSignals` shows its power."""
        senses = list(enumerate(self._estimates[0].senses))
        return {band.name: number for band in self.settings.bands for number, sense in senses if sense.shows(band)}

    def baselines(self) -> Baselines:
        """The present baselines, for the next nap."""
        searches = tuple(medians for estimate in self._estimates for medians in estimate.medians())
        wake = self._staging.gate.wake_levels() if self._staging.gate else {}
        learnt = (estimate.locating.saved(estimate.modality) for estimate in self._estimates if estimate.locating)
        return Baselines.model_construct(searches=searches, wake=wake, backgrounds=tuple(filter(None, learnt)))

    def control(self, action: str, stage: str | None = None, source: str = "program") -> Control:
        """From the next sample on: "arm", "disarm", one "test" trigger, or a "stage" that holds until "auto"."""
        order = checked_order(Control(round(self.time, 6), action, stage, source), self.protocol)
        if action == "stage":
            self._staging.stage = None if order.stage == "auto" else order.stage
        elif self._policy:
            self._policy.obey(action)
        return order

    def compile(self) -> None:
        """Load or compile the kernels now, so that no live block has to wait for them."""
        compile_kernels(bool(self.heads), self.settings.detector)
        for estimate in self._estimates:
            if estimate.locating:
                estimate.locating.rehearse()

    def push(self, block: Block | Array) -> list[Message]:
        """Take the next samples, (n_channels, n_samples) in V, T and T/m; give what they decide, oldest first."""
        return [row.locate() if isinstance(row, Unlocated) else row for row in self.push_promptly(block)]

    def push_promptly(self, block: Block | Array) -> list[Message | Unlocated]:
        """`push` for those who cannot wait: events that are still to be located come as `Unlocated`."""
        data, gap = (np.asarray(block.data), block.gap) if isinstance(block, Block) else (np.asarray(block), 0)
        if self._finished:
            raise InputError("This pipeline has finished. Make a new one for more samples.")
        if data.ndim != 2 or len(data) != self._n_channels or data.dtype.kind not in "fiu":
            raise InputError(
                f"The block holds {data.dtype} of shape {data.shape}. "
                f"Give real numbers of shape ({self._n_channels}, n_samples), one row for each channel of the info."
            )
        if gap < 0:
            raise InputError(f"The block's gap is {gap}. Give the number of samples lost, or 0.")
        messages: list[Message | Unlocated] = []
        if gap:
            messages += self._carry_out()
            if self.armed and gap >= LOST_S * self._sfreq:
                messages.append(self.control("disarm", source="gap"))
            fed = min(gap, round(FED_GAP_S * self._sfreq))
            messages += self._feed(np.broadcast_to(np.nan, (self._n_channels, fed)), gap=True)
            if gap > fed:
                self._timeline.skip(gap - fed)
                if self._staging.gate:
                    self._staging.gate.forget()
        return messages + self._feed(data, gap=False)

    def finish(self) -> list[Message]:
        """End the input. Gives the rows of an offline detector; a causal one has nothing left to give."""
        if self._finished:
            return []
        self._finished = True
        rows = [row for estimate in self._estimates for row in estimate.finish()]
        events = {
            modality: [row for row in rows if isinstance(row, Event) and row.modality == modality]
            for modality in self.modalities
        }

        def saw(estimate: ModalityChain, event: Event) -> bool:
            near = (
                row for row in events[estimate.modality] if abs(row.peak - event.peak) <= rule.EVENT_WINDOW_S * 2 / 3
            )
            return any(row.band == event.band for row in near)

        rows = [self._with_witnesses(row, saw) for row in rows]
        return sorted(rows, key=lambda row: getattr(row, "onset", row.time))

    def _feed(self, data: Array, gap: bool) -> list[Message | Unlocated]:
        messages: list[Message | Unlocated] = []
        start = 0
        while start < data.shape[1]:
            if self._controls:
                messages += self._carry_out()
            chunk = data[:, start : start + self._room()]
            start += chunk.shape[1]
            messages += self._take(chunk, gap)
        return messages

    def _room(self) -> int:
        """How many samples the next chunk may hold.

        A stimulus acts back on the baseline and the gate, and the detectors learn from what they have found. They heed
        that only at fixed counts of samples, and chunks end there, so the result does not depend on the blocks.
        """
        room = self._step * (1 if self.armed else STEPS_A_SECOND)
        room -= self._timeline.fed % room
        return min(room, self._samples_to(self._controls[0])) if self._controls else room

    def _take(self, chunk: Array, gap: bool) -> list[Message | Unlocated]:
        times, blanked = self._timeline.feed(chunk.shape[1]), self._policy.interlock.blanked if self._policy else -1.0
        sensors, good = self._conditioner.push(chunk)
        stage, depths = self._staging.push(chunk, times, blanked)
        if (advice := self.advice) and advice not in self.notes:
            self.notes.append(advice)
        if (gate := self._staging.gate) and gate.notes:
            self.notes.append(gate.notes.pop())
        if not len(times):
            return []
        if not self._screening.is_over:
            self._screen(sensors, good)
        found, valid, warm = self._estimates[0].push(sensors, good, times, blanked)
        if len(self._estimates) > 1:
            others = [chain.push(sensors, good, times, blanked) for chain in self._estimates[1:]]
            rows, valids, warms = zip((found, valid, warm), *others, strict=True)
            found = [self._with_witnesses(row, ModalityChain.saw) for of_chain in rows for row in of_chain]
            valid, warm = np.hstack(valids), np.hstack(warms)
        if found and self._staging.gate:
            found = [_with_depth(row, times, depths) for row in found]
        messages: list[Message | Unlocated] = [*self._states.push(times, gap, stage, depths, good, valid, warm)]
        if self._policy:
            messages += self._policy.push(self._watched.signal, self._watched.measures, stage == DETECTING, times, gap)
        if self.tap:
            self.tap(ChunkSignals(times, sensors, good, [(chain.signal, chain.measures) for chain in self._estimates]))
        return sorted(messages + found, key=lambda message: message.time) if messages or found else messages

    def _screen(self, sensors: Array, good: Array) -> None:
        self._screening.push(sensors, good)
        if self._screening.notes:
            self.notes += self._screening.notes
            self._screening.notes.clear()
            if self._staging.gate:
                self._staging.gate.leave_out([self.ch_names[n] for n in np.flatnonzero(self._screening.noisy)])

    def _with_witnesses(self, row: Row, saw: Callable[[ModalityChain, Event], bool]) -> Row:
        if len(self._estimates) > 1 and isinstance(row, Unlocated):
            return replace(row, event=self._with_witnesses(row.event, saw))
        if len(self._estimates) > 1 and isinstance(row, Event):
            names = [chain.modality for chain in self._estimates if chain.modality == row.modality or saw(chain, row)]
            return replace(row, seen_by=",".join(names))
        return row

    def _samples_to(self, order: Control) -> int:
        return round(order.time * self._sfreq) - self._timeline.count

    def _carry_out(self) -> list[Message]:
        done: list[Message] = []
        while self._controls and self._samples_to(self._controls[0]) <= 0:
            order = self._controls.popleft()
            done.append(self.control(order.action, order.stage, order.source))
        return done

    def _make_policy(self, protocol: Protocol) -> TriggerPolicy:
        estimates = {estimate.modality: estimate for estimate in self._estimates}
        modality: str = protocol.modality or ("both" if "both" in estimates else self._estimates[0].modality)
        if modality not in estimates:
            raise InputError(f"The protocol's modality {modality} is not searched. Choose {listed(list(estimates))}.")
        self._watched = chain = estimates[modality]
        through_head = chain.head is not None and chain.head.matrix is not None
        policy = TriggerPolicy(
            protocol, chain.places, chain.senses, self._conditioner, through_head, chain.is_unified, chain.guess
        )
        chain.aim_at(policy.is_target)
        return policy


def _with_depth(row: Row, times: Array, depths: Array) -> Row:
    """An event takes the depth of sleep at the sample of this chunk that decided it."""
    if isinstance(row, Unlocated):
        return replace(row, event=_with_depth(row.event, times, depths))
    if isinstance(row, Event):
        return replace(row, depth=DEPTHS[depths[np.abs(times - row.detected_at).argmin()]])
    return row


def compile_kernels(with_head: bool, detector: DetectorName = "unified") -> None:
    """Take one spindle through a scratch pipeline."""
    times = np.arange(round((WARM_UP_S + 6) * 50)) / 50
    burst = 20 * np.sin(2 * np.pi * 13 * times) * (np.abs(times - WARM_UP_S - 1.5) < 0.5)
    data = (np.random.default_rng(0).standard_normal(len(times)) + burst) * 1e-6
    locator = Locator.build(np.ones((1, 1)), np.ones((1, 1, 3)), np.zeros((1, 3)), np.zeros(1))
    head = Head(np.full((1, 1), 1e6, np.float32), ("0",), ("0",), np.zeros((1, 3)), "", locator=locator)
    settings = Settings(detector="mylonas" if detector in OFFLINE else detector)
    pipeline = Pipeline(mne.create_info(1, 50.0, "eeg"), settings, head=[head] * with_head, protocol=Protocol())
    pipeline.control("stage", "N2")
    pipeline.push(data[None])
