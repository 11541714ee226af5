"""Events as MNE's annotations."""

import re
from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from spindlecast.base.messages import annotation_of, span_of


def annotations_of(events: pd.DataFrame) -> mne.Annotations:
    """Each event over its own span, described as "spindle/BAND/LABEL"."""
    rows = events.to_dict("records")
    onsets, durations = np.reshape([span_of(row) for row in rows], (-1, 2)).T
    return mne.Annotations(onsets, durations, [annotation_of(row["band"], row["label"]) for row in rows])


def fit_for_fif(texts: Sequence[str]) -> list[str]:
    """So that MNE reads them back as they were. FIF holds Latin-1, and MNE undoes only references of six digits."""
    texts = [text.replace("{COLON}", "{colon}") for text in texts]  # which it refuses
    if not re.search(r"[^\x00-\xff]|&#\w{6};", "".join(texts)):
        return texts
    return [re.sub(r"[^\x00-\xff]|&", lambda found: f"&#{ord(found[0]):06};", text) for text in texts]
