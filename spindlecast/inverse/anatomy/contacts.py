"""ECoG and depth electrodes. They need no inverse: each contact takes the name of the nearest region."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.contact_spaces import on_cortex
from spindlecast.inverse.anatomy.forward import subject_folder
from spindlecast.inverse.anatomy.regions import SIDES, Cortex, find_regions
from spindlecast.inverse.head import Head
from spindlecast.inverse.quiet import refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say
from spindlecast.sensors.electrode_table import read_electrodes

FAR_MM = 10.0


def contacts_head(channels: Sequence[str], recipe: Recipe, say: Say) -> tuple[Head, Array]:
    """The head, and the cortex that it was measured against."""
    assert recipe.electrodes is not None
    table = read_electrodes(recipe.electrodes, channels, say)
    positions = np.array(list(table.values()))
    if np.abs(positions).max() < 0.2:
        positions = positions * 1e3
        say(f"The positions in {recipe.electrodes.name} are taken to be metres.")
    positions = on_cortex(positions, recipe, say)

    if recipe.subject:
        folder = subject_folder(recipe)
        with refusing(f"The cortex of {folder} cannot be read", "Give a subject that recon-all has finished"):
            kind = "pial" if (folder / "surf" / "lh.pial").is_file() else "white"
            surfaces = [mne.read_surface(folder / "surf" / f"{side}.{kind}")[0] for side in SIDES]
    else:
        surfaces, folder = list(template.anatomy()["pial"]), (recipe.subjects or template.MNE_DATA) / "fsaverage"
    subject, sizes = recipe.subject or template.SUBJECT, [len(points) for points in surfaces]
    cortex = Cortex(subject, sizes, [np.arange(size) for size in sizes], folder)
    regions = find_regions(cortex, recipe.annotation, recipe.labels)
    points = np.concatenate(surfaces)
    distances, nearest = KDTree(points[regions.of >= 0]).query(positions)
    if np.median(KDTree(points).query(positions)[0]) > FAR_MM:
        raise InputError(
            f"The contacts of {recipe.electrodes} lie {np.median(distances):.0f} mm from the cortex of {subject}. "
            "Give MNI positions, or the subject's surface RAS with --subject."
        )
    if far := [name for name, distance in zip(table, distances, strict=True) if distance > FAR_MM]:
        say(f"Over {FAR_MM:g} mm from any region, so that the nearest one's name says little: {listed(far)}.")
    if left := [name for name in channels if name not in table]:
        say(f"Left out, having no position in {recipe.electrodes.name}: {listed(left)}.")
    names = tuple(regions.names[index] for index in regions.of[regions.of >= 0][nearest])
    source = f"the contacts of {recipe.electrodes.name} on {subject} with {regions.origin}"
    return Head(None, tuple(table), names, positions, source, "eeg", "µV"), points
