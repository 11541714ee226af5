"""What the export keeps, so that MNE can cut epochs about a cue."""

from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import NREM, eeg_info, sleep_signal, table

PROTOCOL = """
[protocol]
arm = true
seed = 1
[[protocol.conditions]]
name = "real"
cues = ["bell", "cat"]
[[protocol.conditions]]
name = "control"
cues = ["bell"]
sham = 1.0
"""
BEGUN = datetime(2025, 3, 1, 13, 5, 7, tzinfo=UTC)


@pytest.fixture
def exported(cli):
    raw = mne.io.RawArray(sleep_signal(100, 180, range(34, 176, 6), slope=NREM), eeg_info(100), first_samp=500)
    raw.set_meas_date(BEGUN).set_annotations(
        mne.Annotations([3, 20], [0, 2], ["lights off", "snore"], ch_names=[[], ["Cz"]])
    )
    raw.save("nap_raw.fif")
    Path("stages.txt").write_text("N2\nN2\nN2\nN3\nN3\nW\n")
    Path("protocol.toml").write_text(PROTOCOL)
    cli("replay", "nap_raw.fif", "--hypnogram", "stages.txt", "--config", "protocol.toml", "--out", "run")
    Path("nap_raw.fif").rename("moved_raw.fif")
    assert "does not exist" in cli("export", "run", "--out", "out_raw.fif", expect=2).err
    raw.copy().crop(0, 100).save("other_raw.fif")
    assert (
        "another length" in cli("export", "run", "--out", "out_raw.fif", "--recording", "other_raw.fif", expect=2).err
    )
    cli("export", "run", "--out", "out_raw.fif", "--recording", "moved_raw.fif")
    return mne.io.read_raw("out_raw.fif")


def test_it_keeps_cues_conditions_stages_the_files_annotations_and_its_start(exported):
    events, names = mne.events_from_annotations(exported, regexp="cue/")
    epochs = mne.Epochs(exported, events, names, -1, 2)
    triggers = table("run/triggers.tsv")
    for cue in ("bell", "cat"):
        given = [float(row["stimulate_at"]) for row in triggers if (row["status"], row["cue"]) == ("sent", cue)]
        assert epochs[cue].events[:, 0] / 100 == pytest.approx(given, abs=0.01) and given

    notes = {}
    for note in exported.annotations:
        notes.setdefault(note["description"], []).append((round(note["onset"], 2), note["duration"], note["ch_names"]))
    n_shams = sum(row["status"] == "sham" for row in triggers)
    assert len(notes["condition/control/sham"]) == len(notes["sham_cue/bell"]) == len(notes["trigger/sham"]) == n_shams
    assert len(notes["condition/real/sent"]) == len(events)
    assert [notes[f"stage/{stage}"] for stage in ("N2", "N3", "W")] == [[(0, 90, ())], [(90, 60, ())], [(150, 30, ())]]
    assert notes["lights off"] == [(3, 0, ())] and notes["snore"] == [(20, 2, ("Cz",))]
    assert (exported.info["meas_date"] - BEGUN).total_seconds() == 5 and exported.first_samp == 0
    np.testing.assert_allclose(exported.get_data(), mne.io.read_raw("moved_raw.fif").get_data())
