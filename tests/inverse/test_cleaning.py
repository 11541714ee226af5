"""SSS, interpolation, projectors and noise, against what MNE does to the data themselves."""

import mne
import numpy as np
import pytest
from mne.minimum_norm import make_inverse_operator

from spindlecast import InputError, detect, prepare
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.cleaning import clean
from spindlecast.inverse.noise import noise_covariance, ranks
from spindlecast.inverse.recipe import Recipe
from tests.inverse.oracle import assert_float32_equal, mne_regions, noise_raw
from tests.support import DATA, needs_data


@needs_data
def test_the_sss_matrix_equals_mne_on_a_real_recording():
    files = {"calibration": DATA / "meg" / "sss_cal_mgh.dat", "cross_talk": DATA / "meg" / "ct_sparse_mgh.fif"}
    evoked = mne.read_evokeds(DATA / "meg" / "test-ave.fif.gz", 0, proj=False).pick("meg")
    raw = mne.io.RawArray(evoked.data, evoked.info)
    raw.info["bads"] = ["MEG 2443"]
    expected = mne.preprocessing.maxwell_filter(raw, **files)

    cleaning = clean(raw.info, Recipe(sss=True, **files), print)

    inputs, matrix = cleaning.onto(raw.ch_names)
    errors = np.abs(matrix @ raw.get_data(inputs) - expected.get_data()).max(1)
    assert "MEG 2443" not in inputs and (errors < 1e-6 * np.abs(expected.get_data()).max(1)).all()


@pytest.fixture(scope="module")
def cleaned(both, tmp_path_factory):
    """A head with everything folded in, and the same steps done by MNE."""
    folder, raw = tmp_path_factory.mktemp("cleaned"), noise_raw(both.info, 4000)
    raw.info["bads"] = ["Cz", raw.ch_names[10]]
    raw.save(folder / "rest_raw.fif", fmt="double")
    prepared = prepare(raw.info, modality="both", forward=both.forward_file, sss=True, noise=folder / "rest_raw.fif")
    done = mne.preprocessing.maxwell_filter(raw).interpolate_bads().set_eeg_reference(projection=True)
    return raw, prepared, done


def test_a_head_with_sss_interpolation_and_measured_noise_equals_mne(both, cleaned):
    raw, prepared, done = cleaned
    noise = mne.Covariance(np.cov(done.copy().filter(1, None, method="iir").get_data()), done.ch_names, [], [], 3999)
    rank = {"meg": mne.compute_rank(done, "info")["meg"], "eeg": 68}  # less the reference and the bad electrode
    forward = mne.read_forward_solution(both.forward_file)
    inverse = make_inverse_operator(done.info, forward, noise, fixed=True, depth=None, rank=rank)

    assert prepared.record["rank"] == {"both": rank} and rank["meg"] <= 80
    assert len(prepared.heads["both"].ch_names) == 374
    assert_float32_equal(prepared.heads["both"], raw, mne_regions(done, inverse, template.anatomy()["region_of"]), 1e-4)


def test_sss_is_never_applied_twice(both, cleaned, tmp_path):
    raw, prepared, done = cleaned
    said = []
    cleaning = clean(done.info, Recipe(sss=True), said.append)
    assert "had it already" in said[0] and not cleaning.folds_sss
    np.testing.assert_array_equal(cleaning.matrix, np.eye(376))
    with pytest.raises(InputError, match="would apply it again"):
        detect(done, head=prepared)
    with pytest.raises(InputError, match="for MEG without it"):
        detect(done, head=both.prepared)
    done.save(tmp_path / "sss_raw.fif")
    with pytest.raises(InputError, match="Only one of sss_raw"):
        prepare(raw.info, sss=True, noise=tmp_path / "sss_raw.fif")


def test_a_head_that_does_not_fit_the_channels_is_refused_by_name(both):
    raw = noise_raw(both.info)
    with pytest.raises(InputError, match="The head needs Cz, which the input lacks"):
        detect(raw.copy().drop_channels("Cz"), head=both.prepared)
    raw.info["bads"] = ["Pz"]
    with pytest.raises(InputError, match="The head needs Pz"):
        detect(raw, head=both.prepared)
    raw.info["dev_head_t"]["trans"][2, 3] += 0.012
    assert "lies 12 mm from" in " ".join(detect(raw, head=both.prepared, modality="meg").notes)


