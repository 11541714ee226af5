"""Files as they come from labs."""

import json
import subprocess
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from spindlecast import InputError, detect
from spindlecast.analysis.tables import read_frame
from spindlecast.config.loading import load_options
from spindlecast.replay.formats import open_recording
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.replay.mne_files import from_raw
from spindlecast.runs.folder import read_table
from tests.support import COMMAND, DATA, ONSETS, column, eeg_info, needs_data, run_json, save_fif, sleep_signal, table

PLAIN = ["--band", "fast", "--no-gate", "--out", "run"]


def edf_signal(volts, sfreq, label):
    return edfio.EdfSignal(volts * 1e6, sfreq, label=label, physical_dimension="uV", physical_range=(-500, 500))


def test_the_pauses_of_edf_plus_d_are_gaps_and_its_annotations_keep_their_time(cli):
    notes = [edfio.EdfAnnotation(153.5, 2, "BAD_cable"), edfio.EdfAnnotation(0, 0, "lights are turned off")]
    content = edfio.Edf([edf_signal(sleep_signal()[0], 200, "Cz")], annotations=notes).to_bytes()
    size = (len(content) - 768) // 60
    records = [content[768 + size * n :][:size] for n in range(60)]
    for n in range(43, 60):  # within the second spindle
        records[n] = (records[n][:400] + f"+{n + 100}".encode() + records[n][403:])[:size]
    Path("nap.edf").write_bytes(content[:768].replace(b"EDF+C", b"EDF+D") + b"".join(records))

    said = cli("replay", "nap.edf", *PLAIN)

    onsets, durations = (column("run/spindles.tsv", name) for name in ("onset", "duration"))
    np.testing.assert_allclose(onsets, [36, 42, 148], atol=0.2)
    assert onsets[1] + durations[1] < 43 and "1 pause(s), of 100.0 s" in said.out
    assert run_json("run")["time"]["total"] == 160 and run_json("run")["time"]["not_judged"]["gap"] == 100


def test_a_pause_before_the_last_record_is_read_too(tmp_path):
    content = edfio.Edf([edf_signal(sleep_signal()[0], 200, "Cz")], annotations=[]).to_bytes()
    before, _, after = content.replace(b"EDF+C", b"EDF+D").rpartition(b"+59\x14")
    (tmp_path / "nap.edf").write_bytes(before + b"+99\x14" + after)
    assert open_recording(tmp_path / "nap.edf", None, (), print).duration == 100


def test_channels_of_mixed_rates_give_the_spindles_of_the_eeg_alone(cli):
    eeg, others = edf_signal(sleep_signal(100)[0], 100, "EEG Cz"), {"ECG": 500, "SpO2": 1}
    edfio.Edf([eeg]).write("alone.edf")
    edfio.Edf([eeg, *(edf_signal(sleep_signal(rate)[0], rate, name) for name, rate in others.items())]).write("all.edf")
    cli("replay", "alone.edf", *PLAIN[:-1], "alone")
    assert "faster than the EEG: ECG" in cli("replay", "all.edf", *PLAIN).out
    assert table("run/spindles.tsv") == table("alone/spindles.tsv") != []


def test_an_electrode_of_a_lower_rate_has_no_seam_where_reads_meet(tmp_path):
    slow = edf_signal(sleep_signal(100)[0], 100, "Pz")
    edfio.Edf([edf_signal(sleep_signal()[0], 200, "Cz"), slow]).write(tmp_path / "nap.edf")
    read = np.hstack([block.data for block in open_recording(tmp_path / "nap.edf", None, (), print).read()])
    np.testing.assert_allclose(read[1, 200:-200], sleep_signal()[0, 200:-200], atol=0.2e-6)


def test_fif_is_read_as_mne_reads_it_after_picks_crops_and_projectors(tmp_path):
    save_fif(tmp_path / "nap_raw.fif", sleep_signal(n_channels=4), names=["Fz", "Cz", "Pz", "Oz"])
    raw = mne.io.read_raw(tmp_path / "nap_raw.fif").pick(["Oz", "Fz", "Cz"]).crop(3.3, 50)
    for referenced in (raw, raw.copy().set_eeg_reference(projection=True).apply_proj()):
        np.testing.assert_array_equal(
            np.hstack([block.data for block in from_raw(referenced).read()]), referenced.get_data()
        )


@pytest.mark.parametrize("text", ["boundary", "EDGE boundary", "New Segment/"])
def test_no_spindle_spans_a_seam(text):
    raw = mne.io.RawArray(sleep_signal(), eeg_info()).set_annotations(mne.Annotations([0, 42.3], [0, 5], text))
    np.testing.assert_allclose(detect(raw, band="fast", gate=False).spindles.onset, [36, 48, 54], atol=0.2)


def test_a_csv_without_a_header_with_flags_and_a_counter_beside_a_raw_column(cli):
    n = np.arange(15_000)
    np.savetxt("nap.csv", np.c_[n, sleep_signal(250)[0] * 1e6 + 80_000, n % 700 < 40, n * 0], "%.3f", ",")
    said = cli("replay", "nap.csv", "--sfreq", 250, "--unit", "uV", *PLAIN)
    np.testing.assert_allclose(column("run/spindles.tsv", "onset"), ONSETS, atol=0.2)
    np.testing.assert_allclose(column("run/spindles.tsv", "amplitude"), 40, rtol=0.15)
    assert "flags or counts: ch1, ch3, ch4" in said.out and run_json("run")["sites"] == ["ch2"]


