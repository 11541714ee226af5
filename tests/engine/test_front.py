"""A replay works the front of the pipeline out ahead, on the thread that reads."""

import mne
import numpy as np
import pytest

from spindlecast import Block, Control, Head, Pipeline, Protocol, Settings, Spindle, Trigger
from spindlecast.engine.pipeline import worked_ahead
from spindlecast.replay.recording import split
from tests.support import NREM, only, sleep_signal


@pytest.mark.parametrize(("sfreq", "size"), [(500.0, 1237), (256.0, 100)])
def test_working_ahead_changes_no_row(sfreq, size):
    data = sleep_signal(sfreq, 70, (36, 42, 48, 54, 64), n_channels=8, slope=NREM)
    data[3] += np.random.default_rng(0).normal(0, 2e-4, data.shape[1]) * (np.arange(data.shape[1]) < 20 * sfreq)
    cuts = np.round(np.array([39.1, 57.3]) * sfreq).astype(int)
    pieces = zip(np.split(data, cuts, axis=1), (0, 77, round(4 * sfreq)), strict=True)
    blocks = list(split([Block(piece, gap) for piece, gap in pieces], size))
    info = mne.create_info(["F3", "F4", "C3", "C4", "P3", "P4", "Cz", "Pz"], sfreq, "eeg")
    matrix = (1e6 * (np.eye(8) + 0.1)).astype(np.float32)
    head = Head(matrix, tuple(info["ch_names"]), tuple("abcdefgh"), np.zeros((8, 3)), "made up")

    def rows(is_ahead):
        commands = [Control(0.0, "stage", "N2"), Control(41.234, "arm"), Control(50.01, "disarm")]
        pipeline = Pipeline(info, Settings(), head=head, protocol=Protocol(), controls=commands)
        drawn = list(worked_ahead(pipeline, blocks)) if is_ahead else blocks
        return [row for block in drawn for row in pipeline.push(block)], pipeline.notes

    found, notes = rows(is_ahead=True)
    assert (found, notes) == rows(is_ahead=False)
    assert only(Spindle, found) and "sent" in [trigger.status for trigger in only(Trigger, found)]
    assert any("Noisy from the start" in note for note in notes)
