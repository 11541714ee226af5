"""Every format gives the spindles of the same samples in FIF."""

from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spindlecast import Spindle, detect
from spindlecast.replay.formats import open_recording
from tests.replay.xdf_files import write_xdf
from tests.support import (
    DATA,
    ONSETS,
    column,
    eeg_info,
    needs_data,
    only,
    run_json,
    save_fif,
    search,
    sleep_signal,
    table,
)

VOLTS = sleep_signal()
MICROVOLTS = VOLTS[0] * 1e6


def assert_same_spindles(cli, path, *options, site="Cz", shift=0.0):
    said = cli("replay", path, "--out", "run", "--band", "fast", "--no-gate", *options)
    expected = only(Spindle, search(VOLTS)[0])
    assert [row["site"] for row in table("run/spindles.tsv")] == [site] * 4
    onsets = np.array([row.onset for row in expected]) + shift
    np.testing.assert_allclose(column("run/spindles.tsv", "onset"), onsets, atol=0.011)
    np.testing.assert_allclose(column("run/spindles.tsv", "amplitude"), [row.amplitude for row in expected], rtol=0.01)
    return said


def test_edf_with_and_without_the_users_unit(cli):
    mne.io.RawArray(VOLTS, eeg_info()).export("nap.edf")
    assert_same_spindles(cli, "nap.edf")
    cli("replay", "nap.edf", "--out", "told", "--band", "fast", "--no-gate", "--unit", "uV")
    assert table("told/spindles.tsv") == table("run/spindles.tsv")


def test_a_wrong_rate_is_overruled(cli):
    assert_same_spindles(cli, save_fif("nap_raw.fif", VOLTS, sfreq=100), "--sfreq", 200)


@pytest.mark.parametrize(
    ("header", "row", "encoding", "options", "site"),
    [
        ("", "{v:.3f}", "ascii", ["--sfreq", 200], "ch1"),
        ("[C3-A1]\r\n", "{comma}\r", "utf-16", ["--sfreq", 200], "C3-A1"),
        ("Nap of Tuesday\n\nTime (s);Cz (µV);ECG\n", "{t:.3f};{comma};{i}", "cp1252", [], "Cz"),
        ("#,clock,time,Cz\n", "{i},12:00:01,{t},{v:.3f}", "ascii", [], "Cz"),
        ("time,1\n", "{t},{v:.3f}", "ascii", [], "1"),
        (",time_ms,Cz\n", "{i},{ms},{v:.3f}", "utf-8-sig", [], "Cz"),
        ("# export\nt\tCz\ns\tmV\n", "{t}\t{mv:.6f}\n", "utf-16-be", [], "Cz"),
        ('"a<b>=""c"" [red]/#"  EMG\n', "  {v:.3f}   0", "utf-8", ["--sfreq", 200], 'a<b>="c" [red]/#'),
    ],
)
def test_text_and_csv(cli, header, row, encoding, options, site):
    lines = [
        row.format(i=i, t=i / 200, ms=5 * i, v=v, mv=v / 1000, comma=f"{v:.3f}".replace(".", ","))
        for i, v in enumerate(MICROVOLTS)
    ]
    Path("nap.csv").write_bytes((header + "\n".join(lines)).encode(encoding))
    assert_same_spindles(cli, "nap.csv", *options, site=site)


def test_a_jump_in_a_column_of_times_is_a_gap(cli):
    times = np.arange(12000) / 200 + 100 * (np.arange(12000) >= 39 * 200)
    np.savetxt("nap.csv", np.column_stack([times, MICROVOLTS]), "%.4f", ",", header="time,Cz", comments="")
    assert_same_spindles(cli, "nap.csv", shift=np.array([0, 100, 100, 100]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Cz\n1\n2\n", "Add --sfreq"),
        ("time,Cz\n0,1\n0.01,oops\n", "Line 3"),
        ("time,Cz\n0,1\n0.01\n0.02,3\n", "Line 3"),
        ("time,Cz\n0,about 1\n0.01,2\n0.02,3\n0.03,3\n", "Line 2"),
        ("Cz\n1\n#DIV/0!\n2\n3\n", "Line 3"),
        ("Cz;Pz\n1;1.200,5\n2;1.201,5\n", "'1.200,5' in place of a number"),
        ("just\nwords\n", "no rows of numbers"),
        ("\x89PNG\0\0\0\0 and so on, for long enough", "not text"),
    ],
)
def test_bad_text_is_refused(cli, text, words):
    Path("nap.csv").write_text(text)
    assert words in cli("replay", "nap.csv", expect=2).err


