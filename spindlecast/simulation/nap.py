"""A simulated nap with known spindles."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import fft

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.sensors.units import working_unit
from spindlecast.simulation.brains import SourceSpace
from spindlecast.simulation.wide import wide_source

BACKGROUND_RMS = {"eeg": 12e-6, "mag": 400e-15, "grad": 100e-13}  # the first type present sets all sources' strength
SENSOR_NOISE_RMS = {"eeg": 0.5e-6, "mag": 30e-15, "grad": 30e-13}
STEEPER, STEEP_HZ = 1.5, (3.0, 30.0)  # what sleep adds to the exponent of the background's power, and where
LESS_DELTA = 1.5  # what it takes from that exponent below there. With more delta, this would be N3
MOST_VALUES = 500_000_000

# Peak to peak at the strongest sensor, in units of the waking background's RMS.
SPINDLE_SIZE, SLOW_WAVE_SIZE, ALPHA_SIZE = (1.8, 3.5), (7.0, 12.0), (2.5, 4.0)
FOCAL = 2.8  # the size of the median focal spindle, at which 70 electrodes as sensors find about 80 %
SPINDLE_HZ = {"slow": (10.0, 11.0), "fast": (13.0, 14.0), "mouse": (11.0, 15.0)}
MOUSE_SIZE = (4.0, 7.0)  # its band is three times as wide, and holds more of the background
SPINDLE_GYRI = {
    "slow": ("superiorfrontal", "rostralmiddlefrontal", "caudalmiddlefrontal"),
    "fast": ("precentral", "postcentral", "superiorparietal"),
    "mouse": (),
}


@dataclass(frozen=True)
class TrueSpindle:
    """amplitude: peak to peak at the strongest sensor.

    label, x, y, z: the centre of the patch, or of the stronger of two. x2, y2, z2: that of the other.
    width: mm, at half strength. side: "left", "right" or "bilateral".
    """

    onset: float
    duration: float
    band: str
    frequency: float
    amplitude: float
    label: str
    x: float
    y: float
    z: float
    width: float
    side: str
    x2: float | None = None
    y2: float | None = None
    z2: float | None = None

    @property
    def centres(self) -> Array:
        return np.array([(self.x, self.y, self.z), (self.x2, self.y2, self.z2)][: 1 + (self.x2 is not None)])


@dataclass(frozen=True)
class SimulatedNap:
    raw: mne.io.BaseRaw
    spindles: list[TrueSpindle]
    stages: list[tuple[float, float, str]]


def simulate_nap(
    sources: SourceSpace, duration: float, wake: float, seed: int, focal: float | None = None
) -> SimulatedNap:
    """Wake with alpha for `wake` seconds, then N2 with slow waves and about 12 spindles a minute.

    The spindles are wide and often bilateral, and the background is strongest at the front.

    focal: instead, put small patches anywhere on the cortex, on an even background, with moments that do not depend on
        the place. The median patch then has this size at the sensors, and deep or folded ones less.
    """
    if not 0 <= wake < duration:
        raise InputError(f"The nap of {duration:g} s would end before its {wake:g} s of wake. Lower --wake.")
    brain = Brain(sources if focal else sources.frontal(), duration, seed, wake)
    rng = brain.rng
    for onset in np.arange(0, wake - 3, 2.0):
        brain.burst(
            brain.gyri("lateraloccipital", "cuneus"), onset, 3.0, rng.uniform(9.5, 10.5), rng.uniform(*ALPHA_SIZE)
        )
    onset = wake + rng.uniform(2, 6)
    while onset < duration - 2:
        brain.burst(brain.gyri(*SPINDLE_GYRI["slow"]), onset, 1.6, 0.8, rng.uniform(*SLOW_WAVE_SIZE))
        onset += rng.uniform(6, 18)

    usual = (
        np.median([brain.strength(sources.patch(source)) for source in range(0, len(sources.names), 97)])
        if focal
        else 0
    )
    spindles = []
    onset = round(wake + rng.uniform(2, 4), 2)
    while onset < duration - 4:
        band = "mouse" if sources.size < 0.2 else "fast" if rng.random() < 0.6 else "slow"
        centre = (
            rng.integers(len(sources.names)) if focal else rng.choice(np.flatnonzero(brain.gyri(*SPINDLE_GYRI[band])))
        )
        length, frequency = round(rng.uniform(0.8, 1.8), 2), round(rng.uniform(*SPINDLE_HZ[band]), 2)
        if focal:
            patch = sources.patch(int(centre))
            size = focal * rng.uniform(0.8, 1.2) * brain.strength(patch) / usual
            places, width = [sources.positions[centre]], 2 * sources.patch_radius
        else:
            patch, places, width = wide_source(sources, int(centre), frequency, rng)
            size = rng.uniform(*(MOUSE_SIZE if band == "mouse" else SPINDLE_SIZE))
        amplitude = brain.burst(patch, onset, length, frequency, size)
        heart = int(np.linalg.norm(sources.positions - places[0], axis=1).argmin())
        side = "bilateral" if places[1:] else "right" if places[0][0] > sources.middle else "left"
        x, y, z, *second = np.ravel(places).astype(float).round(1).tolist()
        where = sources.names[heart], x, y, z, round(width, 1), side, *second
        spindles.append(TrueSpindle(onset, length, band, frequency, amplitude, *where))
        onset = round(onset + length + rng.uniform(2, 5.4), 2)
    return SimulatedNap(brain.raw(), spindles, [(0.0, wake, "W")] * (wake > 0) + [(wake, duration - wake, "N2")])


class Brain:
    """The sensors' signal, which starts as the sources' independent activity plus the noise of the sensors.

    For the first `wake` seconds that activity falls as 1/f. Asleep it falls more steeply, and is as strong at 12 Hz.
    """

    def __init__(self, sources: SourceSpace, duration: float, seed: int, wake: float = 0.0) -> None:
        self._sources, self._sfreq, self._seed = sources, sources.info["sfreq"], seed
        self.rng = rng = np.random.default_rng(seed)
        types, n_samples = np.array(sources.info.get_channel_types()), round(duration * self._sfreq)
        if n_samples * len(types) > MOST_VALUES:
            longest = MOST_VALUES / len(types) / self._sfreq
            raise InputError(f"So long a nap does not fit in memory. Give a --duration of at most {longest:.0f} s.")
        self._type = next(kind for kind in BACKGROUND_RMS if kind in types)
        self._gauge = types == self._type

        strength = BACKGROUND_RMS[self._type] / np.median(np.linalg.norm(sources.background[self._gauge], axis=1))
        mixing = np.linalg.qr(sources.background.T * strength).R.T  # the same covariance from fewer noise series
        self._data = np.zeros((len(types), n_samples))
        frequencies = fft.rfftfreq(n_samples, 1 / self._sfreq)
        slope = np.maximum(frequencies, 0.3) ** -0.5
        slope /= np.sqrt(np.mean(slope**2))
        steep = slope * (np.clip(frequencies, *STEEP_HZ) / 12) ** (-STEEPER / 2)
        steep *= (np.clip(frequencies, 1.0, STEEP_HZ[0]) / STEEP_HZ[0]) ** (LESS_DELTA / 2)
        awake = np.clip(wake - np.arange(min(round(wake * self._sfreq), n_samples)) / self._sfreq, 0, 1)
        for row in self._data[: mixing.shape[1]]:
            spectrum = fft.rfft(rng.standard_normal(n_samples))
            row[:] = fft.irfft(spectrum * steep, n_samples)
            if len(awake):
                row[: len(awake)] += awake * (fft.irfft(spectrum * slope, n_samples) - row)[: len(awake)]
        noise = np.array([SENSOR_NOISE_RMS[kind] for kind in types])[:, None]
        for start in range(0, n_samples, 10_000):
            part = self._data[:, start : start + 10_000]
            part[:] = mixing @ part[: mixing.shape[1]] + noise * rng.standard_normal(part.shape)

    def gyri(self, *gyri: str) -> Array:
        """The sources in these gyri; in a brain without them, the half that the sensors see best."""
        named = np.array([name.startswith(gyri) for name in self._sources.names])
        if named.any():
            return named
        seen = np.abs(self._sources.gain[self._gauge]).max(0)
        return seen >= np.median(seen)

    def strength(self, moments: Array) -> float:
        """The field of these sources at the strongest sensor."""
        return float(np.abs(self._field(moments)[self._gauge]).max())

    def burst(self, moments: Array, onset: float, length: float, frequency: float, size: float) -> float:
        """Add a waxing and waning sine; give its amplitude in µV or fT.

        moments: a mask of the sources, or each source's strength and phase as a complex number.
        """
        amplitude, field = size * BACKGROUND_RMS[self._type], self._field(moments)
        field = field / np.abs(field[self._gauge]).max()
        times = np.arange(round(length * self._sfreq)) / self._sfreq
        wave = np.sin(np.pi * times / length) * np.exp(2j * np.pi * frequency * (times - length / 2))
        first = round(onset * self._sfreq)
        self._data[:, first : first + len(wave)] += np.outer(field, wave).imag * amplitude / 2
        return round(amplitude * working_unit(self._type).scale, 1)

    def _field(self, moments: Array) -> Array:
        gain = self._sources.gain
        return gain[:, moments].sum(1) if moments.dtype == bool else gain @ moments.real + 1j * (gain @ moments.imag)

    def raw(self) -> mne.io.BaseRaw:
        raw = mne.io.RawArray(self._data, self._sources.info, verbose="error")
        raw.info["description"] = f"Simulated by spindlecast, seed {self._seed}"
        return raw
