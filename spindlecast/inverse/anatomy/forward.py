"""Forward models: on the template, on a FreeSurfer subject, or from a file."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from spindlecast.base.errors import InputError, listed
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.coregistration import Coregistration, check_transform
from spindlecast.inverse.anatomy.model import SourceModel
from spindlecast.inverse.anatomy.regions import Cortex, find_regions
from spindlecast.inverse.cache import digest
from spindlecast.inverse.quiet import refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say

MOST_VERTICES = 11_000  # of a hemisphere; a finer surface is thinned to ico-5
MOVED_MM = 5.0

_latest: dict[str, mne.Forward] = {}  # a simulation and the head that then searches it share one model


def geometry_digest(info: mne.Info, fit: Coregistration) -> str:
    kinds = [(channel["ch_name"], int(channel["kind"]), int(channel["coil_type"])) for channel in info["chs"]]
    places = np.nan_to_num([channel["loc"] for channel in info["chs"]]).round(5) + 0.0
    helmet = info["dev_head_t"]["trans"].round(5) + 0.0 if len(mne.pick_types(info, meg=True, exclude=())) else None
    return digest(template.anatomy_digest(), kinds, places, helmet, fit.trans["trans"], fit.scale)


def template_model(info: mne.Info, fit: Coregistration, recipe: Recipe, progress: Say) -> SourceModel:
    key = geometry_digest(info, fit)
    sources = template.source_space(scale=fit.scale)
    find_regions(Cortex.of(sources, recipe.subjects), recipe.annotation, recipe.labels)  # refuse before the slow part
    if key not in _latest:
        progress("Head: skull and scalp (BEM)")
        bem = template.bem(fit.scale)
        _latest.clear()
        _latest[key] = solve_forward(info, fit.trans, sources, bem, progress)
    origin = "the template (fsaverage5, three-layer BEM)"
    return _on_surface(_latest[key], recipe, origin, fit.scale, template.anatomy()["layers"][-1])


def solve_forward(
    info: mne.Info, trans: mne.Transform, sources: mne.SourceSpaces, bem: mne.bem.ConductorModel, progress: Say
) -> mne.Forward:
    progress(f"Head: forward model for {info['nchan']} sensors")
    with refusing(
        "These sensors do not fit the head", "Check the head position, the digitised points and the transform"
    ):
        return mne.make_forward_solution(info, trans, sources, bem)


def _on_surface(
    operator: mne.Forward, recipe: Recipe, origin: str, scale: float = 1.0, scalp: np.ndarray | None = None
) -> SourceModel:
    if operator["src"].kind != "surface":
        raise InputError(f"{origin} has {operator['src'].kind} sources. Give one on the cortical surface.")
    regions = find_regions(Cortex.of(operator["src"], recipe.subjects), recipe.annotation, recipe.labels)
    return SourceModel(operator, regions, origin, scale, scalp)


def subject_folder(recipe: Recipe) -> Path:
    folder = (recipe.subjects or Path()) / str(recipe.subject)
    if not all((folder / "surf" / f"{side}.white").is_file() for side in ("lh", "rh")):
        raise InputError(f"{folder} has no surf/lh.white and rh.white. Check --subject and --subjects-dir.")
    return folder


def subject_model(info: mne.Info, recipe: Recipe, progress: Say) -> SourceModel:
    folder = subject_folder(recipe)
    recipe = recipe.model_copy(update={"subjects_dir": folder.parent})
    if recipe.trans is None:
        raise InputError("A subject's head needs its coregistration. Add --trans FILE-trans.fif.")
    with refusing(f"{recipe.trans} is not a transform", "Give the -trans.fif that mne coreg saves"):
        trans = mne.read_trans(recipe.trans)
    if (trans["from"], trans["to"]) == (FIFF.FIFFV_COORD_MRI, FIFF.FIFFV_COORD_HEAD):
        trans = mne.transforms.invert_transform(trans)
    if (trans["from"], trans["to"]) != (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI):
        raise InputError(
            f"The transform {recipe.trans} is not between head and MRI. Give the one that mne coreg saves."
        )

    progress("Head: skull and scalp (BEM)")
    bem = _subject_bem(folder, recipe.bem)
    if len(bem["surfs"]) < 3 and len(mne.pick_types(info, eeg=True, exclude=())):
        raise InputError("EEG needs a BEM of three layers, and this has one. Give another --bem, or --modality meg.")
    skin = bem["surfs"][0]
    scalp = (skin["rr"] * 1e3, skin["tris"]) if len(bem["surfs"]) == 3 else None
    check_transform(trans, str(recipe.trans), info, scalp)

    with refusing(f"The cortex of {folder} cannot be read", "Give a subject that FreeSurfer's recon-all has finished"):
        fine = len(mne.read_surface(folder / "surf" / "lh.white")[0]) > MOST_VERTICES
        sources = mne.setup_source_space(
            folder.name, "ico5" if fine else "all", subjects_dir=folder.parent, add_dist=False
        )
    find_regions(Cortex.of(sources, folder.parent), recipe.annotation, recipe.labels)
    forward = solve_forward(info, trans, sources, bem, progress)
    if forward["nsource"] < 0.9 * sum(hemi["nuse"] for hemi in sources):
        raise InputError(
            f"Much of the cortex of {folder.name} lies outside the BEM's skull. Give that subject's --bem."
        )
    return _on_surface(forward, recipe, f"subject {folder.name}", scalp=skin["rr"] * 1e3)


def _subject_bem(folder: Path, path: Path | None) -> mne.bem.ConductorModel:
    """The given file; else the folder's one solution; else solved from its surfaces."""
    solutions = sorted((folder / "bem").glob("*-bem-sol.fif"))
    if path is None and len(solutions) > 1:
        raise InputError(f"{folder} has several BEMs: {listed([file.name for file in solutions])}. Choose with --bem.")
    path = path or next(iter(solutions), None)
    with refusing(f"No BEM can be read from {path or folder / 'bem'}", "Give a -bem.fif or -bem-sol.fif with --bem"):
        if path is None:
            return mne.make_bem_solution(mne.make_bem_model(folder.name, 3, template.CONDUCTIVITY, folder.parent))
        if path.name.endswith("-sol.fif"):
            return mne.read_bem_solution(path)
        return mne.make_bem_solution(mne.read_bem_surfaces(path))


