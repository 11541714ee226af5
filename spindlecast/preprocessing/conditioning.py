"""Causal filtering and decimation, and the check of each channel for faults and artefacts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned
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


class Filters(NamedTuple):
    """Three filters, of three biquads each."""

    sections: Array  # (3, 3, 6): each filter in scipy's "sos" form
    memory: Array  # (3, 6, n_channels): two values for each biquad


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


class ConditionerState(NamedTuple):
    samples: Array  # the buffer of the input, in V, T and T/m
    out: Bundle
    picks: Array  # (n_channels,): their columns in the input
    scales: Array  # (n_channels,): from V, T and T/m to µV, fT and fT/cm
    values: Array  # (n_channels,): the sample on its way through the filters
    rough_values: Array  # (n_channels,): its part above ROUGH_HZ
    durations: Durations
    filters: Filters
    faults: Faults
    artefacts: Artefacts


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
        self._state = ConditionerState(
            samples=samples,
            out=self.out,
            picks=np.asarray(picks, np.uint64),  # unsigned, so that the kernel need not check for negative indices
            scales=row(signs * [scale * unit.scale for unit in units]),
            values=row(),
            rough_values=row(),
            durations=Durations(
                factor=self.factor,
                flat=round(FLAT_S * sfreq) if sees_flat else NEVER,
                clipped=round(max(CLIPPED_S * sfreq, 3)) if sees_flat else NEVER,
                settle=round(settle * self.sfreq),
                learning=round(self.sfreq / LEARN_HZ),
                roughness=round(ROUGH_S * self.sfreq),
            ),
            filters=Filters(self._sections, aligned((3, 6, len(picks)), np.float64)),
            faults=Faults(
                previous=row(np.nan),
                repeats=row(),
                lowest=row(np.inf),
                highest=row(-np.inf),
                offset=row(np.nan),
                wait=row(),
                may_be_zero=row(may_be_zero),
            ),
            artefacts=Artefacts(
                least=row(np.inf if highest is None else [unit.least for unit in units]),
                roughness=row(),
                usual_roughness=row(),
                usual_size=row(),
                most_roughness=row(np.inf),
                most_size=row(np.inf),
                steps=row(),
            ),
        )
        self.station = Station(_condition, Pinned(self._state))

    @property
    def is_flat(self) -> Array:
        """A mask of the channels that have just held one value for `FLAT_S`, other than by being clipped."""
        faults = self._state.faults
        at_rail = (faults.previous == faults.lowest) != (faults.previous == faults.highest)
        return (faults.repeats >= self._state.durations.flat) & ~at_rail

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
    """The sections of `Filters`. The high-pass has the notches for the mains as its second and third biquad."""
    sections = np.tile(PASS_THROUGH, (3, 3, 1))
    if input_sfreq * 0.45 > LOW_PASS_HZ:
        sections[LOW_PASS, : order // 2] = signal.butter(order, LOW_PASS_HZ, fs=input_sfreq, output="sos")
    sections[HIGH_PASS, 0] = signal.butter(2, HIGH_PASS_HZ, "highpass", fs=sfreq, output="sos")[0]
    for biquad, mains in enumerate(MAINS_HZ, 1):
        hz = min(mains, sfreq - mains)  # at a low rate it folds down
        if LOW_PASS_HZ < hz < 0.48 * sfreq:
            sections[HIGH_PASS, biquad] = np.concatenate(signal.iirnotch(hz, MAINS_Q, sfreq))
    if highest is not None and highest <= DEAF_HZ and sfreq > 2.1 * ROUGH_HZ:
        sections[ROUGH_PASS] = signal.ellip(5, 3, 45, ROUGH_HZ, "highpass", fs=sfreq, output="sos")
    else:
        sections[ROUGH_PASS, 0, 0] = 0  # it passes nothing
    return sections


@station()
def _condition(piece: Piece, pinned: Pinned[ConditionerState]) -> int:
    state = pinned.value
    samples, (out, good), picks, values = state.samples, state.out, state.picks, state.values
    to_keep, to_learn = -piece.fed % state.durations.factor, -piece.first % state.durations.learning  # rows until then
    kept = 0
    in_order = True  # then a sample is copied in one sweep
    for c in range(len(picks)):
        in_order &= picks[c] == np.uint64(c)

    for t in range(piece.n_inputs):
        if in_order:
            for c in range(len(picks)):
                values[c] = samples[t, c] * state.scales[c]
        else:
            for c in range(len(picks)):
                values[c] = samples[t, picks[c]] * state.scales[c]
        _check_faults(state)
        _filter(state.filters, LOW_PASS, values)
        if t < to_keep:
            continue
        to_keep += state.durations.factor

        _filter(state.filters, HIGH_PASS, values)
        for c in range(len(picks)):
            state.rough_values[c] = values[c]
        _filter(state.filters, ROUGH_PASS, state.rough_values)
        if kept == to_learn:
            to_learn += state.durations.learning
            _learn_limits(values, state.faults, state.artefacts)
        _check_artefacts(state)
        for c in range(len(picks)):
            out[kept, c] = values[c]
        for c in range(len(picks)):
            good[kept, c] = state.faults.wait[c] == 0
        kept += 1
    return GO_ON


@helper(fastmath={"contract"})
def _filter(filters: Filters, which: int, values: Array) -> None:
    """Take one sample of each channel, (n_channels,), through a filter's three biquads, in place.

    They are written out, with their coefficients in variables, so that one loop across the channels does all three.
    """
    first, second, third = filters.sections[which, 0], filters.sections[which, 1], filters.sections[which, 2]
    b0, b1, b2, a1, a2 = first[0], first[1], first[2], first[4], first[5]
    d0, d1, d2, c1, c2 = second[0], second[1], second[2], second[4], second[5]
    f0, f1, f2, e1, e2 = third[0], third[1], third[2], third[4], third[5]
    z = filters.memory[which]
    for c in range(len(values)):
        x = values[c]
        z0, z1, z2, z3, z4, z5 = z[0, c], z[1, c], z[2, c], z[3, c], z[4, c], z[5, c]
        u = b0 * x + z0
        v = d0 * u + z2
        y = f0 * v + z4
        z[0, c], z[1, c] = b1 * x + z1 - a1 * u, b2 * x - a2 * u
        z[2, c], z[3, c] = d1 * u + z3 - c1 * v, d2 * u - c2 * v
        z[4, c], z[5, c] = f1 * v + z5 - e1 * y, f2 * v - e2 * y
        values[c] = y


@helper()
def _restart(state: ConditionerState, c: int) -> None:
    """Empty the filters of the channel `c`, and call it bad until it has settled."""
    state.values[c] = 0.0
    state.faults.offset[c] = np.nan
    state.faults.wait[c] = state.durations.settle + 1
    memory = state.filters.memory
    for which in range(memory.shape[0]):
        for k in range(memory.shape[1]):
            memory[which, k, c] = 0.0


@helper()
def _check_faults(state: ConditionerState) -> None:
    """Take each channel's offset from its newest raw value, or restart it if it is lost, flat or clipped."""
    values, faults, durations = state.values, state.faults, state.durations
    n_suspects = 0
    for c in range(len(values)):
        x, lowest, highest = values[c], faults.lowest[c], faults.highest[c]
        repeats = (faults.repeats[c] + 1) * (x == faults.previous[c])
        rest = x - faults.offset[c]
        is_sound = abs(x) < LARGEST
        faults.repeats[c] = repeats
        faults.previous[c] = x
        values[c] = rest
        faults.lowest[c] = x if is_sound & (x < lowest) else lowest
        faults.highest[c] = x if is_sound & (x > highest) else highest
        n_suspects += (repeats >= durations.clipped) | (not is_sound) | np.isnan(rest)
    if not n_suspects:
        return
    for c in range(len(values)):
        x = faults.previous[c]
        at_rail = x >= faults.highest[c] or x <= faults.lowest[c]
        is_reference = faults.may_be_zero[c] and abs(x) < ZERO and faults.lowest[c] == faults.highest[c]
        is_stuck = faults.repeats[c] >= (durations.clipped if at_rail else durations.flat) and not is_reference
        if is_stuck or not abs(x) < LARGEST:
            _restart(state, c)
        elif np.isnan(faults.offset[c]):
            values[c], faults.offset[c] = 0.0, x


