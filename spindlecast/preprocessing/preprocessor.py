"""The first stage of the pipeline, which all modalities share: from input samples to conditioned sensors."""

from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.screening import Screening
from spindlecast.preprocessing.sway import FEWEST, Sway
from spindlecast.preprocessing.timeline import Timeline


class Preprocessor:
    """Filters and checks the named channels. Its `timeline` is fed by the pipeline.

    settle: the seconds for which a channel stays bad after a fault. highest: the top of the searched bands, in Hz.
    places: (n_channels, 3), by which a channel is compared with its neighbours; None to compare none.
    """

    def __init__(
        self, info: mne.Info, ch_names: Sequence[str], settle: float, highest: float, places: Array | None
    ) -> None:
        picks = mne.pick_channels(info["ch_names"], list(ch_names), ordered=True)
        self.ch_names, self.types, self.settle = tuple(ch_names), tuple(info.get_channel_types(picks)), settle
        self.conditioner = Conditioner(float(info["sfreq"]), picks, self.types, settle, highest)
        self.timeline = Timeline(float(info["sfreq"]), self.conditioner.factor)
        self._screening = None if places is None else Screening(ch_names, self.types, places, self.timeline.sfreq)
        self._places = places
        self._sway: Sway | None = None

    def watch_for_sway(self, beside_eyes: Array) -> None:
        """From now on, leave out electrodes that come loose. beside_eyes: a mask of the channels."""
        eeg = np.flatnonzero(np.array(self.types) == "eeg")
        if self._places is not None and len(eeg) >= FEWEST:
            self._sway = Sway(self.ch_names, eeg, self._places[eeg], beside_eyes[eeg], self.timeline.sfreq)

    @property
    def left_out(self) -> tuple[str, ...]:
        """The channels that have been noisy from the start, and those that are loose."""
        screening = self._screening
        noisy = np.flatnonzero(screening.noisy).tolist() if screening and not screening.is_over else []
        return (*(self.ch_names[channel] for channel in noisy), *(self._sway.loose if self._sway else ()))

    def push(self, samples: Array) -> tuple[Array, Array]:
        """Take (n_input_channels, n_samples) in V, T and T/m, and give what `Conditioner.push` does."""
        sensors, good = self.conditioner.push(samples)
        if self._screening and not self._screening.is_over and len(sensors):
            self._screening.push(sensors, good)
        if self._sway and len(sensors):
            self._sway.push(sensors, good)
        return sensors, good

    def take_notes(self) -> list[str]:
        """Words for the user that have come up since the last call."""
        notes: list[str] = []
        for check in (self._screening, self._sway):
            if check and check.notes:
                notes, check.notes = notes + check.notes, []
        return notes
