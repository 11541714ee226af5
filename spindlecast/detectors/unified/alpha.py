"""What tells alpha from a slow spindle of the same frequency: it lies at the back of the head, and it goes on."""

import re

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.arrays import ranked
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.lanes import WIDTH
from spindlecast.base.pinned import Pinned
from spindlecast.detectors.oscillation import QUICK, Measures
from spindlecast.detectors.sites import Sites
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.sensors.names import electrodes_among

# Zones from front to back, and the factor on the demand while a site of each has the most power.
FACTORS, OCCIPITAL = (1.0, 2.0, 6.0), 2
BEHIND_MM = (-35.0, -75.0)  # y in the MRI frame at which a zone begins: about the postcentral sulcus; occipital cortex
BEHIND_ELECTRODES = (re.compile(r"P|O|I|CP|TP"), re.compile(r"PO|O|I"))
TOP_HZ = 12.5  # alpha reaches up to here
RATE_HZ, RECENT_S = 5.0, 8.0
USUAL_RECENT = 1.5  # times the median; in sleep the recent median lies about here or below


def zones_of(sites: Sites) -> Array:
    """Each site's zone, as far as its place or name tells. With no site in front to compare with, all count as 0."""
    if sites.positions is not None:
        zones = np.sum(sites.positions[:, 1:2] < BEHIND_MM, axis=1)
    else:
        electrodes = electrodes_among(sites.names)
        names = [electrodes[name].name if name in electrodes else "" for name in sites.names]
        zones = np.array([sum(bool(zone.match(name)) for zone in BEHIND_ELECTRODES) for name in names])
    return (zones * (zones.min() == 0)).astype(np.int32)


@helper()
def factor_by_place(power: Array, medians: Array, zones: Array, has_regions: bool) -> np.float32:
    """That of the site with the most plain power. power: (n_sites,), over the medians.

    Regions' plain power peaks deeper than an occipital source lies, so among them the most power over the median
    counts too. Among electrodes it must not: a reference puts a frontal spindle into the quiet ones behind.
    Positive floats are ordered as their bits are, so the zone can ride in the lowest two, and a maximum of whole
    numbers runs across sites. Of two equal sites, the one in front wins.
    """
    plains = relatives = lanes.full(lanes.group(0, WIDTH), np.int32(3))
    for sites in lanes.groups(len(power)):
        plains = lanes.maximum(plains, (lanes.bits_as(power[sites] * medians[sites], np.int32) | 3) - zones[sites])
        relatives = lanes.maximum(relatives, (lanes.bits_as(power[sites], np.int32) | 3) - zones[sites])
    plain, relative = lanes.largest(plains), lanes.largest(relatives)
    is_occipital = has_regions and 3 - (relative & 3) == OCCIPITAL
    return np.float32(FACTORS[OCCIPITAL if is_occipital else 3 - (plain & 3)])


def persistence_station(sfreq: float, measures: Measures, demands: Array) -> Station:
    """Follows each site's median power over the last seconds. Spindles fill too little of them to raise it; alpha does.

    demands: (n_sites,). Each second it writes by what factor a burst must be stronger to stand out from that too.
    """
    recent = np.zeros((len(demands), round(RECENT_S * RATE_HZ)), np.float32)
    return Station(_follow_persistence, Pinned((measures, round(sfreq / RATE_HZ), recent, demands)))


@station()
def _follow_persistence(piece: Piece, pinned: Pinned[tuple[Measures, int, Array, Array]]) -> int:
    measures, step, recent, demands = pinned.value
    n_sites, n_slots = recent.shape
    for t in range(-piece.first % step, piece.length, step):
        slot = (piece.first + t) // step % n_slots
        for s in range(n_sites):
            recent[s, slot] = measures.stack[measures.number, QUICK, t, s]
    for s in range(n_sites * piece.ends_second):
        n_high = 0
        for slots in lanes.groups(n_slots):
            n_high += lanes.count(slots, recent[s, slots] > USUAL_RECENT)
        is_raised = n_high >= n_slots - n_slots // 2
        demands[s] = ranked(recent[s], n_slots // 2) / np.float32(USUAL_RECENT) if is_raised else 1
    return GO_ON