def test_xdf_with_jitter_and_a_gap(cli):
    stamps = 5000 + np.arange(12000) / 200 + np.random.default_rng(0).uniform(0, 0.02, 12000)
    write_xdf("nap.xdf", ("amp", "EEG", 200, "Cz", stamps + 20 * (np.arange(12000) >= 45 * 200), MICROVOLTS))
    assert_same_spindles(cli, "nap.xdf", shift=np.array([0, 0, 20, 20]))
    assert run_json("run")["time"]["not_judged"]["gap"] == pytest.approx(20, abs=0.02)
    assert "'amp'" in cli("replay", "nap.xdf", "--stream", "other", expect=2).err


def test_bad_annotations_are_not_judged():
    raw = mne.io.RawArray(np.vstack([VOLTS, VOLTS]), eeg_info(200, ["C3", "C4"]), first_samp=1234)
    raw.set_annotations(mne.Annotations([41, 47], [3, 3], ["BAD_move", "bad pop"], ch_names=[[], ["C4"]]))
    found = detect(raw, band="fast", gate=False).spindles
    assert sorted(zip(found.onset.round(), found.site, strict=True)) == [
        (ONSETS[0], "C3"),
        (ONSETS[0], "C4"),
        (ONSETS[2], "C3"),
        (ONSETS[3], "C3"),
        (ONSETS[3], "C4"),
    ]


@settings(max_examples=10)
@given(st.floats(37, 60))
def test_an_edf_cut_short_gives_the_same_rows_up_to_the_cut(tmp_path_factory, seconds):
    folder = tmp_path_factory.mktemp("cut")
    mne.io.RawArray(VOLTS, eeg_info()).export(folder / "whole.edf")
    content = (folder / "whole.edf").read_bytes()
    (folder / "cut.edf").write_bytes(content[: round(len(content) * seconds / 60)])

    whole, cut = (mne.io.read_raw(folder / name) for name in ("whole.edf", "cut.edf"))

    rows = detect(whole, gate=False).spindles
    assert detect(cut, gate=False).spindles.to_dict("records") == rows[rows.detected_at < cut.duration].to_dict(
        "records"
    )


@pytest.mark.parametrize("name", ["nap.edf", "nap_raw.fif"])
def test_a_truncated_file_is_read_as_far_as_it_goes_and_says_so(cli, name):
    raw = mne.io.RawArray(VOLTS, eeg_info())
    raw.export(name) if name.endswith("edf") else raw.save(name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: round(len(content) * 0.87)])
    said = cli("replay", name, "--out", "run", "--band", "fast", "--no-gate")
    assert "not as long as its header says" in said.out and len(table("run/spindles.tsv")) == 3


@needs_data
@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("formats/chtypes_edf.edf", 5),
        ("formats/clock_resets.xdf", 552),
        ("formats/test.bdf", 1),
        ("formats/test.vhdr", 7.9),
        ("formats/test_ctf_comp_raw.fif", 0.5),
        ("formats/test_raw_2021.set", 10),
        ("formats/test_uneven_samp.edf", 110),
        ("meg/test_move_anon_erm_raw.fif", None),
    ],
)
def test_real_files_of_each_format_run_to_their_end(cli, name, seconds):
    cli("replay", DATA / name, "--out", "run", "--head", "none")
    seconds = seconds or open_recording(DATA / name, None, (), print).duration
    assert run_json("run")["time"]["total"] == pytest.approx(seconds, rel=0.01)


@needs_data
def test_an_edf_that_mne_leaves_unscaled_has_true_amplitudes(cli):
    paper = ["--detector", "mylonas", "--no-gate"]
    said = cli("replay", DATA / "dreams" / "excerpt3.edf", *paper, "--out", "edf", "--channels", "C3")
    cli("replay", DATA / "dreams" / "excerpt3.txt", *paper, "--out", "text", "--sfreq", 50, "--unit", "uV")
    assert "inferred" in said.out
    edf, text = (np.median(column(f"{name}/spindles.tsv", "amplitude")) for name in ("edf", "text"))
    assert edf == pytest.approx(text, rel=0.05)
