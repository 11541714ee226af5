"""Scored time in files that name each thing: the annotations of EDF+ and FIF, and XML."""

import re
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import mne

from spindlecast.base.errors import InputError, listed
from spindlecast.base.stages import UNSCORED, stage_named
from spindlecast.base.textfile import open_text, read_whole
from spindlecast.replay.edf_layout import read_edf_annotations
from spindlecast.replay.scored.model import Origin, Row, ScoredTime, origin_at
from spindlecast.replay.scored.moments import moment_of, start_of
from spindlecast.sensors.choice import Say

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
COMPUMEDICS = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}


def read_named(path: Path, what: str, say: Say) -> ScoredTime | None:
    """None for a file of another kind."""
    name = path.name.lower()
    if name.endswith(".xml"):
        return _xml(path, what, say)
    if not name.endswith((*EDF_SUFFIXES, ".fif", ".fif.gz")):
        return None
    if not path.is_file():
        raise InputError(f"The {what} {path} does not exist. Check the path.")
    try:
        if name.endswith(EDF_SUFFIXES):
            start, notes = read_edf_annotations(path)
            return ScoredTime([Row(onset, length or None, text) for onset, length, text in notes], origin_at(start))
        return _fif(path)
    except Exception as error:
        raise InputError(f"{path} has no annotations that can be read ({error}). Give another {what}.") from error


def _fif(path: Path) -> ScoredTime:
    """A recording's own annotations count from before its first sample, if it was cropped or began late."""
    with mne.use_log_level("error"):
        notes = mne.read_annotations(path)
        try:
            raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
            notes, first, start = raw.annotations, raw.first_time, start_of(raw.info, raw.first_time)
        except Exception:  # it holds annotations alone
            first, start = 0.0, notes.orig_time and notes.orig_time.replace(tzinfo=None)
    columns = (notes.onset - first).tolist(), notes.duration.tolist(), notes.description.tolist()
    rows = [Row(onset, length or None, text) for onset, length, text in zip(*columns, strict=True)]
    origin = origin_at(start)
    return ScoredTime(rows, origin and origin._replace(is_mne=True))


def _xml_text(path: Path, what: str) -> str:
    """What it declares counts only where the bytes leave a doubt: an editor changes the encoding, and not that word."""
    try:
        file = open_text(path, what)
    except InputError as doubt:
        with suppress(OSError, LookupError, ValueError, TypeError), path.open("rb") as stored:
            declared = re.match(rb"<\?xml[^>]*encoding=.([-\w]+)", stored.read(200))
            with path.open(encoding=declared[1].decode() if declared else "utf-8") as file:
                return read_whole(file, path)
        raise doubt
    with file:
        return read_whole(file, path)


def _xml(path: Path, what: str, say: Say) -> ScoredTime:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", _xml_text(path, what))
    try:
        root = ElementTree.fromstring(text)
        return _wonambi(root, path, say) if root.find("rater") is not None else _compumedics(root)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Give XML from NSRR, Compumedics or Wonambi.") from error


def _compumedics(root: ElementTree.Element) -> ScoredTime:
    """Its list of epochs, and its scored events, among which NSRR's form has the stages."""
    length = float(root.findtext(".//EpochLength", "30"))
    codes = [(epoch.text or "").strip() for epoch in root.iter("SleepStage")]
    rows = [Row(number * length, length, COMPUMEDICS.get(code, UNSCORED)) for number, code in enumerate(codes)]
    for event in root.iter("ScoredEvent"):
        name = event.findtext("EventConcept") or event.findtext("Name") or ""
        if not (codes and stage_named(name)):
            rows.append(Row(float(event.findtext("Start", "")), float(event.findtext("Duration") or 0) or None, name))
    return ScoredTime(rows)


def _wonambi(root: ElementTree.Element, path: Path, say: Say) -> ScoredTime:
    def rows_of(rater: ElementTree.Element) -> list[Row]:
        parts = [(epoch, "epoch", epoch.findtext("stage", "")) for epoch in rater.iter("epoch")]
        parts += [(event, "event", kind.get("type", "")) for kind in rater.iter("event_type") for event in kind]
        spans = [[float(part.findtext(f"{tag}_{end}", "")) for end in ("start", "end")] for part, tag, _ in parts]
        return [Row(start, end - start or None, name) for (start, end), (*_, name) in zip(spans, parts, strict=True)]

    raters = {rater.get("name", ""): rows_of(rater) for rater in root.iter("rater")}
    chosen = max(raters, key=lambda name: sum(stage_named(row.name) != UNSCORED for row in raters[name]))
    if len(raters) > 1:
        say(f"Of the raters in {path.name} ({listed(list(raters))}), {chosen} is read: the first who scored the most.")
    moment = moment_of(root.findtext("dataset/start_time", ""))
    return ScoredTime(raters[chosen], moment and Origin(moment.second, moment.dates, zone=moment.zone))
