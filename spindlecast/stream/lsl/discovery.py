"""Finding LSL streams, and reading what they say of themselves."""

import time
from xml.etree import ElementTree

from spindlecast.base.errors import InputError, listed
from spindlecast.sensors.choice import Say
from spindlecast.sensors.description import StreamDescription, position_text
from spindlecast.stream.lsl.library import pylsl

LOOK_S, ANSWER_S = 0.7, 5.0
LSL_ERRORS = (pylsl.util.LostError, pylsl.util.TimeoutError)


def visible_streams(seconds: float = LOOK_S) -> list[pylsl.StreamInfo]:
    return sorted(pylsl.resolve_streams(seconds), key=lambda stream: stream.name())


def find_stream(name: str, wait: float, progress: Say) -> pylsl.StreamInfo:
    """The one signal stream of this name, waiting up to `wait` seconds for it."""
    deadline, told = time.monotonic() + wait, False
    while True:
        streams = visible_streams()
        named = [stream for stream in streams if stream.name() == name]
        if named or time.monotonic() >= deadline:
            break
        if not told:
            progress(f"Waiting up to {wait:g} s for the LSL stream {name!r}")
            told = True
    if not named:
        others = f"These exist: {listed([repr(stream.name()) for stream in streams])}" if streams else "None is visible"
        raise InputError(
            f"There is no LSL stream {name!r}. {others}. Start the sender, check the name, or give a longer --wait."
        )
    if len(named) > 1:
        hosts = listed([stream.hostname() for stream in named])
        raise InputError(f"{len(named)} LSL streams are named {name!r} (on {hosts}). Rename or stop all but one.")
    if not is_signal(named[0]):
        raise InputError(f"The LSL stream {name!r} carries text or has no regular rate. Give an EEG or MEG stream.")
    return named[0]


def is_signal(stream: pylsl.StreamInfo) -> bool:
    return stream.nominal_srate() > 0 and stream.channel_format() != pylsl.cf_string


def describe(inlet: pylsl.StreamInlet) -> StreamDescription:
    """Asks the sender, and raises one of `LSL_ERRORS` if it does not answer."""
    stream = inlet.info(ANSWER_S)
    try:
        root = ElementTree.fromstring(stream.as_xml())
    except (ElementTree.ParseError, UnicodeDecodeError):  # senders write labels in any encoding
        root = ElementTree.Element("info")
    channels = [_fields(channel) for channel in root.iterfind("desc/channels/channel")]
    transform = root.findtext("desc/dev_head_t", "")
    return StreamDescription(stream.type(), stream.nominal_srate(), stream.channel_count(), channels, transform)


def _fields(node: ElementTree.Element) -> dict[str, str]:
    fields = {field.tag.lower(): " ".join(part.strip() for part in field.itertext() if part.strip()) for field in node}
    location = next((field for field in node if field.tag.lower() == "location"), None)
    return fields if location is None else fields | {"xyz": position_text(_fields(location))}
