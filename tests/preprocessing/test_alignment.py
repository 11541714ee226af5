import numpy as np
import pylsl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from spindlecast import Block, InputError, detect
from spindlecast.preprocessing.alignment import Aligner
from spindlecast.simulation.nap import simulate_nap
from tests.support import column, run_json, table


def wave(times):
    return np.sin(2 * np.pi * 13 * times)[None]


def blocks(start, true_rate, seconds, size, jitter=0.0, lost=range(0)):
    """(stamp, block) of a stream that samples the wave."""
    rng, gap = np.random.default_rng(size), 0
    for index, first in enumerate(range(0, round(seconds * true_rate), size)):
        times = start + np.arange(first, first + size) / true_rate
        if index in lost:
            gap += size
        else:
            yield times[-1], Block(wave(times), gap, times[-1] + rng.uniform(0, jitter))
            gap = 0


def align(leader, follower, rates=(1000, 256), late=0.0):
    aligner, out = Aligner(rates, (1, 1)), []
    arrivals = [(time, 0, block) for time, block in leader] + [(time + late, 1, block) for time, block in follower]
    for _, stream, block in sorted(arrivals, key=lambda arrival: arrival[:2]):
        aligner.push(stream, block)
        out += aligner.pull([False])
    return out + aligner.pull([True])


@given(st.floats(-3, 3), st.integers(5, 300), st.integers(1, 100), st.floats(0, 2))
def test_two_rates_and_starts_give_one_signal(offset, leader_size, follower_size, late):
    out = align(blocks(100, 1000, 8, leader_size), blocks(100 + offset, 256, 12, follower_size), late=late)
    data = np.hstack([block.data for block in out])
    assert data.shape[1] >= 1000 * (8 - max(offset, 0)) - 10 and not any(block.gap for block in out)
    np.testing.assert_allclose(data[1], data[0], atol=0.002)
    np.testing.assert_allclose(
        [block.data[0, -1] for block in out], wave(np.array([b.stamp for b in out]))[0], atol=1e-6
    )


def test_drift_and_jitter_leave_the_streams_within_a_millisecond():
    out = align(blocks(0, 1000.1, 600, 100, 0.001), blocks(0, 255.97, 601, 25, 0.001))
    data = np.hstack([block.data for block in out])
    assert np.abs(data[1] - data[0]).max() < 2 * np.pi * 13 * 0.001  # left alone they would part by 130 ms


def test_a_followers_gap_is_nan_and_a_leaders_gap_is_a_gap():
    out = align(blocks(0, 1000, 10, 100, lost=range(70, 80)), blocks(-1, 256, 12, 32, lost=range(24, 32)))
    data = np.hstack([block.data for block in out])
    lost = np.isnan(data[1])
    assert [block.gap for block in out if block.gap] == [1000] and not np.isnan(data[0]).any()
    np.testing.assert_allclose(np.flatnonzero(lost)[[0, -1]], [2000, 3000], atol=10)
    np.testing.assert_allclose(data[1, ~lost], data[0, ~lost], atol=0.002)


def test_stamps_from_different_clocks_are_refused():
    with pytest.raises(InputError, match="5000 s apart"):
        align(blocks(5000, 1000, 1, 100), blocks(0, 256, 1, 32))


@pytest.mark.parametrize("geometry", ["head", "fif"])
@pytest.mark.long
def test_meg_and_eeg_from_two_senders_give_the_events_of_one_recording(both, name, send, cli, geometry):
    raw = simulate_nap(both.sources, 70, 0, 3).raw
    expected = detect(raw, head=both.prepared).events.query("peak < 62")
    meg, eeg = (
        raw.get_data("meg"),
        signal.resample_poly(raw.get_data("eeg") * 1e6, 16, 25, axis=1, window=("kaiser", 10)),
    )
    first = pylsl.local_clock()
    send(f"{name}-eeg", eeg[:, 64:].astype(np.float32), raw.ch_names[306:], 128, 10, first + 0.5)
    send(f"{name}-meg", meg.astype(np.float32), raw.ch_names[:306], 200, 10, first)
    streams = ["--stream", f"{name}-eeg", "--stream", f"{name}-meg"]
    if geometry == "fif":
        import mne

        mne.io.write_info("sensors.fif", both.info)
        assert "MEG has no geometry" in cli("prepare", *streams, "--out", "live.head", expect=2).err
        cli(
            "prepare",
            *streams,
            "--geometry",
            "sensors.fif",
            "--forward",
            both.forward_file,
            "--modality",
            "both",
            "--out",
            "live.head",
        )

    head = both.head_file if geometry == "head" else "live.head"
    cli("run", *streams, "--head", head, "--duration", 64, "--broker", "none", "--out", "run")

    events = table("run/events.tsv")[: len(expected)]
    assert len(expected) >= 4 and {row["modality"] for row in events} == {"both"}
    peaks = column("run/events.tsv", "envelope_peak")[: len(expected)]
    np.testing.assert_allclose(peaks + 0.51, expected.envelope_peak, atol=0.05)
    places = np.array([[float(row[axis]) for axis in "xyz"] for row in events])
    assert np.median(np.linalg.norm(places - expected[["x", "y", "z"]].to_numpy(), axis=1)) < 3
    assert run_json("run")["input"]["sfreq"] == 200 and run_json("run")["time"]["not_judged"]["bad_signal"] == 0
