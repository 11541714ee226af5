"""A mouse's head, from a brain volume or mesh, a label volume and a table of electrodes.

A mouse MRI shows no skull, so skull and skin are made up about the brain. The model is solved at ten times the size
and a tenth of the conductivity, as in the mouse study of 2017 (doi 10.5607/en.2017.26.6.362): MNE's tolerances are
made for human heads. Lengths in here are the real ones, in mm.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import ConvexHull, KDTree

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.textfile import open_text, read_rows
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.coregistration import distance_to
from spindlecast.inverse.anatomy.forward import solve_forward
from spindlecast.inverse.anatomy.model import SourceModel
from spindlecast.inverse.anatomy.regions import Regions
from spindlecast.inverse.quiet import refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say
from spindlecast.sensors.electrode_table import read_electrodes

SCALE = 10.0
CONDUCTIVITY = (0.033, 0.00042, 0.033)
LAYERS_MM = (0.3, 0.6, 0.9)  # inner skull, outer skull and skin, beyond the brain's convex hull
GRID_MM = 0.4
LENGTHS_MM = (8.0, 30.0)  # of a mouse's or a rat's brain
NEAR_SKIN_MM = 1.5


@dataclass(frozen=True, eq=False)
class Mouse:
    """electrodes: in metres at ten times the size, for MNE. points, normals: the dipoles."""

    layers: Array
    triangles: Array
    electrodes: dict[str, Array]
    points: Array
    normals: Array
    regions: Regions

    def model(self, info: mne.Info, origin: str, progress: Say) -> SourceModel:
        progress("Head: skull and skin (BEM)")
        bem = template.solve_bem(self.layers * SCALE, self.triangles, CONDUCTIVITY)
        sources = mne.setup_volume_source_space(pos={"rr": self.points * SCALE / 1e3, "nn": self.normals})
        forward = solve_forward(info, mne.Transform("head", "mri"), sources, bem, progress)
        regions = Regions(self.regions.names, self.regions.of[forward["src"][0]["vertno"]], self.regions.origin)
        return SourceModel(forward, regions, origin, SCALE, self.layers[-1])


def read_mouse(recipe: Recipe, channels: Sequence[str], say: Say) -> Mouse:
    assert recipe.brain and recipe.label_volume and recipe.electrodes
    brain, voxels = _brain_points(recipe.brain)
    factor = _size_factor(brain, recipe.brain, say)
    hull, (directions, triangles) = ConvexHull(brain * factor), template.icosahedron(3)
    corners = hull.points[hull.vertices]
    centre, rays = (corners.max(0) + corners.min(0)) / 2, directions * np.ptp(corners, axis=0)
    facing, depth = hull.equations[:, :3] @ rays.T, -(hull.equations[:, :3] @ centre + hull.equations[:, 3:].T).T
    layers = np.array(
        [centre + rays * ((depth + step) / np.maximum(facing, 1e-9)).min(0)[:, None] for step in LAYERS_MM]
    )

    points, numbers = _dipoles(recipe.label_volume, say)
    beyond = points @ hull.equations[:, :3].T + hull.equations[:, 3]
    inside = beyond.max(1) < 0
    if inside.mean() < 0.8:
        raise InputError(f"{recipe.label_volume} does not lie in {recipe.brain}. Give both in the same space.")
    titles, present = _label_names(recipe.label_names), np.unique(numbers[inside])
    names = tuple(titles.get(int(number), f"region{number}") for number in present)
    if len(set(names)) < len(names):
        raise InputError(f"{recipe.label_names} gives two labels one name. Give each its own, such as Motor_L.")
    regions = Regions(names, np.searchsorted(present, numbers[inside]), f"the labels of {recipe.label_volume.name}")
    normals = hull.equations[beyond.argmax(1), :3][inside]  # towards the nearest surface, as pyramidal cells point

    table = read_electrodes(recipe.electrodes, channels, say)
    given = np.array(list(table.values()))
    readings = {"mm": given, "metres": given * 1e3, "the brain's own mm": given * factor}
    if voxels is not None:
        readings["the brain's voxels"] = apply_affine(voxels, given) * factor
    distances = {name: np.median(distance_to(reading, layers[-1], triangles)) for name, reading in readings.items()}
    # An array that has shrunk to a point is near the skin too, wherever that point is.
    wide = [
        name
        for name, reading in readings.items()
        if np.ptp(reading, axis=0).max() > 0.2 * np.ptp(corners, axis=0).min()
    ]
    reading = min(wide or readings, key=lambda name: distances[name])
    if distances[reading] > NEAR_SKIN_MM or not wide:
        raise InputError(f"The electrodes of {recipe.electrodes} are not on this head. Give mm or voxels of the brain.")
    say(f"{len(table)} electrode(s) placed in {reading}, {distances[reading]:.1f} mm from the made-up skin.")
    electrodes = dict(zip(table, readings[reading] * SCALE / 1e3, strict=True))
    return Mouse(layers, triangles, electrodes, points[inside], normals, regions)


def _brain_points(path: Path) -> tuple[Array, Array | None]:
    """The points of a volume's voxels above zero and its affine, or the vertices of a mesh."""
    with refusing(f"{path} cannot be read as a brain", "Give a NIfTI volume, or a GIFTI, OBJ or FreeSurfer mesh"):
        if path.suffix.lower() == ".obj":
            with open_text(path, "mesh") as file:
                return np.array([line.split()[1:4] for line in file if line.startswith("v ")], float).reshape(
                    -1, 3
                ), None
        if not re.search(r"\.(nii|gii|mgz|mgh|img|hdr)(\.gz)?$", path.name):
            return mne.read_surface(path)[0], None
        image = nibabel.load(path)
        if isinstance(image, nibabel.GiftiImage):
            return image.agg_data("pointset"), None
        return apply_affine(image.affine, np.argwhere(np.squeeze(image.dataobj) > 0)), image.affine


