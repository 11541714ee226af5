"""The causal sleep gate: open while the signal looks like NREM sleep, and shut at once on arousal and movement."""

from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.grid import GRID_HZ, grid_step
from spindlecast.preprocessing.states import AROUSAL, DEPTHS, DETECTING, GATE_CLOSED
from spindlecast.runs.baselines import Baselines, WakeLevels
from spindlecast.sleep.arousal import AROUSED, SEEING, VOTED, Arousals
from spindlecast.sleep.gate_channels import StandIns, gate_channels, spare_channels
from spindlecast.sleep.sleepiness import SHUT_S, Sleepiness
from spindlecast.sleep.spectra import HOP_S, Spectra

SETTLE_S = 1.5
# A state's code for each value of the bits, if VOTED stands for the verdict.
CODES = np.full(8, GATE_CLOSED)
CODES[[SEEING | VOTED, SEEING | VOTED | AROUSED]] = DETECTING, AROUSAL


@cache
def _codes(is_asleep: bool, is_stirred: bool) -> Array:
    """`CODES` with the verdict of `Sleepiness` in place of the fixed rule's."""
    return CODES[np.arange(len(CODES)) & ~VOTED | VOTED * is_asleep | AROUSED * is_stirred]


class Gate:
    """It starts shut. learns: judge by the sleeper's own wake and the signs of N2, and not by the fixed rule.

    notes: words for the user; the caller takes them out.
    """

    def __init__(self, info: mne.Info, searched: Sequence[str], learns: bool) -> None:
        self.channels = usual = gate_channels(info, searched)
        self._spares = spare_channels(info, searched, usual.brain)
        self._stand_ins, self._brain = StandIns(len(usual.brain), len(self._spares)), usual.brain + self._spares
        channels = usual._replace(brain=self._brain)
        names, self._left_out, self.notes = [name for group in channels for name in group], list[int](), list[str]()
        picks = mne.pick_channels(info["ch_names"], names, ordered=True)
        self._conditioner = Conditioner(info["sfreq"], picks, info.get_channel_types(picks), SETTLE_S, None)
        sfreq, self._n_brain = self._conditioner.sfreq, len(channels.brain)
        self._arousals = Arousals(sfreq, [len(group) for group in channels])
        self._spectra = Spectra(sfreq, self._n_brain)
        self._sleep = Sleepiness(self._n_brain) if learns else None
        self._hop, self._seen = grid_step(sfreq) * round(HOP_S * GRID_HZ), 0
        self.advice: str | None = None  # while the gate stays shut on what may be sleep

    @property
    def sleepiness(self) -> float:
        """The share of the last seconds that looked like NREM."""
        return self._sleep.share if self._sleep else self._arousals.vote

    def push(self, data: Array, times: Array, blanked: float) -> tuple[Array, Array]:
        """Take the input's samples; give for each conditioned one a state's code, and an index into `DEPTHS`.

        Until `blanked` nothing is learnt.
        """
        sensors, good = self._conditioner.push(data)
        if self._left_out:
            good[:, self._left_out] = False
        if self._spares and len(times):
            self._stand_in(good, times)
        flags, depths = self._arousals.push(sensors, good, times, blanked), np.zeros(len(times), np.int64)
        codes, start, brain = CODES[flags], 0, slice(self._n_brain)
        while (sleep := self._sleep) and start < len(times):
            part = slice(start, min(start + self._hop - self._seen % self._hop, len(times)))
            self._spectra.push(sensors[part, brain], good[part, brain], times[part], blanked)
            codes[part] = _codes(sleep.is_asleep, sleep.is_stirred)[flags[part]]
            depths[part] = DEPTHS.index(sleep.depth)
            start, self._seen = part.stop, self._seen + part.stop - part.start
            if self._seen % self._hop == 0:
                sleep.judge(self._spectra.levels(), bool(flags[start - 1] & AROUSED), times[start - 1] <= blanked)
                self._advise(sleep, times[start - 1])
        self._latest = flags, codes
        return codes, depths

    def aroused(self) -> Array:
        """For each sample of the latest chunk, whether it shows an arousal, be the gate open or closed."""
        flags, codes = self._latest
        return (flags & AROUSED > 0) | (codes == AROUSAL)

    def leave_out(self, names: Sequence[str]) -> None:
        """These count as bad, until this is called again."""
        self._left_out = [number for number, name in enumerate(self._brain) if name in names]

    def _stand_in(self, good: Array, times: Array) -> None:
        was_needed = self._stand_ins.first_needed is not None
        self._stand_ins.mask(good, times)
        if not was_needed and (time := self._stand_ins.first_needed) is not None:
            self.notes.append(
                f"At {time:.0f} s the sleep gate had no good signal from {listed(self.channels.brain)}. Whenever that "
                f"is so, it judges by {listed(self._spares)}."
            )

    def _advise(self, sleep: Sleepiness, time: float) -> None:
        if sleep.is_asleep:
            self.advice = None
        elif self.advice is None and (n_spindles := sleep.unheeded_spindles):
            self.advice = (
                f"The sleep gate stayed closed for the {SHUT_S / 60:g} min up to {time:.0f} s, yet saw {n_spindles} "
                "bursts like spindles. Look at the EEG. If it shows sleep, set the stage (--allow stage), or replay "
                "with a --hypnogram or --no-gate."
            )

    def forget(self) -> None:
        """After a long gap the sleeper may be awake."""
        self._arousals.forget()
        if self._sleep:
            self._sleep.forget()

    def wake_levels(self) -> dict[str, WakeLevels]:
        """For the channels whose wake is known."""
        rows = zip(self._brain, self._sleep.wake.levels, strict=True) if self._sleep else ()
        return {name: WakeLevels(*row.round(4).tolist()) for name, row in rows if np.isfinite(row).all()}

    def assume(self, saved: Baselines) -> None:
        """Judge by an earlier nap's wake, until this one has shown its own."""
        for number, name in enumerate(self._brain):
            if self._sleep and name in saved.wake:
                self._sleep.wake.levels[number] = saved.wake[name]
