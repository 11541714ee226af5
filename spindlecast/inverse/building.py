"""Builds the heads of a recipe: place the sensors, clean, solve the forward model, invert, fold."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from spindlecast import __version__
from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.inverse import methods
from spindlecast.inverse.anatomy import forward, template
from spindlecast.inverse.anatomy.contacts import contacts_head
from spindlecast.inverse.anatomy.coregistration import Coregistration, fit_template
from spindlecast.inverse.anatomy.model import SourceModel
from spindlecast.inverse.anatomy.placement import given_positions, place_electrodes, place_meg, placed_info
from spindlecast.inverse.cleaning import Cleaning, clean, has_sss, meg_names
from spindlecast.inverse.fold import fold
from spindlecast.inverse.head import Head
from spindlecast.inverse.noise import noise_covariance, ranks
from spindlecast.inverse.prepared import Prepared
from spindlecast.inverse.quiet import quiet_mne, refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say, modality_of
from spindlecast.sensors.units import MEG_TYPES

if TYPE_CHECKING:
    from spindlecast.inverse.anatomy.mouse import Mouse

FEWEST_SENSORS = 4
NO_POINTS = np.empty((0, 3))


@dataclass(frozen=True, eq=False)
class PlacedSensors:
    """info: the sensors that have a place, the bad ones included. eeg, meg: the good ones."""

    info: mne.Info | None
    eeg: list[str]
    meg: list[str]
    fit: Coregistration
    mouse: "Mouse | None" = None


def place(info: mne.Info, sensors: Sequence[str], recipe: Recipe, say: Say) -> PlacedSensors:
    """The quick first step. Bad channels of the same kinds come along, to be rebuilt from their neighbours."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    kinds = {types[name] in MEG_TYPES for name in sensors}
    info = info.copy()
    info["bads"] = [name for name in info["bads"] if name not in sensors]
    names = [*sensors, *(name for name in info["bads"] if (types[name] in MEG_TYPES) in kinds)]
    fit, mouse = Coregistration(template.head_to_mri()), None
    with quiet_mne():
        if recipe.brain:
            from spindlecast.inverse.anatomy.mouse import read_mouse  # with nibabel, which a start need not wait for

            mouse = read_mouse(recipe, [name for name in sensors if types[name] == "eeg"], say)
            electrodes, meg = mouse.electrodes, []
        elif recipe.forward:  # the file knows the places; bad electrodes need theirs here, to be interpolated
            given = given_positions(info, names)
            electrodes = {name: given.get(name, np.zeros(3)) for name in sensors if types[name] == "eeg"}
            electrodes |= given if set(electrodes) <= set(given) else {}
            meg = [name for name in names if types[name] in MEG_TYPES]
        elif recipe.subject:
            electrodes, meg = given_positions(info, names), place_meg(info, names, say)
        else:
            fit = fit_template(info, say)
            electrodes, meg = place_electrodes(info, names, fit, say), place_meg(info, names, say)
        if sum(name in sensors for name in electrodes) < 2:  # the average reference of one electrode is zero
            electrodes = {}
        placed = placed_info(info, electrodes, meg) if electrodes or meg else None
    return PlacedSensors(placed, [n for n in sensors if n in electrodes], [n for n in sensors if n in meg], fit, mouse)


def check_placed(
    placed: PlacedSensors, info: mne.Info, sensors: Sequence[str], modalities: Sequence[str], say: Say
) -> None:
    """Refuse a modality whose sensors have no place."""
    for modality in modalities:
        if modality != "eeg" and len(placed.meg) < FEWEST_SENSORS:
            lacking = "the head's position in the helmet" if info["dev_head_t"] is None else "the sensors' positions"
            raise InputError(
                f"The MEG has no geometry: the input lacks {lacking}. Give a FIF recorded in this position with "
                "--geometry, a prepared --head, or use --modality eeg or --head none."
            )
        if modality != "meg" and len(placed.eeg) < (FEWEST_SENSORS if modality == "eeg" else 2):
            raise InputError(
                f"A head needs at least {FEWEST_SENSORS} electrodes with positions (on the template, 10-05 names will "
                f"do), and there are {len(placed.eeg)}. Give the positions, or search the sensors with --head none."
            )
    if left := [name for name in sensors if name not in placed.eeg and name not in placed.meg]:
        say(f"Left out of the head, having no known place or another reference: {listed(left)}.")


