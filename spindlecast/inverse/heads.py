"""The ways to come by a head, and the choice among them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from spindlecast.base.declarations import describes
from spindlecast.base.errors import InputError
from spindlecast.inverse import building
from spindlecast.inverse.anatomy.contact_spaces import fitting_table
from spindlecast.inverse.anatomy.forward import geometry_digest
from spindlecast.inverse.cache import cached, digest
from spindlecast.inverse.cleaning import has_sss
from spindlecast.inverse.head import Head
from spindlecast.inverse.prepared import FORMAT, Prepared, is_prepared, load_head
from spindlecast.inverse.recipe import Recipe
from spindlecast.sensors.choice import Say, choose_sensors, sensors_of
from spindlecast.sensors.facts import facts_of

ENOUGH_ELECTRODES = 19  # for `--head auto`


def _silent(text: str) -> None:
    pass


@describes(Recipe)
def prepare(
    info: mne.Info, *, modality: str | Sequence[str] = (), channels: Sequence[str] = (), **options: Any
) -> Prepared:
    """Build head models for a set of sensors, as ``spindlecast prepare`` does.

    Parameters
    ----------
    info : mne.Info
        The sensors. Mark bad channels in ``info["bads"]``.
    modality : str | sequence of str, default ()
        Any of "eeg", "meg" and "both". By default there is a head for each that the sensors allow.
    channels : sequence of str, default ()
        Use only these channels. By default all good EEG and MEG channels are used.
    {settings}

    Returns
    -------
    Prepared
        The heads, which `detect` takes as its `head`.

    Examples
    --------
    >>> import mne, spindlecast
    >>> names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
    >>> prepared = spindlecast.prepare(mne.create_info(names, 200, "eeg"), method="sLORETA", annotation="aparc")
    >>> prepared.heads["eeg"].matrix.shape
    (68, 19)
    """
    modalities = [modality] if isinstance(modality, str) else list(modality)
    return prepare_heads(info, modalities, channels, Recipe(**options), _silent, _silent)


def template_head(info: mne.Info, channels: Sequence[str] = ()) -> Head:
    """Give the head model of the template anatomy for a set of sensors. It is built once, and cached on disk.

    Parameters
    ----------
    info : mne.Info
        The sensors. Electrodes without positions are placed by their 10-05 names.
    channels : sequence of str, default ()
        Use only these channels. By default all good EEG and MEG channels are used.

    Returns
    -------
    Head
        The dSPM operator for 448 regions, which `Pipeline` takes as its `head`.

    Examples
    --------
    >>> import mne, spindlecast
    >>> names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
    >>> head = spindlecast.template_head(mne.create_info(names, 200, "eeg"))
    >>> len(head.regions), "precentral_3-lh" in head.regions
    (448, True)
    """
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

    tables = facts_of(info).contact_tables
    if tables and not (recipe.electrodes or recipe.forward or recipe.inverse):
        recipe = recipe.model_copy(update={"electrodes": fitting_table(tables, recipe.subject)})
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
    if sparse and facts_of(info).axes is None and len(sensors) >= ENOUGH_ELECTRODES:
        raise InputError(
            "No head can be made: nothing tells which way the axes of the electrodes' positions point. Name the system "
            "in coordsystem.json (CapTrak if x points to the right, CTF if to the nose) or in FieldTrip's "
            "elec.coordsys, give the cap with --montage, or search the sensors with --head none."
        )
    if sparse and not forced:
        for note in notes if len(sensors) >= ENOUGH_ELECTRODES else []:
            say(note)
        say(
            f"No cortical labels: from EEG they need {ENOUGH_ELECTRODES} placed electrodes with a common reference, "
            + (f"and there are {len(placed.eeg)}." if len(sensors) > 1 else "and only one channel is searched.")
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


def listed_contacts(info: mne.Info, sensors: Sequence[str], annotation: str | None, say: Say) -> Prepared | None:
    """`--head auto` for a BIDS recording that lists its implanted contacts. None for others, and if that fails."""
    if not (tables := facts_of(info).contact_tables):
        return None
    try:
        recipe = Recipe(electrodes=fitting_table(tables, None), annotation=annotation)
        return building.build_contacts(info, sensors, recipe, say)
    except InputError as error:
        say(f"The contacts get no cortical labels. {error}")
        return None


def open_head(path: Path, annotation: str | None) -> Prepared:
    """A prepared head, or an MNE inverse operator with these regions."""
    if not path.is_file():
        raise InputError(f"There is no head {path}. Use --head auto, none, template, a prepared head or an -inv.fif.")
    if not is_prepared(path):
        return building.build_finished(Recipe(inverse=path, annotation=annotation))
    if annotation is not None:
        raise InputError(f"{path} has its regions already. Leave --annotation out, or prepare another head with it.")
    return load_head(path)
