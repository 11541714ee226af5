"""Events as MNE's annotations."""

import mne
import numpy as np
import pandas as pd

from spindlecast.base.messages import annotation_of, span_of


def annotations_of(events: pd.DataFrame) -> mne.Annotations:
    """Each event over its own span, described as "spindle/BAND/LABEL"."""
    rows = events.to_dict("records")
    onsets, durations = np.reshape([span_of(row) for row in rows], (-1, 2)).T
    return mne.Annotations(onsets, durations, [annotation_of(row["band"], row["label"]) for row in rows])
