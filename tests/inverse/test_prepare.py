"""The command, the head's file, intracranial contacts, and mice."""

import json
import zipfile
from pathlib import Path

import matplotlib.image
import nibabel
import numpy as np
import pytest

from spindlecast import InputError, load_head
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.picture import blur
from tests.support import DATA, ROOT, column, needs_data, run_json, save_fif, sleep_signal, table

SAMPLE = ROOT / "tests" / "samples" / "head-1.head"


@pytest.mark.long
def test_a_prepared_head_gives_the_rows_of_the_template_and_records_its_making(nap, cli):
    said = cli("prepare", nap.path, "--out", "heads/nap.head")
    cli("replay", nap.path, "--out", "prepared", "--head", "heads/nap.head")
    cli("replay", nap.path, "--out", "auto")

    record = load_head("heads/nap.head").record
    assert table("prepared/events.tsv") == table("auto/events.tsv") != []
    assert (record["recipe"]["method"], record["input"], record["rank"]) == (
        "dSPM",
        str(nap.path),
        {"eeg": {"eeg": 63}},
    )
    assert "448 regions from 64 sensors" in said.out and matplotlib.image.imread("heads/nap.head.png").std() > 0.1
    assert (
        "no estimate from meg" in cli("replay", nap.path, "--head", "heads/nap.head", "--modality", "meg", expect=2).err
    )


def test_more_sensors_blur_less(both):
    eeg, together = (np.median(blur(both.prepared, both.prepared.heads[modality])) for modality in ("eeg", "both"))
    assert together < 0.8 * eeg


def test_a_head_of_format_1_opens_whole_and_detects(cli):
    prepared = load_head(SAMPLE)
    head = prepared.heads["eeg"]
    cli("simulate", "--out", "nap.fif", "--head", SAMPLE, "--duration", 90, "--wake", 0)
    cli("replay", "nap.fif", "--head", SAMPLE, "--out", "run")

    assert head.matrix.shape == prepared.fields.shape[::-1] == (len(head.regions), 19)
    assert {row["label"] for row in table("run/events.tsv")} <= set(head.regions)
    assert json.loads(cli("score", "run", "nap_truth.tsv", "--json").out)["recall"] > 0.5


def test_a_damaged_newer_or_pickled_head_is_refused(tmp_path):
    (tmp_path / "cut.head").write_bytes(SAMPLE.read_bytes()[:5000])
    np.savez(tmp_path / "newer.npz", header=np.frombuffer(b'{"format": 3}', np.uint8))
    np.savez(tmp_path / "pickled.npz", header=np.array([{"format": 1}]))
    for name, words in (
        ("cut.head", "not a whole head"),
        ("newer.npz", "Upgrade"),
        ("pickled.npz", "not a whole head"),
    ):
        with pytest.raises(InputError, match=words):
            load_head(tmp_path / name)
    assert all(name.endswith(".npy") for name in zipfile.ZipFile(SAMPLE).namelist())


@pytest.mark.parametrize("unit", [1, 1e-3], ids=["mm", "m"])
def test_contacts_take_the_nearest_regions_name(cli, unit):
    pial, names = template.anatomy()["pial"][0], template.anatomy()["regions"].tolist()
    wanted = ["precentral_6-lh", "superiortemporal_8-lh"]
    places = [pial[template.anatomy()["region_of"][0] == names.index(name)].mean(0) * unit for name in wanted]
    rows = [f"{name}\t{x}\t{y}\t{z}\t4" for name, (x, y, z) in zip(("G1", "LT 2"), places, strict=True)]
    Path("electrodes.tsv").write_text("\n".join(["name\tx\ty\tz\tsize", *rows, "G9\tn/a\tn/a\tn/a\tn/a"]))
    data = np.vstack([sleep_signal(onsets=onsets, seed=len(onsets)) for onsets in ((36, 48), (42,), ())])
    save_fif("ecog_raw.fif", data, names=["G1", "lt2", "G9"])

    said = cli(
        "replay", "ecog_raw.fif", "--electrodes", "electrodes.tsv", "--band", "fast", "--no-gate", "--out", "run"
    )
    cli("prepare", "ecog_raw.fif", "--electrodes", "electrodes.tsv", "--annotation", "aparc", "--out", "grid.head")
    cli("replay", "ecog_raw.fif", "--head", "grid.head", "--band", "fast", "--no-gate", "--out", "gyri")

    assert [(row["site"], row["region"]) for row in table("run/spindles.tsv")] == [
        ("G1", wanted[0]),
        ("lt2", wanted[1]),
        ("G1", wanted[0]),
    ]
    assert [row["label"] for row in table("gyri/events.tsv")] == [
        "precentral-lh",
        "superiortemporal-lh",
        "precentral-lh",
    ]
    np.testing.assert_allclose(column("run/events.tsv", "x")[:2], np.array(places)[:, 0] / unit, atol=0.06)
    assert "no position in electrodes.tsv: G9" in said.out and run_json("run")["site_units"] == ["µV"] * 2


