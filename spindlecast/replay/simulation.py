"""A simulated nap with known spindles, seen through the template's forward model."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import fft

from spindlecast.block import Array
from spindlecast.errors import InputError
from spindlecast.inverse import template
from spindlecast.inverse.cache import cached_arrays
from spindlecast.inverse.fold import middle
from spindlecast.inverse.forward import geometry_digest, template_forward
from spindlecast.inverse.heads import quiet_mne
from spindlecast.inverse.placement import placed_info, standard_positions
from spindlecast.sensors.choice import Say
from spindlecast.sensors.units import working_unit

EXTRA_ELECTRODES = ["FT9", "FT10", "TP9", "TP10", "PO9", "PO10"]  # with MEG, 70 electrodes as in Mylonas et al.
HELMET_TO_HEAD_M = (0.0, 0.015, 0.05)
BACKGROUND_RMS = {"eeg": 12e-6, "mag": 400e-15}  # the first type that is present sets the strength of all sources
SENSOR_NOISE_RMS = {"eeg": 0.5e-6, "mag": 30e-15, "grad": 30e-13}
PATCH_MM = 15.0
MOST_VALUES = 500_000_000

# Peak to peak at the strongest sensor, in units of the background's RMS.
SPINDLE_SIZE, SLOW_WAVE_SIZE, ALPHA_SIZE = (1.8, 3.5), (7.0, 12.0), (2.5, 4.0)
SPINDLE_HZ = {"slow": (10.0, 11.0), "fast": (13.0, 14.0)}
SPINDLE_GYRI = {
    "slow": ("superiorfrontal", "rostralmiddlefrontal", "caudalmiddlefrontal"),
    "fast": ("precentral", "postcentral", "superiorparietal"),
}


@dataclass(frozen=True)
class TrueSpindle:
    """label, x, y, z: the region at the centre of the patch. amplitude: peak to peak at the strongest sensor."""

    onset: float
    duration: float
    band: str
    frequency: float
    amplitude: float
    label: str
    x: float
    y: float
    z: float


@dataclass(frozen=True)
class Nap:
    raw: mne.io.BaseRaw
    spindles: list[TrueSpindle]
    stages: list[tuple[float, float, str]]


def sensor_info(modality: str, sfreq: float) -> mne.Info:
    """A 64-channel cap, a Neuromag helmet, or the helmet with 70 electrodes."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names + EXTRA_ELECTRODES * (modality == "both")
    electrodes = {name: standard for name, standard in standard_positions().items() if name in names}
    electrodes = {} if modality == "meg" else electrodes
    helmet = mne.channels.read_meg_canonical_info("neuromag")
    meg, meg_types = ([], []) if modality == "eeg" else (helmet["ch_names"], helmet.get_channel_types())
    info = mne.create_info([*meg, *electrodes], sfreq, [*meg_types, *["eeg"] * len(electrodes)])
    for channel, coil in zip(info["chs"][: len(meg)], helmet["chs"], strict=False):
        channel.update(loc=coil["loc"].copy(), coil_type=coil["coil_type"])
    if meg:
        info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(*HELMET_TO_HEAD_M))
    with quiet_mne():
        return placed_info(info, electrodes, meg)


def simulate_nap(duration: float, wake: float, sfreq: float, modality: str, seed: int, progress: Say) -> Nap:
    """Wake with alpha for `wake` seconds, then N2 with slow waves and about 12 spindles a minute."""
    if not 0 <= wake < duration:
        raise InputError(f"The nap of {duration:g} s would end before its {wake:g} s of wake. Lower --wake.")
    info = sensor_info(modality, sfreq)
    n_samples = round(duration * sfreq)
    if n_samples * info["nchan"] > MOST_VALUES:
        longest = MOST_VALUES / info["nchan"] / sfreq
        raise InputError(f"So long a nap does not fit in memory. Give a --duration of at most {longest:.0f} s.")
    cortex = _Cortex(info, n_samples, np.random.default_rng(seed), progress)
    rng = cortex.rng

    for onset in np.arange(0, wake - 3, 2.0):
        cortex.burst(cortex.gyri("lateraloccipital", "cuneus"), onset, 3.0, rng.uniform(9.5, 10.5), ALPHA_SIZE)
    onset = wake + rng.uniform(2, 6)
    while onset < duration - 2:
        cortex.burst(cortex.gyri(*SPINDLE_GYRI["slow"]), onset, 1.6, 0.8, SLOW_WAVE_SIZE)
        onset += rng.uniform(6, 18)

    spindles = []
    onset = round(wake + rng.uniform(2, 4), 2)
    while onset < duration - 4:
        band = "fast" if rng.random() < 0.6 else "slow"
        centre = rng.choice(np.flatnonzero(cortex.gyri(*SPINDLE_GYRI[band])))
        length, frequency = round(rng.uniform(0.8, 1.8), 2), round(rng.uniform(*SPINDLE_HZ[band]), 2)
        amplitude = cortex.burst(cortex.patch(centre), onset, length, frequency, SPINDLE_SIZE)
        place = cortex.positions[centre].round(1).tolist()
        spindles.append(TrueSpindle(onset, length, band, frequency, amplitude, cortex.names[centre], *place))
        onset = round(onset + length + rng.uniform(2, 5.4), 2)

    raw = mne.io.RawArray(cortex.data, info, verbose="error").del_proj()
    raw.info["description"] = f"Simulated by spindlecast, seed {seed}"
    return Nap(raw, spindles, [(0.0, wake, "W")] * (wake > 0) + [(wake, duration - wake, "N2")])