def test_the_recordings_projectors_are_folded_in(both):
    raw = noise_raw(both.info).pick("eeg")
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, duration=None))
    matrix = prepare(raw.info, forward=both.forward_file).heads["eeg"].matrix
    assert np.abs(matrix @ raw.info["projs"][0]["data"]["data"].T).max() < 1e-5 * np.abs(matrix).max()


@pytest.mark.long
def test_the_heartbeat_of_a_rest_recording_is_projected_out(both, tmp_path):
    rest, rng = noise_raw(both.info, 12_000), np.random.default_rng(1)
    since = (rest.times % 0.9) - 0.45
    beat, field = np.exp(-0.5 * (since / 0.012) ** 2), 20 * rest.get_data().std(1) * rng.normal(size=376)
    rest = mne.io.RawArray(rest.get_data() + np.outer(field, beat), rest.info)
    ecg = mne.io.RawArray(beat[None] * 1e-3, mne.create_info(["ECG"], 200.0, "ecg"))
    rest.add_channels([ecg], force_update_info=True).save(tmp_path / "rest_raw.fif")

    prepared = prepare(both.info, modality="both", forward=both.forward_file, heartbeat=tmp_path / "rest_raw.fif")

    with_it, without = (np.linalg.norm(variant.heads["both"].matrix @ field) for variant in (prepared, both.prepared))
    assert with_it < 0.05 * without and prepared.record["rank"]["both"] == {"meg": 304, "eeg": 68}


def test_the_noise_band_keeps_brain_rhythms_out_of_the_covariance(both, tmp_path):
    info = mne.create_info(both.info["ch_names"][-20:], 600.0, "eeg")
    rest = noise_raw(info, 36_000)
    rest = mne.io.RawArray(rest.get_data() + 1e-4 * np.sin(2 * np.pi * 10 * rest.times), info)
    rest.save(tmp_path / "rest_raw.fif")
    cleaning = clean(info, Recipe(), print)

    def noise(**options):
        return noise_covariance(cleaning, Recipe(noise=tmp_path / "rest_raw.fif", **options), print).data

    np.testing.assert_allclose(noise(noise_band="100-140"), np.eye(20) * 1e-10 * 40 / 300, atol=3e-12)
    assert noise().min() > 4e-9
    with pytest.raises(InputError, match="ends at 300 Hz"):
        noise(noise_band="300-340")


def test_an_empty_room_gives_the_meg_noise_and_a_short_one_is_refused(both, tmp_path):
    room, said = noise_raw(both.info, 4000).pick("meg"), []
    room.save(tmp_path / "room_raw.fif")
    room.crop(0, 2).save(tmp_path / "short_raw.fif")
    cleaning = clean(both.info, Recipe(), print)

    noise = noise_covariance(cleaning, Recipe(noise=tmp_path / "room_raw.fif"), said.append)

    np.testing.assert_allclose(np.diag(noise.data)[:306], room.get_data().var(1), rtol=0.3)
    np.testing.assert_allclose(np.diag(noise.data)[306:], mne.make_ad_hoc_cov(both.info).data[306:])
    assert "ad hoc for the 70 sensors" in said[0]
    with pytest.raises(InputError, match="too short"):
        noise_covariance(cleaning, Recipe(noise=tmp_path / "short_raw.fif"), print)


def test_the_rank_of_a_covariance_is_seen_even_where_the_info_hides_it(both):
    data = noise_raw(both.info, 4000).get_data()
    data[:306] = data[:306].std(1, keepdims=True) * (np.random.default_rng(0).normal(size=(306, 64)) @ data[306:370])
    noise = mne.Covariance(np.cov(data).astype(np.float32).astype(float), both.info["ch_names"], [], [], 3999)
    assert ranks(noise, clean(both.info, Recipe(), print).info) == {"meg": 64, "eeg": 69}
