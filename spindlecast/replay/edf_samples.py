"""The samples of an EDF or BDF whose channels have several rates.

MNE resamples the slower channels within whatever stretch is asked for, and gives them at the wrong time unless that
stretch is made of whole records. It has no public word on records, so this file looks into the raw.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.replay.edf_layout import read_edf_header
from spindlecast.sensors.facts import ChannelFacts

MARGIN_S = 5.0  # read to each side and dropped, since resampling rings at its ends


def _channels(raw: mne.io.BaseRaw) -> Array | None:
    """Where in the file each of the raw's channels is. None for another format, or once that is no longer known."""
    if type(raw).__name__ not in ("RawEDF", "RawBDF"):
        return None
    picks, selected = raw._read_picks[0], raw._raw_extras[0]["sel"]
    return selected[picks] if len(picks) == raw.info["nchan"] and picks.max(initial=0) < len(selected) else None


def edf_facts(raw: mne.io.BaseRaw, sfreq: float) -> ChannelFacts:
    """sfreq: the rate that the raw's samples are taken to have."""
    if (channels := _channels(raw)) is None:
        return ChannelFacts()
    extras, units = raw._raw_extras[0], ()
    full = extras["max_samp"] * extras["record_length"][1] / extras["record_length"][0]  # the raw may be resampled
    rates = np.minimum(extras["n_samps"][channels] / extras["max_samp"] * full / raw.info["sfreq"], 1) * sfreq
    with suppress(OSError, ValueError, TypeError, IndexError):
        units = tuple(np.array(read_edf_header(Path(raw.filenames[0])).units)[channels].tolist())
    return ChannelFacts(units, tuple(rates.tolist()))


def by_whole_records(raw: mne.io.BaseRaw) -> Callable[[int, int], Array] | None:
    """A reader from one sample to another; None where MNE's own gives the right ones."""
    channels = _channels(raw)
    if (
        raw.preload
        or channels is None
        or (raw._raw_extras[0]["n_samps"][channels] == raw._raw_extras[0]["max_samp"]).all()
    ):
        return None
    if len(raw._raw_extras) > 1:  # several files, each of which is then read whole
        loaded = raw.copy().load_data(verbose="error")
        return lambda start, stop: loaded.get_data(start=start, stop=stop)
    record, length = int(raw._raw_extras[0]["max_samp"]), int(raw._raw_extras[0]["nsamples"])
    first, margin, whole = raw.first_samp, round(MARGIN_S * raw.info["sfreq"]), raw.copy()
    whole._first_samps, whole._last_samps, whole._cropped_samp = np.array([0]), np.array([length - 1]), 0
    held, held_from = np.empty((0, 0)), 0

    def read(start: int, stop: int) -> Array:
        nonlocal held, held_from
        start, stop = start + first, stop + first
        if not held_from <= start <= stop <= held_from + held.shape[1]:
            end = min(max(stop, start + 4 * margin, start + record), length)
            low, high = max(start - margin, 0) // record * record, min(-(-(end + margin) // record) * record, length)
            held, held_from = whole.get_data(start=low, stop=high, verbose="error")[:, start - low : end - low], start
        return held[:, start - held_from : stop - held_from].copy()

    return read
