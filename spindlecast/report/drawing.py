"""What the report's figures share."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from spindlecast.base.block import Array
from spindlecast.maps.atlas import NO_SITE, RAMP, Atlas, Patch, shaded

ORANGE, BLUE, GREEN, PINK, GREY = "#E69F00", "#0072B2", "#009E73", "#CC79A7", "#8f9aab"
STATUS_COLOURS = {"sent": "#D55E00", "sham": GREEN, "disarmed": "#566070"}
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names are text, even with two dollar signs
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
WIDTH = 9.6


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name in a script that the font lacks
        yield


def band_colour(band: str) -> str:
    return {"slow": ORANGE, "fast": BLUE}.get(band, PINK)


def panels(across: int, height: float = 2.7, down: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((min(WIDTH, 4.8 * across) if across > 1 else WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(down, across, squeeze=False, **options).ravel())


def painted(atlas: Atlas, levels: Array, codes: Array | None = None, patches: Sequence[Patch] = ()) -> Array:
    """An RGB image on white."""
    pixels = shaded(np.nan_to_num(levels).clip(0, 1), np.full(3, 255)).take(atlas.codes() if codes is None else codes)
    if outline := atlas.outline(patches):
        outline.draw(pixels)
    image = (pixels[..., None] >> np.array([16, 8, 0], np.uint32)).astype(np.uint8)
    if codes is None and atlas.flat:  # a head that is drawn for a dark window
        image[atlas.sites == NO_SITE] = 255 - image[atlas.sites == NO_SITE] * 0.6
    return image


def show_atlas(panel: Axes, atlas: Atlas, image: Array) -> None:
    panel.imshow(image)
    panel.set_axis_off()
    for words, colour in ((atlas.captions, "0.4"), (atlas.names, "black")):
        for x, y, text in words:
            panel.text(x, y, text.removeprefix("EEG ")[:18], ha="center", va="center", size=7, color=colour)


def patch_maps(atlas: Atlas, events: dict[str, list[Patch]], n_sites: int) -> Figure:
    """A brain for each title, with its patches."""
    down = -(-len(events) // 3)
    figure, axes = panels(3, 2.9 * down, down)
    for panel in axes:
        panel.set_axis_off()
    for panel, (title, patches) in zip(axes, events.items(), strict=False):
        show_atlas(panel, atlas, painted(atlas, np.zeros(n_sites), patches=patches))
        panel.set_title(title, size=9)
    return figure


def maps(
    atlas: Atlas,
    values: dict[str, Array],
    label: str,
    low: float = 0.0,
    width: float = WIDTH,
    make: Callable[..., Figure] = Figure,
) -> Figure:
    """Side by side, on one scale. width: the most inches. make: gives the empty figure."""
    high = max([low + 1e-9, *(float(np.nan_to_num(levels).max()) for levels in values.values())])
    across = min(len(values), 2 if len(values) == 4 else 3)
    down, shape = -(-len(values) // across), atlas.sites.shape
    width = min(width, (3.0 if shape[0] == shape[1] else 4.4) * across + 0.8)
    figure = make(figsize=(width, down * ((width - 0.8) / across * shape[0] / shape[1] + 0.3)), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False).ravel())
    for panel in axes:
        panel.set_axis_off()
    for panel, (title, sizes) in zip(axes, values.items(), strict=False):
        show_atlas(panel, atlas, painted(atlas, (sizes - low) / (high - low)))
        panel.set_title(title)
    ramp = ScalarMappable(Normalize(low, high), LinearSegmentedColormap.from_list("", RAMP / 255))
    figure.colorbar(ramp, ax=axes, label=label, shrink=0.7 / down, aspect=14)
    return figure


def reel(atlas: Atlas, levels: Array, times: Sequence[float]) -> tuple[Figure, bytes]:
    """A contact sheet, and a GIF at a fifth of the true speed."""
    codes = atlas.codes()[::2, ::2]
    images = [painted(atlas, frame, codes) for frame in levels]
    figure, axes = panels(8, 5.8, 5)
    frames = [Image.fromarray(np.pad(image, ((14, 0), (0, 0), (0, 0)), constant_values=255)) for image in images]
    for panel, image, frame, time in zip(axes, images, frames, times, strict=True):
        panel.imshow(image)
        panel.set_title(f"{1e3 * time:+.0f} ms", size=7, pad=1)
        panel.set_axis_off()
        ImageDraw.Draw(frame).text((2, 1), f"{1e3 * time:+.0f} ms", fill="black")
    frames[0].save(buffer := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=100, loop=0)
    return figure, buffer.getvalue()