def test_odd_names_stay_text_in_tables_and_the_report(cli):
    names = ["<b>C3</b>", '=1+"1"', "a\tb/+#"]
    save_fif("nap_raw.fif", sleep_signal(n_channels=3), names=["a", "b", "c"])
    Path("lab.toml").write_text(f"names = {json.dumps(names)}\n")
    cli("replay", "nap_raw.fif", "--config", "lab.toml", *PLAIN)
    cli("report", "run")
    assert {row["site"] for row in read_table(Path("run"), "spindles")} == set(names)
    assert set(read_frame(Path("run"), "spindles")["site"]) == set(names)
    cells = [cell for path in Path("run").rglob("*.tsv") for row in table(path) for cell in [*row, *row.values()]]
    assert "'" + names[1] in cells and not [cell for cell in cells if cell.startswith("=")]
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;C3" in page and "<b>C3" not in page
    assert "gives 2 name(s), and the input has 3" in cli("replay", "nap_raw.fif", "--names", "A,B", expect=2).err


@pytest.mark.parametrize(
    ("bed", "encoding"), [("Süd µ", "cp1252"), ("Кровать", "cp1251"), ("寝台", "cp932"), ("床", "gbk")]
)
def test_a_code_page_is_read_rightly_or_named_as_the_doubt(bed, encoding, tmp_path):
    (path := tmp_path / "lab.toml").write_text(f'band = "fast"\nbed = "{bed}"\n', encoding)
    if encoding == "cp1252":
        assert load_options(path, {}).bed == bed
    else:
        with pytest.raises(InputError, match=r"Line 2 .* Save it as UTF-8"):
            load_options(path, {})


def test_a_hypnogram_that_begins_late_takes_an_offset(cli):
    save_fif("nap_raw.fif", sleep_signal(duration=100, onsets=(36, 75, 90)))
    Path("stages.txt").write_text("N2\nN2\n")
    assert "--hypnogram-offset" in cli("replay", "nap_raw.fif", "--hypnogram", "stages.txt").out
    said = cli("replay", "nap_raw.fif", "--hypnogram", "stages.txt", "--hypnogram-offset", 40, *PLAIN)
    np.testing.assert_allclose(column("run/spindles.tsv", "onset"), [75, 90], atol=0.2)
    assert "--hypnogram-offset" not in said.out


def test_numbers_take_their_meaning_from_a_legend_or_a_sidecar_and_that_is_said(tmp_path):
    (tmp_path / "stages.txt").write_text("# 0: Wake, 2: N2, 4: REM\n0\n2\n4\n")
    (tmp_path / "sub-1_task-nap_events.tsv").write_text("onset\tduration\tstage\n0\t30\t1\n30\t30\t2\n60\t30\t3\n")
    for task, last in (("nap", "REM"), ("abc", "N3")):
        levels = {"stage": {"Levels": {"1": "Wake", "2": "NREM", "3": last}}}
        (tmp_path / f"task-{task}_events.json").write_text(json.dumps(levels))
    said = []
    for name in ("stages.txt", "sub-1_task-nap_events.tsv"):
        stages = read_hypnogram(tmp_path / name, 30, None, say=said.append)
        assert stages.stage_at(np.array([1, 31, 61])).tolist() == ["W", "N2", "R"]
    assert "0=W, 2=N2, 4=R" in said[0] and "task-nap_events.json" in said[1]


@needs_data
def test_every_real_hypnogram_is_read_without_help():
    minutes = {}
    for path in (file for file in sorted((DATA / "hypnograms").iterdir()) if file.suffix != ".json"):
        stages = read_hypnogram(path, 30, None)
        minutes[path.name[:8]] = np.sum(stages.stage_at(np.arange(0.5, stages.end)) == "N2") / 60
    assert minutes == {"SC4001EC": 125, "bids_mou": 4.8, "yasa_dat": 159, "yasa_sub": 15.5}


@pytest.mark.parametrize("name", ["wide.csv", "wide.edf", "line.txt", "quick.csv"])
@pytest.mark.long
def test_input_past_the_limits_is_refused_under_a_memory_cap(name, tmp_path):
    path = tmp_path / name
    if name == "wide.edf":
        edfio.Edf([edfio.EdfSignal(np.arange(100.0), 100, label=f"E{n}") for n in range(4097)]).write(path)
    else:
        path.write_text(
            {"wide.csv": ("1.5," * 4096 + "1\n") * 500, "line.txt": "1.5 " * (1 << 23)}.get(name, "1.5\n" * 9)
        )
    options = ["--sfreq", "1e9" if name == "quick.csv" else "100", "--out", "run"]
    capped = ["bash", "-c", 'ulimit -d 1000000; exec "$@"', "-", *COMMAND, "replay", name, *options]
    done = subprocess.run(capped, cwd=tmp_path, capture_output=True, text=True, check=False)
    words = {"line.txt": "over 1 MB long", "quick.csv": "to 100000 Hz"}.get(name, "at most 4096")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and words in done.stderr
