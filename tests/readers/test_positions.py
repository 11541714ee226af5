"""A cap lands on the same places of the template, whatever file and axes it comes in. Contacts keep their space."""

import json
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest

from spindlecast import InputError, load_head
from spindlecast.config.assembly import plan_input
from spindlecast.config.options import Options
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.cap import _sphere
from spindlecast.inverse.heads import placed_on_template
from spindlecast.inverse.recipe import Recipe
from spindlecast.replay.formats import open_recording
from spindlecast.replay.mne_files import from_raw
from tests.readers import makers
from tests.readers.makers import cell

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
ALS, LPS = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), np.diag([-1, -1, 1])  # from RAS
LANDMARKS = {"NAS": (0, 100, -40), "LPA": (-80, 0, -40), "RPA": (80, 0, -40)}


def cap(montage="GSN-HydroCel-256", turn=None, names=None):
    """In mm about the cap's own centre. names: a pattern in place of those that would tell the axes."""
    read = mne.channels.transform_to_head(mne.channels.make_standard_montage(montage)).get_positions()["ch_pos"]
    points = (np.array(list(read.values())) - (0, 0, 0.04)) * 1e3 @ (np.eye(3) if turn is None else turn)
    return dict(zip([names % n for n in range(len(read))] if names else read, points, strict=True))


def placed(path, **options):
    """The electrodes on the template, in mm."""
    plan = plan_input(open_recording(path, None, (), print).info, Options(**options), True, print)
    sensors, _ = placed_on_template(plan.info, plan.sensors, (), Recipe(), False, print)
    points = np.array([channel["loc"][:3] for channel in sensors.info["chs"]])
    return mne.transforms.apply_trans(sensors.fit.trans, points) * 1e3 / sensors.fit.scale


def save(path, names, kind="eeg"):
    mne.io.RawArray(np.zeros((len(names), 400)), mne.create_info(list(names), 200, kind)).save(path)
    return path


def write_table(path, places, **fields):
    rows = ["\t".join([name, *map(str, place)]) for name, place in places.items()]
    Path(path).write_text("\n".join(["name\tx\ty\tz", *rows]))
    if fields:
        Path(str(path).replace("electrodes.tsv", "coordsystem.json")).write_text(json.dumps(fields))
    return path


def bids(folder, places, system, space="", **fields):
    table = folder / f"sub-1_{space}electrodes.tsv"
    write_table(
        table, places, **({"EEGCoordinateSystem": system, "EEGCoordinateUnits": "mm"} | fields if system else {})
    )
    return save(folder / "sub-1_task-nap_eeg.fif", places)


def fieldtrip(folder, places, **fields):
    electrodes = {"label": cell(*places).T, "elecpos": np.array(list(places.values())), "unit": "mm"}
    return makers.fieldtrip(folder, names=list(places), elec=electrodes | fields)


def by_angles(places):
    """BrainVision's: a radius of 1, the angle from the top, and that from the right ear."""
    centre, _ = _sphere(np.array(list(places.values())))
    places = {name: place - centre for name, place in places.items()}
    return {
        name: (1, np.degrees(np.arccos(z / np.linalg.norm((x, y, z)))), np.degrees(np.arctan2(y, x)))
        for name, (x, y, z) in places.items()
    }


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return placed(save(tmp_path_factory.mktemp("cap") / "a_raw.fif", cap()), montage="GSN-HydroCel-256")


TURNED_LANDMARKS = {name: (np.array(point) @ ALS).tolist() for name, point in LANDMARKS.items()}
FILES = {
    "EEGLAB": lambda folder: makers.eeglab(folder, cap(turn=ALS, names="ch%d")),
    "EEGLAB, of radius 1": lambda folder: makers.eeglab(folder, cap(turn=ALS / 95)),
    "EEGLAB, with the nose at y": lambda folder: makers.eeglab(folder, cap()),
    "BrainVision": lambda folder: makers.brainvision(folder, by_angles(cap())),
    "Curry": lambda folder: makers.curry(folder, places=cap(turn=LPS, names="ch%d")),
    "FieldTrip": lambda folder: fieldtrip(folder, cap(turn=ALS, names="ch%d"), coordsys="ctf"),
    "FieldTrip, by its names": lambda folder: fieldtrip(folder, cap(turn=LPS)),
    "Other, by its names": lambda folder: bids(folder, cap(turn=ALS), "Other"),
    "Other, mirrored": lambda folder: bids(folder, cap(turn=np.diag([-1, 1, 1])), "Other"),
    "Other, by its landmarks": lambda folder: bids(
        folder, cap(turn=ALS, names="ch%d"), "Other", AnatomicalLandmarkCoordinates=TURNED_LANDMARKS
    ),
    "a wrong system": lambda folder: bids(folder, cap(), "CTF"),
    "only a space": lambda folder: bids(folder, cap(turn=ALS, names="ch%d"), None, "space-CTF_"),
}
for system in ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa"):
    FILES[system + " axes"] = lambda folder, system=system: bids(folder, cap(turn=ALS, names="ch%d"), system)
for system in ("CapTrak", "ElektaNeuromag", "ChietiItab", "MNI152NLin2009cAsym", "fsaverage"):
    FILES[system + " axes"] = lambda folder, system=system: bids(folder, cap(names="ch%d"), system)


@pytest.mark.parametrize("name", FILES)
def test_a_cap_of_256(name, expected, tmp_path):
    np.testing.assert_allclose(placed(FILES[name](tmp_path)), expected, atol=0.5)


