"""Causal filtering and decimation, and the check of each channel for faults and artefacts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base import lanes
from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.lanes import Lanes
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.biquads import Memory, Section, biquad, memories, sections_of
from spindlecast.preprocessing.conveyor import GO_ON, NEVER, Bundle, Piece, Station, bundle
from spindlecast.preprocessing.grid import grid_second
from spindlecast.sensors.units import MEG_TYPES, working_unit

HIGH_PASS_HZ, LOW_PASS_HZ = 0.3, 35.0
LOW_PASS_ORDER = 6  # at least 85 dB down on all that could fold into a spindle band
MAINS_HZ, MAINS_Q = (50.0, 60.0), 5.0  # what the low-pass leaves of a strong hum would count as broadband power
WORKING_HZ = 200.0
FLAT_S, CLIPPED_S = 0.2, 0.03  # one value for this long; or for this long, if it is the channel's highest or lowest
ZERO = 1.0  # µV; a file may round zeros to a little beside that
LARGEST = 1e9  # µV or fT; anything above is no measurement, and its square could overflow float32

# Pops and muscle show above 23 Hz, through a filter that is deaf to spindles of up to 18 Hz. Its power is averaged for
# so long that a heartbeat, which comes again and again, cannot stand out from its own median.
ROUGH_HZ, ROUGH_S, DEAF_HZ = 23.0, 0.25, 18.0
# An artefact passes both so many times the channel's median, and so many of its type's `Unit.least`: 5 and 400 µV.
ROUGH_RISE, ROUGH_FLOOR, LARGE_RISE, LARGE_FLOOR = 5.0, 10.0, 12.0, 800.0
LEARN_HZ, FIRST_STEPS, PACE = 10.0, 20, 0.004  # the medians follow at a factor of ten a minute

LOW_PASS, HIGH_PASS, ROUGH_PASS = range(3)  # the filters
PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)  # a biquad that changes nothing
AT_ONCE = lanes.WIDTH // 2  # channels, as they are float64


class Cascade(NamedTuple):
    """The memory of a filter's three biquads."""

    first: Memory
    second: Memory
    third: Memory


class Durations(NamedTuple):
    """In samples: the first three of the input, the others after decimation."""

    factor: int  # of decimation
    flat: int
    clipped: int
    settle: int  # for which a channel stays bad after a fault
    learning: int  # between two steps of the medians
    roughness: int  # its time constant


class Faults(NamedTuple):
    """What tells a lost, flat or clipped channel. Each array is (n_channels,), in µV, fT or fT/cm."""

    previous: Array  # the last sample
    repeats: Array  # how many in a row have had that value
    lowest: Array  # of all sound samples
    highest: Array
    offset: Array  # the first sample since the last fault; NaN until there is one
    wait: Array  # samples until the channel counts as good
    may_be_zero: Array  # 1 where nothing but zeros is no fault


class Artefacts(NamedTuple):
    """What tells a pop, muscle or a movement. Each array is (n_channels,); roughness is in the unit squared."""

    least: Array  # the `Unit.least` of the channel's type
    roughness: Array  # the mean power above ROUGH_HZ
    usual_roughness: Array  # its running median
    usual_size: Array  # that of the signal's absolute value
    most_roughness: Array  # the limits
    most_size: Array
    steps: Array  # that the medians have taken


class Channels(NamedTuple):
    """All that is kept of each channel."""

    scales: Array  # (n_channels,): from V, T and T/m to µV, fT and fT/cm
    low: Cascade
    high: Cascade
    rough: Cascade
    faults: Faults
    artefacts: Artefacts


class ConditionerState(NamedTuple):
    samples: Array  # the buffer of the input, in V, T and T/m
    picks: Array  # the columns to copy from there; none if the channels are its first
    picked: Array  # the buffer whose first columns are the channels
    out: Bundle
    durations: Durations
    filters: tuple[tuple[Section, ...], ...]
    channels: Channels


def decimation(sfreq: float, rate: float = WORKING_HZ) -> int:
    """The largest factor that leaves at least this rate."""
    return max(1, int(sfreq / rate + 0.01))


