"""A person's verdicts: their file, and what report, cohort, score and export make of them."""

import json
import shutil
from collections import Counter
from pathlib import Path

import mne
import pandas as pd
import pytest

from spindlecast import InputError
from spindlecast.replay.marks import read_marks
from spindlecast.runs.verdicts import Verdict, read_verdicts, save_verdict, verdicts_in
from tests.support import NREM, ROOT, save_fif, sleep_signal, table

SAMPLE = ROOT / "tests" / "samples" / "verdicts-1.tsv"


def test_the_first_format_opens_whole():
    assert [(said.verdict, said.band, said.stage) for said in read_verdicts(SAMPLE)] == [
        ("rejected", "fast", None), ("added", "slow", None), ("stage", None, "N3"),
    ]  # fmt: skip
    assert read_verdicts(SAMPLE)[1].reviewer == "=A\tB"


def test_a_file_that_is_cut_anywhere_keeps_its_whole_rows_and_takes_more(tmp_path):
    verdicts = [Verdict(10.0 * n, 1.0, "accepted", "fast", reviewer="Ü") for n in range(3)]
    for verdict in verdicts[:2]:
        save_verdict(tmp_path, verdict)
    whole = (tmp_path / "verdicts.tsv").read_bytes()
    for length in range(len(whole) + 1):
        (tmp_path / "verdicts.tsv").write_bytes(whole[:length] + bytes(50 * (length > 9 and length % 2)))
        kept = verdicts[: max(whole[: length + 1].count(b"\n") - 1, 0)]
        assert verdicts_in(tmp_path) == kept
        save_verdict(tmp_path, verdicts[2])
        assert verdicts_in(tmp_path) == [*kept, verdicts[2]]


@pytest.mark.parametrize(
    ("old", "new", "words"), [("rejected", "maybe", "Line 3 .* verdict 'maybe'"), ("\t1\n", "\t2\n", "Upgrade")]
)
def test_one_that_cannot_be_read_is_refused(tmp_path, old, new, words):
    (tmp_path / "verdicts.tsv").write_text(SAMPLE.read_text(encoding="utf-8").replace(old, new))
    with pytest.raises(InputError, match=words):
        verdicts_in(tmp_path)


@pytest.fixture
def reviewed(cli):
    """A run whose first 10 events were reviewed: 3 are rejected. One is added, and one more in the warm-up."""
    save_fif("nap_raw.fif", sleep_signal(100, 240, range(36, 236, 8), n_channels=2, slope=NREM), 100, ["Fz", "Cz"])
    Path("stages.txt").write_text("N2\n" * 8)
    cli("replay", "nap_raw.fif", "--hypnogram", "stages.txt", "--out", "run")
    events = table("run/events.tsv")
    for number, row in enumerate(events[:10]):
        start, end = float(row["start"]), float(row["end"])
        save_verdict(
            Path("run"), Verdict(start, end - start, "rejected" if number in (1, 4, 5) else "accepted", "fast")
        )
    for onset in (10.0, 40.0):
        save_verdict(Path("run"), Verdict(onset, 0.8, "added", "slow", None, "Fz", 11.0, 20.0))
    save_verdict(Path("run"), Verdict(210.0, 30.0, "stage", stage="N3"))
    assert len(events) == 25 and len(table("run/spindles.tsv")) == 50
    return Path("run")


def counts(path):
    return pd.read_csv(path, sep="\t").set_index(["stage", "site", "band"])["count"]


def test_report_and_cohort_follow_them_unless_told_not_to(cli, reviewed):
    tables = {path: path.read_bytes() for path in reviewed.glob("*.tsv")}
    cli("report", reviewed)
    cli("cohort", reviewed, "--out", "study", "--workers", 0)
    for path in ("run/report/summary_by_site.tsv", "study/summary.tsv"):
        found = counts(path)
        assert [found["all", site, "fast"] for site in ("all", "Fz", "Cz")] == [22, 22, 22]
        assert [found["all", site, "slow"] for site in ("all", "Fz", "Cz")] == [1, 1, 0]
        assert found["N3", "all", "fast"] == 3
    assert "reviewed 10 of the 25 detected spindles, rejected 3 and added 1" in Path("run/report.html").read_text(
        "utf-8"
    )
    assert (
        table("study/sleep_statistics.tsv")[0]["N3"] == "0.5"
        and table("study/summary.tsv")[0]["staged_by"] == "hypnogram+person"
    )
    cli("cohort", reviewed, "--out", "study", "--workers", 0, "--no-verdicts")
    assert counts("study/summary.tsv")["N2", "all", "fast"] == 25
    cli("export", reviewed, "--out", "out_raw.fif")
    kinds = Counter(text.rpartition("/")[0] for text in mne.io.read_raw("out_raw.fif").annotations.description)
    assert [kinds[kind] for kind in ("review/rejected", "spindle/fast", "spindle/slow")] == [3, 22, 1]
    assert tables == {path: path.read_bytes() for path in reviewed.glob("*.tsv")}


@pytest.mark.parametrize("of", ["events", "spindles"])
def test_score_takes_them_as_marks_and_counts_no_event_that_has_none(cli, reviewed, of):
    shutil.copy(reviewed / "verdicts.tsv", "mine.tsv")
    for marks in (reviewed / "verdicts.tsv", "mine.tsv"):
        score = json.loads(cli("score", reviewed, marks, "--json", "--table", of).out)
        assert [score[name] for name in ("found", "marks", "matches", "unjudged_marks")] == [10, 8, 7, 1]


@pytest.mark.parametrize(("mark", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_one_that_a_spreadsheet_has_saved_is_read_and_added_to(tmp_path, mark, encoding):
    saved = pd.read_csv(SAMPLE, sep="\t").to_csv(sep=mark, decimal=",", index=False, lineterminator="\r\n")
    (tmp_path / "verdicts.tsv").write_bytes(saved.encode(encoding))
    assert read_marks(tmp_path / "verdicts.tsv", None).tolist() == [[44, 44.8]]
    save_verdict(tmp_path, more := Verdict(90.0, 1.0, "accepted", "fast"))
    assert verdicts_in(tmp_path) == [*read_verdicts(SAMPLE), more]


@pytest.mark.long
def test_a_review_of_a_cohorts_replay_outlasts_a_change_of_settings(cli, reviewed):
    command = ["cohort", "nap_raw.fif", "--hypnogram", "stages.txt", "--out", "study", "--workers", 0]
    cli(*command)
    shutil.copy(reviewed / "verdicts.tsv", Path("study", table("study/recordings.tsv")[0]["run"]))
    said = cli(*command, "--channels", "Cz", "--band", "10-16")
    assert counts("study/summary.tsv")["all", "all", "10-16"] == 23
    assert "rejected 3 and added 1" in said.out and "1 more verdict(s) fit no event" in said.err


def test_a_long_row_of_an_event_without_a_verdict_is_not_counted_either(cli, reviewed):
    spindles = pd.read_csv(reviewed / "spindles.tsv", sep="\t")
    spindles.loc[spindles["onset"].between(115, 117), "duration"] = 3.5
    spindles.to_csv(reviewed / "spindles.tsv", sep="\t", index=False, na_rep="n/a")
    assert json.loads(cli("score", reviewed, reviewed / "verdicts.tsv", "--json").out)["found"] == 10
