"""Coregistration, FreeSurfer subjects, regions, and other MEG systems."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform, rotation, translation

from spindlecast import InputError, prepare
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.coregistration import fit_template
from spindlecast.inverse.anatomy.regions import Cortex, find_regions
from spindlecast.inverse.fitting import fitted
from spindlecast.inverse.picture import blur
from spindlecast.sensors.description import StreamDescription
from tests.support import DATA, eeg_info, needs_data

FSAVERAGE5 = Cortex("fsaverage5", [10242] * 2, [np.arange(10242)] * 2, None)


def digitised_head(points):
    """An info with the template's fiducials and these points, all given in metres in the MRI frame."""
    montage = mne.channels.make_dig_montage(None, *points[[1, 0, 2]], hsp=points[3:], coord_frame="unknown")
    raw = mne.io.RawArray(np.zeros((1, 1)), mne.create_info(1, 100.0, "mag"))
    return raw.set_montage(montage).info


def test_the_template_is_moved_and_scaled_to_the_digitised_points():
    fiducials = [
        point["r"] for point in mne.io.read_fiducials(template.MNE_DATA / "fsaverage/fsaverage-fiducials.fif")[0]
    ]
    scalp, rng = template.anatomy()["layers"][-1] / 1e3, np.random.default_rng(0)
    true = np.vstack([fiducials, scalp[scalp[:, 2] > -0.02]])
    measured = true * 0.9 + np.vstack([rng.normal(0, 0.002, (3, 3)), rng.normal(0, 0.0005, (len(true) - 3, 3))])
    info, said = digitised_head(measured), []

    fit = fit_template(info, said.append)

    points = np.array([point["r"] for point in info["dig"] if point["kind"] == FIFF.FIFFV_POINT_EXTRA])
    assert fit.scale == pytest.approx(0.9, abs=0.01) and "scaled by 0.9" in said[0]
    assert (
        np.median(np.linalg.norm(apply_trans(fit.trans, points) / fit.scale - true[3:], axis=1)) < 0.005
    )  # fiducials are 3.5 mm off
    assert fit_template(digitised_head(measured * 10), said.append).scale == 1 and "not fitted" in said[1]


def test_a_scaled_bem_equals_one_solved_at_that_size():
    anatomy, trans = template.anatomy(), template.head_to_mri()
    info = eeg_info(100, ["Fz", "Cz", "O1", "T7"]).set_montage("fsaverage_1005")
    sources = mne.setup_volume_source_space(pos={"rr": np.array([[0.02, 0, 0.04]]), "nn": np.array([[0, 0, 1.0]])})
    solved = template.solve_bem(anatomy["layers"] * 0.8, anatomy["layer_triangles"], template.CONDUCTIVITY)
    fields = [
        mne.make_forward_solution(info, trans, sources, bem)["sol"]["data"] for bem in (template.bem(0.8), solved)
    ]
    np.testing.assert_allclose(*fields, atol=1e-4 * np.abs(fields[1]).max())


@pytest.fixture(scope="module")
def anna(tmp_path_factory):
    """The template as a FreeSurfer subject whose MRI frame is shifted and whose vertices are shuffled."""
    folder, anatomy = tmp_path_factory.mktemp("subjects") / "anna", template.anatomy()
    shift, order = np.array([0, 10.0, -20]), np.random.default_rng(0).permutation(10242)
    for side, white, triangles in zip(("lh", "rh"), anatomy["white"], anatomy["white_triangles"], strict=True):
        mesh, sphere = np.argsort(order)[triangles], template.icosahedron(5)[0][order] * 100
        surfaces = {"white": white[order] + shift, "sphere.reg": sphere, "sphere": sphere}
        template.write_surfaces(folder, {f"surf/{side}.{name}": (points, mesh) for name, points in surfaces.items()})
    bem = template.bem()
    for surface in bem["surfs"]:
        surface["rr"] += shift / 1e3
    (folder / "bem").mkdir()
    mne.write_bem_solution(folder / "bem" / "anna-bem-sol.fif", bem)
    trans = translation(*shift / 1e3) @ anatomy["head_to_mri"]
    variants = {"good": trans, "far": translation(0, 0, 0.04) @ trans, "scaled": np.diag([2, 2, 2, 1]) @ trans}
    for name, matrix in variants.items():
        mne.write_trans(folder / f"{name}-trans.fif", invert_transform(mne.Transform("head", "mri", matrix)))
    mne.write_trans(folder / "helmet-trans.fif", mne.Transform("meg", "head", rotation(0.1)))
    return folder, shift


