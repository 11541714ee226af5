"""FieldTrip's raw structure in a MAT file.

MNE's reader needs the variable's name, takes one trial only, and calls every channel without a position "misc". So the
structure is taken here from pymatreader, which MNE uses too.
"""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.readers.scales import RawScaled
from spindlecast.sensors.choice import Say
from spindlecast.sensors.coordinates import axes_of
from spindlecast.sensors.description import StreamDescription
from spindlecast.sensors.facts import facts_of, with_facts

Structure = dict[str, Any]
TYPES = {"megplanar": "grad", "megaxial": "mag", "meggrad": "mag", "refmag": "ref_meg", "refgrad": "ref_meg"}
MOST_GROWTH = 20  # trials keep their times, unless the gaps between them would make the recording this much longer


def read_fieldtrip(path: Path, say: Say) -> mne.io.BaseRaw:
    from pymatreader import read_mat

    variables = read_mat(path, ignore_fields=["previous"])
    found = {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and "trial" in value and "label" in value
    }
    if not found and ("EEG" in variables or "srate" in variables):
        del variables
        return mne.io.read_raw_eeglab(path, preload=True)
    if len(found) != 1 and "data" not in found:
        cause = (
            f"several of FieldTrip's raw structures ({listed(list(found))})"
            if found
            else "no raw structure of FieldTrip"
        )
        raise InputError(
            f"{path} holds {cause}. Save one, with the fields label, trial and time, in a file of its own."
        )
    name = "data" if "data" in found else next(iter(found))
    if len(found) > 1:
        say(f"Of the structures in {path.name} ({listed(list(found))}), {name} is read.")
    structure = found[name]
    labels = _texts(structure["label"])
    trials = _trials(structure["trial"], len(labels))
    description = StreamDescription("eeg", _rate(structure), len(labels), _channels(structure, labels))
    info = description.info()
    _place_electrodes(info, structure.get("elec"))
    data, seams = _joined(trials, structure.get("sampleinfo"))
    raw = RawScaled(data, info, description.declared())
    return raw.set_annotations(mne.Annotations(np.array(seams) / info["sfreq"], 0.0, "boundary"))


def _texts(value: Any) -> list[str]:
    """A cell array, which pymatreader gives as one text if it has only one."""
    return [str(text).strip() for text in np.ravel(np.array(value, object))]


def _trials(stored: Any, n_channels: int) -> list[Array]:
    """Each (n_channels, n_samples). pymatreader drops axes of length 1, and may stack trials of one length."""
    is_one = not isinstance(stored, list) and stored.dtype != object and stored.ndim <= 1 + (n_channels > 1)
    trials = [np.atleast_2d(trial) for trial in ([stored] if is_one else stored)]
    if any(trial.ndim != 2 or len(trial) != n_channels for trial in trials):
        raise ValueError(f"its trials do not have a row for each of the {n_channels} labels")
    return trials


def _rate(structure: Structure) -> float:
    if np.size(structure.get("fsample", [])):
        return float(np.ravel(structure["fsample"])[0])
    times = np.ravel(_trials(structure["time"], 1)[0])
    return round(float((len(times) - 1) / (times[-1] - times[0])), 6)


def _channels(structure: Structure, labels: list[str]) -> list[dict[str, str]]:
    """Types and units, from the original file's header and from the MEG's sensors."""
    channels = {label: {"label": label} for label in labels}
    for part in (structure[name] for name in ("hdr", "grad") if isinstance(structure.get(name), dict)):
        for field, tag in (("chantype", "type"), ("chanunit", "unit")):
            for label, text in zip(_texts(part.get("label", [])), _texts(part.get(field, [])), strict=False):
                if label in channels and text != "unknown":
                    channels[label][tag] = TYPES.get(text.lower(), text)
    return [channels[label] for label in labels]


def _place_electrodes(info: mne.Info, electrodes: Any) -> None:
    """FieldTrip keeps them in the axes of whatever they came from."""
    if not isinstance(electrodes, dict):
        return
    labels = _texts(electrodes.get("label", []))
    points: Any = next((electrodes[name] for name in ("chanpos", "elecpos", "pnt") if name in electrodes), [])
    if np.shape(points) != (len(labels), 3):
        return
    places, system = dict(zip(labels, points, strict=True)), str(electrodes.get("coordsys", ""))
    for channel in (info["chs"][pick] for pick in mne.pick_types(info, eeg=True)):
        channel["loc"][:3] = places.get(channel["ch_name"], np.nan)
    with_facts(info, facts_of(info)._replace(loose=True, axes=None if axes_of(system) is None else system))


def _joined(trials: list[Array], spans: Any) -> tuple[Array, list[int]]:
    """The samples, with NaN for what was cut out between trials, and the samples at which trials meet that did not.

    spans: each trial's first and last sample in the original recording.
    """
    if len(trials) == 1:
        return trials[0], []
    lengths = np.array([trial.shape[1] for trial in trials])
    if np.shape(spans) == (len(trials), 2):
        firsts, ends = (np.asarray(spans, np.int64) - np.asarray(spans, np.int64)[0, 0] + (0, 1)).T
        is_ordered = (ends - firsts == lengths).all() and (firsts[1:] >= ends[:-1]).all()
        if is_ordered and ends[-1] < MOST_GROWTH * lengths.sum():
            data = np.full((len(trials[0]), ends[-1]), np.nan)
            for trial, first, end in zip(trials, firsts, ends, strict=True):
                data[:, first:end] = trial
            return data, []
    return np.hstack(trials), np.cumsum(lengths[:-1]).tolist()
