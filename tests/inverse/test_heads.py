import re

import mne
import numpy as np
import pytest

from spindlecast import InputError
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.coregistration import Coregistration
from spindlecast.inverse.anatomy.placement import place_electrodes
from spindlecast.inverse.anatomy.template import standard_positions
from spindlecast.inverse.cache import cached_arrays
from spindlecast.inverse.heads import template_heads
from spindlecast.inverse.recipe import Recipe
from tests.support import eeg_info

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"


def choose(names, forced=False, info=None):
    said, steps = [], []
    prepared = template_heads(info or eeg_info(200, names), names, (), Recipe(), forced, said.append, steps.append)
    return prepared and prepared.heads["eeg"], " ".join(said), steps


def test_the_template_has_448_regions_of_similar_size_in_the_68_gyri():
    anatomy, names = template.anatomy(), template.anatomy()["regions"].tolist()
    areas = np.zeros(448)
    for points, triangles, region_of in zip(*map(anatomy.get, ("white", "white_triangles", "region_of")), strict=True):
        a, b, c = points[triangles].transpose(1, 0, 2)
        regions = region_of[triangles[:, 0]]
        np.add.at(areas, regions[regions >= 0], np.linalg.norm(np.cross(b - a, c - a), axis=1)[regions >= 0] / 2)

    assert len(set(names)) == 448 and "precentral_3-lh" in names
    assert len({re.sub(r"_\d+", "", name) for name in names}) == 68
    assert areas.std() / areas.mean() < 0.15


def test_19_named_electrodes_get_the_template_built_once():
    head, said, steps = choose(TEN_TWENTY.split())
    again, _, no_steps = choose(TEN_TWENTY.split())

    assert head.matrix.shape == (448, 19) and "T3 at T7" in said
    assert len(steps) == 3 and not no_steps
    np.testing.assert_array_equal(again.matrix, head.matrix)
    assert np.abs(head.matrix.sum(1)).max() < 1e-5 * np.abs(head.matrix).max()  # blind to the reference
    assert all(
        (x < 3 if name.endswith("lh") else x > -3) for name, x in zip(head.regions, head.positions[:, 0], strict=True)
    )


@pytest.mark.parametrize(
    "names",
    [
        TEN_TWENTY.split()[:18],
        [f"{a}-{b}" for a, b in zip(TEN_TWENTY.split(), np.roll(TEN_TWENTY.split(), 1), strict=True)],
        [f"{bank}{number}" for bank in "ABCDEFGH" for number in range(1, 33)],
    ],
    ids=["too few", "bipolar", "numbered cap"],
)
def test_other_montages_fall_back_to_sensors_and_say_so(names):
    head, said, _ = choose(names)
    assert head is None and "No cortical labels" in said


def test_the_template_cannot_be_forced_on_one_channel():
    with pytest.raises(InputError, match="--head none"):
        choose(["Cz"], forced=True)


@pytest.mark.parametrize(("scale", "words"), [(1.02, "that the input gives"), (1000, "off the template's scalp")])
def test_a_files_positions_are_used_if_they_fit_the_scalp(scale, words):
    standard, said = {name: standard_positions()[name] for name in ("Fz", "Cz", "Pz", "C3")}, []
    info = eeg_info(200, standard)
    for channel in info["chs"]:
        channel["loc"][:3] = standard[channel["ch_name"]] * scale

    placed = place_electrodes(info, list(standard), Coregistration(template.head_to_mri()), said.append)

    assert words in said[0]
    np.testing.assert_allclose(placed["Cz"], standard["Cz"] * (scale if scale < 2 else 1))


def test_meg_without_geometry_is_refused_by_name():
    info = mne.create_info(30, 200.0, "mag")
    with pytest.raises(InputError, match=r"MEG has no geometry.*--geometry"):
        choose(info["ch_names"], info=info)


def test_a_damaged_or_unusable_cache_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "thing.npz").write_text("damaged")
    for folder in (tmp_path, tmp_path / "thing.npz" / "below a file"):
        monkeypatch.setenv("SPINDLECAST_CACHE", str(folder))
        assert cached_arrays("thing", lambda: {"a": np.arange(3)})["a"].tolist() == [0, 1, 2]
    monkeypatch.setenv("SPINDLECAST_CACHE", str(tmp_path))
    assert cached_arrays("thing", dict)["a"].tolist() == [0, 1, 2]