@pytest.mark.long
def test_a_subject_with_the_templates_anatomy_gets_the_templates_head(anna, both, eeg_model, monkeypatch):
    (folder, shift), expected = anna, both.prepared.heads["eeg"]
    monkeypatch.setattr("spindlecast.inverse.anatomy.forward.MOST_VERTICES", 100)  # thin it, as a real surface is

    head = prepare(eeg_model[0], subject="anna", subjects_dir=folder.parent, trans=folder / "good-trans.fif").heads[
        "eeg"
    ]

    assert head.regions == expected.regions and "subject anna" in head.source
    np.testing.assert_allclose(head.positions, expected.positions + shift, atol=0.01)
    assert np.median(np.abs(head.matrix - expected.matrix).max(1) / np.abs(expected.matrix).max(1)) < 1e-3


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("far-trans.fif", r"far-trans.fif leaves the digitised points \d+ mm off"),
        ("scaled-trans.fif", "scaled-trans.fif scales"),
        ("helmet-trans.fif", "not between head and MRI"),
        ("surf/lh.white", "lh.white is not a transform"),
    ],
)
def test_a_bad_transform_is_refused_by_name(anna, eeg_model, name, words):
    with pytest.raises(InputError, match=words):
        prepare(eeg_model[0], subject="anna", subjects_dir=anna[0].parent, trans=anna[0] / name)


def test_annotations_by_name(anna):
    from nibabel.freesurfer import write_annot

    (anna[0] / "label").mkdir()
    for side in ("lh", "rh"):
        write_annot(
            anna[0] / "label" / f"{side}.aparc_sub.annot", np.arange(99) % 2, np.eye(2, 4, dtype=int), ["a_1", "a_2"]
        )
    small = Cortex("anna", [99] * 2, [np.arange(99)] * 2, anna[0])

    assert find_regions(small, "aparc_sub").names == ("a_1-lh", "a_2-lh", "a_1-rh", "a_2-rh")
    gyri = find_regions(FSAVERAGE5, "aparc")
    assert len(gyri.names) == 68 and "precentral-lh" in gyri.names
    with pytest.raises(InputError, match=r"no annotation 'aparc_sub'.*--subjects-dir"):
        find_regions(FSAVERAGE5, "aparc_sub")


@needs_data
@pytest.mark.parametrize(("scale", "count"), [(2, 114), (4, 448)])
def test_the_lausanne_atlas_lies_in_the_same_gyri_as_our_regions(scale, count):
    theirs = find_regions(FSAVERAGE5, str(DATA / "atlases" / f"lh.lausanne2008.scale{scale}.annot"))
    ours = find_regions(FSAVERAGE5, "448")
    same = [
        theirs.names[a].split("_")[0].split("-")[0] == ours.names[b].split("_")[0]
        for a, b in zip(theirs.of, ours.of, strict=True)
        if min(a, b) >= 0
    ]
    assert len(set(theirs.of) - {-1}) == count and np.mean(same) > 0.85