def test_contacts_in_another_space_are_refused(cli):
    Path("electrodes.tsv").write_text("name\tx\ty\tz\nCz\t128\t140\t120\n")
    save_fif("ecog_raw.fif", sleep_signal(duration=5))
    assert "mm from the cortex" in cli("replay", "ecog_raw.fif", "--electrodes", "electrodes.tsv", expect=2).err


def mouse_labels_are_right(cli, *anatomy):
    said = cli("prepare", "--out", "mouse.head", *anatomy)
    cli("simulate", "--out", "nap.fif", "--head", "mouse.head", "--duration", 300, "--wake", 0, "--sfreq", 500)
    cli("replay", "nap.fif", "--head", "mouse.head", "--band", "mouse", "--no-gate", "--out", "run")
    truth, events = table("nap_truth.tsv"), table("run/events.tsv")
    nearest = np.abs(column("run/events.tsv", "onset")[:, None] - column("nap_truth.tsv", "onset")).argmin(1)
    assert json.loads(cli("score", "run", "nap_truth.tsv", "--json").out)["f1"] > 0.7
    assert (
        np.mean([event["label"] == truth[index]["label"] for event, index in zip(events, nearest, strict=True)]) > 0.5
    )
    return said.out


@needs_data
@pytest.mark.long
def test_the_real_mouse_runs_from_prepare_to_labelled_events(cli):
    files = ["Atlas_3DRois_brain.nii.gz", "allen_labels.nii.gz", "roi_mapping.json", "mouse_array_coords.csv"]
    flags = ["--brain", "--label-volume", "--label-names", "--electrodes"]
    said = mouse_labels_are_right(
        cli, *(x for pair in zip(flags, files, strict=True) for x in (pair[0], DATA / "mouse" / pair[1]))
    )
    assert "ten times too large" in said and "32 regions from 30 sensors" in said
    assert "Motor_L" in run_json("run")["sites"]


def test_a_mouse_from_a_mesh(cli):
    radii, grid = np.array([4.5, 7, 3.5]), np.mgrid[-25:26, -40:41, -20:21] * 0.2
    Path("brain.obj").write_text("".join(f"v {x} {y} {z}\n" for x, y, z in template.icosahedron(3)[0] * radii))
    depth = np.linalg.norm(grid.T / radii, axis=-1).T
    labels = (1 + (grid[0] > 0) + 2 * (grid[1] > 0)) * ((depth > 0.75) & (depth < 0.95) & (grid[2] > 0))
    nibabel.Nifti1Image(labels.astype(np.int16), nibabel.affines.from_matvec(np.eye(3) / 5, [-5, -8, -4])).to_filename(
        "l.nii"
    )
    Path("names.csv").write_text("id;name\n1;back_L\n2;back_R\n3;front_L\n4;front_R\n")
    places = [(x, y) for x in (-3, -1, 1, 3) for y in (-4, -1.5, 1.5, 4)]
    rows = [f"E{n},{x},{y},{4.2 * np.sqrt(1 - (x / 5.2) ** 2 - (y / 7.7) ** 2)}" for n, (x, y) in enumerate(places)]
    Path("e.csv").write_text("\n".join(["name,x,y,z", *rows]))
    Path("far.csv").write_text("\n".join(["name,x,y,z", *(f"E{n},{x},{y},30" for n, (x, y) in enumerate(places))]))
    anatomy = ["--brain", "brain.obj", "--label-volume", "l.nii", "--label-names", "names.csv", "--electrodes"]

    assert "placed in mm" in mouse_labels_are_right(cli, *anatomy, "e.csv")
    assert "not on this head" in cli("prepare", "--out", "other.head", *anatomy, "far.csv", expect=2).err
