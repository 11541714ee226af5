"""Stages by other names, with flags, with a BIDS legend, and by clocks in several zones."""

import json
from datetime import UTC, datetime, timedelta, timezone

import mne
import numpy as np
import pytest

from spindlecast import InputError
from spindlecast.base.stages import stage_named
from spindlecast.cohort.recordings import find_recordings
from spindlecast.replay.formats import open_recording
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.replay.marks import read_marks
from spindlecast.replay.scored.model import Extent, extent_of_run
from spindlecast.sensors.electrode_table import read_electrodes
from tests.support import eeg_info

STAGES = ["W", "N1", "N2", "N2", "N3", "R"]
RK = [0, 1, 2, 2, 3, 5]
SUMMER, WINTER = (timezone(timedelta(hours=hours)) for hours in (2, 1))
START = datetime(2021, 10, 31, 2, 58, 30, tzinfo=SUMMER)  # the clocks go back 90 s later
EPOCHS = [START + timedelta(seconds=30 * number) for number in range(6)]


def read(path, lines=None, codes=None, recording=None):
    if lines is not None:
        path.write_text("\n".join(lines), encoding="utf-8")
    notes = []
    hypnogram = read_hypnogram(path, 30.0, codes, None, notes.append, recording)
    return hypnogram.stage_at(np.arange(15, 180, 30)).tolist(), " ".join(notes)


@pytest.mark.parametrize(
    "names",
    [
        "Wach;Stadium 1;Stadium 2;Schlafstadium 2;Tiefschlaf;REM-Schlaf",
        "Wachzustand;Stadium I;Stadium II;N2-Schlaf;Stadium IV;Stadium REM",
        "Wake|0;Stage 1 sleep|1;Stage 2 sleep|2;Stage 2 sleep|2;Stage 4 sleep|4;REM sleep|5",
        "Wake_0;Stage_1_sleep_1;Stage_2_sleep_2;NR;Stage_3_sleep_3;REM_sleep_5",
        "Wake stage;NREM1 sleep;Sleep stage N;N2 sleep;StageNREM3;StageR",
        "SRO:Wake;SRO:Stage1Sleep;SRO:Stage2Sleep;SRO:Stage2Sleep;SRO:Stage34Sleep;SRO:RapidEyeMovement",
        "SDO:WakeState;SDO:NonRapidEyeMovementSleep-N1;SDO:NonRapidEyeMovementSleep-N2;N2;"
        "SDO:NonRapidEyeMovementSleep-N4;SDO:RapidEyeMovementSleep",
    ],
)
def test_names_in_german_and_of_luna_and_nsrr(names, tmp_path):
    assert read(tmp_path / "a.txt", names.split(";"))[0] == STAGES
    rows = [f"{number};{name}" for number, name in enumerate(names.split(";"), 1)]
    assert read(tmp_path / "a.csv", ["Epoche;Schlafstadium", *rows[::-1]])[0] == STAGES


def test_what_is_unscored_and_what_is_no_stage(tmp_path):
    assert read(tmp_path / "a.txt", ["Lights", "L", "G", "missing", "Bewegung", "Artefakt", "W"])[0] == ["?"] * 6
    assert read(tmp_path / "a.tsv", ["onset\tduration\tevent", "0\t180\tN2", "30\t60\tL"])[0] == ["N2"] * 6
    events = ("Slow wave", "Rapid eye movement", "Unsure|Unsure", "Leichtschlaf", "Stadium", "Schlaf", "N", "II", "2")
    assert [name for name in events if stage_named(name)] == []


@pytest.mark.parametrize(
    ("title", "row", "flags"),
    [
        (None, "{code}\t{flag}", (0, 0, 1, 0, 0, 0)),
        (None, "{code} {flag}", (0, 0, 3, 0, 2, 1)),
        (None, "{code:.4e}  {flag:.4e}", (0, 0, 0, 0, 0, 0)),
        (None, "{name},{flag}", (0, 0, 0, 1, 1, 1)),
        (None, "{number};{code};{flag}", (1, 0, 1, 0, 0, 0)),
        (None, "{code}\t{flag}\t0", (0, 1, 0, 0, 0, 0)),
        ("epoch\tstage\texcluded", "{number}\t{name}\t{flag}", (False, False, True, False, False, False)),
    ],
)
def test_a_flag_after_the_stage_excludes_its_epoch(title, row, flags, tmp_path):
    parts = enumerate(zip(STAGES, RK, flags, strict=True), 1)
    lines = [row.format(number=n, name=name, code=code, flag=flag) for n, (name, code, flag) in parts]
    stages, said = read(tmp_path / "a.txt", [title or "", *lines], "rk")
    assert stages == ["?" if flag else stage for stage, flag in zip(STAGES, flags, strict=True)]
    assert (f"excludes {np.count_nonzero(flags)} epoch(s)" in said) == any(flags)


@pytest.mark.parametrize("row", ["{number} {code}", "{onset} {code}", "7 {code}", "{name} {down}", "{onset} 30 {code}"])
def test_a_stage_in_the_last_column_is_no_flag(row, tmp_path):
    parts = enumerate(zip(STAGES, RK, strict=True))
    lines = [row.format(number=n + 1, onset=30 * n, down=5 - code, name=name, code=code) for n, (name, code) in parts]
    assert read(tmp_path / "a.txt", lines, "rk")[0] == STAGES


