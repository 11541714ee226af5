"""What tells alpha from a slow spindle of the same frequency: it lies at the back of the head, and it goes on."""

import re

import numpy as np

from spindlecast.base.arrays import store
from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.detectors.sites import Sites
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


@kernel()
def factor_by_place(power: Array, medians: Array, zones: Array, has_regions: bool) -> np.float32:
    """That of the site with the most plain power. power: (n_sites,), over the medians.

    Regions' plain power peaks deeper than an occipital source lies, so among them the most power over the median
    counts too. Among electrodes it must not: a reference puts a frontal spindle into the quiet ones behind.
    Positive floats are ordered as their bits are, so the zone can ride in the lowest two, and a maximum of whole
    numbers runs across sites. Of two equal sites, the one in front wins.
    """
    plain = relative = np.int32(3)
    for s in range(len(power)):
        plain = max(plain, np.int32((np.float32(power[s] * medians[s]).view(np.int32) | 3) - zones[s]))
        relative = max(relative, np.int32((np.float32(power[s]).view(np.int32) | 3) - zones[s]))
    is_occipital = has_regions and 3 - (relative & 3) == OCCIPITAL
    return np.float32(FACTORS[OCCIPITAL if is_occipital else 3 - (plain & 3)])


class Persistence:
    """Each site's median power over the last seconds. Spindles fill too little of them to raise it; alpha does."""

    def __init__(self, sfreq: float, n_sites: int) -> None:
        self._step, self._seen = round(sfreq / RATE_HZ), 0
        self._recent = np.zeros((round(RECENT_S * RATE_HZ), n_sites), np.float32)

    def push(self, power: Array) -> None:
        """Take power over its long-term median, (n_samples, n_sites)."""
        if (first := -self._seen % self._step) < len(power):
            store(self._recent, (self._seen + first) // self._step, power[first :: self._step])
        self._seen += len(power)

    def demand(self) -> Array:
        """For each site, the factor by which a burst must be stronger to stand out from that too."""
        median = np.sort(self._recent, axis=0)[len(self._recent) // 2]
        return np.maximum(median / np.float32(USUAL_RECENT), 1)
