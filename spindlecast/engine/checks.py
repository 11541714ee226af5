"""What a pipeline refuses to be built from, or to be told."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.catalogue import is_offline
from spindlecast.base.errors import InputError, listed
from spindlecast.base.findings import Finding
from spindlecast.base.messages import Control
from spindlecast.base.settings import Settings
from spindlecast.base.stages import STAGES, stage_named
from spindlecast.inverse.head import Head
from spindlecast.sensors.limits import check_size
from spindlecast.sensors.units import BRAIN_TYPES, MICROVOLT
from spindlecast.stimulation.protocol import Protocol, idle_settings

Channels = Sequence[str] | Mapping[str, Sequence[str]]
ACTIONS = ("arm", "disarm", "pause", "go_on", "test", "stage")


def check_rate(info: mne.Info, settings: Settings) -> None:
    sfreq = info["sfreq"]
    check_size(info["nchan"], sfreq)
    for band in settings.bands:
        if band.high >= sfreq / 2:
            raise InputError(
                f"Band {band.name} reaches {band.high:g} Hz, and a signal sampled at {sfreq:g} Hz ends at "
                f"{sfreq / 2:g} Hz. Choose a lower --band, or correct the rate with --sfreq."
            )


def sensor_groups(info: mne.Info, heads: Sequence[Head], channels: Channels | None) -> list[list[str]]:
    """The sensors of each modality."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    if heads and channels is not None:
        raise InputError("A head brings its own channels. Give either a head or channels.")
    if channels is None:
        channels = [name for name, kind in types.items() if kind in BRAIN_TYPES and name not in info["bads"]]
    given = list(channels.values()) if isinstance(channels, Mapping) else [channels]
    groups: Sequence[Sequence[str]] = [head.ch_names for head in heads] or given
    if missing := [name for group in groups for name in group if name not in types]:
        raise InputError(f"There is no channel {listed(missing)}. The channels are: {listed(list(types), 40)}.")
    if not groups or not all(groups):
        raise InputError("There is no good EEG or MEG channel. Set the channel types, or name the channels to search.")
    return [list(dict.fromkeys(group)) for group in groups]


def checked_protocol(protocol: Protocol | None, settings: Settings) -> Protocol | None:
    """With a seed, if it had none."""
    if protocol is None:
        return None
    if is_offline(settings.detector):
        raise InputError(
            f"{settings.detector} decides only at the end, so it cannot trigger. Choose another --detector."
        )
    if missing := [band for band in protocol.band if band not in settings.band]:
        raise InputError(f"The protocol's band {listed(missing)} is not searched. Add it to --band.")
    return protocol if protocol.seed is not None else protocol.model_copy(update={"seed": secrets.randbits(32)})


def check_trough_unit(protocol: Protocol, units: Iterable[str]) -> None:
    """units: those of the targets."""
    if protocol.trough and (others := sorted(set(units) - {MICROVOLT.name})):
        raise InputError(
            f"The protocol's trough is in µV, and its targets are in {listed(others)}. Name an electrode as the "
            "target, or leave trough out."
        )


def checked_command(command: Control, protocol: Protocol | None) -> Control:
    if command.action not in ACTIONS:
        raise InputError(f"There is no action {command.action!r}. Use {listed(ACTIONS)}.")
    if command.action in ("arm", "test") and protocol is None:
        raise InputError(f"This pipeline decides on no triggers, so it cannot {command.action}. Give it a protocol.")
    if command.action != "stage":
        return command
    stage = "auto" if str(command.stage).lower() == "auto" else stage_named(command.stage or "")
    if stage is None:
        raise InputError(f"{command.stage!r} is not a sleep stage. Use {', '.join(STAGES)}, or auto.")
    return replace(command, stage=stage)


def checked_block(block: Block | Array, n_channels: int) -> tuple[Array, int]:
    """Its samples, and the gap before them."""
    data, gap = (np.asarray(block.data), block.gap) if isinstance(block, Block) else (np.asarray(block), 0)
    if data.ndim != 2 or len(data) != n_channels or data.dtype.kind not in "fiu":
        raise InputError(
            f"The block holds {data.dtype} of shape {data.shape}. "
            f"Give real numbers of shape ({n_channels}, n_samples), one row for each channel of the info."
        )
    if gap < 0:
        raise InputError(f"The block's gap is {gap}. Give the number of samples lost, or 0.")
    return data, gap


def doubt_about(protocol: Protocol, targets: Sequence[str], has_gate: bool) -> Finding | None:
    """What is allowed, but may not do what the user means."""
    doubts = [(words, "Leave out what has no effect.") for words in idle_settings(protocol)]
    if protocol.interval and protocol.interval * protocol.per_minute <= 60 + protocol.max_age:
        cause = f"The timer ticks more often than per_minute = {protocol.per_minute} allows, so some are withheld."
        doubts.append((cause, "Raise per_minute."))
    if protocol.arm and protocol.volume and protocol.volume.fall and not has_gate:
        doubts.append(("Without the sleep gate no arousal is seen, so none lowers the volume.", "Watch the EEG."))
    if protocol.trigger_on in ("slow_wave", "coupled_spindle") and not protocol.all_targets and len(targets) > 1:
        cause = "No target is named, so slow waves may be read at any site, and some sites show them upside down."
        doubts.append((cause, "Name a frontal channel with a mastoid reference, or a frontal region, with --target."))
    if protocol.arm and protocol.pause_after_arousal and not has_gate:
        doubts.append(("Without the sleep gate no arousal is seen, so none pauses the stimulation.", "Watch the EEG."))
    if protocol.stable_sleep and not has_gate:
        cause = "Without the sleep gate no arousal is seen, so stable_sleep counts only the time in a stage."
        doubts.append((cause, "Watch the EEG."))
    if not doubts:
        return None
    causes, remedies = zip(*doubts, strict=True)
    return Finding("protocol", " ".join(causes), " ".join(dict.fromkeys(remedies)))
