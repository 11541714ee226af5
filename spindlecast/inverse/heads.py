"""The ways to come by a head, and the choice among them."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from spindlecast.block import Array
from spindlecast.errors import InputError, listed
from spindlecast.inverse import template
from spindlecast.inverse.annotation import find_parcellation
from spindlecast.inverse.cache import cached_arrays, digest
from spindlecast.inverse.fold import LAMBDA2, fold
from spindlecast.inverse.forward import geometry_digest, template_inverse
from spindlecast.inverse.head import Head
from spindlecast.inverse.placement import place_electrodes, place_meg, placed_info
from spindlecast.sensors.choice import Say, choose_sensors
from spindlecast.sensors.names import find_channel

ENOUGH_ELECTRODES = 19  # for `--head auto`
FEWEST_SENSORS = 4  # for `--head template`
TEMPLATE = "the template (fsaverage5, three-layer BEM, dSPM)"


@contextmanager
def quiet_mne() -> Iterator[None]:
    """MNE's log, and its warnings about choices that are made here on purpose, would only mislead users."""
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _silent(text: str) -> None:
    pass


def template_head(info: mne.Info, channels: Sequence[str] = ()) -> Head:
    """The template's head for the named channels, or for all good EEG and MEG. It is cached on disk.

    Electrodes are placed at the info's positions if those fit the template's scalp, and else by their 10-05 names.
    """
    head = choose_head(info, choose_sensors(info, None, channels, _silent), "template", None, _silent, _silent)
    assert head is not None
    return head


def inverse_head(path: str | Path, annotation: str | Path | None = None) -> Head:
    """The head of an MNE ``-inv.fif`` on the cortical surface.

    annotation: the subject's ``lh.NAME.annot``, with ``rh.NAME.annot`` beside it. Without one, an operator on
    fsaverage takes the template's regions, and any other ``aparc`` from ``$SUBJECTS_DIR``.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no head {path}. Use --head auto, none, template, or an MNE -inv.fif file.")
    with quiet_mne():
        try:
            inverse = mne.minimum_norm.read_inverse_operator(path)
        except Exception as error:
            raise InputError(f"{path} is not an MNE inverse operator ({error}). Give a -inv.fif file.") from error
        if inverse["src"].kind != "surface":
            raise InputError(f"{path} has {inverse['src'].kind} sources. Give an operator on the cortical surface.")
        parcellation, origin = find_parcellation(inverse, Path(annotation) if annotation else None)
        try:
            return fold(inverse, parcellation, f"{path.name} with {origin}")
        except ValueError as error:
            raise InputError(f"{path} cannot be used ({error}). Make it with fixed=True or a loose below 1.") from error


def choose_head(
    info: mne.Info, sensors: Sequence[str], choice: str, annotation: Path | None, say: Say, progress: Say
) -> Head | None:
    """The head that `--head` asks for, or None to search the sensors."""
    if choice not in ("auto", "template", "none"):
        return _fitted(inverse_head(choice, annotation), info, sensors)
    if annotation is not None:
        raise InputError("--annotation belongs to an inverse operator of your own. Give that too: --head FILE-inv.fif.")
    if choice == "none":
        return None

    notes: list[str] = []
    with quiet_mne():
        electrodes, meg = place_electrodes(info, sensors, notes.append), place_meg(info, sensors, notes.append)
    if choice == "auto" and not meg and len(electrodes) < ENOUGH_ELECTRODES:
        for note in notes if len(sensors) >= ENOUGH_ELECTRODES else []:
            say(note)
        say(
            f"No cortical labels: they need placed MEG, or {ENOUGH_ELECTRODES} placed EEG electrodes with a common "
            f"reference, and there are {len(electrodes)}."
        )
        return None
    if len(electrodes) == 1:  # its average reference is zero
        electrodes = {}
    if len(electrodes) + len(meg) < FEWEST_SENSORS:
        raise InputError(
            f"The template needs at least {FEWEST_SENSORS} sensors with positions or 10-05 names, and there are "
            f"{len(electrodes) + len(meg)}. Use --head none to search the sensors."
        )
    if not meg and len(electrodes) < ENOUGH_ELECTRODES:
        notes.append(f"With only {len(electrodes)} electrodes the cortical labels say little.")
    if left := [name for name in sensors if name not in electrodes and name not in meg]:
        notes.append(f"Left out of the head, having no known place or another reference: {listed(left)}.")
    for note in notes:
        say(note)
    with quiet_mne():
        return _template_head(placed_info(info, electrodes, meg), progress)


def _template_head(info: mne.Info, progress: Say) -> Head:
    def build() -> dict[str, Array]:
        try:
            head = fold(template_inverse(info, progress), template.parcellation(), TEMPLATE)
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"These sensors do not fit the template head ({error}). Use --head none, or your own -inv.fif."
            ) from error
        return {name: np.asarray(getattr(head, name)) for name in ("matrix", "ch_names", "regions", "positions")}

    projectors = [(each["data"]["col_names"], each["data"]["data"].tolist()) for each in info["projs"]]
    key = digest(
        geometry_digest(info), LAMBDA2, projectors, mne.compute_rank(mne.make_ad_hoc_cov(info), "info", info=info)
    )
    kept = cached_arrays(f"{key}-head", build)
    ch_names, regions = tuple(kept["ch_names"].tolist()), tuple(kept["regions"].tolist())
    return Head(kept["matrix"], ch_names, regions, kept["positions"], TEMPLATE)


def _fitted(head: Head, info: mne.Info, sensors: Sequence[str]) -> Head:
    """The head under the input's spelling of its channels. All of them must be there, and good."""
    found = {name: find_channel(name, info["ch_names"]) for name in head.ch_names}
    if missing := [name for name, own in found.items() if own not in sensors]:
        raise InputError(
            f"The head needs {listed(missing)}, which the input lacks, marks bad, or has outside --channels and "
            "--modality. Make the inverse operator without them, or use --head template."
        )
    if len(set(found.values())) < len(found):
        raise InputError("Two channels of the head match one of the input. Use the same channel names in both.")
    return replace(head, ch_names=tuple(str(own) for own in found.values()))
