"""The traces by which people score sleep. They are made beside the pipeline, so that no artefact is hidden."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError
from spindlecast.base.settings import Settings
from spindlecast.inverse.anatomy.template import standard_positions
from spindlecast.inverse.places import places_of
from spindlecast.preprocessing.conditioning import HIGH_PASS_HZ, LOW_PASS_HZ, MAINS_HZ, MAINS_Q
from spindlecast.preprocessing.signals import Signals, Spool
from spindlecast.sensors.reference import CONTRALATERAL, Derivation, Reference, choose_reference
from spindlecast.sensors.roles import reasons_against
from spindlecast.sensors.units import MEG_TYPES, working_unit
from spindlecast.sleep.gate_channels import gate_channels

USUAL, SPARE = ("F4", "C4", "O2"), ("F3", "C3", "O1")  # those of the AASM's manual
LEAST_HZ = 100.0  # the rate that the traces are thinned to
EMG_HZ = (10.0, 100.0)


class Derived(NamedTuple):
    """One trace. kind: "eeg", "eog", "emg" or "meg". weights: of the input's channels, from MNE's units to its own."""

    name: str
    kind: str
    unit: str
    weights: dict[str, float]
    is_spare: bool = False


def scoring_montage(info: mne.Info, reference: Reference, searched: Sequence[str]) -> list[Derived]:
    """The EOG; a frontal, a central and an occipital electrode, or those nearest to them; and the chin's EMG.

    The electrodes are against the opposite mastoid if the input has both, and else as the run takes them.
    """
    shown = reference
    with suppress(InputError):
        settings = Settings(reference=(CONTRALATERAL,), invert=reference.is_inverted)
        shown = choose_reference(info, settings, searched, has_contacts=False)
    types, against = dict(zip(info["ch_names"], info.get_channel_types(), strict=True)), reasons_against(info)
    stored = reference.stored(searched)
    others = gate_channels(info, [name for name in stored if name in types])
    pool = [name for name in types if types[name] == "eeg" and (name in stored or name not in against)]
    pool = [name for name in pool if name not in (*shown.electrodes, *others.eog, *others.emg)] or stored
    usual = _nearest(info, pool, USUAL)
    spare = _nearest(info, [name for name in pool if name not in usual], SPARE)
    as_stored = Reference(is_inverted=reference.is_inverted)
    return [
        *(derived(name, info, as_stored)._replace(kind="eog") for name in others.eog),
        *(_named_in_full(name, info, shown) for name in usual),
        *(_named_in_full(name, info, shown)._replace(is_spare=True) for name in spare),
        *(derived(name, info, as_stored)._replace(kind="emg") for name in others.emg),
    ]


def derived(name: str, info: mne.Info, reference: Reference) -> Derived:
    """A channel or a derivation, under this reference."""
    channel, against, _ = reference.derivations.get(name, Derivation(name, ()))
    kind = info.get_channel_types([channel])[0]
    unit, is_meg = working_unit(kind), kind in MEG_TYPES
    scale = -unit.scale if reference.is_inverted and not is_meg else unit.scale
    weights = {other: -scale / len(against) for other in against}
    weights[channel] = weights.get(channel, 0.0) + scale
    return Derived(name, "meg" if is_meg else "eeg", unit.name, weights)


def of_one_unit(info: mne.Info, sensors: Sequence[str]) -> list[str]:
    """The electrodes among these; or else the magnetometers, or else the gradiometers."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    kinds = {name: types[name] if types[name] in MEG_TYPES else "eeg" for name in sensors}
    best = min(kinds.values(), key=["eeg", *MEG_TYPES].index)
    return [name for name in sensors if kinds[name] == best]


def _named_in_full(channel: str, info: mne.Info, reference: Reference) -> Derived:
    name = next((name for name, found in reference.derivations.items() if found.channel == channel), channel)
    trace = derived(name, info, reference)
    if name != channel or name not in reference.derivations:
        return trace
    against = [other.removeprefix("EEG ") for other in reference.derivations[name].against]
    return trace._replace(name=f"{name}-{'+'.join(against) if len(against) < 3 else 'average'}")


