"""Draws docs/real-places.png: where real slow and fast spindles are placed, beside their maps on the scalp."""

from pathlib import Path

import matplotlib
import mne
import numpy as np
from matplotlib.figure import Figure

from benchmarks.sleep import places, recordings
from spindlecast import template_head
from spindlecast.maps.atlas import Patch
from spindlecast.maps.brain import brain_atlas
from spindlecast.report import drawing

PATH = Path(__file__).parents[2] / "docs" / "real-places.png"
CLASSES = {"slow, 9-12 Hz": (9, 12), "fast, 12-13 Hz": (12, 13), "fast, 13-16 Hz": (13, 16.01)}


def draw(data):
    raws = places.sleep(data)
    head = template_head(raws[0].info)
    atlas = brain_atlas(head.positions, head.locator.positions.astype(float), head.locator.regions)
    events = [(raw, event) for raw in raws for event in recordings.as_sleep(raw).events.itertuples()]
    info = raws[0].info.copy().set_montage("fsaverage_1005")
    with matplotlib.rc_context(drawing.STYLE):
        figure = Figure((11, 5.6), layout="constrained")
        tops, bottoms = figure.subplots(2, len(CLASSES), height_ratios=(3, 2))
        for (name, (low, high)), top, bottom in zip(CLASSES.items(), tops, bottoms, strict=True):
            chosen = [(raw, event) for raw, event in events if low <= event.frequency < high]
            patches = [[Patch(s.x, s.y, s.z, s.width) for s in event.sources] for _, event in chosen]
            cover = np.mean([np.any([patch.covers(head.positions) for patch in some], 0) for some in patches], 0)
            drawing.show_atlas(top, atlas, drawing.painted(atlas, cover / cover.max()))
            y = np.median([event.y for _, event in chosen])
            top.set_title(
                f"{name}: {len(chosen)} events, median y {y:+.0f} mm\nyellow: in {cover.max():.0%} of patches"
            )
            shares = 100 * np.mean([places.scalp_map(raw, event) for raw, event in chosen], 0)
            image, _ = mne.viz.plot_topomap(shares, info, axes=bottom, show=False, cmap="viridis", vlim=(1, 10))
        figure.colorbar(
            image, ax=bottoms, anchor=(0, 0.5), panchor=False, label="% of the power at an electrode", shrink=0.8
        )
        figure.savefig(PATH, dpi=100)
    return PATH
