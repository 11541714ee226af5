"""XDF, the format of LabRecorder. pyxdf loads the chosen stream whole."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyxdf

from spindlecast.block import Block
from spindlecast.errors import InputError, listed
from spindlecast.gaps import GapFinder
from spindlecast.replay.recording import Recording, read_size
from spindlecast.sensors.choice import Say
from spindlecast.sensors.description import Description
from spindlecast.sensors.limits import check_size


def open_xdf(path: Path, sfreq: float | None, name: str | None, say: Say) -> Recording:
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        with path.open("rb") as file:
            if not file.read(4).startswith((b"XDF:", b"\x1f\x8b")):
                raise ValueError("it does not begin as one")
        chosen = _choose(pyxdf.resolve_streams(path), name, path)
        check_size(chosen["channel_count"], sfreq or chosen["nominal_srate"])
        (stream,), _ = pyxdf.load_xdf(path, select_streams=[chosen["stream_id"]], dejitter_timestamps=False)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is loaded whole, and does not fit into memory. Use a larger machine.") from None
    except Exception as error:
        raise InputError(f"{path} cannot be read as XDF ({error}). Give a whole XDF file.") from error
    samples, stamps = stream["time_series"], stream["time_stamps"]
    if not len(stamps):
        raise InputError(f"Stream {chosen['name']!r} of {path} holds no samples. Choose another with --stream.")
    say(f"Reading stream {chosen['name']!r} of {path.name}.")
    if "footer" not in stream:
        say(f"{path.name} was not closed properly. The samples that it holds are read.")
    description = _describe(stream["info"], chosen)
    info = description.info(sfreq)

    def read(say: Say = lambda note: None) -> Iterator[Block]:
        finder, step = GapFinder(info["sfreq"]), read_size(info)
        for start in range(0, len(stamps), step):
            yield from finder.push(samples[start : start + step].T, stamps[start : start + step])
        yield from finder.flush()
        if warning := finder.rate_warning():
            say(warning)

    duration = sum(block.gap + block.data.shape[1] for block in read(say)) / info["sfreq"]
    return Recording(info, duration, read, description.declared())


def _choose(streams: list[dict[str, Any]], name: str | None, path: Path) -> dict[str, Any]:
    signals = [each for each in streams if each["nominal_srate"] and each["channel_format"] != "string"]
    if name is not None:
        fitting = [each for each in signals if name in (each["name"], str(each["stream_id"]))]
    else:
        fitting = [each for each in signals if str(each["type"]).lower() in ("eeg", "meg")] or signals
    if len(fitting) == 1:
        return fitting[0]
    if not signals:
        raise InputError(f"{path} has no stream of regularly sampled numbers. Give a file with EEG or MEG.")
    choices = listed([f"{each['name']!r} (number {each['stream_id']})" for each in signals])
    cause = f"no signal stream {name!r}" if not fitting else "several signal streams"
    raise InputError(f"{path} has {cause}. Choose by name or number with --stream: {choices}.")


def _children(node: Any, tag: str) -> list[Any]:
    return list(node.get(tag) or []) if isinstance(node, dict) else []


def _text(node: Any) -> str:
    return " ".join(_text(parts[0]) for parts in node.values() if parts) if isinstance(node, dict) else node or ""


def _describe(header: dict[str, Any], summary: dict[str, Any]) -> Description:
    descs = _children(header, "desc")
    groups = [group for desc in descs for group in _children(desc, "channels")]
    channels = [
        {tag.lower(): _text(parts[0]) for tag, parts in (channel or {}).items() if parts}
        for group in groups
        for channel in _children(group, "channel")
    ]
    transform = " ".join(_text(node) for desc in descs for node in _children(desc, "dev_head_t"))
    sfreq = float(header["nominal_srate"][0])  # the summary's is rounded
    return Description(summary["type"] or "", sfreq, summary["channel_count"], channels, transform)
