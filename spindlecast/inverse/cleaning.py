"""The linear steps before the inverse: SSS, interpolation of bad electrodes, and projectors.

Each matrix is MNE's own answer to a unit signal on every channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.inverse.quiet import refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.readers.opening import open_raw
from spindlecast.sensors.choice import Say, sensors_of

HEAD_ORIGIN_M = (0.0, 0.0, 0.04)  # the centre of a usual head, where there are no digitised points to fit one
LEAST_BEATS = 10


@dataclass(frozen=True, eq=False)
class Cleaning:
    """info: the channels after cleaning, with the projectors that the inverse is to apply.

    matrix: (n_channels, n_channels); the columns of bad channels are zero. bads: those channels.
    compensation: the CTF grade of the channels before cleaning.
    """

    info: mne.Info
    matrix: Array
    bads: tuple[str, ...]
    folds_sss: bool
    compensation: int = 0

    def onto(self, outputs: Sequence[str]) -> tuple[list[str], Array]:
        """The input channels that these outputs draw on, and the matrix from those to these."""
        rows = self.matrix[[self.info["ch_names"].index(name) for name in outputs]]
        used = np.flatnonzero(rows.any(0))
        return [self.info["ch_names"][column] for column in used], rows[:, used]


def has_sss(info: mne.Info) -> bool:
    return any(len(entry["max_info"]["sss_info"]) for entry in info["proc_history"] if "max_info" in entry)


def meg_names(info: mne.Info) -> list[str]:
    return sensors_of(info, info["ch_names"], "meg")


def clean(info: mne.Info, recipe: Recipe, say: Say) -> Cleaning:
    """info: placed sensors, the bad ones included. Bad MEG is rebuilt by SSS, and else left out."""
    raw, bads = mne.io.RawArray(np.eye(info["nchan"]), info), tuple(info["bads"])
    if recipe.sss and not meg_names(info):
        raise InputError("--sss needs MEG with its geometry, and there is none. Leave it out.")
    if recipe.sss and has_sss(info):
        say("SSS is not folded in: the recording has had it already.")
    elif recipe.sss:
        raw = _sss(raw, recipe, say)
    electrodes = [info["ch_names"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    if lost := [name for name in electrodes if name in bads]:
        staying = [name for name in raw.info["bads"] if name not in lost]
        raw.interpolate_bads(exclude=staying, origin=_origin(info)).info["bads"] = staying
        say(f"Interpolated from their neighbours: {listed(lost)}.")
    matrix = raw.get_data()
    matrix[:, np.isin(info["ch_names"], bads)] = 0
    if applied := [
        projector["desc"] for projector in raw.info["projs"] if "average eeg" not in projector["desc"].lower()
    ]:
        say(f"The recording's projectors are folded in: {listed(applied, 4)}.")
    if electrodes:
        raw.set_eeg_reference(projection=True, ch_type="eeg")
    cleaning = Cleaning(raw.info, matrix, bads, has_sss(raw.info) and not has_sss(info), info.compensation_grade or 0)
    if recipe.heartbeat:
        cleaning = replace(cleaning, info=raw.add_proj(_heartbeat(recipe.heartbeat, cleaning, say)).info)
    return cleaning


def _origin(info: mne.Info) -> Sequence[float]:
    try:
        return tuple(mne.bem.fit_sphere_to_headshape(info, units="m")[1])
    except (ValueError, RuntimeError):
        return HEAD_ORIGIN_M


def _sss(raw: mne.io.RawArray, recipe: Recipe, say: Say) -> mne.io.BaseRaw:
    meg = set(meg_names(raw.info))
    if any(meg & set(projector["data"]["col_names"]) for projector in raw.info["projs"]):
        say("The recording's MEG projectors are left out: they were made for data without SSS.")
    with refusing("SSS cannot be made for this recording", "Give it raw MEG and its own system's files, or drop --sss"):
        done = mne.preprocessing.maxwell_filter(
            raw, origin=_origin(raw.info), calibration=recipe.calibration, cross_talk=recipe.cross_talk
        )
    say(f"SSS is folded in, at the starting head position; it leaves rank {mne.compute_rank(done, 'info')['meg']}.")
    return done


def read_cleaned(path: Path, cleaning: Cleaning, extra: str = "") -> mne.io.BaseRaw:
    """Another recording of the same sensors, cleaned in the same way. It keeps the kinds of sensor that it has.

    extra: a type of channel to keep as it is.
    """
    with refusing(f"{path} cannot be read as a recording", "Give a rest or empty-room file that MNE reads"):
        raw = open_raw(path, lambda note: None).load_data()
    info, outputs = cleaning.info, []
    eeg = [info["ch_names"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    for group in (meg_names(info), eeg):
        needed = [name for name in group if name not in cleaning.bads]
        if missing := [name for name in needed if name not in raw.ch_names or name in raw.info["bads"]]:
            if any(name in raw.ch_names for name in needed):
                raise InputError(
                    f"{path} lacks {listed(missing)}, or marks them bad. Mark them bad in the recording too."
                )
        else:
            outputs += [name for name in group if name not in info["bads"]]
    if not outputs:
        raise InputError(f"{path} has none of the recording's sensors. Give a file from the same system and cap.")
    if set(outputs) & set(meg_names(info)) and has_sss(raw.info) != (has_sss(info) and not cleaning.folds_sss):
        raise InputError(f"Only one of {path.name} and the recording has had SSS. Give both in the same state.")
    if set(outputs) & set(meg_names(info)) and (grade := raw.compensation_grade or 0) != cleaning.compensation:
        raise InputError(
            f"{path.name} has CTF compensation grade {grade}, and the recording {cleaning.compensation}. Bring it to "
            "that grade with MNE's apply_gradient_compensation."
        )

    inputs, matrix = cleaning.onto(outputs)
    cleaned_info = mne.create_info(outputs, raw.info["sfreq"], info.get_channel_types(outputs))
    cleaned = mne.io.RawArray(matrix @ raw.get_data(inputs), cleaned_info, raw.first_samp)
    if extra in raw.get_channel_types():
        kept = raw.copy().pick(extra)
        types = mne.create_info(kept.ch_names, raw.info["sfreq"], extra)
        cleaned.add_channels([mne.io.RawArray(kept.get_data(), types, raw.first_samp)], force_update_info=True)
    notes = raw.annotations
    return cleaned.set_annotations(mne.Annotations(notes.onset - raw.first_time, notes.duration, notes.description))


def _heartbeat(path: Path, cleaning: Cleaning, say: Say) -> list[mne.Projection]:
    """One projector for each type of sensor, from the average heartbeat."""
    raw = read_cleaned(path, cleaning, extra="ecg")
    raw.add_proj(cleaning.info["projs"])
    with refusing(f"No heartbeat can be found in {path}", "Give a rest recording with an ECG channel or magnetometers"):
        projectors, beats = mne.preprocessing.compute_proj_ecg(
            raw, n_grad=1, n_mag=1, n_eeg=1, reject=None, no_proj=True
        )
    if not projectors or len(beats) < LEAST_BEATS:
        raise InputError(f"{path} has {len(beats)} heartbeats. Give a rest recording with at least {LEAST_BEATS}.")
    say(f"{len(projectors)} projector(s) against the heartbeat are folded in, from {len(beats)} beats.")
    return projectors
