"""The noise covariance, and its rank."""

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.inverse.cleaning import Cleaning, meg_names, read_cleaned
from spindlecast.inverse.quiet import refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say

SAMPLES_A_CHANNEL = 5  # independent ones; with fewer, whitening amplifies the errors of the estimate
SMALLEST_EIGENVALUE = 1e-7  # of the largest; below it lies the rounding of a float32 file


def noise_covariance(cleaning: Cleaning, recipe: Recipe, say: Say) -> mne.Covariance:
    """For the cleaned channels. Kinds of sensor that the file lacks, as an empty room lacks EEG, get ad hoc noise."""
    usual = mne.pick_channels_cov(mne.make_ad_hoc_cov(cleaning.info), exclude=cleaning.info["bads"], ordered=False)
    if recipe.noise is None:
        return usual
    stored = recipe.noise.name.endswith(("cov.fif", "cov.fif.gz"))
    if stored and recipe.noise_band:
        raise InputError("--noise-band filters a recording, and --noise is a finished covariance. Leave it out.")
    measured = _stored(cleaning, recipe) if stored else _measured(cleaning, recipe)
    picks = [usual.ch_names.index(name) for name in measured.ch_names]
    data = np.diag(usual.data)
    data[np.ix_(picks, picks)] = measured.data
    if not np.isfinite(data).all() or (flat := [usual.ch_names[pick] for pick in np.flatnonzero(np.diag(data) <= 0)]):
        cause = f"no signal in {listed(flat)}" if np.isfinite(data).all() else "values that are not numbers"
        raise InputError(f"{recipe.noise} has {cause}. Mark such channels bad, or give another file.")
    rest = len(usual.ch_names) - len(picks)
    say(
        f"Noise covariance from {recipe.noise.name}"
        + (f"; ad hoc for the {rest} sensors that it lacks." if rest else ".")
    )
    return mne.Covariance(data, usual.ch_names, [], measured["projs"], measured["nfree"])


def square(noise: mne.Covariance) -> Array:
    return np.diag(noise.data) if noise.data.ndim == 1 else noise.data


def _stored(cleaning: Cleaning, recipe: Recipe) -> mne.Covariance:
    """The file describes the sensors as they were recorded, so it goes through the cleaning too."""
    with refusing(f"{recipe.noise} is not a covariance", "Give a -cov.fif, or a recording under another name"):
        stored = mne.read_cov(recipe.noise)
    info = cleaning.info
    outputs: list[str] = []
    good = [name for name in stored.ch_names if name not in stored["bads"]]
    eeg = [info["ch_names"][pick] for pick in mne.pick_types(info, eeg=True)]
    for group in ([name for name in meg_names(info) if name not in info["bads"]], eeg):
        if set(group) & set(stored.ch_names):
            if missing := [name for name in cleaning.onto(group)[0] if name not in good]:
                raise InputError(f"{recipe.noise} lacks {listed(missing)}, or marks them bad. Mark them with --bad.")
            outputs += group
    if not outputs:
        raise InputError(f"{recipe.noise} has none of the recording's sensors. Give that recording's covariance.")
    inputs, matrix = cleaning.onto(outputs)
    picks = [stored.ch_names.index(name) for name in inputs]
    data = square(stored)[np.ix_(picks, picks)]
    return mne.Covariance(matrix @ data @ matrix.T, outputs, [], [], stored["nfree"])


def _measured(cleaning: Cleaning, recipe: Recipe) -> mne.Covariance:
    assert recipe.noise is not None
    raw = read_cleaned(recipe.noise, cleaning)
    nyquist = raw.info["sfreq"] / 2
    low, high = recipe.noise_band or (1.0, None)
    if high is not None and high >= nyquist:
        raise InputError(f"{recipe.noise} ends at {nyquist:g} Hz, below the noise band. Give a lower --noise-band.")
    data = raw.filter(low, high, method="iir").get_data(reject_by_annotation="omit")
    share = ((high or nyquist) - low) / nyquist
    if data.shape[1] * share < SAMPLES_A_CHANNEL * len(data):
        needed = SAMPLES_A_CHANNEL * len(data) / share / raw.info["sfreq"]
        raise InputError(
            f"{recipe.noise} is too short for the noise of {len(data)} sensors. Give at least {needed:.1f} s."
        )
    return mne.Covariance(np.atleast_2d(np.cov(data)), raw.ch_names, [], [], data.shape[1] - 1)


def ranks(noise: mne.Covariance, info: mne.Info) -> dict[str, int]:
    """The dimensions of the info's channels that hold noise, after SSS, interpolation and projectors.

    Too high a rank makes whitening blow rounding errors up. So it is the lesser of what the history of the data
    allows, and of what the covariance shows.
    """
    names, result = [name for name in noise.ch_names if name in info["ch_names"]], {}
    picks = [noise.ch_names.index(name) for name in names]
    data = square(noise)[np.ix_(picks, picks)]
    picked = mne.pick_info(info, [info["ch_names"].index(name) for name in names])
    projector = _projector(picked)
    types, allowed = np.array(picked.get_channel_types()), mne.compute_rank(noise, "info", info=info)
    for kind, most in allowed.items():
        group = np.isin(types, ["mag", "grad"] if kind == "meg" else [kind])
        sizes = np.ones(len(names))
        for channel_type in set(types[group]):
            sizes[types == channel_type] = np.sqrt(np.median(np.diag(data)[types == channel_type]))
        scaled = (projector @ data @ projector.T / np.outer(sizes, sizes))[np.ix_(group, group)]
        values = np.linalg.eigvalsh(scaled)
        result[kind] = int(min(most, np.sum(values > SMALLEST_EIGENVALUE * values[-1])))
    return result


def _projector(info: mne.Info) -> Array:
    raw = mne.io.RawArray(np.eye(info["nchan"]), mne.create_info(info["ch_names"], 1.0, info.get_channel_types()))
    return (
        raw.add_proj([mne.Projection(**{**projector, "active": False}) for projector in info["projs"]])
        .apply_proj()
        .get_data()
    )
