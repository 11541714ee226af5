"""The packed template anatomy, as MNE's source space, transform and BEM. `data/NOTICE` has its terms."""

import tempfile
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import mne
import numpy as np

from spindlecast.block import Array
from spindlecast.inverse.cache import cached, digest

SUBJECT = "fsaverage5"
LAYERS = ("inner_skull", "outer_skull", "outer_skin")
CONDUCTIVITY = (0.3, 0.006, 0.3)  # S/m


@dataclass(frozen=True, eq=False)
class Parcellation:
    """Regions of the cortex. region_of: for each hemisphere, each surface vertex's index in `names`, or -1."""

    names: tuple[str, ...]
    region_of: tuple[Array, Array]

    def of_sources(self, vertices: list[Array]) -> Array:
        """The region of each dipole, given the two hemispheres' vertex numbers."""
        return np.concatenate([regions[used] for regions, used in zip(self.region_of, vertices, strict=True)])


@cache
def anatomy() -> dict[str, Array]:
    """The arrays that scripts/pack_template.py wrote. Lengths are in mm."""
    with files("spindlecast.inverse").joinpath("data", f"{SUBJECT}.npz").open("rb") as file, np.load(file) as packed:
        return dict(packed)


def anatomy_digest() -> str:
    return digest(CONDUCTIVITY, *anatomy().values())


def parcellation() -> Parcellation:
    left, right = anatomy()["region_of"]
    return Parcellation(tuple(anatomy()["regions"].tolist()), (left, right))


def head_to_mri() -> mne.Transform:
    return mne.Transform("head", "mri", anatomy()["head_to_mri"])


def _write_surfaces(folder: Path, surfaces: dict[str, tuple[Array, Array]]) -> None:
    """MNE builds its models from a FreeSurfer subject's folder only."""
    for name, (points, triangles) in surfaces.items():
        path = folder / SUBJECT / name
        path.parent.mkdir(parents=True, exist_ok=True)
        mne.write_surface(path, points, triangles.astype(np.int32))


def source_space() -> mne.SourceSpaces:
    """All 20,484 vertices of the white surface."""
    pairs = zip(anatomy()["white"], anatomy()["white_triangles"], strict=True)
    with tempfile.TemporaryDirectory() as folder:
        _write_surfaces(Path(folder), dict(zip(("surf/lh.white", "surf/rh.white"), pairs, strict=True)))
        return mne.setup_source_space(SUBJECT, spacing="all", subjects_dir=folder, add_dist=False)


def bem() -> mne.bem.ConductorModel:
    """Three layers of 642 vertices each."""

    def solve(path: Path) -> None:
        layers = zip(LAYERS, anatomy()["layers"], strict=True)
        with tempfile.TemporaryDirectory() as folder:
            _write_surfaces(
                Path(folder), {f"bem/{name}.surf": (points, anatomy()["layer_triangles"]) for name, points in layers}
            )
            model = mne.make_bem_model(SUBJECT, ico=None, conductivity=CONDUCTIVITY, subjects_dir=folder)
        mne.write_bem_solution(path, mne.make_bem_solution(model))

    return cached(f"{anatomy_digest()}-bem-sol.fif", solve, mne.read_bem_solution)
