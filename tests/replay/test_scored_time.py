"""Stages and marks as scoring programs write them, placed against a recording that begins at 23:58:20."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spindlecast import Hypnogram, InputError
from spindlecast.replay.formats import open_recording
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.replay.marks import read_marks
from spindlecast.replay.scored.model import Extent
from tests.support import column, eeg_info, run_json, sleep_signal, table

SCORED = datetime(2021, 3, 4, 23, 58)  # 20 s before the recording, and 2 min before midnight
RECORDING = Extent(SCORED + timedelta(seconds=20), 220.0)
STAGES = ["W", "N1", "N2", "N2", "N2", "N3", "R", "N2"]
LONG = {"W": "Wake", "N1": "NREM1", "N2": "NREM2", "N3": "NREM3", "R": "REM"}
EPOCHS = list(enumerate(STAGES))
CHANGES = [(number, stage) for number, stage in EPOCHS if not number or STAGES[number - 1] != stage]


def at(epoch, form="%H:%M:%S"):
    return format(SCORED + timedelta(seconds=30 * epoch), form)


def remlogic(form, stage_column):
    titles = "Sleep Stage\t" * stage_column + "Time [hh:mm:ss]\tEvent\tDuration[s]"
    lines = ["RemLogic Event Export", "Recording Date:\t04/03/2021", "", "Events Included:", "SLEEP-S2", "", titles]
    for number, stage in EPOCHS:
        code = {"W": "S0", "R": "REM"}.get(stage, stage.replace("N", "S"))
        lead = f"{code}\t" * stage_column
        lines += [f"{lead}{at(number, form)}\tSLEEP-{code}\t30", f"{lead}{at(number + 0.9, form)}\tAROUSAL\t20"]
    return lines


BY_THE_CLOCK = {
    "remlogic.txt": remlogic("%H:%M:%S", True),
    "remlogic-dots.txt": remlogic("%H.%M.%S", False),
    "remlogic-am.txt": remlogic("%I:%M:%S %p", True),
    "domino.txt": ["Signal ID: SchlafProfil\\profil", f"Start Time: {at(0, '%d.%m.%Y %H:%M:%S')}", "Rate: 30 s", ""]
    + [f"{at(number, '%d.%m.%Y %H:%M:%S')},000; {LONG[stage]}" for number, stage in EPOCHS],
    "domino-no-date.txt": ["Rate: 30 s", ""] + [f"{at(number)},000; {stage}" for number, stage in EPOCHS],
    "luna.annot": ["class\tinstance\tchannel\tstart\tstop\tmeta"]
    + [f"{stage}\t.\t.\t{at(number)}\t{at(number + 1)}\t." for number, stage in EPOCHS],
    "changes.csv": ["Time;Stage"] + [f"{at(number)};{stage}" for number, stage in CHANGES],
    "months.csv": ["Time;Stage"] + [f"{at(number, '%d %b %Y %H:%M:%S')};{stage}" for number, stage in EPOCHS],
    "untitled.csv": [f"{number + 1},{at(number)},{stage}" for number, stage in EPOCHS],
    "iso.csv": ["onset,duration,description"] + [f"{at(n, '%Y-%m-%d %H:%M:%S')},30.0,{stage}" for n, stage in EPOCHS],
    "wonambi.xml": [f"<annotations><dataset><start_time>{SCORED.isoformat()}</start_time></dataset><rater><stages>"]
    + [
        f"<epoch><epoch_start>{30 * n}</epoch_start><epoch_end>{30 * n + 30}</epoch_end>"
        f"<stage>{LONG[s]}</stage></epoch>"
        for n, s in EPOCHS
    ]
    + ["</stages></rater></annotations>"],
}
IN_SECONDS = {
    "luna.eannot": STAGES,
    "luna-epochs.annot": [f"SleepStage\t{stage}\te:{number + 1}\te:{number + 1}" for number, stage in EPOCHS],
    "luna-short.annot": [f"{stage}\t{30 * number}\t{30 * number + 30}" for number, stage in EPOCHS],
    "events.tsv": ["onset\tduration\ttrial_type\tstage", "65\t3\tarousal\tn/a"]
    + [f"{30 * number}\tn/a\tsleep\t{stage}" for number, stage in EPOCHS],
    "changes.tsv": ["onset\tduration\ttrial_type"] + [f"{30 * number}\t0\t{stage}" for number, stage in CHANGES],
    "ends.csv": ["Stage,Start (min),End (min)"] + [f"{s},{n / 2},{n / 2 + 0.5}" for n, s in EPOCHS] + ["Total,,4"],
    "shuffled.csv": ["epoch,stage"] + [f"{number + 1},{stage}" for number, stage in EPOCHS[::-1]],
    "untitled.txt": [f"{30 * number} 30 {stage}" for number, stage in EPOCHS],
}


def stages_of(path, offset=None, recording=RECORDING):
    notes = []
    hypnogram = read_hypnogram(path, 30.0, None, offset, notes.append, recording)
    return hypnogram.stage_at(np.arange(0.5, 220)).tolist(), " ".join(notes)


def right(shift):
    return [STAGES[int((time + shift) // 30)] for time in np.arange(0.5, 220)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", BY_THE_CLOCK)
def test_times_of_day_are_placed_against_the_recordings_start(name, encoding, tmp_path):
    (path := tmp_path / name).write_bytes("\r\n".join(BY_THE_CLOCK[name]).encode(encoding))
    stages, said = stages_of(path)
    assert stages == right(20) and "20 s before the first sample" in said
    assert ("AROUSAL (8)" in said) == name.startswith("remlogic")
    assert stages_of(path, offset=0.0)[0] == right(0)


@pytest.mark.parametrize("name", IN_SECONDS)
def test_seconds_and_epochs_count_from_the_first_sample(name, tmp_path):
    (path := tmp_path / name).write_text("\n".join(IN_SECONDS[name]))
    assert stages_of(path)[0] == right(0)


@pytest.mark.parametrize("name", ["stages.txt", "stages.csv", "stages-annot.fif", "stages.EDF"])
def test_annotations_with_a_start_of_their_own(name, tmp_path):
    onsets, texts = np.arange(8) * 30.0, [f"Sleep stage {stage}" for stage in STAGES]
    if name.endswith("EDF"):
        notes = [edfio.EdfAnnotation(onset, 30, text) for onset, text in zip(onsets, texts, strict=True)]
        recording = edfio.Recording(startdate=SCORED.date())
        edfio.Edf([], recording=recording, starttime=SCORED.time(), annotations=notes).write(tmp_path / name)
    else:
        mne.Annotations(onsets, 30, texts, SCORED.replace(tzinfo=UTC)).save(tmp_path / name)
    assert stages_of(tmp_path / name)[0] == right(20)


@pytest.mark.parametrize("date", [SCORED.replace(tzinfo=UTC), None])
def test_a_cropped_fif_keeps_its_stages(date, tmp_path):
    raw = mne.io.RawArray(np.zeros((1, 24000)), eeg_info(100)).set_meas_date(date)
    raw.set_annotations(mne.Annotations(np.arange(8) * 30, 30, STAGES)).crop(20).save(path := tmp_path / "a_raw.fif")
    assert stages_of(path, recording=open_recording(path, None, (), print).extent)[0] == right(20)


@pytest.mark.parametrize(
    ("lines", "recording", "cause"),
    [
        (BY_THE_CLOCK["changes.csv"], Extent(None, 220.0), "has no start time. Give with --hypnogram-offset"),
        (BY_THE_CLOCK["untitled.csv"], Extent(SCORED - timedelta(hours=5), 220.0), "lies outside the recording"),
        (["time,stage", "00:00:00,W", "00:00:30,N2"], RECORDING, "midnight or the recording's start"),
        (["time,stage", "23:58,W", "23:58,N2"], RECORDING, "without seconds"),
        (["time,stage", "0.998611,W", "0.998958,N2", "0.999306,N2"], RECORDING, "count of days"),
        (["time,stage", "23h58m00,W", "23h58m30,N2"], RECORDING, "in place of a time"),
    ],
)
def test_what_the_clocks_cannot_settle_is_refused(lines, recording, cause, tmp_path):
    (path := tmp_path / "stages.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=cause):
        stages_of(path, recording=recording)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 30), st.sampled_from("WR?")), unique_by=lambda s: s[:2]))
def test_of_the_spans_that_cover_a_moment_the_latest_holds(spans):
    def holding(time):
        covering = [(onset, -length, stage) for onset, length, stage in spans if onset < time < onset + length]
        return max(covering, default=(0, 0, "?"))[2]

    times = np.arange(-0.5, 72)
    assert Hypnogram(spans).stage_at(times).tolist() == [holding(time) for time in times]


@pytest.mark.parametrize(
    "lines",
    [
        ["Time [hh:mm:ss]\tEvent\tDuration[s]", f"{at(0)}\tSLEEP-S2\t30", "00:00:10.5\tSPINDLE\t1.5"],
        ["Signal ID: Spindel", "", "00:00:10,500-00:00:12,000; 2;Spindel"],
        ["onset,duration,description", "2021-03-05 00:00:10.500,1.5,spindle", "2021-03-05 00:00:20,9,apnea"],
    ],
)
def test_marks_by_the_clock(lines, tmp_path):
    (path := tmp_path / "marks.txt").write_text("\n".join(lines))
    np.testing.assert_allclose(read_marks(path, None, RECORDING), [[110.5, 112.0]])


def test_replay_score_and_report_go_by_one_clock(cli):
    raw = mne.io.RawArray(sleep_signal(duration=220, onsets=(90, 110, 170)), eeg_info())
    raw.set_meas_date(RECORDING.start.replace(tzinfo=UTC)).save("nap_raw.fif")
    Path("stages.txt").write_text("\n".join(BY_THE_CLOCK["remlogic.txt"]))
    Path("marks.csv").write_text("start,duration\n23:59:50,1.2\n00:00:10,1.2\n")
    for out, options, begins in (("run", [], 40), ("told", ["--hypnogram-offset", 0], 60)):
        cli("replay", "nap_raw.fif", "--hypnogram", "stages.txt", "--band", "fast", "--out", out, *options)
        assert column(f"{out}/states.tsv", "time")[1] == pytest.approx(begins, abs=0.1)
    assert run_json("run")["input"]["start"] == "2021-03-04T23:58:20"
    assert "2 of 2 marks match" in cli("score", "run", "marks.csv").out
    cli("report", "run")
    assert sum(float(row["judged"]) for row in table("run/report/density.tsv") if row["stage"] == "N1") == 0
