"""From the sleep gate's samples to the signals that a stager takes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np
from scipy import fft, ndimage

from spindlecast.base.arrays import quantiles
from spindlecast.base.block import Array
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.low_pass import LowPass
from spindlecast.sensors.units import MICROVOLT, settle_factors
from spindlecast.sleep.yasa.features import BROAD_HZ, SFREQ

EPOCH_S, PAD_S = 30.0, 5.0
LEAST_GOOD, AMPLY_GOOD = 0.5, 0.9  # shares of an epoch. A channel with the second is taken before later ones
ARTEFACT_S, ROUGH = 0.2, 6.0  # a blanked stretch is left out if it is so many times as rough as the quiet ones
FAINTEST = 0.1  # the gate's filters are undone where they have left at least about this gain
# So much is made good of the loss in the input's low-pass, whose fit errs on the steep side; and at most this, in log10
# of power. With all of it, N2 would look like N1.
MADE_GOOD, MOST_LOSS = 0.5, 1.0


class Samples(NamedTuple):
    """A stretch of the gate's channels."""

    sensors: Array  # (n_samples, n_channels), in µV
    good: Array  # (n_samples, n_channels)
    times: Array  # (n_samples,)
    blanked: Array  # (n_samples,): whether it may hold a stimulus's artefact


class EpochSignals:
    """columns: for "eeg", "eog" and "emg", the channels that may serve, the best first.

    kinds: those that have a channel.
    """

    def __init__(self, conditioner: Conditioner, columns: Mapping[str, Sequence[int]]) -> None:
        self._conditioner, self._columns = conditioner, columns
        self.kinds = tuple(kind for kind in columns if columns[kind])
        self._length, self._padded = (round(seconds * conditioner.sfreq) for seconds in (EPOCH_S, EPOCH_S + 2 * PAD_S))
        self._factors: dict[int, float] = {}

    def of(self, onset: float, samples: Samples, low_pass: LowPass | None = None) -> dict[str, Array] | None:
        """Each kind's signal in the epoch, as `Stager.score` takes it; None without good EEG.

        low_pass: the input's. It is partly made good in the EEG, since it makes wake look like N2.
        """
        sensors, good, times, blanked = samples
        inside = slice(*times.searchsorted((onset, onset + EPOCH_S)))
        sensors, good = sensors[inside].T, good[inside].T.copy()
        if blanked[inside].any():
            good = good & ~self._artefacts(sensors, blanked[inside])
        shares, signals = [np.count_nonzero(row) / self._length for row in good], {}
        for kind in self.kinds:
            best = max(self._columns[kind], key=lambda column: min(shares[column], AMPLY_GOOD))
            if shares[best] >= LEAST_GOOD:
                values = self._in_microvolts(sensors, best)[good[best]]
                signals[kind] = np.resize(values, self._length)  # what is good stands in for the rest
        if "eeg" not in signals:
            return None
        gains = np.tile(self._gain, (len(signals), 1))
        if low_pass:
            hz = fft.rfftfreq(self._padded, 1 / self._conditioner.sfreq)[: len(self._gain)]
            gains[list(signals).index("eeg")] *= 10 ** (np.minimum(MADE_GOOD * low_pass.loss(hz), MOST_LOSS) / 2)
        return dict(zip(signals, self._filtered(np.array(list(signals.values()), float), gains), strict=True))

    def _artefacts(self, sensors: Array, blanked: Array) -> Array:
        """A mask of (n_channels, n_samples). Most stimuli leave none, and to cut out every blank would cost more."""
        length = round(ARTEFACT_S * self._conditioner.sfreq)
        steps = np.square(np.diff(sensors, prepend=sensors[:, :1]), dtype=float)
        power = ndimage.uniform_filter1d(steps, length)
        is_rough = blanked & (power > ROUGH**2 * quantiles(power.T, (0.25,))[0][:, None])
        return ndimage.maximum_filter1d(is_rough, 2 * length) if is_rough.any() else is_rough

    def _in_microvolts(self, sensors: Array, column: int) -> Array:
        """Only the searched channels have had their unit checked, and a classifier heeds the size of all."""
        if column not in self._factors:
            level = np.array([sensors[column].std(dtype=float)])
            (factor,), _ = settle_factors(np.array([1 / MICROVOLT.scale]), ["eeg"], level)
            self._factors[column] = float(factor) * MICROVOLT.scale
        return sensors[column] * self._factors[column]

    def _filtered(self, signals: Array, gains: Array) -> Array:
        before = round(PAD_S * self._conditioner.sfreq)
        after = self._padded - self._length - before
        mirrored = 2 * signals[:, :1] - signals[:, before:0:-1], 2 * signals[:, -1:] - signals[:, -2 : -after - 2 : -1]
        spectra = fft.rfft(np.concatenate([mirrored[0], signals, mirrored[1]], axis=1))[:, : len(self._gain)]
        pad = round(PAD_S * SFREQ)
        return fft.irfft(spectra * gains, round(EPOCH_S * SFREQ) + 2 * pad)[:, pad:-pad]

    @cached_property
    def _gain(self) -> Array:
        """For each frequency: YASA's zero-phase band-pass in place of the gate's filters, and the change of rate."""
        length = round((EPOCH_S + 2 * PAD_S) * SFREQ)
        wanted = np.abs(fft.rfft(mne.filter.create_filter(None, SFREQ, *BROAD_HZ, verbose="error"), length))
        hz = fft.rfftfreq(self._padded, 1 / self._conditioner.sfreq)[: len(wanted)]
        passed = self._conditioner.response(hz)
        undone = passed.conj() * (1 + FAINTEST**2) / (np.abs(passed) ** 2 + FAINTEST**2)
        return wanted[: len(hz)] * undone * length / self._padded
