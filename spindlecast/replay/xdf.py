"""XDF, the format of LabRecorder. The chosen streams' time stamps are held in memory, and their samples are not."""

import heapq
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError, listed
from spindlecast.preprocessing.alignment import Aligner
from spindlecast.preprocessing.gaps import GapFinder
from spindlecast.replay.recording import Marker, Recording, read_size
from spindlecast.replay.scored.model import known
from spindlecast.replay.xdf_samples import StoredSamples, open_xdf_file
from spindlecast.sensors.choice import Say
from spindlecast.sensors.description import StreamDescription, joined, position_text
from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.limits import check_size

Stream = dict[str, Any]  # as pyxdf gives it. A signal has "pieces" in place of its "time_series"
ALIGNED_S = 1.0  # several streams are read in pieces of this length


def open_xdf(path: Path, sfreq: float | None, names: Sequence[str], say: Say) -> Recording:
    """Of several streams the fastest leads, as in a live run, and the recording begins where all have begun."""
    signals, marking, header = _load(path, sfreq, names, say)
    parts = [_describe(stream["info"]) for stream in signals]
    description = joined(parts)
    info = description.info(sfreq)
    if len(parts) > 1:
        rates = tuple(part.sfreq for part in parts for _ in range(part.n_channels))
        with_facts(info, facts_of(info)._replace(rates=rates))
    firsts, lasts = ([stream["time_stamps"][end] for stream in signals] for end in (0, -1))
    if len(signals) > 1 and max(firsts) > min(lasts):
        raise InputError(f"The streams of {path} have no time in common. Choose one with --stream.")

    def read(say: Say = lambda note: None) -> Iterator[Block]:
        if len(signals) == 1:
            return _blocks(signals[0], info["sfreq"], read_size(info), -np.inf, say)
        return _aligned(signals, parts, max(firsts), say)

    ends = [(block.stamp, block.gap + block.data.shape[1]) for block in read(say)]
    if not ends:
        raise InputError(f"The streams of {path} have too little time in common. Choose one with --stream.")
    stamps, times = np.array([stamp for stamp, _ in ends]), (np.cumsum([n for _, n in ends]) - 1) / info["sfreq"]
    duration, late = times[-1] + 1 / info["sfreq"], max(firsts) - min(firsts)
    if late > 1:
        say(f"The streams begin {late:.1f} s apart. Times count from the later beginning.")
    markers = _markers(marking, stamps, times)
    if inside := [marker for marker in markers if 0 <= marker.time < duration]:
        senders = listed(sorted({repr(marker.stream) for marker in inside}))
        say(f"{len(inside)} marker(s) of {senders} are kept for the report and the export.")
    if len(inside) < len(markers):
        say(f"{len(markers) - len(inside)} marker(s) lie outside the signal, and are passed over.")
    start = None
    with suppress(LookupError, TypeError, ValueError):
        start = known(datetime.fromisoformat(header["info"]["datetime"][0]) + timedelta(seconds=late))
    return Recording(info, float(duration), read, description.declared(), start=start, markers=inside)


def _load(path: Path, sfreq: float | None, names: Sequence[str], say: Say) -> tuple[list[Stream], list[Stream], Any]:
    """The signal streams, the fastest first; the marker streams; and the file's header."""
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        with path.open("rb") as file:
            if not file.read(4).startswith((b"XDF:", b"\x1f\x8b")):
                raise ValueError("it does not begin as one")
        with open_xdf_file(path) as file:
            present = pyxdf.resolve_streams(file)
        chosen = sorted(_choose(present, names, path), key=lambda summary: -summary["nominal_srate"])
        if sfreq and len(chosen) > 1:
            raise InputError("With several streams, leave --sfreq out.")
        check_size(sum(summary["channel_count"] for summary in chosen), sfreq or chosen[0]["nominal_srate"])
        marking = [summary for summary in present if _is_marking(summary)]
        numbers = [summary["stream_id"] for summary in chosen + marking]
        with open_xdf_file(path) as file:
            stored = StoredSamples(path, file, numbers[: len(chosen)])
            streams, header = pyxdf.load_xdf(file, numbers, on_chunk=stored.take, dejitter_timestamps=False)
        streams.sort(key=lambda stream: numbers.index(stream["info"]["stream_id"]))
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"The time stamps of {path} ({path.stat().st_size / 1e9:.1f} GB) do not fit into memory. Read fewer "
            "streams with --stream, or use a larger machine."
        ) from None
    except Exception as error:
        raise InputError(f"{path} cannot be read as XDF ({error}). Give a whole XDF file.") from error
    for summary, stream in zip(chosen, streams, strict=False):
        if not len(stream["time_stamps"]):
            raise InputError(f"Stream {summary['name']!r} of {path} holds no samples. Choose another with --stream.")
        stream["pieces"] = partial(stored.pieces, summary["stream_id"])
    say(f"Reading stream {' and '.join(repr(summary['name']) for summary in chosen)} of {path.name}.")
    if others := [repr(summary["name"]) for summary in present if summary["stream_id"] not in numbers]:
        say(f"Not read: {listed(others)}. --stream may repeat, to read several side by side.")
    if any("footer" not in stream for stream in streams[: len(chosen)]):
        say(f"{path.name} was not closed properly. The samples that it holds are read.")
    return streams[: len(chosen)], streams[len(chosen) :], header


