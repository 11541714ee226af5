"""Checks what `spindlecast simulate` is asked for, and writes that nap."""

import math
from pathlib import Path

import mne

from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.inverse.heads import open_head
from spindlecast.simulation.brains import head_sources, other_head_sources, sensor_info, template_sources
from spindlecast.simulation.files import companions, save_nap
from spindlecast.simulation.nap import FOCAL, simulate_nap


def run_simulate(
    path: Path,
    duration: float,
    wake: float | None,
    sfreq: float,
    modality: str,
    seed: int,
    focal: bool,
    head: Path | None,
) -> None:
    if modality not in ("eeg", "meg", "both"):
        raise InputError(f"--modality cannot be {modality!r}. Use eeg, meg or both.")
    if focal and head:
        raise InputError("--focal brings a head of its own. Leave out --head, or --focal.")
    if not math.isfinite(duration + sfreq):
        raise InputError("--duration and --sfreq must be finite. Give seconds and Hz.")
    if path.suffix not in (".fif", ".edf"):
        raise InputError(f"{path} cannot be written. Give a name that ends in .fif, or for EEG alone .edf.")
    truth, hypnogram = companions(path)
    if taken := next((file for file in (path, truth, hypnogram) if file.exists()), None):
        raise InputError(f"{taken} exists already. Choose another --out.")
    mne.set_log_level("error")
    terminal = Terminal()
    if head:
        sources = head_sources(open_head(head, None), sfreq)
    else:
        sources = (other_head_sources if focal else template_sources)(sensor_info(modality, sfreq), terminal.progress)
    if path.suffix == ".edf" and set(sources.info.get_channel_types()) != {"eeg"}:
        raise InputError(f"{path} cannot hold MEG. Give a name that ends in .fif.")
    nap = simulate_nap(
        sources, duration, round(duration / 10) if wake is None else wake, seed, FOCAL if focal else None
    )
    try:
        save_nap(nap, path)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error}). Choose another --out.") from None
    terminal.show(f"Simulated nap: {path} ({duration:g} s, {nap.raw.info['nchan']} channels at {sfreq:g} Hz)")
    terminal.show(f"Its {len(nap.spindles)} spindles: {truth}")
    terminal.show(f"Its stages: {hypnogram}")