def test_a_montage_in_a_bids_table_or_a_bvef(expected, tmp_path):
    path = save(tmp_path / "a_raw.fif", places := cap(turn=ALS, names="ch%d"))
    table = write_table(tmp_path / "cap_electrodes.tsv", places, EEGCoordinateSystem="EEGLAB")
    np.testing.assert_allclose(placed(path, montage=str(table)), expected, atol=0.5)
    rows = [
        f"<Electrode><Name>{name}</Name><Theta>{theta}</Theta><Phi>{phi}</Phi><Radius>1</Radius></Electrode>"
        for name, (_, theta, phi) in by_angles(cap(names="ch%d")).items()
    ]
    (tmp_path / "cap.bvef").write_text(f"<Electrodes>{''.join(rows)}</Electrodes>")
    np.testing.assert_allclose(placed(path, montage=str(tmp_path / "cap.bvef")), expected, atol=0.5)


def test_the_net_of_an_mff_has_the_template_fitted_to_it(expected, tmp_path):
    path = makers.mff(tmp_path, "HydroCel GSN 256 1.0", 257)
    assert np.median(np.linalg.norm(placed(path)[:256] - expected, axis=1)) < 10


def test_unknown_axes_are_settled_by_ten_twenty_names_or_refused(tmp_path):
    right = placed(bids(tmp_path, cap("biosemi64"), "CapTrak"))
    (tmp_path / "sub-1_task-nap_eeg.fif").unlink()
    np.testing.assert_allclose(placed(path := bids(tmp_path, cap("biosemi64", ALS), "Other")), right, atol=0.1)
    path.unlink()
    path = bids(tmp_path, cap(turn=ALS, names="ch%d"), "Other")
    with pytest.raises(InputError, match=r"which way the axes.*--head none"):
        placed(path)
    assert len(plan_input(open_recording(path, None, (), print).info, Options(head="none"), True, print).sensors) == 256


def test_a_montage_that_was_set_on_an_eeglab_raw_is_left_as_it_is(tmp_path):
    raw = mne.io.read_raw_eeglab(makers.eeglab(tmp_path, cap(turn=ALS)), verbose="error").set_montage(
        "GSN-HydroCel-256"
    )
    info = plan_input(from_raw(raw).info, Options(), True, print).info
    np.testing.assert_array_equal(info["chs"][0]["loc"][:3], raw.info["chs"][0]["loc"][:3])


@pytest.fixture
def contacts(tmp_path):
    """Two contacts in MNI space, and a function that lists them for a BIDS recording in some space."""
    pial, names = template.anatomy()["pial"][0], template.anatomy()["regions"].tolist()
    wanted = ("precentral_6-lh", "superiortemporal_8-lh")
    places = np.array([pial[template.anatomy()["region_of"][0] == names.index(name)].mean(0) for name in wanted])

    def listed(system, shift=0.0):
        table = dict(zip(("G1", "LT2"), (places + shift) / 10, strict=True))
        write_table(
            tmp_path / f"sub-1_space-{system}_electrodes.tsv",
            table,
            iEEGCoordinateSystem=system,
            iEEGCoordinateUnits="cm",
        )

    return save(tmp_path / "sub-1_task-nap_ieeg.fif", ["G1", "LT2"], "seeg"), listed, places, wanted


def test_bids_contacts_are_labelled_in_a_templates_space_and_not_in_their_own(contacts, tmp_path):
    (path, listed, places, wanted), notes = contacts, []

    def plan(**options):
        return plan_input(open_recording(path, None, (), print).info, Options(**options), True, notes.append)

    listed("ACPC", 3.0)
    assert plan().prepared is None and any("space ACPC" in note and "--subject" in note for note in notes)
    with pytest.raises(InputError, match="space ACPC"):
        plan(electrodes=tmp_path / "sub-1_space-ACPC_electrodes.tsv")
    listed("MNI152NLin2009aSym")
    assert plan().prepared.heads["eeg"].regions == wanted and plan(head="none").prepared is None
    np.testing.assert_allclose(plan().prepared.heads["eeg"].positions, places)


@pytest.mark.parametrize("system", ["ScanRAS", "MNI305"])
def test_bids_contacts_reach_a_subjects_surfaces(system, contacts, cli, monkeypatch):
    """The subject is the template moved by `shift`, and the middle of its MR image is not the scanner's origin."""
    (path, listed, places, wanted), shift, middle = contacts, np.array([0, 10.0, -20]), np.array([5.0, -30, 15])
    anatomy, folder = template.anatomy(), Path("subjects/anna")
    for side, pial, triangles in zip(("lh", "rh"), anatomy["pial"], anatomy["white_triangles"], strict=True):
        surfaces = {"pial": pial + shift, "white": pial + shift, "sphere.reg": template.icosahedron(5)[0] * 100}
        template.write_surfaces(
            folder, {f"surf/{side}.{name}": (points, triangles) for name, points in surfaces.items()}
        )
    (folder / "mri" / "transforms").mkdir(parents=True)
    affine = nibabel.affines.from_matvec(np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]]), np.add(middle, (1, -1, 1)))
    nibabel.MGHImage(np.zeros((2, 2, 2), "u1"), affine).to_filename(folder / "mri" / "orig.mgz")
    rows = [" ".join(map(str, row)) for row in np.column_stack([np.eye(3), -shift - middle])]
    (folder / "mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\nLinear_Transform =\n" + "\n".join(rows) + ";\n"
    )
    listed(system, shift + middle if system == "ScanRAS" else 0.0)
    monkeypatch.setattr("spindlecast.runner.prepare.draw", lambda *_: None)  # which takes seconds

    cli("prepare", path, "--subject", "anna", "--subjects-dir", "subjects", "--out", "anna.head")

    head = load_head("anna.head").heads["eeg"]
    np.testing.assert_allclose(head.positions, places + shift, atol=0.01)
    assert head.regions == wanted