def _is_marking(summary: Stream) -> bool:
    is_irregular = not summary["nominal_srate"] and re.search("mark|event|stim|trig", str(summary["type"]).lower())
    return summary["channel_format"] == "string" or bool(is_irregular)


def _choose(streams: list[Stream], names: Sequence[str], path: Path) -> list[Stream]:
    """Unless they are named: the one of type EEG and the one of type MEG, or else the only signal."""
    signals = [summary for summary in streams if summary["nominal_srate"] and summary["channel_format"] != "string"]
    if not signals:
        raise InputError(f"{path} has no stream of regularly sampled numbers. Give a file with EEG or MEG.")
    if names:
        groups = {name: [s for s in signals if name in (s["name"], str(s["stream_id"]))] for name in names}
    else:
        groups = {kind: [s for s in signals if str(s["type"]).lower() == kind] for kind in ("eeg", "meg")}
        groups = {kind: group for kind, group in groups.items() if group} or {"": signals}
    for name, group in groups.items():
        if len(group) != 1:
            choices = listed([f"{summary['name']!r} (number {summary['stream_id']})" for summary in signals])
            cause = "several signal streams" if group else f"no signal stream {name!r}"
            raise InputError(f"{path} has {cause}. Choose by name or number with --stream: {choices}.")
    return list({summary["stream_id"]: summary for (summary,) in groups.values()}.values())


def _blocks(stream: Stream, sfreq: float, step: int, since: float, say: Say) -> Iterator[Block]:
    finder, stamps = GapFinder(sfreq), stream["time_stamps"]
    first = int(np.argmax(~(stamps < since)))
    for start, samples in zip(range(first, len(stamps), step), stream["pieces"](first, len(stamps), step), strict=True):
        yield from finder.push(samples.T, stamps[start : start + step])
    yield from finder.flush()
    if warning := finder.rate_warning():
        say(warning)


def _aligned(streams: list[Stream], parts: list[StreamDescription], since: float, say: Say) -> Iterator[Block]:
    """The blocks go to the aligner in the order in which they would have arrived."""

    def arrivals(index: int) -> Iterator[tuple[float, int, Block]]:
        rate = parts[index].sfreq
        for block in _blocks(streams[index], rate, max(round(ALIGNED_S * rate), 1), since - ALIGNED_S, say):
            yield block.stamp or 0.0, index, block

    aligner = Aligner([part.sfreq for part in parts], [part.n_channels for part in parts])
    for _, index, block in heapq.merge(*map(arrivals, range(len(parts))), key=lambda arrival: arrival[0]):
        aligner.push(index, block)
        yield from aligner.pull([False] * (len(parts) - 1))
    yield from aligner.pull([True] * (len(parts) - 1))


def _markers(streams: list[Stream], stamps: Array, times: Array) -> list[Marker]:
    """stamps, times: of the last sample of each block of the signal."""
    markers = []
    for stream in streams:
        blocks = np.minimum(np.searchsorted(stamps, stream["time_stamps"]), len(stamps) - 1)
        for time, values in zip(
            times[blocks] + stream["time_stamps"] - stamps[blocks], stream["time_series"], strict=True
        ):
            text = " ".join(value if isinstance(value, str) else f"{value:.10g}" for value in values)
            markers.append(Marker(round(float(time), 4), _text(stream["info"]["name"][0]), text))
    return sorted(markers)


def _children(node: Any, tag: str) -> list[Any]:
    return list(node.get(tag) or []) if isinstance(node, dict) else []


def _text(node: Any) -> str:
    return " ".join(_text(parts[0]) for parts in node.values() if parts) if isinstance(node, dict) else node or ""


def _fields(node: Any) -> dict[str, str]:
    children = {tag.lower(): parts[0] for tag, parts in node.items() if parts} if isinstance(node, dict) else {}
    place = {"xyz": position_text(_fields(children["location"]))} if "location" in children else {}
    return {tag: _text(child) for tag, child in children.items()} | place


def _describe(header: dict[str, Any]) -> StreamDescription:
    descs = _children(header, "desc")
    groups = [group for desc in descs for group in _children(desc, "channels")]
    channels = [_fields(channel) for group in groups for channel in _children(group, "channel")]
    transform = " ".join(_text(node) for desc in descs for node in _children(desc, "dev_head_t"))
    kind, sfreq, count = (
        _text(next(iter(header.get(tag) or [""]))) for tag in ("type", "nominal_srate", "channel_count")
    )
    return StreamDescription(kind, float(sfreq), int(count), channels, transform)
