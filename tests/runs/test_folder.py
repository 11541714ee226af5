from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spindlecast import __version__
from spindlecast.analysis.tables import read_frame
from spindlecast.base.textfile import as_text, from_text
from spindlecast.runs.folder import RunWriter, read_description, read_table
from spindlecast.runs.verdicts import Verdict, save_verdict
from tests.support import ROOT, run_json, save_fif, sleep_signal, table

SAMPLE = ROOT / "tests" / "samples" / "run-1"


def test_a_run_of_format_1_opens_whole():
    assert read_description(SAMPLE)["time"]["total"] == 60
    assert [len(read_table(SAMPLE, name)) for name in ("spindles", "events", "states", "triggers")] == [4, 4, 2, 0]


def test_a_new_run_has_all_that_format_1_has(cli):
    cli("replay", save_fif("nap_raw.fif", sleep_signal()), "--out", "run", "--band", "fast", "--no-gate")
    described = run_json("run")

    for old in SAMPLE.glob("*.tsv"):
        assert Path("run", old.name).read_text().startswith(old.read_text().split("\n")[0])
    assert set(described) >= set(run_json(SAMPLE))
    assert (described["format"], described["version"], described["ended"]) == (1, __version__, "finished")
    assert described["time"] == {
        "total": 60,
        "judged": 30.1,
        "not_judged": {
            "warming_up": 29.9,
            "bad_signal": 0,
            "stage_not_searched": 0,
            "gap": 0,
            "gate_closed": 0,
            "arousal": 0,
        },
    }
    assert {row["x"] for row in table("run/events.tsv")} == {"n/a"}


def test_a_recording_shorter_than_the_warm_up_gives_empty_tables_and_the_reason(cli):
    said = cli("replay", save_fif("nap_raw.fif", sleep_signal(duration=15)))
    (folder,) = Path("runs").iterdir()
    assert read_table(folder, "spindles") == read_table(folder, "events") == []
    assert "during the warm-up" in said.out and "during the warm-up" in run_json(folder)["notes"][-1]


def test_a_run_is_never_overwritten(cli):
    cli("replay", save_fif("nap_raw.fif", sleep_signal()), "--out", "run")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    assert "never overwrites" in cli("replay", "nap_raw.fif", "--out", "run", expect=2).err
    assert before == {path: path.read_bytes() for path in Path("run").iterdir()}


@pytest.mark.parametrize("block", [1, 37, 60_000])
def test_the_block_length_changes_no_byte(cli, block):
    save_fif("nap_raw.fif", sleep_signal())
    cli("replay", "nap_raw.fif", "--no-gate", "--out", "plain")
    cli("replay", "nap_raw.fif", "--no-gate", "--out", "other", "--block", block, "--speed", 500)
    for name in ("spindles.tsv", "events.tsv", "states.tsv"):
        assert Path("plain", name).read_bytes() == Path("other", name).read_bytes()


def test_a_full_disk_is_loud_and_detection_goes_on(cli, monkeypatch):
    write = RunWriter.write

    def fail_on_rows(self, messages):
        if messages:
            raise OSError(28, "No space left on device")
        write(self, messages)

    monkeypatch.setattr(RunWriter, "write", fail_on_rows)
    said = cli("replay", save_fif("nap_raw.fif", sleep_signal()), "--band", "fast", "--no-gate", expect=1)
    assert "ROWS ARE BEING LOST" in said.err and "4 events" in said.out


@given(st.text("'=+-@ \tA1", max_size=4))
def test_any_name_is_no_formula_and_reads_back_the_same(name):
    assert not as_text(name).lstrip().startswith(tuple("=+-@")) and from_text(as_text(name)) == name


def test_the_tables_of_a_run_through_a_head_read_back_with_their_text_and_are_reported_with_verdicts(nap, cli):
    cli("replay", nap.path, "--head", "template", "--out", "run")
    events = read_frame(Path("run"), "events")
    assert events["lobe"].tolist() == [row["lobe"] for row in table("run/events.tsv")] != []
    assert events["lobe_probability"].between(0, 1).all()
    first = events.iloc[0]
    save_verdict(Path("run"), Verdict(first["start"], first["end"] - first["start"], "rejected", first["band"]))
    save_verdict(Path("run"), Verdict(first["end"] + 1, 0.5, "added", "fast", None, "Cz", 13.0, 20.0))
    cli("report", "run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "By lobe: " in page and "rejected 1 and added 1" in page and f"{len(events)} spindles" in page
