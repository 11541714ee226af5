"""What tells alpha from a slow spindle of the same frequency: it lies at the back of the head, and it goes on."""

import re

import numpy as np

from spindlecast.block import Array
from spindlecast.detectors.rows import Sites
from spindlecast.sensors.names import electrode_of

POSTERIOR_MM = -35.0  # y in the MRI frame; about the postcentral sulcus
POSTERIOR_ELECTRODE = re.compile(r"P|O|I|CP|TP")
RATE_HZ, RECENT_S = 5.0, 8.0
USUAL_RECENT = 1.5  # times the median; in sleep the recent median lies about here or below


def posterior_sites(sites: Sites) -> Array:
    """Which sites lie where alpha is at home, as far as their places or names tell."""
    if sites.positions is not None:
        return np.ascontiguousarray(sites.positions[:, 1] < POSTERIOR_MM)
    electrodes = map(electrode_of, sites.names)
    return np.array([bool(electrode and POSTERIOR_ELECTRODE.match(electrode.name)) for electrode in electrodes])


class Persistence:
    """Each site's median power over the last seconds. Spindles fill too little of them to raise it; alpha does."""

    def __init__(self, sfreq: float, n_sites: int) -> None:
        self._step, self._seen = round(sfreq / RATE_HZ), 0
        self._recent = np.zeros((round(RECENT_S * RATE_HZ), n_sites), np.float32)

    def push(self, power: Array) -> None:
        """Take power over its long-term median, (n_samples, n_sites)."""
        for t in range(-self._seen % self._step, len(power), self._step):
            self._recent[(self._seen + t) // self._step % len(self._recent)] = power[t]
        self._seen += len(power)

    def demand(self) -> Array:
        """For each site, the factor by which a burst must be stronger to stand out from that too."""
        median = np.sort(self._recent, axis=0)[len(self._recent) // 2]
        return np.maximum(median / np.float32(USUAL_RECENT), 1)
