"""The packed template anatomy, as MNE's source space, transform and BEM. `data/NOTICE` has its terms."""

import tempfile
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.cache import cached, digest
from spindlecast.sensors.names import MONTAGE

SUBJECT = "fsaverage5"
LAYERS = ("inner_skull", "outer_skull", "outer_skin")
CONDUCTIVITY = (0.3, 0.006, 0.3)  # S/m
MNE_DATA = Path(mne.__file__).parent / "data"


@cache
def anatomy() -> dict[str, Array]:
    """The arrays that scripts/pack_template.py wrote. Lengths are in mm."""
    with files("spindlecast.inverse").joinpath("data", f"{SUBJECT}.npz").open("rb") as file, np.load(file) as packed:
        return dict(packed)


def anatomy_digest() -> str:
    return digest(CONDUCTIVITY, *anatomy().values())


def head_to_mri() -> mne.Transform:
    return mne.Transform("head", "mri", anatomy()["head_to_mri"])


@cache
def standard_positions() -> dict[str, Array]:
    """The 10-05 electrodes on the template, in metres in head coordinates."""
    return mne.channels.transform_to_head(mne.channels.make_standard_montage(MONTAGE)).get_positions()["ch_pos"]


def icosahedron(grade: int) -> tuple[Array, Array]:
    """Unit vertices and triangles. Grade 5 is the registered sphere of fsaverage5, vertex for vertex."""
    surface = mne.read_bem_surfaces(MNE_DATA / "icos.fif.gz", s_id=9000 + grade)
    return surface["rr"], surface["tris"]


def write_surfaces(folder: Path, surfaces: dict[str, tuple[Array, Array]]) -> None:
    """MNE builds its models from a FreeSurfer subject's folder only."""
    for name, (points, triangles) in surfaces.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        mne.write_surface(path, points, triangles.astype(np.int32))


def source_space(surface: str | Array = "white", scale: float = 1.0) -> mne.SourceSpaces:
    """All 20,484 vertices of the white or the pial surface, or of one that is given as (2, 10242, 3) in mm."""
    points = anatomy()[surface] if isinstance(surface, str) else surface
    pairs = zip(points * scale, anatomy()["white_triangles"], strict=True)
    with tempfile.TemporaryDirectory() as folder:
        write_surfaces(Path(folder, SUBJECT), dict(zip(("surf/lh.white", "surf/rh.white"), pairs, strict=True)))
        return mne.setup_source_space(SUBJECT, spacing="all", subjects_dir=folder, add_dist=False)


def solve_bem(layers: Array, triangles: Array, conductivity: Sequence[float]) -> mne.bem.ConductorModel:
    """layers: the vertices of inner skull, outer skull and skin, in mm. The solution is cached."""

    def solve(path: Path) -> None:
        surfaces = {f"bem/{name}.surf": (points, triangles) for name, points in zip(LAYERS, layers, strict=True)}
        with tempfile.TemporaryDirectory() as folder:
            write_surfaces(Path(folder, SUBJECT), surfaces)
            model = mne.make_bem_model(SUBJECT, ico=None, conductivity=conductivity, subjects_dir=folder)
        mne.write_bem_solution(path, mne.make_bem_solution(model))

    return cached(f"{digest(layers, triangles, conductivity)}-bem-sol.fif", solve, mne.read_bem_solution)


def bem(scale: float = 1.0, conductivity: Sequence[float] = CONDUCTIVITY) -> mne.bem.ConductorModel:
    """Three layers of 642 vertices each. The solution holds only solid angles, so it serves at any scale."""
    model = solve_bem(anatomy()["layers"], anatomy()["layer_triangles"], conductivity)
    for surface in model["surfs"]:
        surface["rr"] = surface["rr"] * scale
        mne.surface.complete_surface_info(surface, copy=False)
    return model
