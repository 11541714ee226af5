"""From a folder of unscored recordings to the tables for a paper."""

import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from spindlecast import detect
from tests.support import NREM, ROOT, eeg_info, sleep_signal, table


def test_a_folder_of_edf_files_gives_a_tidy_table_and_different_montages_are_named(cli):
    Path("naps").mkdir()
    Path("naps/notes.txt").write_text("a good day")
    for name, channels, step in (("a", ["Cz"], 6), ("b", ["EEG CZ"], 12), ("=c", ["Cz", "Fz", "M1", "M2"], 6)):
        data = sleep_signal(100, 240, range(4, 236, step), n_channels=len(channels), slope=NREM)
        data[2:] = np.random.default_rng(0).normal(0, 1e-6, data[2:].shape)
        mne.io.RawArray(data, eeg_info(100, channels)).export(f"naps/{name}.edf")
    Path("naps/a.edf").write_bytes(Path("naps/a.edf").read_bytes()[:-900])
    said = cli("cohort", "naps", "--out", "study", "--workers", 0)
    assert "a.edf: a.edf is not as long as its header says" in said.err and "b.edf: " in said.err
    assert "notes.txt" in said.err and "2 different montages or references" in said.err

    summary = pd.read_csv("study/summary.tsv", sep="\t")
    assert not summary.duplicated(["recording", "stage", "site", "band"]).any()
    at_cz = summary.query("stage == 'all' and electrode == 'Cz' and band == 'fast'")
    assert at_cz["density"].tolist() == pytest.approx([10, 10, 5], abs=0.6) and at_cz["reference"].nunique() == 2
    assert summary.query("stage == 'N2'")["recording"].nunique() == 3
    alone = detect(mne.io.read_raw("naps/b.edf")).summary()
    ours = summary[summary["recording"].str.endswith("b.edf")].reset_index()[alone.columns]
    pd.testing.assert_frame_equal(ours, alone, check_dtype=False, rtol=1e-3)
    for name in ("summary", "sleep_statistics"):
        sidecar = json.loads(Path(f"study/{name}.json").read_text(encoding="utf-8"))
        assert list(sidecar) == list(table(f"study/{name}.tsv")[0]) and all(
            "Description" in c for c in sidecar.values()
        )
    assert "Can they be compared?" in Path("study/report.html").read_text(encoding="utf-8")
    assert table("study/icc.tsv")[0]["montages"] == "2"

    said = cli("cohort", "naps/a.edf", "naps/b.edf", "--out", "study", "--workers", 0)
    assert "montages" not in said.err and "Density of fast spindles" in Path("study/report.html").read_text("utf-8")


def test_the_run_folders_of_both_releases_are_counted(cli):
    runs = [shutil.copytree(ROOT / "tests" / "samples" / name, name) for name in ("run-1", "live-run-1", "live-run-2")]
    cli("cohort", *runs, "--out", "study", "--workers", 0)
    totals = (
        pd.read_csv("study/summary.tsv", sep="\t")
        .query("stage == 'all' and site == 'all'")
        .groupby("recording", sort=False)
    )
    assert totals["count"].sum().tolist() == [len(table(f"{run}/events.tsv")) for run in runs]
