"""Where the slow waves of a modality with a head are read, if its EEG has a reference: at the electrodes.

A region shows a wide wave faintly and either way up. Published protocols aim at an electrode against the mastoids, and
the stager goes by the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.detectors.sites import Sites
from spindlecast.inverse.head import Head
from spindlecast.inverse.places import CENTRE

LOWEST_DEG = 30.0  # above the level of the ears. Nearer to the mastoids, slow waves are small or upside down


class WaveElectrodes(NamedTuple):
    sites: Sites  # each has the region that lies under it as its label
    of_regions: Array  # (n_regions,): the electrode whose slow waves stand for each region's
    polarity: Array  # (n_electrodes,): 1 where the up state is surely positive, and less towards the ears


def wave_electrodes(head: Head, modality: str, names: Sequence[str], places: Array) -> WaveElectrodes:
    """places: (n_electrodes, 3) in metres in head coordinates, NaN where unknown.

    Slow waves are so wide that directions from the middle of the head will do to pair electrodes with regions.
    """
    towards = np.nan_to_num(_directions(places - CENTRE))
    outwards = head.positions - head.positions.mean(0)
    is_high = towards[:, 2] >= np.sin(np.radians(LOWEST_DEG))
    likeness = towards @ _directions(outwards).T
    beneath = (likeness + 0.2 * np.linalg.norm(outwards, axis=1) / np.abs(outwards).max()).argmax(1)  # not a deep one
    sites = Sites(modality, tuple(names), [head.regions[region] for region in beneath])
    return WaveElectrodes(sites, (likeness + 2 * is_high[:, None]).argmax(0), np.where(is_high, 1.0, 0.5))


def _directions(points: Array) -> Array:
    return points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-30)
