"""How many independent signals the searched sites amount to.

Every site is another chance for noise to look like a spindle, but sites whose power rises and falls together share
their chances: 448 regions are computed from as few as 19 electrodes. The number is learnt from the sleeper's signal.
"""

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors.oscillation import QUICK, STEADY, Measures
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station

RATE_HZ = 5.0  # power forgets whether it was rising in about 0.2 s
MEMORY_S, LEAST_S = 120.0, 10.0
N_PROBES = 24  # sites whose neighbours are counted; more would cost time, and change the mean little
# If the powers of two sites correlate by r, one passes a high threshold together with the other about r^5 of the time.
TOGETHER = 5


@record
class Moments:
    count: int = 0  # at which any site was judged


class Independence:
    """Remembers, for each site and a few moments a second, whether its power was rising."""

    def __init__(self, sfreq: float, n_sites: int) -> None:
        self._step, self._moments = round(sfreq / RATE_HZ), Moments()
        self._rising = np.zeros((round(MEMORY_S * RATE_HZ), n_sites), np.float32)  # 1, -1, or 0 if not judged

    def station(self, measures: Measures) -> Station:
        """It reads both powers, which are 0 where the site is not judged."""
        return Station(_remember, Pinned((measures, self._step, self._rising, self._moments)))

    def count(self, sites: Array) -> float:
        """The number of independent signals among these sites. Until it is known, each counts as one."""
        if self._moments.count < LEAST_S * RATE_HZ or len(sites) == 1:
            return float(len(sites))
        rising = self._rising[: self._moments.count]
        if len(sites) < rising.shape[1]:
            rising = rising[:, sites]
        moments = np.einsum("ts,ts->s", rising, rising)
        judged = np.flatnonzero(moments)
        if not len(judged):
            return float(len(sites))
        probes = judged[np.linspace(0, len(judged) - 1, min(N_PROBES, len(judged))).round().astype(int)]
        # These sums are of whole numbers, and so the same in whatever order they are taken.
        agreement = (rising[:, probes].T @ rising)[:, judged] / np.sqrt(np.outer(moments[probes], moments[judged]))
        correlation = np.sin(np.pi / 2 * agreement.clip(0, 1))  # of two normal variables, from that of their signs
        return float(len(judged) * np.mean(1 / np.sum(correlation**TOGETHER, axis=1)))


@station()
def _remember(piece: Piece, pinned: Pinned[tuple[Measures, int, Array, Moments]]) -> int:
    measures, step, rising, moments = pinned.value
    for t in range(-piece.first % step, piece.length, step):
        quick, steady = measures.stack[measures.number, QUICK, t], measures.stack[measures.number, STEADY, t]
        n_judged = 0
        for s in range(len(quick)):
            n_judged += quick[s] != steady[s]
        if n_judged:
            row = rising[moments.count % len(rising)]
            for s in range(len(quick)):
                row[s] = np.float32(quick[s] > steady[s]) - np.float32(quick[s] < steady[s])
            moments.count += 1
    return GO_ON
