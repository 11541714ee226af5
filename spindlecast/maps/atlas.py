"""A picture of the sites that is worked out once, and then only coloured."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from spindlecast.block import Array

SHADES = 32
RAMP = np.array([(154, 163, 177), (143, 111, 201), (224, 96, 90), (255, 166, 43), (255, 243, 163)])
NOTHING, NO_SITE = -2, -1


@dataclass(frozen=True, eq=False)
class Atlas:
    """sites: each pixel's site, NO_SITE, or NOTHING. light: from 0 to 1. captions, names: (x, y, text), in pixels.

    spot: gives the pixel of a site, or of a place in mm if there is one; and the pixels in a mm.
    """

    sites: Array
    light: Array
    spot: Callable[[int, tuple[float, float, float] | None], tuple[float, float, float]]
    captions: list[tuple[float, float, str]]
    names: list[tuple[float, float, str]] = field(default_factory=list)
    flat: bool = False  # a diagram of sensors, and no shaded brain

    def codes(self) -> Array:
        """For each pixel, its row in the table that `shaded` makes."""
        return ((self.sites + 2) * SHADES + (self.light.clip(0, 1) * (SHADES - 1)).round()).astype(np.intp)


def shaded(levels: Array, background: Array) -> Array:
    """Every site's level, from 0 to 1, in every shade, as 0xffRRGGBB. background: (r, g, b)."""
    colours = np.column_stack([np.interp(levels, np.linspace(0, 1, len(RAMP)), own) for own in RAMP.T])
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
