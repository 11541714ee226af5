"""A picture of the sites that is worked out once, and then only coloured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spindlecast.base.block import Array

SHADES = 32
RAMP = np.array([(154, 163, 177), (143, 111, 201), (224, 96, 90), (255, 166, 43), (255, 243, 163)])
NOTHING, NO_SITE = -2, -1
PATCH_COLOUR = (0, 214, 200)


class Patch(NamedTuple):
    """A source: its centre, and its width at half strength, in mm."""

    x: float
    y: float
    z: float
    width: float

    def covers(self, points: Array) -> Array:
        """Which of these points lie in it. Its centre may be beneath them all, so distances count from the nearest."""
        squares = np.square(points - (self.x, self.y, self.z)).sum(1)
        return squares <= squares.min() + (self.width / 2) ** 2


class Outline(NamedTuple):
    """The flat indices of pixels."""

    inside: Array
    edge: Array

    def draw(self, pixels: Array) -> None:
        """Tint and outline the patches in an image of 0xffRRGGBB."""
        flat, colour = pixels.reshape(-1), np.uint32(0xFF000000 | int.from_bytes(bytes(PATCH_COLOUR)))
        flat[self.inside] = ((flat[self.inside] & 0xFEFEFE) >> 1) + ((colour & 0xFEFEFE) >> 1) | 0xFF000000
        flat[self.edge] = colour


@dataclass(frozen=True, eq=False)
class Atlas:
    """sites: each pixel's site, NO_SITE, or NOTHING. light: from 0 to 1. captions, names: (x, y, text), in pixels.

    spot: gives the pixel of a site, or of a place in mm if there is one; and the pixels in a mm.
    covered: gives the mask of the pixels that show a patch; None for a diagram of sensors.
    """

    sites: Array
    light: Array
    spot: Callable[[int, tuple[float, float, float] | None], tuple[float, float, float]]
    captions: list[tuple[float, float, str]]
    names: list[tuple[float, float, str]] = field(default_factory=list)
    flat: bool = False  # a diagram of sensors, and no shaded brain
    covered: Callable[[Patch], Array] | None = None

    def outline(self, patches: Sequence[Patch]) -> Outline | None:
        if self.covered is None or not patches:
            return None
        covered = np.any([self.covered(patch) for patch in patches], 0)
        inside = (ndimage.uniform_filter(covered.astype(np.float32), 7) > 0.3) & (self.sites != NOTHING)
        edge = inside & (ndimage.uniform_filter(inside.astype(np.float32), 5) < 0.99)
        return Outline(np.flatnonzero(inside), np.flatnonzero(edge))

    def codes(self) -> Array:
        """For each pixel, its row in the table that `shaded` makes."""
        return ((self.sites + 2) * SHADES + (self.light.clip(0, 1) * (SHADES - 1)).round()).astype(np.intp)


def shaded(levels: Array, background: Array) -> Array:
    """Every site's level, from 0 to 1, in every shade, as 0xffRRGGBB. background: (r, g, b)."""
    colours = np.column_stack([np.interp(levels, np.linspace(0, 1, len(RAMP)), component) for component in RAMP.T])
    table = np.vstack([background, 0.7 * RAMP[0], colours])[:, None] * np.linspace(0.12, 1, SHADES)[:, None]
    table[0] = background
    return (table.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32) | 0xFF000000).ravel()


def nearest_first(shape: tuple[int, int], x: Array, y: Array, depth: Array) -> Array:
    """For each pixel, the index of the point on it that has the greatest depth; -1 for none."""
    column, row = x.round().astype(np.int64), y.round().astype(np.int64)
    inside = np.flatnonzero((column >= 0) & (column < shape[1]) & (row >= 0) & (row < shape[0]))
    rank = ((depth[inside] - depth.min()) / (np.ptp(depth) + 1e-9) * 1e6).astype(np.int64)
    best = np.full(shape[0] * shape[1], -1, np.int64)
    np.maximum.at(best, row[inside] * shape[1] + column[inside], rank << 32 | inside)
    return np.where(best < 0, -1, best & 0xFFFFFFFF).reshape(shape)