def _nearest(info: mne.Info, pool: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """One channel for each place, the closest pairs first. Without places, a spread of the channels."""
    if not pool:
        return []
    goals = np.array([standard_positions()[name] for name in wanted])
    distances = np.linalg.norm(goals[:, None] - places_of(info, pool), axis=2)
    if np.isnan(distances).all():
        return list(pool[:: max(len(pool) // len(wanted), 1)][: len(wanted)])
    distances, chosen = np.nan_to_num(distances, nan=1.0), {}
    for _ in range(min(len(wanted), len(pool))):
        goal, channel = np.unravel_index(distances.argmin(), distances.shape)
        chosen[goal], distances[goal], distances[:, channel] = pool[channel], np.inf, np.inf
    return [chosen[goal] for goal in sorted(chosen)]


class TraceFilter:
    """Takes the input's blocks to traces: 0.3-35 Hz, or 10-100 Hz for the EMG, without the mains.

    The EMG is thinned like the rest. That folds its frequencies, and keeps its size, which is what is scored.
    """

    def __init__(self, traces: Sequence[Derived], info: mne.Info) -> None:
        names, sfreq = info["ch_names"], float(info["sfreq"])
        used = list(dict.fromkeys(name for trace in traces for name in trace.weights))
        self._rows = [names.index(name) for name in used]
        self._matrix = np.array([[trace.weights.get(name, 0.0) for name in used] for trace in traces])
        self._step = max(int(sfreq / LEAST_HZ), 1)
        self.sfreq, is_emg = sfreq / self._step, np.array([trace.kind == "emg" for trace in traces])
        self._filters = [
            _Causal(np.flatnonzero(rows), _sections(*edges, sfreq))
            for rows, edges in ((~is_emg, (HIGH_PASS_HZ, LOW_PASS_HZ)), (is_emg, EMG_HZ))
            if rows.any()
        ]

    def push(self, data: Array, first: int) -> tuple[int, Array]:
        """Take samples (n_channels, n_samples) from the input's sample `first` on.

        Gives the number of the first thinned sample, and those as (n_samples, n_traces) with NaN where unknown.
        """
        stored = data[self._rows]
        is_lost = ~(np.abs(stored) < 1e30)
        traces = self._matrix @ np.where(is_lost, 0.0, stored)
        if is_lost.any():
            traces[(self._matrix != 0) @ is_lost] = np.nan
        for causal in self._filters:
            traces[causal.rows] = causal.push(traces[causal.rows])
        return math.ceil(first / self._step), traces[:, -first % self._step :: self._step].T

    def forget(self) -> None:
        """After a gap."""
        for causal in self._filters:
            causal.last[:] = np.nan


class _Causal:
    """It filters the sum of the steps from sample to sample, so that no offset rings at the start or after a gap."""

    def __init__(self, rows: Array, sections: Array) -> None:
        self.rows, self._sections = rows, sections
        self._state = np.zeros((len(sections), len(rows), 2))
        self.last, self._level = np.full((len(rows), 1), np.nan), np.zeros((len(rows), 1))

    def push(self, samples: Array) -> Array:
        levels = self._level + np.nan_to_num(np.diff(samples, prepend=self.last)).cumsum(1)
        self.last, self._level = samples[:, -1:].copy(), levels[:, -1:]
        filtered, self._state = signal.sosfilt(self._sections, levels, zi=self._state)
        return np.where(np.isnan(samples), np.nan, filtered)


def _sections(low: float, high: float, sfreq: float) -> Array:
    parts = [signal.butter(1 if low < 1 else 2, min(low, sfreq / 4), "highpass", fs=sfreq, output="sos")]
    if high < 0.45 * sfreq:
        parts.append(signal.butter(4, high, fs=sfreq, output="sos"))
    parts += [signal.tf2sos(*signal.iirnotch(hz, MAINS_Q, sfreq)) for hz in MAINS_HZ if hz < 0.49 * sfreq]
    return np.vstack(parts)


def whole_traces(traces: Sequence[Derived], info: mne.Info, blocks: Iterable[Block]) -> Signals:
    """Those of a recording, in a temporary file. A gap is NaN."""
    trace_filter, n_inputs, n_kept = TraceFilter(traces, info), 0, 0
    spool = Spool([trace.name for trace in traces], trace_filter.sfreq, None)
    for block in blocks:
        n_inputs += block.gap
        if block.gap:
            trace_filter.forget()
        if block.data.shape[1]:
            first, samples = trace_filter.push(block.data, n_inputs)
            for start in range(n_kept, first, 1000):
                spool.add(lost := np.full((min(first - start, 1000), len(traces)), np.nan), np.zeros(len(lost), bool))
            spool.add(samples, np.ones(len(samples), bool))
            n_inputs, n_kept = n_inputs + block.data.shape[1], first + len(samples)
    return spool.signals()
