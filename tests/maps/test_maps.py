import numpy as np
import pytest

from spindlecast import template_head
from spindlecast.maps.atlas import Patch
from spindlecast.maps.brain import CAPTION, CELL, brain_atlas
from spindlecast.maps.scalp import scalp_atlas
from spindlecast.monitor.health import judge
from spindlecast.monitor.watched_run import WatchedRun
from spindlecast.stream.mqtt import wire


def view_of(x, y):
    return ("left, outer", "right, outer", "left, inner", "right, inner")[2 * (y > CELL[0] + CAPTION) + (x > CELL[1])]


@pytest.mark.parametrize("shift", [0, 7], ids=["template", "another head"])
def test_regions_are_drawn_where_they_lie(nap, shift):
    head = template_head(nap.raw.info)
    atlas = brain_atlas(head.positions + shift, head.locator.positions + shift, head.locator.regions)

    def centre(gyrus, side):
        members = [n for n, name in enumerate(head.regions) if name.startswith(gyrus) and name.endswith(side)]
        return np.median(np.nonzero(np.isin(atlas.sites, members)), axis=1)[::-1].tolist()

    assert len(np.unique(atlas.sites)) > 400
    assert [view_of(*centre(*gyrus)) for gyrus in [("supramarginal", "lh"), ("precuneus", "rh")]] == [
        "left, outer",
        "right, inner",
    ]
    assert (
        centre("parstriangularis", "lh")[0] < centre("supramarginal", "lh")[0]
    )  # from the left, the front is on the left
    assert centre("parstriangularis", "rh")[0] > centre("supramarginal", "rh")[0]
    assert centre("supramarginal", "lh")[1] < centre("middletemporal", "lh")[1]
    assert view_of(*atlas.spot(head.regions.index("precuneus_3-lh"), None)[:2]) == "left, inner"

    def drawn(*patches):
        rows, columns = np.unravel_index(atlas.outline(patches).inside, atlas.sites.shape)
        return len(rows), {view_of(x, y) for x, y in zip(columns, rows, strict=True)}

    left, right = (head.positions[head.numbers[f"supramarginal_3-{side}"]] + shift for side in ("lh", "rh"))
    (small, views), (large, _) = drawn(Patch(*left, 15)), drawn(Patch(*left, 45))
    assert "left, outer" in views and not any("right" in view for view in views) and large > 3 * small > 0
    assert drawn(Patch(*left, 15), Patch(*right, 15))[1] >= {"left, outer", "right, outer"}


def test_contacts_and_a_mouse_have_maps_of_their_own():
    contacts = brain_atlas(np.array([[-60.0, -20, 10], [45, -10, 55]]), np.empty((0, 3)), np.empty(0))
    for site, view in enumerate(["left, outer", "right, outer"]):
        assert view_of(*np.median(np.nonzero(contacts.sites == site), axis=1)[::-1].tolist()) == view
    grid = np.mgrid[-12:13, -18:19, -9:10].reshape(3, -1).T * 0.4
    dipoles = grid[np.linalg.norm(grid / [4.5, 7, 3.5], axis=1) < 1]
    mouse = brain_atlas(np.array([[0.0, -3, 2], [0, 3, 2]]), dipoles, dipoles[:, 1] > 0)
    above = mouse.sites[: CELL[0], : CELL[1]]
    assert mouse.captions[0][2] == "from above" and np.nonzero(above == 1)[1].mean() < np.nonzero(above == 0)[1].mean()


def test_every_sensor_has_a_disc_even_twins_and_those_without_a_place():
    places = [(0.0, 0.5), (-0.5, 0.0), (0.1, 0.1), (0.1, 0.1), None]
    atlas = scalp_atlas("abcde", ["µV", "µV", "fT/cm", "fT/cm", "µV"], places)
    spots = np.array([atlas.spot(site, None)[:2] for site in range(5)]).round().astype(int)
    assert atlas.sites[spots[:, 1], spots[:, 0]].tolist() == [0, 1, 2, 3, 4]
    assert spots[0, 1] < spots[1, 1] and spots[1, 0] < spots[0, 0]


def test_three_seconds_of_silence_are_an_alarm():
    nap = WatchedRun("run")
    nap.status = wire.Status("detecting", "open", "gate", 0.01, 0, 0, (), True, None, None, 1.0, (), {})
    nap.heard = nap.moved = 100.0
    assert judge(nap, True, "", 101.1).moving and judge(nap, True, "", 101.1).headline.level == "good"
    silent = judge(nap, True, "", 102.8)
    assert silent.headline.level == "alarm" and not silent.moving and silent.tiles["Triggers"].text == "?"
