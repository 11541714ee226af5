"""A map of the sensors, for a run without a head."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.maps.atlas import NO_SITE, NOTHING, Atlas

SIZE = 640  # pixels of one head
MOST_NAMED = 32
TITLES = {"µV": "EEG", "fT": "magnetometers", "fT/cm": "gradiometers"}


def scalp_atlas(names: Sequence[str], units: Sequence[str], places: Sequence[tuple[float, float] | None]) -> Atlas:
    """A head for each kind of sensor. Sensors with no known place lie in a grid, with no head about them."""
    groups: dict[str, list[int]] = {}
    for site, (unit, place) in enumerate(zip(units, places, strict=True)):
        groups.setdefault(TITLES.get(unit, unit) if place else "place unknown", []).append(site)
    across = min(len(groups), 2)
    shape = -(-len(groups) // across) * SIZE, across * SIZE
    sites, light, centres = np.full(shape, NOTHING), np.zeros(shape), np.zeros((len(names), 2))
    pixels, captions = np.mgrid[:SIZE, :SIZE][::-1].reshape(2, -1).T, []
    for number, (title, members) in enumerate(groups.items()):
        top, left = number // across * SIZE, number % across * SIZE
        points, ground = (
            _on_head(np.array([places[site] for site in members]), pixels)
            if places[members[0]]
            else _in_grid(len(members))
        )
        gaps = KDTree(points).query(points, 2)[0][:, 1]
        radius = float(np.clip(0.47 * np.median(gaps), 5, 0.065 * SIZE))
        distance, nearest = KDTree(points).query(pixels, distance_upper_bound=radius)
        cell, hit = np.s_[top : top + SIZE, left : left + SIZE], np.isfinite(distance)
        sites[cell] = np.where(hit, np.append(members, 0)[nearest], np.where(ground > 0, NO_SITE, NOTHING)).reshape(
            SIZE, SIZE
        )
        light[cell] = np.where(hit, 0.9, ground).reshape(SIZE, SIZE)
        centres[members] = points + np.array([left, top])
        captions.append((left + SIZE / 2, top + 0.97 * SIZE, title))
    labels = [(x, y, name) for (x, y), name in zip(centres.tolist(), names, strict=True)] * (len(names) <= MOST_NAMED)
    return Atlas(sites, light, lambda site, _: (centres[site, 0], centres[site, 1], 0.0), captions, labels, flat=True)


def _on_head(places: Array, pixels: Array) -> tuple[Array, Array]:
    """The sensors' pixels, and the light of a head with nose and ears."""
    centre, radius = np.array([0.5, 0.49]) * SIZE, 0.42 * SIZE
    twins = np.array([(places[:index] == place).all(1).sum() for index, place in enumerate(places)])
    places = places + np.outer(twins, [0.075, 0])  # as the two gradiometers of one place
    points = centre + places * [1, -1] * 0.9 * radius / max(np.linalg.norm(places, axis=1).max(), 1.0)
    x, y = ((pixels - centre) / radius).T
    nose = (y < 0) & (y > -1.12 + 1.1 * np.abs(x))
    ears = np.hypot((np.abs(x) - 1) / 0.07, y / 0.2) < 1
    return points, np.where(np.hypot(x, y) < 0.99, 0.22, 0.6 * ((np.hypot(x, y) < 1) | nose & (np.abs(x) < 0.2) | ears))


def _in_grid(n_sites: int) -> tuple[Array, Array]:
    across = int(np.ceil(np.sqrt(n_sites)))
    rows, columns = np.divmod(np.arange(n_sites), across)
    return SIZE * (0.05 + 0.86 * (np.column_stack([columns, rows]) + 0.5) / across), np.zeros(SIZE * SIZE)
