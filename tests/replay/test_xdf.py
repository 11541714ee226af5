"""XDF with several streams."""

import gzip
import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pytest
import pyxdf

from spindlecast.replay.formats import open_recording
from tests.replay.xdf_files import write_wide_xdf, write_xdf
from tests.support import ONSETS, column, run_json, sleep_signal, table


def amplifier(name, rate, label, first=0, kind="EEG"):
    values = 1e6 * sleep_signal(rate, 100, np.add(ONSETS, 40))[0]
    return name, kind, rate, label, (5000 + np.arange(len(values)) / rate)[first * rate :], values[first * rate :]


def test_two_streams_are_aligned_though_one_begins_much_later(cli):
    write_xdf("nap.xdf", amplifier("left", 128, "C3", first=40), amplifier("right", 250, "C4"))
    assert "several signal streams" in cli("replay", "nap.xdf", expect=2).err
    streams = ["--stream", "left", "--stream", "right"]
    said = cli("replay", "nap.xdf", *streams, "--band", "fast", "--no-gate", "--out", "run").out
    assert "begin 40.0 s apart" in said and run_json("run")["input"]["sfreq"] == 250
    sites = np.array([row["site"] for row in table("run/spindles.tsv")])
    left, right = (column("run/spindles.tsv", "peak")[sites == site] for site in ("C3", "C4"))
    np.testing.assert_allclose(left, np.add(ONSETS, 0.6), atol=0.3)
    np.testing.assert_allclose(left, right, atol=0.02)


def test_eeg_and_meg_are_both_read_and_a_followers_gap_is_not_filled(tmp_path):
    *head, stamps, values = amplifier("cap", 100, "Cz")
    kept = (stamps < 5020) | (stamps > 5070)
    write_xdf(tmp_path / "a.xdf", (*head, stamps[kept], values[kept]), amplifier("helmet", 200, "M1", kind="MEG"))
    recording = open_recording(tmp_path / "a.xdf", None, (), print)
    meg, eeg = np.hstack([block.data for block in recording.read()])
    assert recording.info.get_channel_types() == ["mag", "eeg"] and np.isnan(eeg[4100:13900]).all()
    assert np.abs(meg - eeg)[np.r_[100:3900, 14200:19900]].max() < 1


def test_markers_reach_the_report_and_the_export_across_a_gap(cli):
    *head, stamps, values = amplifier("amp", 200, "Cz")
    markers = ("notes", "Markers", 0, "text", [4000.0, 5010.0, 5100.25], ["before", "=lights off", "tone"])
    write_xdf("nap.xdf", (*head, stamps + 20 * (stamps > 5030), values), markers)
    assert "1 marker(s) lie outside" in cli("replay", "nap.xdf", "--no-gate", "--out", "run").out
    cli("report", "run")
    cli("export", "run", "--out", "nap_raw.fif")
    assert [row["text"] for row in table("run/report/markers.tsv")] == ["'=lights off", "tone"]
    assert "=lights off" in Path("run/report.html").read_text(encoding="utf-8")
    for notes in (mne.read_annotations("run/report/markers-annot.fif"), mne.io.read_raw("nap_raw.fif").annotations):
        onsets = dict(zip(notes.description, notes.onset, strict=True))
        assert [onsets["=lights off"], onsets["tone"]] == pytest.approx([10, 100.25], abs=0.01)


@pytest.mark.parametrize("every", [1, 7, 10_000], ids=["all stamped", "some", "the first"])
@pytest.mark.parametrize("form", ["whole", "packed", "cut"])
def test_chunks_are_read_as_pyxdf_reads_them(every, form, tmp_path):
    values, path = np.random.default_rng(0).integers(-999, 999, (2500, 3)), tmp_path / "a.xdf"
    write_wide_xdf(path, values, 100, 333, lambda number: number % every == 0)
    if form == "packed":
        (path := tmp_path / "a.xdfz").write_bytes(gzip.compress((tmp_path / "a.xdf").read_bytes()))
    if form == "cut":
        path.write_bytes(path.read_bytes()[:-500])
    expected = pyxdf.load_xdf(path)[0][0]["time_series"]
    read = np.hstack([block.data for block in open_recording(path, None, (), print).read()]).T
    assert len(expected) == (2331 if form == "cut" else 2500)
    np.testing.assert_array_equal(read, expected)


def test_the_samples_are_not_held_in_memory(tmp_path):
    write_wide_xdf(path := tmp_path / "a.xdf", np.ones((30_000, 1024), "i2"), 100, 50, lambda number: True)
    tracemalloc.start()
    try:
        n_samples = sum(block.data.shape[1] for block in open_recording(path, None, (), print).read())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert n_samples == 30_000 and peak < path.stat().st_size / 3
