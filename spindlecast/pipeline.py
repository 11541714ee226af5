"""The synchronous core that live runs and replays share. It knows no socket, thread or wall clock."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np

from spindlecast.block import Array, Block
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import WARM_UP_S
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.states import States
from spindlecast.detectors.timeline import Timeline
from spindlecast.detectors.wavelet import wavelet_delay
from spindlecast.errors import InputError, listed
from spindlecast.estimate import Estimate, Unlocated
from spindlecast.inverse.head import Head
from spindlecast.messages import Message, State
from spindlecast.sensors.limits import check_size
from spindlecast.sensors.units import BRAIN_TYPES, working_unit
from spindlecast.settings import Settings
from spindlecast.stages import Hypnogram

SETTLE_S = 1.5  # after a fault, or this many wavelet delays if that is longer:
SETTLE_DELAYS = 4.5
FED_GAP_S = 3.0  # so much of a gap runs through as NaN, which ends all that was under way; the rest is only counted

Channels = Sequence[str] | Mapping[str, Sequence[str]]


class Pipeline:
    """Takes samples and returns messages. However the samples are cut into blocks, the messages are the same.

    info: the channels of the blocks, in their order, and the sampling rate.
    head: search its regions; or several, one for each modality, side by side.
    channels: without a head, search these, or else all EEG and MEG that is not marked bad. A mapping from
        modalities to their channels searches those side by side.
    hypnogram: search only `settings.stages`. Without one, all sound signal is searched and feeds the baseline.
    """

    def __init__(
        self,
        info: mne.Info,
        settings: Settings | None = None,
        *,
        head: Head | Sequence[Head] | None = None,
        channels: Channels | None = None,
        hypnogram: Hypnogram | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self._sfreq, self._n_channels = float(info["sfreq"]), len(info["ch_names"])
        check_rate(info, self.settings)
        types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
        self.heads = (head,) if isinstance(head, Head) else tuple(head or ())
        groups = _groups(types, info["bads"], self.heads, channels)
        self.ch_names = tuple(dict.fromkeys(name for group in sorted(groups, key=len, reverse=True) for name in group))
        self._hypnogram = hypnogram

        settle = max(SETTLE_S, *(SETTLE_DELAYS * wavelet_delay(band, self._sfreq) for band in self.settings.bands))
        scales = np.array([working_unit(types[name]).scale for name in self.ch_names])
        picks = mne.pick_channels(info["ch_names"], list(self.ch_names), ordered=True)
        self._conditioner = Conditioner(self._sfreq, picks, scales, settle)
        self._timeline = Timeline(self._sfreq, self._conditioner.factor)
        shared = self.settings, self._conditioner, self._timeline, self._searched, settle
        self._estimates = [
            Estimate(own, group, [types[n] for n in group], [self.ch_names.index(n) for n in group], *shared)
            for own, group in zip(self.heads or [None] * len(groups), groups, strict=True)
        ]
        self.modalities = {estimate.modality: estimate.ch_names for estimate in self._estimates}
        if len(self.modalities) < len(self._estimates):
            raise InputError("Two searches have the same modality. Give one each of eeg, meg and both.")
        units = {site: unit for each in self._estimates for site, unit in zip(each.sites, each.units, strict=True)}
        self.sites, self.units = tuple(units), tuple(units.values())
        self._states = States(self.ch_names, sum(len(estimate.sites) for estimate in self._estimates))
        self._chunk = int(rule.CHUNK_S * self._timeline.sfreq) * self._conditioner.factor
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
        return {each.modality: {site: next(seconds) for site in each.sites} for each in self._estimates}

    def compile(self) -> None:
        """Load or compile the kernels now, so that no live block has to wait for them."""
        compile_kernels(with_head=bool(self.heads))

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
            fed = min(gap, round(FED_GAP_S * self._sfreq))
            messages += self._feed(np.broadcast_to(np.nan, (self._n_channels, fed)), gap=True)
            if gap > fed:
                self._timeline.skip(gap - fed)
        return messages + self._feed(data, gap=False)

    def finish(self) -> list[Message]:
        """End the input. Gives the rows of an offline detector; a causal one has nothing left to give."""
        if self._finished:
            return []
        self._finished = True
        rows = [row for estimate in self._estimates for row in estimate.finish()]
        return sorted(rows, key=lambda row: getattr(row, "onset", row.time))

    def _feed(self, data: Array, gap: bool) -> list[Message | Unlocated]:
        messages: list[Message | Unlocated] = []
        for start in range(0, data.shape[1], self._chunk):
            chunk = data[:, start : start + self._chunk]
            times = self._timeline.feed(chunk.shape[1])
            sensors, good = self._conditioner.push(chunk)
            if not len(times):
                continue
            found, valid, warm = zip(*(each.push(sensors, good, times) for each in self._estimates), strict=True)
            both = (np.concatenate(each, axis=1) for each in (valid, warm))
            messages += self._states.push(times, gap, self._searched(times), good, *both)
            messages += [row for rows in found for row in rows]
        return sorted(messages, key=lambda message: message.time)

    def _searched(self, times: Array) -> Array:
        if self._hypnogram is None:
            return np.ones(len(times), np.bool_)
        return (self._hypnogram.stage_at(times)[:, None] == np.array(self.settings.stages)).any(1)


def compile_kernels(with_head: bool) -> None:
    """Take one spindle through a scratch pipeline."""
    times = np.arange(round((WARM_UP_S + 6) * 50)) / 50
    burst = 20 * np.sin(2 * np.pi * 13 * times) * (np.abs(times - WARM_UP_S - 1.5) < 0.5)
    data = (np.random.default_rng(0).standard_normal(len(times)) + burst) * 1e-6
    head = Head(np.full((1, 1), 1e6, np.float32), ("0",), ("0",), np.zeros((1, 3)), "") if with_head else None
    Pipeline(mne.create_info(1, 50.0, "eeg"), head=head).push(data[None])


def check_rate(info: mne.Info, settings: Settings) -> None:
    sfreq = info["sfreq"]
    check_size(info["nchan"], sfreq)
    for band in settings.bands:
        if band.high >= sfreq / 2:
            raise InputError(
                f"Band {band.name} reaches {band.high:g} Hz, and a signal sampled at {sfreq:g} Hz ends at "
                f"{sfreq / 2:g} Hz. Choose a lower --band, or correct the rate with --sfreq."
            )


def _groups(
    types: dict[str, str], bads: list[str], heads: Sequence[Head], channels: Channels | None
) -> list[list[str]]:
    """The sensors of each search."""
    if heads and channels is not None:
        raise InputError("A head brings its own channels. Give either a head or channels.")
    if channels is None:
        channels = [name for name, kind in types.items() if kind in BRAIN_TYPES and name not in bads]
    given = list(channels.values()) if isinstance(channels, Mapping) else [channels]
    groups: Sequence[Sequence[str]] = [head.ch_names for head in heads] or given
    if missing := [name for group in groups for name in group if name not in types]:
        raise InputError(f"There is no channel {listed(missing)}. The channels are: {listed(list(types), 40)}.")
    if not groups or not all(groups):
        raise InputError("There is no good EEG or MEG channel. Set the channel types, or name the channels to search.")
    return [list(dict.fromkeys(group)) for group in groups]