def input_buffer(sfreq: float, n_channels: int, rate: float = WORKING_HZ) -> Array:
    """For the samples before they are decimated, in V, T and T/m."""
    factor = decimation(sfreq, rate)
    return aligned((grid_second(sfreq / factor) * factor, n_channels), np.float64)


class Conditioner:
    """Filters to 0.3-35 Hz and keeps every `factor`-th sample, which leaves a rate of 200-400 Hz or the input's own.

    A channel that is NaN, infinite, flat, clipped or far too large has its filters emptied. It starts again from its
    next sound sample, so neither the fault nor an offset rings. During a pop or muscle it gives zeros. Either way it
    counts as good again `settle` seconds later.

    samples: an `input_buffer`. picks: its columns to take. types: of those. scale: a further factor on them.
    order: of the low-pass. sees_flat: False lets a channel hold one value.
    highest: the top of the searched bands; None to let artefacts through.
    invert: turn the polarity of all but MEG. may_be_zero: a mask of the channels that may be the amplifier's reference.
    out: the picked channels in µV, fT and fT/cm.
    """

    def __init__(
        self, sfreq: float, samples: Array, picks: Array, types: Sequence[str], settle: float, highest: float | None,
        rate: float = WORKING_HZ, invert: bool = False, may_be_zero: Sequence[bool] = (False,),
        order: int = LOW_PASS_ORDER, sees_flat: bool = True, scale: float = 1.0,
    ) -> None:  # fmt: skip
        self.factor, self._input_sfreq = decimation(sfreq, rate), sfreq
        self.sfreq = sfreq / self.factor
        self.out = bundle(self.sfreq, len(picks))
        self._sections = _design(sfreq, self.sfreq, highest, order)

        def row(values: Array | Sequence[float] | float = 0.0) -> Array:
            array = aligned((len(picks),), np.float64)
            array[:] = values
            return array

        units = [working_unit(kind) for kind in types]
        signs = np.where(invert & ~np.isin(types, MEG_TYPES), -1, 1)
        self._durations = Durations(
            factor=self.factor,
            flat=round(FLAT_S * sfreq) if sees_flat else NEVER,
            clipped=round(max(CLIPPED_S * sfreq, 3)) if sees_flat else NEVER,
            settle=round(settle * self.sfreq),
            learning=round(self.sfreq / LEARN_HZ),
            roughness=round(ROUGH_S * self.sfreq),
        )
        self._faults = Faults(
            previous=row(np.nan),
            repeats=row(),
            lowest=row(np.inf),
            highest=row(-np.inf),
            offset=row(np.nan),
            wait=row(),
            may_be_zero=row(may_be_zero),
        )
        artefacts = Artefacts(
            least=row(np.inf if highest is None else [unit.least for unit in units]),
            roughness=row(),
            usual_roughness=row(),
            usual_size=row(),
            most_roughness=row(np.inf),
            most_size=row(np.inf),
            steps=row(),
        )
        low, high, rough = (Cascade(*memories(3, len(picks), np.float64)) for _ in self._sections)
        scales = row(signs * [scale * unit.scale for unit in units])
        are_first = np.array_equal(picks, np.arange(len(picks)))
        state = ConditionerState(
            samples=samples,
            picks=np.array(() if are_first else picks, np.uint64),  # unsigned, to spare the check for negative indices
            picked=samples if are_first else aligned((len(samples), len(picks)), np.float64),
            out=self.out,
            durations=self._durations,
            filters=tuple(map(sections_of, self._sections)),
            channels=Channels(scales, low, high, rough, self._faults, artefacts),
        )
        self.station = Station(_condition, Pinned(state))

    @property
    def is_flat(self) -> Array:
        """A mask of the channels that have just held one value for `FLAT_S`, other than by being clipped."""
        faults = self._faults
        at_rail = (faults.previous == faults.lowest) != (faults.previous == faults.highest)
        return (faults.repeats >= self._durations.flat) & ~at_rail

    def response(self, frequencies: Array) -> Array:
        """The complex gain at these frequencies in Hz."""
        low = _gain_of(self._sections[LOW_PASS], frequencies / self._input_sfreq)
        return low * _gain_of(self._sections[HIGH_PASS], frequencies / self.sfreq)

    def delay(self, frequency: float) -> float:
        """Seconds by which a burst of this frequency is late."""
        below, above = self.response(np.array([frequency - 0.01, frequency + 0.01]))
        return float(np.angle(below / above) / (2 * np.pi * 0.02))


