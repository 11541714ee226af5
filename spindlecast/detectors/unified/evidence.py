"""The evidence for a spindle, and how much of it is asked for.

Evidence is power over its median, times the square of the rhythm's share over one half, up to a cap. Where a mistake
is likelier, more is asked for: at low frequencies, at a site whose spindles are strong, and among many independent
signals. The largest of these demands holds, not their product, since a burst that clears one is no chance event.
Signs of alpha then multiply it.
"""

import math
from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.addresses import clear_rows
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.lanes import Lanes
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors.baseline import Histograms, upper_of
from spindlecast.detectors.oscillation import QUICK, QUICK_HZ, QUICK_SHARE, STEADY, STEADY_HZ, STEADY_SHARE, Measures
from spindlecast.detectors.unified.alpha import TOP_HZ, factor_by_place
from spindlecast.detectors.unified.independence import Independent
from spindlecast.preprocessing.conveyor import GO_ON, Piece

MOST_FOR_SHARE = 1.2  # or a sleeper whose background is one rhythm would need next to no burst
LEAST_SHARE = 0.33  # a pop or a spike rings in the wavelet too, and may make up in power what it lacks in rhythm
# Low frequencies, where sleep has much else that is rhythmic. The demand rises from 1 at 12 Hz to this at 10.5 Hz.
SLOWEST, RAMP_TOP_HZ, RAMP_HZ = 3.0, 12.0, 1.5
# Strong spindles. The demand is the site's 98th percentile of power over this many medians, between 1 and a cap.
USUAL_UPPER, MOST_FOR_STRONG = 20.0, 3.0
# Many signals. The demand grows by so much for each factor of e in their number, as the largest of them does in noise.
EVENT_GROWTH, TRIGGER_GROWTH = 0.22, 0.25


@record
class ForMany:
    event: float = 1.0  # the demand for the number of signals
    trigger: float = 1.0  # the same for the number of targets


class Demands(NamedTuple):
    """What holds for one wavelet during a second. A demand is a factor on the evidence that is needed."""

    low: float  # Hz; the wavelet answers for frequencies from here
    high: float  # to here
    spindle: float  # the evidence that a spindle needs where every demand is 1
    slowest: float  # the demand at the lowest frequencies
    for_many: ForMany
    strong: Array  # (n_sites,): the demand for each site's own spindles
    lasting: Array  # (n_sites,): the factor for a rhythm that has been going on
    medians: Array  # (n_sites,): of power, in the sites' unit squared
    has_regions: bool
    zones: Array  # (n_sites,): from `alpha.zones_of`


class MergedWavelets(NamedTuple):
    """All wavelets of a search as one; each is a buffer (n_rows, n_sites)."""

    power: Array  # the most steady power over its median
    evidence: Array  # the most steady evidence over the demand for a spindle
    frequency: Array  # Hz, of the wavelet that has it; 0 without evidence
    event: Array  # that wavelet's evidence over what an event needs


@helper()
def _for_many(n_independent: float, growth: float) -> float:
    """The demand among so many independent signals."""
    return 1 + growth * math.log(max(n_independent, 1.0))


@station()
def renew_demands(piece: Piece, pinned: Pinned[tuple[Pinned[Histograms], Independent, Demands, int]]) -> int:
    """At the start of each second, which has so many samples, renew a wavelet's demands."""
    baseline, independent, demands, second = pinned.value
    if piece.first % second:
        return GO_ON
    histograms = baseline.value
    demands.for_many.event = _for_many(independent.sites, EVENT_GROWTH)
    demands.for_many.trigger = _for_many(independent.targets, TRIGGER_GROWTH)
    for s in range(len(demands.strong)):
        strong = upper_of(s, histograms) / np.float32(USUAL_UPPER)
        demands.strong[s] = min(max(strong, np.float32(1)), np.float32(MOST_FOR_STRONG))
        demands.medians[s] = np.float32(1) / histograms.inverse[s] if histograms.inverse[s] else 0
    return GO_ON


@station()
def weigh(piece: Piece, pinned: Pinned[tuple[Measures, Demands, MergedWavelets, bool]]) -> int:
    """Merge one wavelet's measures into the others'. The first of a search clears those before.

    In the measures, the quick share gives way to the quick evidence over the demand for a trigger.
    """
    of_wavelet, demands, merged, is_first = pinned.value
    measures = of_wavelet.stack[of_wavelet.number]
    if is_first:
        for rows in merged:
            clear_rows(rows, piece.length)
    least_power = np.float32(demands.spindle) / np.float32(MOST_FOR_SHARE)
    for t in range(piece.length):
        by_place = factor_by_place(measures[QUICK, t], demands.medians, demands.zones, demands.has_regions)
        for sites in lanes.groups(len(demands.strong)):
            strong, for_alpha = demands.strong[sites], demands.lasting[sites] * by_place
            power, hz = measures[QUICK, t, sites], measures[QUICK_HZ, t, sites]
            demand = lanes.maximum(_by_frequency(hz, demands), lanes.maximum(strong, demands.for_many.trigger))
            evidence = _evidence(power, measures[QUICK_SHARE, t, sites], hz, for_alpha, demands)
            measures[QUICK_SHARE, t, sites] = evidence / demand

            power = measures[STEADY, t, sites]
            merged.power[t, sites] = lanes.maximum(merged.power[t, sites], power)
            if not lanes.count(sites, power > least_power):
                continue
            hz, most = measures[STEADY_HZ, t, sites], merged.evidence[t, sites]
            demand = lanes.maximum(_by_frequency(hz, demands), strong)
            evidence = _evidence(power, measures[STEADY_SHARE, t, sites], hz, for_alpha, demands)
            for_event = evidence / (demands.spindle * lanes.maximum(demand, demands.for_many.event))
            leads = (power > least_power) & (evidence / demand > most)
            merged.evidence[t, sites] = lanes.where(leads, evidence / demand, most)
            merged.frequency[t, sites] = lanes.where(leads, hz, merged.frequency[t, sites])
            merged.event[t, sites] = lanes.where(leads, for_event, merged.event[t, sites])
    return GO_ON


@helper()
def _evidence(power: Lanes, share: Lanes, hz: Lanes, for_alpha: Lanes, demands: Demands) -> Lanes:
    """From power over its median, the rhythm's share and its frequency; lessened by `for_alpha` where alpha can be."""
    evidence = power * lanes.minimum(4 * share * share, MOST_FOR_SHARE) / lanes.where(hz < TOP_HZ, for_alpha, 1)
    return lanes.where((share > LEAST_SHARE) & (hz >= demands.low) & (hz <= demands.high), evidence, 0)


@helper()
def _by_frequency(hz: Lanes, demands: Demands) -> Lanes:
    """The demand at this frequency: 1 from `RAMP_TOP_HZ` up, and `slowest` from `RAMP_HZ` below that down."""
    ramp = lanes.minimum(lanes.maximum((RAMP_TOP_HZ - hz) * (1 / RAMP_HZ), 0), 1)
    return 1 + (demands.slowest - 1) * ramp
