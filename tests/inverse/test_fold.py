"""The folded matrix against MNE."""

import mne
import numpy as np
import pytest
from mne.minimum_norm import make_inverse_operator, write_inverse_operator
from nibabel.freesurfer import write_annot
from scipy import sparse

from spindlecast import InputError, prepare
from spindlecast.inverse import methods
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.heads import open_head
from spindlecast.simulation.brains import EXTRA_ELECTRODES
from tests.inverse.oracle import assert_float32_equal, mne_regions, noise_raw
from tests.support import run_json, table


def inverse_head(path, annotation=None):
    return open_head(path, annotation and str(annotation)).heads["eeg"]


@pytest.mark.parametrize("modality", ["eeg", "meg", "both"])
def test_the_template_equals_mne(both, modality):
    raw = (
        noise_raw(both.info).set_eeg_reference(projection=True).pick(["meg", "eeg"] if modality == "both" else modality)
    )
    inverse = make_inverse_operator(raw.info, both.forward, mne.make_ad_hoc_cov(raw.info), fixed=True, depth=None)
    head = both.prepared.heads[modality]
    assert len(head.regions) == 448 and list(head.ch_names) == raw.ch_names
    assert_float32_equal(head, raw, mne_regions(raw, inverse, template.anatomy()["region_of"]))


@pytest.mark.parametrize(("method", "unit"), [("MNE", 1e12), ("sLORETA", 1), ("eLORETA", 1e12)])
@pytest.mark.long
def test_each_other_method_equals_mne(both, method, unit):
    raw = noise_raw(both.info).pick("eeg").set_eeg_reference(projection=True)
    forward = mne.read_forward_solution(both.forward_file)
    inverse = make_inverse_operator(raw.info, forward, mne.make_ad_hoc_cov(raw.info), fixed=True, depth=None)
    head = prepare(raw.info, forward=both.forward_file, method=method.lower()).heads["eeg"]
    assert_float32_equal(head, raw, unit * mne_regions(raw, inverse, template.anatomy()["region_of"], method=method))


def test_loreta_is_the_solution_of_its_least_squares_problem():
    rng = np.random.default_rng(0)
    gain, ring = rng.normal(size=(12, 60)) * rng.uniform(0.1, 1, 60), np.roll(np.eye(60), 1, axis=0)
    penalty = (np.eye(60) - 0.99 * (ring + ring.T) / 2) * np.linalg.norm(gain, axis=0)
    damping = 0.1 * np.trace(gain @ np.linalg.solve(penalty.T @ penalty, gain.T)) / 12
    expected = np.linalg.solve(gain.T @ gain + damping * penalty.T @ penalty, gain.T)
    np.testing.assert_allclose(methods.loreta(gain, sparse.csr_array(ring + ring.T), 0.1), expected, atol=1e-9)


def test_loreta_is_smoother_than_minimum_norm_and_explains_the_data(eeg_model):
    from spindlecast.inverse.anatomy.model import SourceModel

    info, forward = eeg_model
    inverse = make_inverse_operator(info, forward, mne.make_ad_hoc_cov(info), fixed=True, depth=None)
    neighbours, (whitener, gain) = SourceModel(forward, None, "").neighbours(), methods.whitened(inverse)
    true = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
    field = true[:, 5000] - true[:, 5000].mean()
    smooth = methods.loreta(gain[:, :, 0], neighbours, 1e-4) @ whitener @ field
    plain = methods.kernel(inverse, "MNE", 1e-4) @ field

    def roughness(currents):
        return np.linalg.norm(methods.laplacian(neighbours) @ currents) / np.linalg.norm(currents)

    np.testing.assert_allclose(gain[:, :, 0], whitener @ true, atol=1e-5 * np.abs(gain).max())
    assert roughness(smooth) < 0.7 * roughness(plain)
    assert np.linalg.norm(whitener @ (true @ smooth - field)) < 0.05 * np.linalg.norm(whitener @ field)