def build(placed: PlacedSensors, modalities: Sequence[str], recipe: Recipe, say: Say, progress: Say) -> Prepared:
    assert placed.info is not None
    with quiet_mne():
        cleaning = clean(placed.info, recipe, say)
        noise, info = noise_covariance(cleaning, recipe, say), cleaning.info
        if placed.mouse:
            model = placed.mouse.model(info, f"the mouse of {Path(str(recipe.brain)).name}", progress)
        elif recipe.forward:
            model = forward.forward_model(info, recipe, say)
        elif recipe.subject:
            model = forward.subject_model(info, recipe, progress)
        else:
            model = forward.template_model(info, placed.fit, recipe, progress)

        heads, rank = {}, {}
        for modality in modalities:
            progress(f"Head: {recipe.method} inverse for {modality.upper().replace('BOTH', 'EEG and MEG')}")
            picked = mne.pick_info(
                info, mne.pick_types(info, modality != "eeg", modality != "meg", ref_meg=modality != "eeg")
            )
            with refusing(
                "No inverse can be made of these sensors", "Check the noise covariance and the forward model"
            ):
                rank[modality] = ranks(noise, picked)
                inverse = mne.minimum_norm.make_inverse_operator(
                    picked, model.operator, noise, fixed=True, depth=None, rank=rank[modality]
                )
                heads[modality] = fold(inverse, model, cleaning, recipe, modality)
        channels = [name for name in info["ch_names"] if any(name in head.ch_names for head in heads.values())]
        record = _record(placed.info, channels, recipe, cleaning) | {"rank": rank, "scale": model.scale}
        scalp = NO_POINTS if model.scalp is None else model.scalp
        gain = _normal_gain(model, channels)
        fields, record = _by_region(gain, model), record | _blurs(heads, channels, gain, model)
    geometry = model.operator["info"] if recipe.forward else info
    return Prepared(heads, record, _sensor_points(geometry, channels, model), fields, model.positions, scalp)


def build_finished(recipe: Recipe) -> Prepared:
    """From a user's inverse operator, which has its own sensors, noise and projectors."""
    with quiet_mne():
        model = forward.inverse_model(recipe)
        inverse, channels = model.operator, list(model.operator["noise_cov"].ch_names)
        inverse_info = inverse["info"]
        types = [mne.channel_type(inverse_info, inverse_info["ch_names"].index(name)) for name in channels]
        with refusing(f"{recipe.inverse} cannot be used", "Make it with fixed=True or a loose below 1"):
            head = fold(inverse, model, None, recipe, modality_of(types))
        whitener, gain = methods.whitened(inverse)
        sizes = np.linalg.norm(whitener, axis=0)  # volts and tesla are too far apart for one pseudo-inverse
        gain = np.linalg.pinv(whitener / sizes, rtol=1e-8) @ gain[:, :, -1] / sizes[:, None]
    heads, points = {head.modality: head}, _sensor_points(inverse_info, channels, model)
    record = _record(inverse_info, channels, recipe, None) | _blurs(heads, channels, gain, model)
    return Prepared(heads, record, points, _by_region(gain, model), model.positions, NO_POINTS)


def build_contacts(info: mne.Info, sensors: Sequence[str], recipe: Recipe, say: Say) -> Prepared:
    with quiet_mne():
        head, cortex = contacts_head(sensors, recipe, say)
    record = _record(info, head.ch_names, recipe, None)
    return Prepared({"eeg": head}, record, head.positions, np.empty((len(head.ch_names), 0)), cortex, NO_POINTS)


def region_fields(model: SourceModel, channels: Sequence[str]) -> Array:
    """(n_channels, n_regions): the field of each region with all its dipoles normal to the cortex."""
    return _by_region(_normal_gain(model, channels), model)


def _normal_gain(model: SourceModel, channels: Sequence[str]) -> Array:
    fixed = mne.convert_forward_solution(model.operator, surf_ori=True, force_fixed=True)["sol"]
    return fixed["data"][[fixed["row_names"].index(name) for name in channels]]


def _blurs(heads: dict[str, Head], channels: Sequence[str], gain: Array, model: SourceModel) -> dict[str, Any]:
    """For the record, where the regions are only part of the cortex: their fields do not tell what the rest adds."""
    blurred = {} if model.regions.whole else heads
    return {"blur": {name: head.blur(channels, gain, model.positions).tolist() for name, head in blurred.items()}}


def _by_region(gain: Array, model: SourceModel) -> Array:
    return np.array([gain[:, dipoles].sum(1, dtype=float) for dipoles in model.members().values()]).T


def _sensor_points(info: mne.Info, channels: Sequence[str], model: SourceModel) -> Array:
    picks = [info["ch_names"].index(name) for name in channels]
    points = np.array([info["chs"][pick]["loc"][:3] for pick in picks])
    meg = [mne.channel_type(info, pick) in MEG_TYPES for pick in picks]
    if any(meg):
        points[meg] = mne.transforms.apply_trans(info["dev_head_t"], points[meg])
    return model.to_mri(points)


def _record(info: mne.Info, channels: Sequence[str], recipe: Recipe, cleaning: Cleaning | None) -> dict[str, Any]:
    picks = [info["ch_names"].index(name) for name in channels]
    types = [mne.channel_type(info, pick) for pick in picks]
    coils = [int(info["chs"][pick]["coil_type"]) for pick, kind in zip(picks, types, strict=True) if kind in MEG_TYPES]
    helmet = info["dev_head_t"] if coils else None
    files = {name: value for name, value in recipe if isinstance(value, Path) and value.is_file()}
    sss = None if cleaning is None or not meg_names(info) else "before" if has_sss(info) else "none"
    return {
        "version": __version__,
        "mne": mne.__version__,
        "made": datetime.now().astimezone().isoformat(timespec="seconds"),
        "recipe": recipe.model_dump(mode="json"),
        "sha256": {name: _checksum(path) for name, path in files.items()},
        "channels": list(channels),
        "types": types,
        "sss": "folded" if cleaning and cleaning.folds_sss else sss,
        "compensation": coils[0] >> 16 if coils else 0,
        "dev_head_t": None if helmet is None else helmet["trans"].tolist(),
        "projectors": [projector["desc"] for projector in cleaning.info["projs"]] if cleaning else [],
    }


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