@helper()
def _check_artefacts(state: ConditionerState) -> None:
    """Restart a channel whose filtered value is too large, zero one that is too rough, and count down all waits."""
    values, artefacts, wait = state.values, state.artefacts, state.faults.wait
    roughness, rate = artefacts.roughness, 1 / state.durations.roughness
    n_suspects = 0
    for c in range(len(values)):
        rough = state.rough_values[c]
        roughness[c] = power = roughness[c] + rate * (rough * rough + 1e-20 - roughness[c])
        n_suspects += (power > artefacts.most_roughness[c]) | (abs(values[c]) > artefacts.most_size[c])
    if n_suspects:
        for c in range(len(values)):
            if abs(values[c]) > artefacts.most_size[c]:
                _restart(state, c)
            if roughness[c] > artefacts.most_roughness[c]:
                roughness[c] = min(roughness[c], 1.5 * artefacts.most_roughness[c])  # so that it is soon forgotten
                values[c], wait[c] = 0.0, state.durations.settle + 1
    for c in range(len(values)):
        wait[c] -= wait[c] > 0


@helper()
def _learn_limits(values: Array, faults: Faults, artefacts: Artefacts) -> None:
    """Move each channel's medians one step towards its present size and roughness, and set its limits from them."""
    usual_roughness, usual_size = artefacts.usual_roughness, artefacts.usual_size
    for c in range(len(values)):
        if np.isnan(faults.offset[c]):
            continue
        size, roughness, least = abs(values[c]), artefacts.roughness[c], artefacts.least[c]
        artefacts.steps[c] += 1
        if artefacts.steps[c] <= FIRST_STEPS:
            usual_roughness[c], usual_size[c] = roughness, max(usual_size[c], size)
            continue
        pace = max(PACE, 2 / artefacts.steps[c])
        usual_roughness[c] *= 1 + pace if roughness > usual_roughness[c] else 1 - pace
        usual_size[c] *= 1 + pace if size > usual_size[c] else 1 - pace
        artefacts.most_roughness[c] = max(ROUGH_RISE**2 * usual_roughness[c], (ROUGH_FLOOR * least) ** 2)
        artefacts.most_size[c] = max(LARGE_RISE * usual_size[c], LARGE_FLOOR * least)
