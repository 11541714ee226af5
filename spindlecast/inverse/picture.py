"""The picture to check a head by: where the sensors lie, and how well regions can be told apart."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.inverse.head import Head
from spindlecast.inverse.prepared import Prepared
from spindlecast.sensors.units import MEG_TYPES

# A title; the axes that run rightwards and upwards and towards the viewer; the signs of the first and the last.
VIEWS = [("from the left", (1, 2, 0), -1, -1), ("from above", (0, 1, 2), 1, 1), ("from behind", (0, 2, 1), 1, -1)]
MEDIAL = ("left half, from the middle", (1, 2, 0), 1, 1)
TITLES = {"eeg": "EEG", "meg": "MEG", "both": "EEG and MEG"}
View = tuple[str, tuple[int, int, int], int, int]


def blur(prepared: Prepared, head: Head) -> Array:
    known = prepared.record.get("blur", {}).get(head.modality)
    return np.array(known) if known else head.blur(prepared.record["channels"], prepared.fields, head.positions)


def draw(prepared: Prepared, path: Path) -> None:
    heads = [head for head in prepared.heads.values() if head.matrix is not None]
    figure = Figure((15, 3.9 * (1 + len(heads))), layout="constrained")
    rows = figure.subfigures(1 + len(heads), 1, squeeze=False)[:, 0]
    first = next(iter(prepared.heads.values()))
    rows[0].suptitle(f"Head: {first.source}", parse_math=False)
    for axes, view in zip(rows[0].subplots(1, len(VIEWS)), VIEWS, strict=True):
        _sensors(axes, view, prepared)
    rows[0].legend(*axes.get_legend_handles_labels(), loc="outside right center", markerscale=1.5)

    spreads = [blur(prepared, head) for head in heads]
    for row, head, spread in zip(rows[1:], heads, spreads, strict=True):
        title = f"{TITLES[head.modality]}: how far away the activity is that each region picks up"
        row.suptitle(f"{title} (median {np.median(spread):.3g} mm)")
        points = head.locator.positions if head.locator else head.positions
        values = spread[head.locator.regions if head.locator else KDTree(head.positions).query(points)[1]]
        panels, size = row.subplots(1, len(VIEWS) + 1), 45 * (len(points) / 5000) ** -0.6
        for axes, view in zip(panels, [*VIEWS, MEDIAL], strict=True):
            shown = np.flatnonzero(points[:, 0] < np.median(points[:, 0])) if view is MEDIAL else np.arange(len(points))
            shown = shown[np.argsort(view[3] * points[shown, view[1][2]])]
            dots = axes.scatter(*_flat(axes, view, points[shown]), size, values[shown], linewidths=0, cmap="viridis_r")
            dots.set_clim(*np.percentile(np.concatenate(spreads), [1, 99]))
        row.colorbar(dots, ax=panels, label="mm; less is sharper", shrink=0.8)
    figure.savefig(path, dpi=90)


def _flat(axes: Axes, view: View, points: Array) -> tuple[Array, Array]:
    title, (across, up, _), sign, _ = view
    axes.set(title=title, aspect="equal", xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)")
    axes.xaxis.set_inverted(sign < 0)
    return points[:, across], points[:, up]


def _sensors(axes: Axes, view: View, prepared: Prepared) -> None:
    meg = np.isin(prepared.record["types"], MEG_TYPES)
    layers = [
        ("brain", prepared.cortex, "0.75", ".", 4),
        ("scalp or skull", prepared.scalp, "tan", ".", 12),
        ("MEG", prepared.sensors[meg], "tab:blue", "s", 14),
        ("electrodes", prepared.sensors[~meg], "tab:red", "o", 20),
    ]
    for label, points, colour, marker, size in layers:
        if len(points):
            axes.scatter(*_flat(axes, view, points), size, colour, marker=marker, linewidths=0, label=label)