def test_labels_become_regions_and_an_event_elsewhere_keeps_its_place(both, tmp_path):
    white, info = template.anatomy()["white"][0], both.info
    hand, face = (np.flatnonzero(np.linalg.norm(white - at, axis=1) < 9) for at in ([-37, -22, 55], [-55, -8, 30]))
    mne.Label(face, white[face] / 1e3, hemi="lh").save(tmp_path / "face-lh.label")
    labels = [mne.Label(hand, hemi="lh", name="hand"), tmp_path]

    head = (prepared := prepare(info, modality="eeg", forward=both.forward_file, labels=labels)).heads["eeg"]

    whole = both.prepared.heads["eeg"]
    nearest = np.linalg.norm(whole.positions - head.positions[:, None], axis=2).argmin(1)
    np.testing.assert_allclose(blur(prepared, head), blur(both.prepared, whole)[nearest], rtol=0.3)
    assert head.regions == ("hand-lh", "face-lh") and len(head.locator.positions) > 20_000
    np.testing.assert_allclose(head.positions, [[-37, -22, 55], [-55, -8, 30]], atol=5)
    with pytest.raises(InputError, match="hand-lh and again-lh overlap"):
        find_regions(FSAVERAGE5, None, [labels[0], mne.Label(hand, hemi="lh", name="again")])


def own_field_is_found(prepared):
    """The median distance in mm from a region to the strongest answer to its own field."""
    (head,) = prepared.heads.values()
    answers = np.abs(head.matrix @ prepared.fields).argmax(0)
    return np.median(np.linalg.norm(head.positions[answers] - head.positions, axis=1))


@pytest.mark.long
def test_a_kit_helmet_with_its_reference_sensors():
    info = mne.channels.read_meg_canonical_info("ctf151")
    info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=False)[::2])
    for channel in info["chs"]:
        channel["coil_type"] = FIFF.FIFFV_COIL_KIT_GRAD
    info["chs"][0].update(kind=FIFF.FIFFV_REF_MEG_CH, coil_type=FIFF.FIFFV_COIL_KIT_REF_MAG)
    info["dev_head_t"] = mne.Transform("meg", "head", translation(0, 0.01, 0.05))
    prepared = prepare(info, method="sLORETA")
    assert len(prepared.heads["meg"].ch_names) == info["nchan"] - 1 and own_field_is_found(prepared) < 15


@needs_data
@pytest.mark.long
def test_real_ctf_with_compensation_and_another_grade_is_refused():
    from spindlecast import detect

    raw = mne.io.read_raw(DATA / "formats" / "test_ctf_comp_raw.fif", preload=True)
    prepared = prepare(raw.info, channels=raw.copy().pick("mag").ch_names[::4], method="sLORETA")
    assert prepared.record["compensation"] == 3 and own_field_is_found(prepared) < 15
    assert detect(raw, head=prepared).events.empty
    with pytest.raises(InputError, match="grade 3, and the input has 0"):
        detect(raw.apply_gradient_compensation(0), head=prepared)


@needs_data
@pytest.mark.long
def test_noise_files_and_streams_of_another_ctf_grade_are_refused(tmp_path):
    raw = mne.io.read_raw(DATA / "formats" / "test_ctf_comp_raw.fif", preload=True)
    raw.copy().apply_gradient_compensation(0).save(tmp_path / "room_raw.fif")
    with pytest.raises(InputError, match="grade 0, and the recording 3"):
        prepare(raw.info, modality="meg", noise=tmp_path / "room_raw.fif")

    prepared, meg = prepare(raw.info, modality="meg"), raw.copy().pick("mag").ch_names

    def fit(coil):
        channels = [{"label": name, "type": "MegGradAxial", "coil_type": coil} for name in meg]
        info, notes = StreamDescription("MEG", 480.0, len(meg), channels).info(), []
        fitted(prepared, list(prepared.heads.values()), info, False, notes.append)
        return " ".join(notes)

    assert "does not state" in fit("") and "compensation" not in fit(str(5001 + (3 << 16)))
    with pytest.raises(InputError, match="grade 3, and the input has 0"):
        fit("5001")