@pytest.mark.parametrize("column", ["value", "Scorer_A", "stage_hum"])
def test_bids_levels_as_objects_on_any_column_and_inherited(column, tmp_path):
    texts = ["Wakefulness", "Light sleep (N1)", "NREM stage 2", "N3: slow-wave sleep", "Rapid eye movement (REM) sleep"]
    levels = {
        str(9 - code): {"Description": text, "TermURL": "n/a"}
        for code, text in zip((0, 1, 2, 3, 5), texts, strict=True)
    }
    (tmp_path / "task-nap_events.json").write_text(json.dumps({column: {"Levels": levels | {"1": "A tone"}}}))
    (folder := tmp_path / "sub-1").mkdir()
    (folder / "sub-1_task-nap_events.json").write_text(json.dumps({"side": {"Levels": {"9": "left", "7": "right"}}}))
    rows = [f"{30 * n}\t30\t{9 - code}\t9" for n, code in enumerate(RK)] + ["40\t1\t1\t7"]
    assert read(folder / "sub-1_task-nap_events.tsv", [f"onset\tduration\t{column}\tside", *rows])[0] == STAGES


def test_levels_of_something_else_do_not_displace_a_column_of_stages(tmp_path):
    (tmp_path / "a_events.json").write_text(json.dumps({"ear": {"Levels": {"R": "right", "L": "left"}}}))
    rows = [f"{30 * number}\t30\tR\t{stage}" for number, stage in enumerate(STAGES)]
    assert read(tmp_path / "a_events.tsv", ["onset\tduration\tear\tstage", *rows])[0] == STAGES


def zoned(tmp_path, offset="+02:00"):
    raw = mne.io.RawArray(np.zeros((1, 18000)), eeg_info(100)).set_meas_date(START.astimezone(UTC))
    with raw.info._unlock():
        raw.info["utc_offset"] = offset
    raw.set_annotations(mne.Annotations(np.arange(6) * 30, 30, STAGES)).save(tmp_path / "a_raw.fif")
    return raw, open_recording(tmp_path / "a_raw.fif", None, (), print).extent


@pytest.mark.parametrize(
    "times",
    [
        [f"{time:%H:%M:%S}" for time in EPOCHS],
        [time.astimezone(UTC).isoformat().replace("+00:00", "Z") for time in EPOCHS],
        [time.astimezone(SUMMER if time.hour < 3 else WINTER).isoformat() for time in EPOCHS],
        [f"{time.astimezone(timezone(-timedelta(hours=3.5))):%Y-%m-%d %H:%M:%S %z}" for time in EPOCHS],
    ],
    ids=["local", "UTC", "turned back", "elsewhere"],
)
def test_a_start_in_utc_with_the_labs_zone(times, tmp_path):
    extent = zoned(tmp_path)[1]
    lines = ["time,stage", *map(",".join, zip(times, STAGES, strict=True))]
    assert read(tmp_path / "a.csv", lines, recording=extent)[0] == STAGES
    assert (
        read(tmp_path / "a.csv", recording=extent_of_run({"input": {"start": extent.start.isoformat()}}))[0] == STAGES
    )


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a-annot.fif", "a_raw.fif"])
def test_mnes_own_annotations_of_such_a_recording_are_in_utc(name, tmp_path):
    raw, extent = zoned(tmp_path, "-0500")
    if name != "a_raw.fif":
        raw.annotations.save(tmp_path / name)
    assert read(tmp_path / name, recording=extent._replace(duration=8 * 3600))[0] == STAGES


def test_an_offset_that_changes_beside_a_recording_without_a_zone(tmp_path):
    times = [time.astimezone(SUMMER if time.hour < 3 else WINTER).isoformat() for time in EPOCHS]
    lines = ["time,stage", *map(",".join, zip(times, STAGES, strict=True))]
    stages, said = read(tmp_path / "a.csv", lines, recording=Extent(START.replace(tzinfo=None), 180))
    assert stages == STAGES and "names no time zone" in said


@pytest.mark.parametrize(
    ("lines", "reader"),
    [
        (["stage,onset", "N2,0", "Total,30"], lambda path, say: read_hypnogram(path, 30, None, say=say)),
        (["onset,duration", "1,2", "Total,2"], lambda path, say: read_marks(path, None, say=say)),
        (["name,x,y,z", "Cz,1,2,3", "Total,1,2,3"], lambda path, say: read_electrodes(path, None, say)),
        (["subject,file", "Total,a.csv", "Total,1"], lambda path, say: find_recordings([path], None, say)),
        (["time,Cz", "0,1.5", "Total,1.5", "0.01,2.5"], lambda path, say: open_recording(path, None, (), say)),
    ],
)
def test_a_total_is_said(lines, reader, tmp_path):
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    notes = []
    reader(path, notes.append)
    assert [note for note in notes if "total" in note] == [
        "Line 3 of a.csv ('Total') is taken for a total, and is passed over."
    ]


def test_a_damaged_stage_does_not_make_stages_of_the_flags(tmp_path):
    with pytest.raises(InputError, match=r"Line 3 .* '2x'"):
        read(tmp_path / "a.txt", ["0\t0", "2\t1", "2x\t0", "5\t0", "2\t0", "3\t0"], "rk")


def test_two_columns_of_numbers_still_need_their_coding(tmp_path):
    with pytest.raises(InputError, match=r"numbers its stages \(0, 2, 5\)"):
        read(tmp_path / "a.txt", ["0\t0", "2\t1", "5\t0", "2\t0"])
