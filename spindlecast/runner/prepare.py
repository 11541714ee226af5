"""Builds a head for a recording or for live streams, and saves it with its picture."""

from pathlib import Path

import mne
import numpy as np

from spindlecast.base.declarations import as_items
from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.config.assembly import described
from spindlecast.config.options import Options
from spindlecast.inverse.heads import prepare_heads
from spindlecast.inverse.picture import blur, draw
from spindlecast.inverse.quiet import refusing
from spindlecast.inverse.recipe import Recipe
from spindlecast.replay.bids import sidecars_of
from spindlecast.replay.formats import open_recording
from spindlecast.sensors.choice import choose_sensors
from spindlecast.sensors.electrode_table import read_electrodes
from spindlecast.sensors.facts import facts_of, with_facts

ANY_SFREQ = 1000.0  # a head does not depend on the rate


def run_prepare(out: Path, file: Path | None, bad: str | None, recipe: Recipe, options: Options) -> None:
    mne.set_log_level("error")
    terminal, picture = Terminal(), out.with_name(f"{out.name}.png")
    if taken := next((path for path in (out, picture) if path.exists()), None):
        raise InputError(f"{taken} exists already. Choose another --out.")

    info = _sensors(file, options, recipe, terminal)
    if (recipe.subject or recipe.forward) and info["dig"]:  # the user's transform was made for these very points
        with_facts(info, facts_of(info)._replace(loose=False))
    info = described(info, options, terminal.say)
    if bad:
        info["bads"] = list(dict.fromkeys(info["bads"] + choose_sensors(info, (), as_items(bad), terminal.say)))
    prepared = prepare_heads(info, options.modality, options.channels, recipe, terminal.say, terminal.progress)
    prepared.record["input"] = str(file) if file else " + ".join(options.stream) or None
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        prepared.save(out)
        draw(prepared, picture)
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Choose another --out.") from None

    for modality, head in prepared.heads.items():
        if head.matrix is None:
            terminal.show(f"{len(head.ch_names)} contacts in {len(set(head.regions))} regions")
        else:
            sharp = f"median blur {np.median(blur(prepared, head)):.3g} mm"
            terminal.show(f"{modality}: {len(head.regions)} regions from {len(head.ch_names)} sensors, {sharp}")
    terminal.show(f"Head: {out}. Check it by {picture}")


def _sensors(file: Path | None, options: Options, recipe: Recipe, terminal: Terminal) -> mne.Info:
    if (
        file is not None
        and file.is_file()
        and file.name.lower().endswith((".fif", ".fif.gz"))
        and not sidecars_of(file)
    ):
        with refusing(f"{file} cannot be read as FIF", "Give a recording, epochs or averages"):
            return mne.io.read_info(file)
    if file is not None:
        text = file.suffix.lower() in (".txt", ".csv", ".tsv")
        return open_recording(file, options.sfreq or (ANY_SFREQ if text else None), options.stream, terminal.say).info
    if options.stream:
        from spindlecast.stream.lsl.inlets import Inlets  # loads liblsl

        return Inlets(options.stream, options.wait, options.sfreq, terminal.warn, terminal.progress, reads=False).info
    if recipe.electrodes:
        return mne.create_info(list(read_electrodes(recipe.electrodes)), ANY_SFREQ, "eeg")
    if recipe.inverse:
        return mne.create_info(1, ANY_SFREQ)  # the operator has its own sensors
    raise InputError("A head is made for a set of sensors. Give a recording, or --stream NAME.")
