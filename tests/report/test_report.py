import base64
import hashlib
import json
import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np
import pytest
from PIL import Image

from spindlecast.analysis.summary import preferred_phase
from spindlecast.simulation.nap import Brain
from tests.support import (
    DATA,
    NREM,
    ROOT,
    column,
    needs_data,
    run_json,
    save_fif,
    sleep_signal,
    slow_wave_signal,
    table,
    with_spindles,
)


def page(run="run"):
    return Path(run, "report.html").read_text(encoding="utf-8")


def not_measured(run="run"):
    """The measures that the closing list names."""
    items = re.findall("<li>(.*?): ", page(run).partition('id="not-measured"')[2].partition("<h2")[0])
    return {measure for item in items for measure in item.split("; ")}


def answers(run="run"):
    return [unescape(" ".join(card)) for card in re.findall("<strong>(.*?)</strong>(.*?)</div>", page(run))]


@pytest.mark.long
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

    assert not_measured() == {
        "The time that a spindle takes to synchronise",
        "Sent against sham triggers",
    } and not re.search(r'(src|href)="(?!data:|#)', page())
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
    fast = next(row for row in table("run/report/summary.tsv") if row["band"] == "fast")
    in_band = mne.io.read_raw("nap_raw.fif").pick("eeg").load_data().filter(12, 16).get_data(units="uV")
    heights = [np.ptp(in_band[:, round(200 * onset) :][:, :260], axis=1).max() for onset in np.arange(33, 106, 9)]
    assert float(fast["amplitude"]) == pytest.approx(np.mean(heights), rel=0.1)
    assert "Fast: precentral" in answers()[2] and "dSPM" in page().partition('id="methods"')[2]
    with Image.open("run/report/film.gif") as film:
        assert film.n_frames == len(table("run/report/film.tsv")) == 40
    annotations = mne.read_annotations("run/report/events-annot.fif")
    np.testing.assert_allclose(annotations.onset, np.sort(column("run/events.tsv", "start")), atol=1e-4)


@needs_data
@pytest.mark.long
def test_real_frontal_spindles_are_slower_than_parietal_ones(cli):
    cli("replay", DATA / "sleep" / "SampleSetUnscored.set", "--out", "run", "--band", "sigma")
    cli("report", "run")
    hz = {row["region"]: float(row["frequency"]) for row in table("run/report/regions.tsv")}
    assert hz["Fz"] < hz["Pz"] - 0.5 and "Where spindles begin" not in not_measured()


def test_names_stay_text_and_a_moved_recording_is_asked_for(cli, monkeypatch):
    names = ["<script>$^$", "NA"]
    save_fif("<i>_raw.fif", sleep_signal(n_channels=2, slope=NREM), names=names)
    cli("replay", "<i>_raw.fif", "--out", "run", "--no-gate", "--band", "fast")
    Path("<i>_raw.fif").rename("moved_raw.fif")
    cli("report", "run")
    assert "--recording" in page() and {"Single spindles", "Stimulation, in part"} <= not_measured()
    cli("report", "run", "--recording", "moved_raw.fif")
    assert page().count("<script") == 2 and "<i>" not in page() and "&lt;script&gt;" in page()
    assert not {"Single spindles", "Stimulation, in part"} & not_measured()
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
    events = sum(int(row["events"]) for row in table("run/report/density.tsv") if row["stage"] == "all")
    assert events == {"format 1": 4, "killed": 3}.get(kind, 0) and "Timing of MEG and EEG spindles" in not_measured()
    assert answers()[3].startswith("With caution") and ("did not end" in answers()[3]) == (kind == "killed")


def test_the_first_screen_gives_what_was_planted_in_each_stage(cli):
    in_n2, in_n3 = np.arange(124.0, 298, 6), np.arange(305.0, 478, 12)
    data = with_spindles(slow_wave_signal(100, 480, troughs=in_n3 - 0.5 / 0.9), 100, [*in_n2, *in_n3])
    Path("stages.txt").write_text("W\nW\n" + "N2\n" * 8 + "N3\n" * 6)
    cli("replay", save_fif("nap_raw.fif", data, 100), "--hypnogram", "stages.txt", "--band", "fast", "--out", "run")
    cli("report", "run")
    sleep, count, place, trust = answers()
    assert sleep.startswith("7.0 of 8.0 min asleep N2 4.0 min; N3 3.0 min") and "Only Cz" in place
    assert count.startswith(f"{len(in_n2) + len(in_n3)} spindles") and trust.startswith("No major fault")
    _, n2, n3 = table("run/report/summary.tsv")
    assert (float(n2["density"]), float(n3["density"])) == pytest.approx((29 / 3.5, 5), abs=0.1)
    assert float(n2["coupled"]) < 0.3 and float(n3["coupled"]) > 0.9 and abs(float(n3["slow_wave_phase"])) < 40
    assert "upside down" not in page()

    cli("replay", save_fif("turned_raw.fif", -data, 100), "--hypnogram", "stages.txt", "--out", "turned")
    cli("report", "turned")
    assert "upside down" in page("turned")


def test_phases_without_a_preference_are_rarely_given_a_mean():
    samples = np.random.default_rng(0).uniform(-180, 180, (400, 30))
    assert np.isfinite(preferred_phase(np.exp(1j * np.radians(samples)).sum(1), 30)).mean() < 0.08


PAGING = """
const seen = [], words = () => [...document.querySelectorAll(".spindle p")].map((row) => row.textContent);
const choose = (name, value) => Object.assign(document.getElementById(name), { value }).onchange();
seen.push(words());
document.getElementById("pager-later").click();
seen.push(words());
choose("pager-order", "strongest");
seen.push(words(), document.querySelector(".spindle svg text").textContent);
seen.push([...document.querySelectorAll(".spindle path")].map((path) => path.getBBox().height));
seen.push(document.querySelector(".beside table").getBoundingClientRect().top);
seen.push([...document.images].every((image) => image.naturalWidth > 0));
document.title = encodeURIComponent(JSON.stringify(seen));
"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_pages_through_the_spindles_and_sorts_them(cli, tmp_path):
    data = sleep_signal(duration=70, onsets=(36, 42, 48, 54, 60))
    data[:, 53 * 200 : 57 * 200] *= 2
    cli("replay", save_fif("nap_raw.fif", data, names=["</script>"]), "--out", "run", "--no-gate", "--band", "fast")
    cli("report", "run")
    # The page's policy lets only its own script run, so that of the test is admitted by its digest.
    script = f"onload = () => {{{PAGING}}}"
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    html = page().replace("script-src", f"script-src 'sha256-{digest}'") + f"<script>{script}</script>"
    (tmp_path / "tried.html").write_text(html, encoding="utf-8")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", "--window-size=1280,800", *(f"--disable-{name}" for name in quiet)]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'browser'}"]
    command = ["chromium", *flags, "--dump-dom", (tmp_path / "tried.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    first, second, strongest, name, heights, top, images = json.loads(unquote(re.search("<title>(.*?)<", shown)[1]))
    assert [words[:8] for words in first + second] == ["0 min 36", "0 min 42", "0 min 48", "0 min 54", "1 min 0."]
    assert strongest[0] == second[0] and name == "</script> (µV)"
    assert len(heights) == 6 and min(heights) > 20 and top < 650 and images
