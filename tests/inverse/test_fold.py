"""The folded matrix against MNE."""

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse_raw, make_inverse_operator, write_inverse_operator
from nibabel.freesurfer import write_annot

from spindlecast import InputError, inverse_head, template_head
from spindlecast.inverse import template
from spindlecast.inverse.forward import template_forward
from spindlecast.inverse.projection import Projection
from spindlecast.replay.simulation import sensor_info
from tests.support import DATA, needs_data, run_json, table


def mne_regions(raw, inverse, region_of, pick_ori=None):
    """`apply_inverse_raw`, then each region's mean after flipping by the first singular vector of its noise."""
    estimate = apply_inverse_raw(raw, inverse, 0.1, "dSPM", pick_ori=pick_ori)
    noise = inverse["noise_cov"]
    values, vectors = np.linalg.eigh(np.diag(noise.data) if noise.data.ndim == 1 else noise.data)
    calibration = mne.io.RawArray(vectors * np.sqrt(values.clip(0)), raw.copy().pick(noise.ch_names).info)
    under_noise = apply_inverse_raw(calibration, inverse, 0.1, "dSPM", pick_ori=pick_ori).data
    regions = np.concatenate([own[used] for own, used in zip(region_of, estimate.vertices, strict=True)])
    rows = []
    for region in np.unique(regions[regions >= 0]):
        first = np.linalg.svd(under_noise[regions == region], full_matrices=False)[0][:, 0]
        rows.append((np.sign(first * first.sum())[:, None] * estimate.data[regions == region]).mean(0))
    return np.array(rows)


def assert_float32_equal(head, raw, expected):
    """Through the kernel that live blocks take. Each region is held to its own size."""
    data = raw.get_data(list(head.ch_names)).T.astype(np.float32, order="C")
    found, _ = Projection(head.matrix, 1).push(data, np.ones(data.shape, bool))
    assert head.matrix.dtype == np.float32 and found.T.shape == expected.shape
    assert (np.abs(found.T - expected).max(1) < 1e-5 * np.abs(expected).max(1)).all()


def noise_raw(info):
    sizes = [{"eeg": 1e-5, "mag": 3e-13, "grad": 6e-12}[kind] for kind in info.get_channel_types()]
    return mne.io.RawArray(np.random.default_rng(0).normal(0, sizes, (200, len(sizes))).T, info)


@pytest.mark.parametrize("modality", ["eeg", "both"])
def test_the_template_equals_mne(modality):
    info = sensor_info(modality, 250.0)
    raw, forward = noise_raw(info), template_forward(info, lambda text: None)
    inverse = make_inverse_operator(info, forward, mne.make_ad_hoc_cov(info), fixed=True, depth=None)
    head = template_head(info)
    assert len(head.regions) == 448
    assert_float32_equal(head, raw, mne_regions(raw, inverse, template.anatomy()["region_of"]))


@pytest.fixture(scope="module")
def own_inverse(eeg_model, tmp_path_factory):
    """A user's operator: loose, depth-weighted, with a full covariance and a bad channel. Its annotation: slabs."""
    (info, forward), folder = eeg_model, tmp_path_factory.mktemp("own")
    raw = noise_raw(info)
    raw.info["bads"] = ["T7"]
    raw.del_proj().set_eeg_reference(projection=True)
    noise = mne.Covariance(np.cov(raw.get_data()), raw.ch_names, ["T7"], [], 200)
    inverse = make_inverse_operator(raw.info, forward, noise, loose=0.2, depth=0.8)
    for hemi in inverse["src"]:
        hemi["subject_his_id"] = "anna"
    write_inverse_operator(folder / "anna-inv.fif", inverse)
    region_of = [np.digitize(white[:, 1], np.arange(-90, 60, 5)) for white in template.anatomy()["white"]]
    names = ["unknown", *(f"slab_{number}" for number in range(1, 31))]
    for side, labels in zip(("lh", "rh"), region_of, strict=True):
        write_annot(folder / f"{side}.slabs.annot", labels, np.arange(1, 125).reshape(31, 4), names)
    return raw, folder, [np.where(labels > 0, labels + 31 * side, -1) for side, labels in enumerate(region_of)]


def test_a_users_inverse_equals_mne(own_inverse):
    raw, folder, region_of = own_inverse
    inverse = mne.minimum_norm.read_inverse_operator(folder / "anna-inv.fif")
    head = inverse_head(folder / "anna-inv.fif", folder / "rh.slabs.annot")

    assert (head.regions[0], head.regions[-1], "T7" in head.ch_names) == ("slab_1-lh", "slab_30-rh", False)
    assert_float32_equal(head, raw, mne_regions(raw, inverse, region_of, "normal"))
    np.testing.assert_allclose(head.positions[:29, 1], np.arange(-87.5, 55, 5), atol=2.6)  # mm, in the MRI frame


def test_replay_matches_a_users_inverse_by_name_in_any_order(own_inverse, nap, cli):
    _, folder, _ = own_inverse
    own = ["--head", folder / "anna-inv.fif", "--annotation", folder / "lh.slabs.annot"]
    shuffled = nap.raw.copy().reorder_channels(nap.raw.ch_names[::-1])
    shuffled.rename_channels(lambda name: f"EEG {name.upper()}-Ref").save("shuffled_raw.fif")

    cli("replay", nap.path, "--out", "plain", *own)
    cli("replay", "shuffled_raw.fif", "--out", "shuffled", *own)

    assert table("plain/events.tsv") == table("shuffled/events.tsv") != []
    assert len(run_json("plain")["sites"]) == 60
    assert "The head needs" in cli("replay", nap.path, "--channels", "Cz,Fz", *own, expect=2).err


def test_an_inverse_needs_a_fitting_annotation(own_inverse, tmp_path):
    _, folder, _ = own_inverse
    with pytest.raises(InputError, match=r"'anna'.*--annotation"):
        inverse_head(folder / "anna-inv.fif")
    write_annot(tmp_path / "lh.small.annot", np.zeros(99, int), np.ones((1, 4), int), ["all"])
    with pytest.raises(InputError, match="has 99 vertices"):
        inverse_head(folder / "anna-inv.fif", tmp_path / "lh.small.annot")
    with pytest.raises(InputError, match="not an MNE inverse"):
        inverse_head(folder / "lh.slabs.annot")


def test_an_inverse_on_fsaverage_takes_the_templates_regions(eeg_model, tmp_path):
    info, forward = eeg_model
    inverse = make_inverse_operator(info, forward, mne.make_ad_hoc_cov(info), fixed=True, depth=None)
    write_inverse_operator(tmp_path / "average-inv.fif", inverse)
    assert inverse_head(tmp_path / "average-inv.fif").regions == template.parcellation().names


@needs_data
def test_a_real_auditory_response_is_strongest_near_the_auditory_cortex():
    evoked = mne.read_evokeds(DATA / "meg" / "test-ave.fif.gz", "Left Auditory", baseline=(None, 0)).pick("meg")
    evoked.info["bads"] = ["MEG 2443"]  # 16 times as noisy as any other, and not marked in this copy
    head = template_head(evoked.info)
    regions = head.matrix @ evoked.get_data(list(head.ch_names), tmin=0.08, tmax=0.11)
    x, y, z = head.positions[np.square(regions).sum(1).argmax()]
    assert np.linalg.norm([abs(x) - 45, y + 22, z - 8]) < 25  # Heschl's gyrus, on either side