def forward_model(info: mne.Info, recipe: Recipe, say: Say) -> SourceModel:
    with refusing(f"{recipe.forward} is not an MNE forward model", "Give a -fwd.fif file"):
        forward = mne.read_forward_solution(recipe.forward)
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    if missing := [
        name for name, kind in types if kind != "ref_meg" and name not in [*forward.ch_names, *info["bads"]]
    ]:
        raise InputError(
            f"The forward model {recipe.forward} lacks {listed(missing)}. Give this recording's, or use --channels."
        )
    if (
        len(mne.pick_types(info, meg=True))
        and (moved := head_shift(info["dev_head_t"], forward["info"]["dev_head_t"])) > MOVED_MM
    ):
        say(f"The sleeper lies {moved:.0f} mm from the forward model's position; labels will be as far off.")
    return _on_surface(forward, recipe, Path(str(recipe.forward)).name)


def inverse_model(recipe: Recipe) -> SourceModel:
    with refusing(f"{recipe.inverse} is not an MNE inverse operator", "Give a -inv.fif file"):
        inverse = mne.minimum_norm.read_inverse_operator(recipe.inverse)
    return _on_surface(inverse, recipe, Path(str(recipe.inverse)).name)


def head_shift(one: mne.Transform | None, other: mne.Transform | None) -> float:
    """How far, in mm, the cortex moves at most between two positions in the helmet; 0 if one is unknown."""
    if one is None or other is None:
        return 0.0
    points = np.vstack([np.eye(3), -np.eye(3)]) * 0.06 + (0, 0, 0.04)
    places = [mne.transforms.apply_trans(mne.transforms.invert_transform(trans), points) for trans in (one, other)]
    return float(np.linalg.norm(places[0] - places[1], axis=1).max() * 1e3)