def _size_factor(points: Array, path: Path, say: Say) -> float:
    """Mouse volumes are often stored ten times too large, so that tools for humans take them."""
    length = float(np.ptp(points, axis=0).max()) if len(points) > 3 else 0.0
    for factor in (1.0, 0.1):
        if LENGTHS_MM[0] <= length * factor <= LENGTHS_MM[1]:
            if factor != 1:
                say(f"{path.name} measures {length:.0f} mm, and is taken to be ten times too large.")
            return factor
    raise InputError(f"The brain in {path} is {length:.3g} mm long. Give a rodent's brain without its skull, in mm.")


def _dipoles(path: Path, say: Say) -> tuple[Array, Array]:
    """A grid through the labelled voxels, and the label at each of its points."""
    with refusing(f"{path} cannot be read as a label volume", "Give a NIfTI volume of whole numbers"):
        image = nibabel.load(path)
        labels = np.squeeze(image.dataobj).round().astype(int)
        voxels = np.argwhere(labels > 0)
        points = apply_affine(image.affine, voxels)
    points = points * _size_factor(points, path, say)
    grid = np.unique(np.round(points / GRID_MM), axis=0) * GRID_MM
    distance, nearest = KDTree(points).query(grid)
    kept = distance < GRID_MM / 2
    return grid[kept], labels[tuple(voxels[nearest[kept]].T)]


def _label_names(path: Path | None) -> dict[int, str]:
    """From rows of a number and a name, or from JSON that holds {"1": "name"} or {"1": {"name": "name"}}."""
    if path is None:
        return {}
    if path.suffix.lower() == ".json":
        with open_text(path, "list of label names") as file, refusing(f"{path} is not a JSON object", "Mend it"):
            content = json.load(file)
            tables = [part for part in (content, *content.values()) if isinstance(part, dict)]
        table = max(tables, key=lambda part: sum(key.isdecimal() for key in part))
        pairs = [(key, value.get("name") if isinstance(value, dict) else value) for key, value in table.items()]
    else:
        rows = [cells[:2] for _, cells in read_rows(path, "list of label names") if len(cells) > 1]
        pairs = [(a, b) if a[:1].isdecimal() else (b, a) for a, b in rows]
    numbered = [(re.fullmatch(r"(\d+)([.,]0*)?", number), str(name or "").strip()) for number, name in pairs]
    if not (names := {int(number[1]): name for number, name in numbered if number and name}):
        raise InputError(f"{path} names no label. Give a number and a name on each line.")
    return names
