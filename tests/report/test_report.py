import json
import re
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from PIL import Image

from spindlecast.simulation.nap import Brain
from tests.support import DATA, NREM, ROOT, column, needs_data, run_json, save_fif, sleep_signal, table


def page(run="run"):
    return Path(run, "report.html").read_text(encoding="utf-8")


def not_measured(run="run"):
    return {
        heading
        for heading, body in re.findall(r'<h2 id="s\d+">(.*?)</h2>(.*?)(?=<h2|<footer)', page(run), re.S)
        if 'class="why"' in body
    }


def test_eeg_and_meg_support_every_measure(both, cli):
    brain, sources = Brain(both.sources, 110, 3), both.sources
    centres = {"precentral_8-lh": 13.5, "superiorfrontal_10-rh": 10.5}
    for number, onset in enumerate(np.arange(33, 106, 4.5)):
        name = list(centres)[number % 2]
        brain.burst(sources.patch(sources.names.index(name)), onset, 1.3, centres[name], 7 if number == 5 else 4.5)
    brain.raw().save("nap_raw.fif")
    Path("stages.txt").write_text("N2\n" * 4)
    options = ["--head", both.head_file, "--modality", "eeg", "--modality", "meg", "--hypnogram", "stages.txt", "--arm"]
    cli("replay", "nap_raw.fif", "--out", "run", *options)
    cli("report", "run")

    assert not_measured() <= {"Sensors and sources"} and not re.search(r'(src|href)="(?!data:|#)', page())
    assert np.mean([row["seen_by"] == "eeg,meg" for row in table("run/events.tsv")]) > 0.8
    assert (
        min(column("run/report/modalities.tsv", "f1")) > 0.8 < min(column("run/report/source_against_sensor.tsv", "f1"))
    )
    kinds = {(row["band"], row["cluster"]) for row in table("run/report/clusters.tsv")}
    assert {("slow", "anterior"), ("fast", "posterior")} <= kinds and ("slow", "posterior") not in kinds
    true = sources.positions[[sources.names.index(name) for name in centres]]
    for method in ("MNE", "LORETA", "sLORETA", "eLORETA"):
        found = sources.positions[column("run/report/methods.tsv", method).argmax()]
        if method in ("sLORETA", "eLORETA"):
            assert np.linalg.norm(true[1] - found) < 20
        else:  # the source lies deep, and these two draw it out towards the electrodes
            outward = [np.linalg.norm(place - sources.positions.mean(0)) for place in (found, true[1])]
            assert found[1] > true[1, 1] - 10 and outward[0] > outward[1]
    sides = {
        row["band"]: max(("left", "right", "bilateral"), key=lambda side: int(row[side]))
        for row in table("run/report/sources.tsv")
    }
    assert sides == {"slow": "right", "fast": "left"}
    with Image.open("run/report/film.gif") as film:
        assert film.n_frames == len(table("run/report/film.tsv")) == 40
    annotations = mne.read_annotations("run/report/events-annot.fif")
    np.testing.assert_allclose(annotations.onset, np.sort(column("run/events.tsv", "start")), atol=1e-4)


@needs_data
def test_real_frontal_spindles_are_slower_than_parietal_ones(cli):
    cli("replay", DATA / "sleep" / "SampleSetUnscored.set", "--out", "run", "--band", "sigma")
    cli("report", "run")
    hz = {row["region"]: float(row["frequency"]) for row in table("run/report/regions.tsv")}
    assert hz["Fz"] < hz["Pz"] - 0.5 and "Propagation" not in not_measured()


def test_names_stay_text_and_a_moved_recording_is_asked_for(cli, monkeypatch):
    names = ["<script>$^$", "NA"]
    save_fif("<i>_raw.fif", sleep_signal(n_channels=2, slope=NREM), names=names)
    cli("replay", "<i>_raw.fif", "--out", "run", "--no-gate", "--band", "fast")
    Path("<i>_raw.fif").rename("moved_raw.fif")
    cli("report", "run")
    assert "--recording" in page() and {"Sample spindles", "Stimulation audit"} <= not_measured()
    cli("report", "run", "--recording", "moved_raw.fif")
    assert "<script" not in page() and "<i>" not in page() and "&lt;script&gt;" in page()
    assert not {"Sample spindles", "Stimulation audit"} & not_measured()
    assert {row["region"] for row in table("run/report/regions.tsv")} == set(names)
    before = page()
    assert (
        "lacks channels" in cli("report", "run", "--recording", save_fif("other_raw.fif", sleep_signal()), expect=2).err
    )
    assert page() == before and "not a run folder" in cli("report", ".", expect=2).err


@pytest.mark.parametrize("kind", ["format 1", "too short", "flat", "killed"])
def test_runs_with_little_in_them_get_a_report_that_says_why(kind, cli):
    if kind == "format 1":
        shutil.copytree(ROOT / "tests" / "samples" / "run-1", "run")
    else:
        data = sleep_signal(duration=3 if kind == "too short" else 60) * (kind != "flat")
        cli("replay", save_fif("nap_raw.fif", data), "--out", "run", "--no-gate", "--unit", "V")
    if kind == "killed":
        Path("run/run.json").write_text(json.dumps(run_json("run") | {"ended": None}))
        Path("run/events.tsv").write_bytes(Path("run/events.tsv").read_bytes()[:-40])
    cli("report", "run")
    events = sum(column("run/report/density.tsv", "events"))
    assert events == {"format 1": 4, "killed": 3}.get(kind, 0) and "MEG and EEG spindles" in not_measured()
