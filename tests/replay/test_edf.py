"""EDF with channels of several rates, against MNE's preloaded read."""

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spindlecast.replay.edf_layout import read_edf_annotations
from spindlecast.replay.formats import open_recording
from spindlecast.replay.mne_files import from_raw
from spindlecast.replay.recording import split
from tests.support import sleep_signal

SECONDS = 60


def write_edf(path, rates, record, notes=None):
    signals = [
        edfio.EdfSignal(1e6 * sleep_signal(rate, SECONDS, seed=seed)[0], rate, label=name, physical_dimension="uV")
        for seed, (name, rate) in enumerate(zip(("C3", "C4", "Cz"), rates, strict=False))
    ]
    edfio.Edf(signals, data_record_duration=record, annotations=notes).write(path)
    return path


@given(
    rates=st.lists(st.sampled_from([50, 64, 100, 128, 200, 250, 256]), min_size=2, max_size=3),
    record=st.sampled_from([0.5, 1, 2, 3, 4, 10, 15, 30]),
    block=st.integers(1, 4000),
    crop=st.sampled_from([0, 0, 7.5]),
)
def test_blocks_hold_the_samples_of_a_preloaded_read(rates, record, block, crop, tmp_path_factory):
    path = write_edf(tmp_path_factory.mktemp("edf") / "NAP.EDF", rates, record)
    expected = mne.io.read_raw_edf(path, preload=True).crop(crop).get_data()
    recording = from_raw(mne.io.read_raw_edf(path).crop(crop)) if crop else open_recording(path, None, (), print)
    data = np.hstack([piece.data for piece in split(recording.read(), block)])
    inner = slice(max(rates), -max(rates))  # at the file's ends, MNE's resampling rings with the other end
    assert data.shape == expected.shape and np.abs(data - expected)[:, inner].max() < 0.2e-6


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_annotations_come_from_their_own_channel_in_either_encoding(encoding, tmp_path):
    text = "Lumière".encode(encoding)
    path = write_edf(tmp_path / "nap.edf", [100], 1, [edfio.EdfAnnotation(5.5, 2, "#" * len(text))])
    content = bytearray(path.read_bytes().replace(b"#" * len(text), text))
    content[800:816] = b"+1\x1530\x14Stage 2\x14\x00\x00"  # among the samples
    path.write_bytes(content)
    assert read_edf_annotations(path)[1] == [(5.5, 2.0, "Lumière")]
    assert open_recording(path, None, (), print).duration == SECONDS