@pytest.fixture(scope="module")
def given_inverse(eeg_model, tmp_path_factory):
    """A user's operator: loose, depth-weighted, with a full covariance and a bad channel. Its annotation: slabs."""
    (info, forward), folder = eeg_model, tmp_path_factory.mktemp("own")
    raw = noise_raw(info)
    raw.info["bads"] = bads = ["T7", *EXTRA_ELECTRODES]
    raw.del_proj().set_eeg_reference(projection=True)
    noise = mne.Covariance(np.cov(raw.get_data()), raw.ch_names, bads, [], 200)
    inverse = make_inverse_operator(raw.info, forward, noise, loose=0.2, depth=0.8)
    for hemi in inverse["src"]:
        hemi["subject_his_id"] = "anna"
    write_inverse_operator(folder / "anna-inv.fif", inverse)
    region_of = [np.digitize(white[:, 1], np.arange(-90, 60, 5)) for white in template.anatomy()["white"]]
    names = ["unknown", *(f"slab_{number}" for number in range(1, 31))]
    for side, labels in zip(("lh", "rh"), region_of, strict=True):
        write_annot(folder / f"{side}.slabs.annot", labels, np.arange(1, 125).reshape(31, 4), names)
    return raw, folder, [np.where(labels > 0, labels + 31 * side, -1) for side, labels in enumerate(region_of)]


def test_a_users_inverse_equals_mne(given_inverse):
    raw, folder, region_of = given_inverse
    inverse = mne.minimum_norm.read_inverse_operator(folder / "anna-inv.fif")
    head = inverse_head(folder / "anna-inv.fif", folder / "rh.slabs.annot")

    assert (head.regions[0], head.regions[-1], "T7" in head.ch_names) == ("slab_1-lh", "slab_30-rh", False)
    assert_float32_equal(head, raw, mne_regions(raw, inverse, region_of, "normal"))
    np.testing.assert_allclose(head.positions[:29, 1], np.arange(-87.5, 55, 5), atol=2.6)  # mm, in the MRI frame


@pytest.mark.long
def test_replay_matches_a_users_inverse_by_name_in_any_order(given_inverse, nap, cli):
    _, folder, _ = given_inverse
    given = ["--head", folder / "anna-inv.fif", "--annotation", folder / "lh.slabs.annot"]
    shuffled = nap.raw.copy().reorder_channels(nap.raw.ch_names[::-1])
    shuffled.rename_channels(lambda name: f"EEG {name.upper()}-Ref").save("shuffled_raw.fif")

    cli("replay", nap.path, "--out", "plain", *given)
    cli("replay", "shuffled_raw.fif", "--out", "shuffled", *given)

    assert table("plain/events.tsv") == table("shuffled/events.tsv") != []
    assert all(row["label"].startswith("slab") and float(row["radius"]) > 0 for row in table("plain/events.tsv"))
    assert len(run_json("plain")["sites"]) == 60
    assert "which --channels leaves out" in cli("replay", nap.path, "--channels", "Cz,Fz", *given, expect=2).err
    said = cli("prepare", nap.path, "--out", "a.head", "--inverse", *given[1:], "--bad", "Cz", expect=2)
    assert "has its own sensors (eeg)" in said.err


def test_an_inverse_needs_a_fitting_annotation(given_inverse, tmp_path):
    _, folder, _ = given_inverse
    with pytest.raises(InputError, match=r"'anna'.*--annotation"):
        inverse_head(folder / "anna-inv.fif")
    for side in ("lh", "rh"):
        write_annot(tmp_path / f"{side}.small.annot", np.zeros(99, int), np.ones((1, 4), int), ["all"])
    with pytest.raises(InputError, match="has 99 vertices"):
        inverse_head(folder / "anna-inv.fif", tmp_path / "lh.small.annot")
    with pytest.raises(InputError, match="not an MNE inverse"):
        inverse_head(folder / "lh.slabs.annot")


def test_an_inverse_on_fsaverage_takes_the_templates_regions(eeg_model, tmp_path):
    info, forward = eeg_model
    inverse = make_inverse_operator(info, forward, mne.make_ad_hoc_cov(info), fixed=True, depth=None)
    write_inverse_operator(tmp_path / "average-inv.fif", inverse)
    assert inverse_head(tmp_path / "average-inv.fif").regions == tuple(template.anatomy()["regions"])
