import copy

import numpy as np

from spindlecast import Pipeline, Protocol, Settings
from tests.support import eeg_info, sleep_signal


def test_a_copy_of_a_pipeline_goes_on_by_itself():
    """Its kernels must work on the copy's state, and not on that of the original."""
    first, second = np.split(sleep_signal(), [8000], axis=1)
    pipeline = Pipeline(eeg_info(), Settings(gate=False), protocol=Protocol(seed=0))
    pipeline.push(first)
    twin = copy.deepcopy(pipeline)
    rows = twin.push(second)
    assert len(rows) > 10 and pipeline.push(second) == rows