class _Cortex:
    """The regions as sources. `data` starts as their independent 1/f activity, plus the noise of the sensors."""

    def __init__(self, info: mne.Info, n_samples: int, rng: np.random.Generator, progress: Say) -> None:
        model = cached_arrays(f"{geometry_digest(info)}-gain", lambda: _region_gains(info, progress))
        self._gain, self.positions, self.names = model["gain"], model["positions"], template.parcellation().names
        self._sfreq, self.rng = info["sfreq"], rng
        types = np.array(info.get_channel_types())
        self._type = next(kind for kind in BACKGROUND_RMS if kind in types)
        self._gauge = types == self._type

        strength = BACKGROUND_RMS[self._type] / np.median(np.linalg.norm(self._gain[self._gauge], axis=1))
        mixing = np.linalg.qr(self._gain.T * strength).R.T  # the same covariance from fewer noise series
        self.data = np.empty((len(mixing), n_samples))
        slope = np.maximum(fft.rfftfreq(n_samples, 1 / self._sfreq), 0.3) ** -0.5
        for row in self.data:
            row[:] = fft.irfft(fft.rfft(rng.standard_normal(n_samples)) * slope / np.sqrt(np.mean(slope**2)), n_samples)
        noise = np.array([SENSOR_NOISE_RMS[kind] for kind in types])[:, None]
        for start in range(0, n_samples, 10_000):
            part = self.data[:, start : start + 10_000]
            part[:] = mixing @ part + noise * rng.standard_normal(part.shape)

    def gyri(self, *gyri: str) -> Array:
        return np.array([name.rpartition("_")[0] in gyri for name in self.names])

    def patch(self, centre: int) -> Array:
        near = np.linalg.norm(self.positions - self.positions[centre], axis=1) <= PATCH_MM
        return near & [name.endswith(self.names[centre][-3:]) for name in self.names]

    def burst(self, regions: Array, onset: float, length: float, frequency: float, size: tuple[float, float]) -> float:
        """Add a waxing and waning sine in these regions; give its amplitude in µV or fT."""
        amplitude = self.rng.uniform(*size) * BACKGROUND_RMS[self._type]
        field = self._gain[:, regions].sum(1)
        times = np.arange(round(length * self._sfreq)) / self._sfreq
        wave = np.sin(np.pi * times / length) * np.sin(2 * np.pi * frequency * (times - length / 2))
        first = round(onset * self._sfreq)
        self.data[:, first : first + len(wave)] += (
            np.outer(field / np.abs(field[self._gauge]).max(), wave) * amplitude / 2
        )
        return round(amplitude * working_unit(self._type).scale, 1)


def _region_gains(info: mne.Info, progress: Say) -> dict[str, Array]:
    """The field of each region with all its dipoles normal to the cortex, and the regions' positions."""
    with quiet_mne():
        forward = mne.convert_forward_solution(template_forward(info, progress), surf_ori=True, force_fixed=True)
    vertices = [hemi["vertno"] for hemi in forward["src"]]
    region_of = template.parcellation().of_sources(vertices)
    points = np.concatenate([white[used] for white, used in zip(template.anatomy()["white"], vertices, strict=True)])
    rows = [forward["sol"]["row_names"].index(name) for name in info["ch_names"]]
    members = [region_of == region for region in range(len(template.parcellation().names))]
    gain = np.array([forward["sol"]["data"][:, own].sum(1, dtype=float) for own in members]).T[rows]
    return {"gain": gain, "positions": np.array([middle(points[own].astype(float)) for own in members])}
