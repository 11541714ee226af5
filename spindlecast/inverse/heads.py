"""The ways to come by a head, and the choice among them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from spindlecast.base.errors import InputError
from spindlecast.inverse import building
from spindlecast.inverse.anatomy.forward import geometry_digest
from spindlecast.inverse.cache import cached, digest
from spindlecast.inverse.cleaning import has_sss
from spindlecast.inverse.head import Head
from spindlecast.inverse.prepared import FORMAT, Prepared, is_prepared, load_head
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say, choose_sensors, sensors_of

ENOUGH_ELECTRODES = 19  # for `--head auto`


def _silent(text: str) -> None:
    pass


def prepare(
    info: mne.Info, *, modality: str | Sequence[str] = (), channels: Sequence[str] = (), **options: Any
) -> Prepared:
    """What ``spindlecast prepare`` makes; the keywords are its options, with ``_`` for ``-``.

    `labels` may also hold `mne.Label`. Without `modality` there is a head for each that the sensors allow.
    What was assumed on the way is in ``record["notes"]``.
    """
    modalities = [modality] if isinstance(modality, str) else list(modality)
    return prepare_heads(info, modalities, channels, Recipe(**options), _silent, _silent)


def template_head(info: mne.Info, channels: Sequence[str] = ()) -> Head:
    """The template's head for the named channels, or for all good EEG and MEG. It is cached on disk."""
    sensors = choose_sensors(info, (), channels, _silent)
    prepared = template_heads(info, sensors, (), Recipe(), True, _silent, _silent)
    assert prepared is not None
    return next(iter(prepared.heads.values()))


def prepare_heads(
    info: mne.Info, modalities: Sequence[str], channels: Sequence[str], recipe: Recipe, say: Say, progress: Say
) -> Prepared:
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        say(text)

    if recipe.inverse:
        prepared = building.build_finished(recipe)
        bads = set(info["bads"]) & set(prepared.record["channels"])
        if channels or bads or set(modalities) - set(prepared.heads):
            raise InputError(
                f"{recipe.inverse} has its own sensors ({next(iter(prepared.heads))}), and none can be left out. "
                "Drop --modality, --channels and --bad, or start from the forward model with --forward."
            )
    else:
        sensors = choose_sensors(info, modalities, channels, note, by_name=not recipe.electrodes)
        if recipe.electrodes and not recipe.brain:
            prepared = building.build_contacts(info, sensors, recipe, note)
        else:
            placed = building.place(info, sensors, recipe, note)
            present = _present(info, sensors, placed)
            modalities = modalities or (["both", "eeg", "meg"] if present == "both" else [present])
            building.check_placed(placed, info, sensors, modalities, note)
            prepared = building.build(placed, modalities, recipe, note, progress)
    return replace(prepared, record=prepared.record | {"notes": notes})


def _present(info: mne.Info, sensors: Sequence[str], placed: building.PlacedSensors) -> str:
    """The modality that nobody has named. A helmet counts even without a place, so it is never dropped unasked."""
    has_meg = len(placed.meg) >= building.FEWEST_SENSORS or len(sensors_of(info, sensors, "meg")) >= ENOUGH_ELECTRODES
    return "eeg" if not has_meg else "both" if len(placed.eeg) >= building.FEWEST_SENSORS else "meg"


def placed_on_template(
    info: mne.Info, sensors: Sequence[str], modalities: Sequence[str], recipe: Recipe, forced: bool, say: Say
) -> tuple[building.PlacedSensors, Sequence[str]] | None:
    """The quick part of `template_heads`: the sensors that have a place, and the modalities."""
    notes: list[str] = []
    placed = building.place(info, sensors, recipe, notes.append)
    modalities = modalities or [_present(info, sensors, placed)]
    sparse = "eeg" in modalities and len(placed.eeg) < ENOUGH_ELECTRODES
    if sparse and not forced:
        for note in notes if len(sensors) >= ENOUGH_ELECTRODES else []:
            say(note)
        say(
            f"No cortical labels: from EEG they need {ENOUGH_ELECTRODES} placed electrodes with a common reference, "
            f"and there are {len(placed.eeg)}."
        )
        return None
    building.check_placed(placed, info, sensors, modalities, notes.append)
    for note in notes + [f"With only {len(placed.eeg)} electrodes the cortical labels say little."] * sparse:
        say(note)
    return placed, modalities


def template_heads(
    info: mne.Info,
    sensors: Sequence[str],
    modalities: Sequence[str],
    recipe: Recipe,
    forced: bool,
    say: Say,
    progress: Say,
) -> Prepared | None:
    """`--head template`, or with `forced` false `--head auto`, which gives None where EEG is too sparse."""
    if (chosen := placed_on_template(info, sensors, modalities, recipe, forced, say)) is None:
        return None
    placed, modalities = chosen

    def write(path: Path) -> None:
        said: list[str] = []
        prepared = building.build(placed, modalities, recipe, said.append, progress)
        replace(prepared, record=prepared.record | {"notes": said}).save(path)

    placed_info = placed.info
    assert placed_info is not None
    projectors = [
        (projector["data"]["col_names"], projector["data"]["data"].tolist()) for projector in placed_info["projs"]
    ]
    history = (
        [entry["max_info"]["sss_info"].get("nfree") for entry in placed_info["proc_history"]]
        if has_sss(placed_info)
        else []
    )
    annotation = Path(recipe.annotation or "")
    # A file of regions may change under its name, so a head with one is cached by that file's time.
    stamp = annotation.stat().st_mtime_ns if annotation.is_file() else recipe.subjects
    key = digest(
        FORMAT,
        geometry_digest(placed_info, placed.fit),
        projectors,
        history,
        placed_info["bads"],
        modalities,
        recipe,
        stamp,
    )
    prepared = cached(f"{key}.head", write, load_head)
    for note in prepared.record["notes"]:
        say(note)
    return prepared


def open_head(path: Path, annotation: str | None) -> Prepared:
    """A prepared head, or an MNE inverse operator with these regions."""
    if not path.is_file():
        raise InputError(f"There is no head {path}. Use --head auto, none, template, a prepared head or an -inv.fif.")
    if not is_prepared(path):
        return building.build_finished(Recipe(inverse=path, annotation=annotation))
    if annotation is not None:
        raise InputError(f"{path} has its regions already. Leave --annotation out, or prepare another head with it.")
    return load_head(path)
