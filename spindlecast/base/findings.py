"""What is known about the signal and the set-up. `check`, terminal, monitor, run.json and report show the same list."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from spindlecast.base.errors import listed

MOST_NOTES = 1000
TELL_AGAIN_S = 60.0  # a finding that comes back so soon after its end is no news

# Each kind in a few words, for where there is little room. docs/signal.md has a row for each.
KINDS = {
    "reference": "Referenced anew",
    "reference_bad": "Bad reference electrode",
    "polarity": "Slow waves upside down",
    "high_pass": "High-pass filter",
    "low_pass": "Low-pass filter",
    "unit": "Unit inferred",
    "gain": "Change of gain",
    "heartbeat": "Heartbeat in the EEG",
    "spikes": "Spikes",
    "sweat": "Sweat",
    "long_spindles": "Spindles too long",
    "flat": "Flat channel",
    "lost": "Clipped or lost channel",
    "unsteady": "Unsteady channel",
    "noisy": "Noisy channel",
    "loose": "Loose electrode",
    "bridged": "Bridged electrodes",
    "mains": "Much mains",
    "gate_channels": "The gate's channels fail",
    "gate_shut": "Sleep missed?",
    "awake": "Awake?",
    "stager": "The stager fails",
    "hypnogram": "The hypnogram does not fit",
    "baseline": "The baseline does not serve",
    "protocol": "Doubtful protocol",
    "target": "The sensors cannot tell the target",
    "cap_near": "The run's cap is near",
    "cap_reached": "The run's cap is used up",
    "protocol_done": "The protocol has had its trials",
    "no_stimulator": "No stimulator",
    "stimulator_lost": "Stimulator lost",
    "stimulator_failed": "The stimulator's device fails",
    "stimulator_unfit": "The stimulator does not fit",
    "stimulator_limits": "The stimulator will drop stimuli",
    "stimulator_cap": "The stimulator's cap is used up",
    "stimuli_missed": "Stimuli are being missed",
    "stimuli_doubled": "Stimuli are given twice",
}


@dataclass(frozen=True)
class Finding:
    """One thing that is known about the signal or the set-up. A run has at most one of a kind, and keeps it current.

    Attributes
    ----------
    kind : str
        Its name, such as "heartbeat" or "flat". Later releases may add kinds.
    cause : str
        What was found, and what spindlecast does about it.
    remedy : str
        What you can do.
    channels : tuple of str, default ()
        The channels that it has concerned; none if it is about all.
    since : float, default 0.0
        When it first held, in seconds.
    until : float | None, default None
        When it last ended, in seconds; None while it holds.
    count : int | None, default None
        How often it has happened, for a kind that is counted.
    level : {'warning', 'note'}, default 'warning'
        A "note" tells of something that has been dealt with.
    """

    kind: str
    cause: str
    remedy: str
    channels: tuple[str, ...] = ()
    since: float = 0.0
    until: float | None = None
    count: int | None = None
    level: Literal["warning", "note"] = "warning"

    @property
    def text(self) -> str:
        """The cause and the remedy, as they stand in the notes."""
        return f"{self.cause} {self.remedy}"


Tell = Callable[[Finding], None]
SayOrTell = Callable[[str | Finding], None]


class Findings:
    """The findings in the order of their coming.

    notes: all that has been said, with the present text of each finding.
    news: each plain note; and a finding each time that it was new, had spread to more channels, or had come back.
    revision: counts the changes.
    """

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.news: list[str | Finding] = []
        self.revision = 0
        self._by_kind: dict[str, Finding] = {}

    def __iter__(self) -> Iterator[Finding]:
        return iter(list(self._by_kind.values()))

    def get(self, kind: str) -> Finding | None:
        return self._by_kind.get(kind)

    def add(self, told: str | Finding) -> None:
        """A finding takes the place of the one of its kind. Plain text only goes into the notes."""
        if isinstance(told, Finding):
            self._renew(told)
        elif self.notes[-1:] != [told] and len(self.notes) < MOST_NOTES:
            self.notes.append(told)
            self.news.append(told)

    def _renew(self, finding: Finding) -> None:
        before = self._by_kind.get(finding.kind)
        until = None if finding.until is None else round(finding.until, 1)
        current = replace(finding, since=before.since if before else round(max(finding.since, 0.0), 1), until=until)
        if current == before:
            return
        if before and before.text in self.notes:
            self.notes[self.notes.index(before.text)] = current.text
        else:
            self.notes.append(current.text)
        self._by_kind[current.kind] = current
        self.revision += 1
        if before is None or _is_news(finding, before):
            self.news.append(current)


def _is_news(finding: Finding, before: Finding) -> bool:
    if finding.until is not None:
        return False
    has_come_back = before.until is not None and finding.since >= before.until + TELL_AGAIN_S
    has_worsened = (before.level, finding.level) == ("note", "warning")
    return has_come_back or has_worsened or not set(finding.channels) <= set(before.channels)


def clock(seconds: float) -> str:
    """As hours, minutes and seconds."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def time_words(finding: Finding) -> str:
    """When it held."""
    begin = f"from {clock(finding.since)}" if finding.since else "from the start"
    return begin if finding.until is None else f"{begin} to {clock(finding.until)}"


def in_brief(finding: Finding) -> str:
    """Its kind in a few words, with its channels and its count."""
    channels = f": {listed(finding.channels, 3)}" * bool(finding.channels)
    return KINDS.get(finding.kind, finding.kind) + channels + f" ({finding.count})" * ((finding.count or 0) > 1)
