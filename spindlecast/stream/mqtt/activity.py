"""The signal and its power, thinned for monitors."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spindlecast.base.block import Array
from spindlecast.detectors.oscillation import QUICK
from spindlecast.engine.pipeline import Pipeline, tap_of
from spindlecast.engine.tap import ChunkSignals
from spindlecast.stream.mqtt import wire

TRACE_HZ = 100.0  # the least rate that traces are thinned to
MEMORY_S, WAVE_S = 30.0, 1.5  # an event's waveform reaches this far to each side of its peak


class ActivityBuffer:
    """The pipeline only keeps its signals for it. All work on them is done later, off the trigger's path."""

    def __init__(self, pipeline: Pipeline, traces: Sequence[str]) -> None:
        self._waiting: list[ChunkSignals] = []
        self._tap = tap_of(pipeline)
        self._tap.lead_to(self._waiting.append, is_lazy=True)
        self._sites = {site: index for index, site in enumerate(pipeline.sites)}
        self._columns = [_index([self._sites[site] for site in sites]) for sites in pipeline.judged.values()]
        targets = [site for site in pipeline.targets if site in self._sites]  # slow waves may be read elsewhere
        self._targets = _index([self._sites[site] for site in targets or pipeline.sites])
        self._bands = pipeline.shown_powers if pipeline.protocol else {}
        self._sensors = {k: pipeline.ch_names.index(name) for k, name in enumerate(traces) if name in pipeline.ch_names}
        self._regions = {k: self._sites[name] for k, name in enumerate(traces) if k not in self._sensors}
        self._step, self._seen = max(int(pipeline.sfreq / TRACE_HZ), 1), 0
        self.sfreq = pipeline.sfreq / self._step
        self._ring = np.zeros((round(MEMORY_S * self.sfreq), len(self._sites)), np.float32)
        self._ring_counts = np.full(len(self._ring), -1)  # which sample each slot holds

    def collect(self) -> list[tuple[float, Array, Array]]:
        """For each stretch without a gap: its start, its traces (NaN where bad), and its power by band and site."""
        self._tap.flush()
        chunks, self._waiting[:] = self._waiting[:], []
        if not chunks:
            return []
        times = np.concatenate([chunk.times for chunk in chunks])
        kept, self._seen = slice(-self._seen % self._step, None, self._step), self._seen + len(times)
        times, sites = times[kept], np.zeros((len(times[kept]), len(self._sites)), np.float32)
        power = np.zeros((len(self._bands), *sites.shape), np.float32)
        for number, columns in enumerate(self._columns):
            sites[:, columns] = np.concatenate([chunk.sites[number][0] for chunk in chunks])[kept]
            ratio = np.concatenate([chunk.sites[number][1][:, QUICK] for chunk in chunks], axis=1)[:, kept]
            ratio = ratio[list(self._bands.values())]
            power[..., columns] = np.maximum(power[..., columns], ratio) if number else ratio
        traces, picks = np.empty((len(times), len(self._sensors) + len(self._regions))), list(self._sensors.values())
        _, sensors, good, _ = zip(*chunks, strict=True)
        sound, values = (np.concatenate(parts)[kept, picks] for parts in (good, sensors))
        traces[:, list(self._sensors)] = np.where(sound, values, np.nan)
        traces[:, list(self._regions)] = sites[:, list(self._regions.values())]
        counts = np.round(times * self.sfreq + 0.25).astype(int)
        self._ring[counts % len(self._ring)], self._ring_counts[counts % len(self._ring)] = sites, counts
        edges = [0, *(np.flatnonzero(np.diff(times) > 1.5 / self.sfreq) + 1), len(times)]
        return [(float(times[a]), traces[a:b], power[:, a:b]) for a, b in pairwise(edges) if b > a]

    def activity(self, start: float, traces: Array, power: Array) -> wire.Activity:
        strongest = power[:, :, self._targets].max(2, initial=0)
        return wire.Activity(
            start=round(start, 6),
            sfreq=self.sfreq,
            traces=wire.pack(traces, "<f4"),
            strongest={band: _short(values) for band, values in zip(self._bands, strongest, strict=True)},
            power={band: _short(values[-1]) for band, values in zip(self._bands, power, strict=True)},
        )

    def waveform(self, sites: Sequence[str], peak: float) -> wire.Waveform | None:
        """At the first of these that is a site; None if that signal is no longer remembered."""
        site = next(name for name in sites if name in self._sites)
        counts = round(peak * self.sfreq) + np.arange(-round(WAVE_S * self.sfreq), round(WAVE_S * self.sfreq))
        known = self._ring_counts[counts % len(self._ring)] == counts
        if not known[len(known) // 2]:
            return None
        counts = counts[known.argmax() : len(known) - known[::-1].argmax()]
        wave = self._ring[counts % len(self._ring), self._sites[site]] * (
            self._ring_counts[counts % len(self._ring)] == counts
        )
        scale = max(float(np.abs(wave).max()), 1e-20) / 127
        return wire.Waveform(
            site, round(counts[0] / self.sfreq, 4), self.sfreq, scale, wire.pack((wave / scale).round(), "i1")
        )


def _index(numbers: list[int]) -> slice | Array:
    """A slice where one will do, as it is many times quicker."""
    return slice(len(numbers)) if numbers == list(range(len(numbers))) else np.array(numbers)


def _short(values: Array) -> list[float]:
    return values.astype(np.float64).round(1).tolist()
