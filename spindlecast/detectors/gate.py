"""The causal sleep gate: open while the signal looks like NREM sleep, and shut at once on arousal and movement."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from numba import njit
from scipy import signal

from spindlecast.block import Array
from spindlecast.detectors.baseline import RATE_HZ, grid_step
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.states import AROUSAL, DETECTING, GATE_CLOSED
from spindlecast.sensors.names import electrode_of

CENTRAL = ("Cz", "C3", "C4", "Fz", "Pz", "F3", "F4", "P3", "P4")
MOST_CHANNELS = 5
SETTLE_S = 1.5
THETA, ALPHA, BETA, MUSCLE, EYES = range(5)
BANDS_HZ = ((3.0, 7.0), (8.0, 11.0), (17.0, 24.0), (20.0, 34.0), (1.0, 5.0))
ORDER = 4  # steep enough that a strong spindle does not pass for muscle
SMOOTH_S = (0.5, 0.5, 0.5, 0.4, 0.5)
BRAIN, EOG, EMG = range(3)

# Differences of log10 power density. A moment looks like NREM when theta stands this far above beta and alpha.
OVER_BETA, OVER_ALPHA = 1.1, 0.0
VOTE_S, OPENS, CLOSES = 8.0, 0.6, 0.35  # the share of such moments, averaged over this long, moves the gate
HELD_S = 3.0  # without a good channel that share is kept for so long, and then fades
# Rises over the usual level that shut the gate for a while: of muscle in the EEG, of the EMG, of the EOG past the EEG.
MUSCLE_RISE, EMG_RISE, EYE_RISE = 0.6, 0.7, 1.2
MOST_RISE = 1.0  # more is forgotten at once, or a single pop would keep the gate shut for twice as long
AROUSED_S, EYES_S = 3.0, 10.0
USUAL_STEP = 0.002  # the usual level follows the median at a factor of ten in 50 s


class GateChannels(NamedTuple):
    brain: tuple[str, ...]
    eog: tuple[str, ...]
    emg: tuple[str, ...]


def gate_channels(info: mne.Info, searched: Sequence[str]) -> GateChannels:
    """Up to five central electrodes, searched or not; else some of the searched sensors. And the EOG and chin EMG."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    good = [name for name in types if name not in info["bads"]]
    places = {name: each.name for name in good if types[name] == "eeg" and (each := electrode_of(name))}
    central = [name for place in CENTRAL for name in places if places[name] == place]
    own = [name for name in central if name in searched]
    kinds = ([name for name in searched if types[name] == kind] for kind in ("eeg", "mag"))
    eeg, magnetometers = kinds
    pool = own or eeg or central or magnetometers or list(searched)
    step = 1 if pool in (own, central) else max(len(pool) // MOST_CHANNELS, 1)

    def named(kind: str, pattern: str) -> list[str]:
        others = [name for name in good if name not in searched and name not in pool]
        return [name for name in others if types[name] == kind or re.search(pattern, name.strip().lower())]

    eog = named("eog", r"eog|^[lr]oc(?![a-z])|^e[12][-:/ ]?[am][12]$")
    emg = [name for name in named("emg", "emg|chin") if not re.search("leg|tib|arm|hand", name.lower())]
    return GateChannels(tuple(pool[::step][:MOST_CHANNELS]), tuple(eog[:2]), tuple(emg[:1]))


class Gate:
    """Judges ten times a second, on ratios alone, so that no unit matters. It starts shut."""

    def __init__(self, info: mne.Info, channels: GateChannels) -> None:
        self.channels = channels
        names = [name for group in channels for name in group]
        picks = mne.pick_channels(info["ch_names"], names, ordered=True)
        self._conditioner = Conditioner(info["sfreq"], picks, info.get_channel_types(picks), SETTLE_S, None)
        sfreq = self._conditioner.sfreq
        edges = np.minimum(BANDS_HZ, (0.4 * sfreq, 0.48 * sfreq))
        self._sections = np.array([signal.butter(ORDER, band, "bandpass", fs=sfreq, output="sos") for band in edges])
        self._widths, self._rates = np.diff(edges)[:, 0], 1 - np.exp(-1 / RATE_HZ / np.array(SMOOTH_S))
        self._limits = np.array([MUSCLE_RISE, EYE_RISE, EMG_RISE, OVER_BETA])  # the first three by role
        self._roles = np.repeat([BRAIN, EOG, EMG], [len(group) for group in channels])
        self._filters = np.zeros((len(edges), len(names), ORDER, 2))
        self._powers = np.zeros((2, len(edges), len(names)))  # summed since the last step; smoothed
        self._usual = np.zeros((2, 3))  # for each role: the level, and the steps that it has seen
        self._state = np.array([0.0, 0.0, 0.0, GATE_CLOSED, 0.0])  # vote, asleep, steps to wait, verdict, steps blind
        self._step, self._seen = grid_step(sfreq), 0

    @property
    def sleepiness(self) -> float:
        """The share of the last seconds that looked like NREM."""
        return float(self._state[0])

    def push(self, data: Array, times: Array, blanked: float) -> Array:
        """Take the input's samples; give a state's code for each conditioned one. Until `blanked` nothing is learnt."""
        sensors, good = self._conditioner.push(data)
        codes = np.empty(len(times), np.int64)
        _judge(
            sensors, good, times, blanked, self._seen, self._step, self._sections, self._widths, self._rates,
            self._limits, self._roles, self._filters, self._powers, self._usual, self._state, codes,
        )  # fmt: skip
        self._seen += len(times)
        return codes

    def forget(self) -> None:
        """After a long gap the sleeper may be awake."""
        self._state[:] = 0.0, 0.0, 0.0, GATE_CLOSED, 0.0


@njit(cache=True, nogil=True)
def _judge(
    sensors: Array, good: Array, times: Array, blanked: float, seen: int, step: int, sections: Array, widths: Array,
    rates: Array, limits: Array, roles: Array, filters: Array, powers: Array, usual: Array, state: Array, codes: Array,
) -> None:  # fmt: skip
    sums, means = powers[0], powers[1]
    for t in range(len(times)):
        for band in range(len(widths)):
            for c in range(len(roles)):
                x = np.float64(sensors[t, c])
                for k in range(ORDER):
                    y = sections[band, k, 0] * x + filters[band, c, k, 0]
                    filters[band, c, k, 0] = (
                        sections[band, k, 1] * x - sections[band, k, 4] * y + filters[band, c, k, 1]
                    )
                    filters[band, c, k, 1], x = sections[band, k, 2] * x - sections[band, k, 5] * y, y
                sums[band, c] += x * x
        if (seen + t) % step == 0:
            for c in range(len(roles)):
                for band in range(len(widths)):
                    if times[t] > blanked and good[t, c]:
                        means[band, c] += rates[band] * (sums[band, c] / step / widths[band] - means[band, c])
                    sums[band, c] = 0
            if times[t] > blanked:
                levels, counts = _levels(means, good[t], roles)
                rise = _step(levels, counts, limits, usual, state)
                for c in range(len(roles) if rise > MOST_RISE else 0):
                    means[MUSCLE, c] *= 10 ** (MOST_RISE - rise) if roles[c] == BRAIN else 1
        codes[t] = int(state[3])


@njit(cache=True, nogil=True)
def _levels(means: Array, good: Array, roles: Array) -> tuple[Array, Array]:
    """For each role: the mean log power of its good channels by band, and their number.

    Of three or more, the roughest is left out of the muscle band: one loose electrode is no arousal.
    """
    levels, counts, roughest = np.zeros((3, len(means))), np.zeros(3), -1
    for c in range(len(roles)):
        counts[roles[c]] += good[c]
        if good[c] and roles[c] == BRAIN and (roughest < 0 or means[MUSCLE, c] > means[MUSCLE, roughest]):
            roughest = c
    for c in range(len(roles)):
        for band in range(len(means) if good[c] else 0):
            short = band == MUSCLE and roles[c] == BRAIN and counts[BRAIN] >= 3
            if not (short and c == roughest):
                levels[roles[c], band] += np.log10(means[band, c] + 1e-30) / (counts[roles[c]] - short)
    return levels, counts


@njit(cache=True, nogil=True)
def _step(levels: Array, counts: Array, limits: Array, usual: Array, state: Array) -> float:
    """Give the rise of muscle in the EEG."""
    brain, n, muscle = levels[BRAIN], counts[BRAIN], 0.0
    nrem = n > 0 and brain[THETA] - brain[BETA] > limits[3] and brain[THETA] - brain[ALPHA] > OVER_ALPHA
    state[4] = 0 if n else state[4] + 1
    if n or state[4] > HELD_S * RATE_HZ:
        state[0] += (nrem - state[0]) / ((VOTE_S if n else 1.0) * RATE_HZ)
    state[1] = state[0] > (CLOSES if state[1] else OPENS)
    state[2] = max(state[2] - 1, 0)
    for role in range(3):
        if not (n and counts[role]):
            continue
        level = levels[role, EYES if role == EOG else MUSCLE]
        if role == EOG:  # slow waves reach the EOG too, but no more than they reach the EEG
            level -= brain[EYES]
        rise = level - usual[0, role]
        usual[1, role] += 1
        if usual[1, role] <= RATE_HZ:
            usual[0, role] = level
            continue
        pace = max(USUAL_STEP / (10 if role == EOG else 1), 1 / usual[1, role])
        usual[0, role] += pace if rise > 0 else -pace
        muscle = rise if role == BRAIN else muscle
        if rise > limits[role]:
            state[2] = max(state[2], (EYES_S if role == EOG else AROUSED_S) * RATE_HZ)
    state[3] = GATE_CLOSED if not (n and state[1]) else AROUSAL if state[2] else DETECTING
    return muscle