def _gain_of(sections: Array, cycles: Array) -> Array:
    """As `signal.sosfreqz`, which is too slow to be called during a run. cycles: a sample."""
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), cycles))
    return (sections[:, :3] @ delays / (sections[:, 3:] @ delays)).prod(0)


def _design(input_sfreq: float, sfreq: float, highest: float | None, order: int) -> Array:
    """Three filters of three biquads, in scipy's "sos" form. The high-pass has the notches for the mains too."""
    sections = np.tile(PASS_THROUGH, (3, 3, 1))
    if input_sfreq * 0.45 > LOW_PASS_HZ:
        sections[LOW_PASS, : order // 2] = signal.butter(order, LOW_PASS_HZ, fs=input_sfreq, output="sos")
    sections[HIGH_PASS, 0] = signal.butter(2, HIGH_PASS_HZ, "highpass", fs=sfreq, output="sos")[0]
    for number, mains in enumerate(MAINS_HZ, 1):
        hz = min(mains, sfreq - mains)  # at a low rate it folds down
        if LOW_PASS_HZ < hz < 0.48 * sfreq:
            sections[HIGH_PASS, number] = np.concatenate(signal.iirnotch(hz, MAINS_Q, sfreq))
    if highest is not None and highest <= DEAF_HZ and sfreq > 2.1 * ROUGH_HZ:
        sections[ROUGH_PASS] = signal.ellip(5, 3, 45, ROUGH_HZ, "highpass", fs=sfreq, output="sos")
    else:
        sections[ROUGH_PASS, 0, 0] = 0  # it passes nothing
    return sections


@station()
def _condition(piece: Piece, pinned: Pinned[ConditionerState]) -> int:
    samples, picks, picked, (out, good), durations, filters, all_channels = pinned.value
    for t in range(piece.n_inputs):
        for c in range(len(picks)):
            picked[t, c] = samples[t, picks[c]]
    first_kept, first_learnt = -piece.fed % durations.factor, -piece.first % durations.learning
    for group in lanes.groups_of(out.shape[1], AT_ONCE):
        channels = lanes.hold(all_channels, group)
        to_keep, to_learn, kept = first_kept, first_learnt, 0
        for t in range(piece.n_inputs):
            x = _without_faults(picked[t, group] * channels.scales, channels, group, durations)
            x = _filter(x, filters[LOW_PASS], channels.low)
            if t < to_keep:
                continue
            to_keep += durations.factor
            x = _filter(x, filters[HIGH_PASS], channels.high)
            rough = _filter(x, filters[ROUGH_PASS], channels.rough)
            if kept == to_learn:
                to_learn += durations.learning
                _learn_limits(x, channels.faults, channels.artefacts)
            out[kept, group] = _without_artefacts(x, rough, channels, group, durations)
            channels.faults.wait = lanes.maximum(channels.faults.wait - 1, 0)
            good[kept, group] = channels.faults.wait == 0
            kept += 1
        lanes.put_back(all_channels, group, channels)
    return GO_ON


@helper()
def _filter(x: Lanes, sections: tuple[Section, ...], memory: Lanes) -> Lanes:
    x = biquad(x, sections[0], memory.first)
    x = biquad(x, sections[1], memory.second)
    return biquad(x, sections[2], memory.third)


@helper()
def _empty(cascade: Lanes, mask: Lanes) -> None:
    for memory in (cascade.first, cascade.second, cascade.third):
        memory.next = lanes.where(mask, 0, memory.next)
        memory.later = lanes.where(mask, 0, memory.later)


@helper()
def _restart(channels: Lanes, mask: Lanes, durations: Durations) -> None:
    """Empty these channels' filters, and call them bad until they have settled."""
    channels.faults.offset = lanes.where(mask, np.nan, channels.faults.offset)
    channels.faults.wait = lanes.where(mask, durations.settle + 1, channels.faults.wait)
    _empty(channels.low, mask)
    _empty(channels.high, mask)
    _empty(channels.rough, mask)


@helper()
def _without_faults(x: Lanes, channels: Lanes, group: lanes.Group, durations: Durations) -> Lanes:
    """The newest raw values less their offsets. A channel that is lost, flat or clipped is restarted."""
    faults, is_sound = channels.faults, abs(x) < LARGEST
    faults.repeats = lanes.where(x == faults.previous, faults.repeats + 1, 0)
    faults.previous = x
    faults.lowest = lanes.where(is_sound & (x < faults.lowest), x, faults.lowest)
    faults.highest = lanes.where(is_sound & (x > faults.highest), x, faults.highest)
    is_new = faults.offset != faults.offset
    if not lanes.count(group, (faults.repeats >= durations.clipped) | ~is_sound | is_new):
        return x - faults.offset
    at_rail = (x >= faults.highest) | (x <= faults.lowest)
    is_reference = (faults.may_be_zero > 0) & (abs(x) < ZERO) & (faults.lowest == faults.highest)
    is_stuck = (faults.repeats >= durations.flat) | at_rail & (faults.repeats >= durations.clipped)
    has_failed = is_stuck & ~is_reference | ~is_sound
    faults.offset = lanes.where(is_new, x, faults.offset)
    _restart(channels, has_failed, durations)
    return lanes.where(has_failed, 0, x - faults.offset)


@helper()
def _without_artefacts(x: Lanes, rough: Lanes, channels: Lanes, group: lanes.Group, durations: Durations) -> Lanes:
    """The filtered values, with 0 where a channel is too rough, or is too large and so restarted."""
    artefacts = channels.artefacts
    artefacts.roughness += 1 / durations.roughness * (rough * rough + 1e-20 - artefacts.roughness)
    is_large, is_rough = abs(x) > artefacts.most_size, artefacts.roughness > artefacts.most_roughness
    if not lanes.count(group, is_large | is_rough):
        return x
    _restart(channels, is_large, durations)
    artefacts.roughness = lanes.minimum(artefacts.roughness, 1.5 * artefacts.most_roughness)  # to be soon forgotten
    channels.faults.wait = lanes.where(is_rough, durations.settle + 1, channels.faults.wait)
    return lanes.where(is_large | is_rough, 0, x)


@helper()
def _learn_limits(x: Lanes, faults: Lanes, artefacts: Lanes) -> None:
    """Move each channel's medians one step towards its present size and roughness, and set its limits from them."""
    is_live = faults.offset == faults.offset
    artefacts.steps += is_live
    is_early, is_later = is_live & (artefacts.steps <= FIRST_STEPS), is_live & (artefacts.steps > FIRST_STEPS)
    pace = lanes.where(is_later, lanes.maximum(2 / artefacts.steps, PACE), 0)
    roughness, size, least = artefacts.usual_roughness, artefacts.usual_size, artefacts.least
    roughness *= lanes.where(artefacts.roughness > roughness, 1 + pace, 1 - pace)
    size *= lanes.where(abs(x) > size, 1 + pace, 1 - pace)
    artefacts.usual_roughness = lanes.where(is_early, artefacts.roughness, roughness)
    artefacts.usual_size = lanes.where(is_early, lanes.maximum(size, abs(x)), size)
    most_roughness = lanes.maximum(ROUGH_RISE**2 * roughness, ROUGH_FLOOR**2 * least * least)
    most_size = lanes.maximum(LARGE_RISE * size, LARGE_FLOOR * least)
    artefacts.most_roughness = lanes.where(is_later, most_roughness, artefacts.most_roughness)
    artefacts.most_size = lanes.where(is_later, most_size, artefacts.most_size)
