"""What `Pipeline.push` returns. Times are seconds from the first sample, gaps included.

`onset` and `peak` are corrected for filter delay. `time` and `detected_at` are the time of the newest sample that
the decision used.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar, get_args

StateName = Literal["detecting", "warming_up", "bad_signal", "stage_not_searched", "gap", "gate_closed", "arousal"]
STATE_NAMES: tuple[StateName, ...] = get_args(StateName)
Side = Literal["left", "right", "bilateral"]
Lobe = Literal["frontal", "parietal", "temporal", "occipital", "cingulate", "insula"]
LOBES: tuple[Lobe, ...] = get_args(Lobe)
Depth = Literal["light", "deep"]
TriggerStatus = Literal["sent", "sham", "disarmed", "stale", "failed", "hidden"]
TriggerOn = Literal["spindle", "slow_wave", "coupled_spindle", "timer"]
Refusal = Literal[
    "blanked", "refractory", "minute_cap", "run_cap", "not_judged", "not_quiet", "not_isolated", "not_a_follower",
    "next_spindle", "not_coupled", "phase_in_doubt", "pause", "aroused", "wrong_stage", "awake", "eye_movement",
    "muscle", "alpha", "sweat", "unstable_sleep", "spike", "no_reference", "catching_up", "other_target", "finished",
    "off_target", "on_hold",
]  # fmt: skip


@dataclass(frozen=True)
class Spindle:
    """One spindle at one site: a channel, or a region of the cortex.

    Attributes
    ----------
    onset : float
        When it began, in seconds.
    duration : float
        The seconds for which its power stayed above the threshold.
    site : str
        The channel or region.
    band : str
        The name of its band, such as "fast".
    frequency : float
        Its frequency, in Hz.
    amplitude : float
        Its size from peak to peak, in the site's unit: µV, fT, fT/cm, or the head's for a region.
    detected_at : float
        When the row was complete, in seconds.
    peak : float
        When its power was highest, in seconds.
    fwhm : float
        The seconds for which its power stayed above half of that, within 1 s of the peak.
    confirmed_at : float
        When it had lasted long enough to count, in seconds.
    modality : str
        "eeg", "meg" or "both".
    region : str | None
        The site itself, or the region nearest to an implanted contact; None without a head.
    strength : float | None, default None
        Its highest power, in times the site's median. The detector unified lessens it where a spindle is in doubt.
    envelope_peak : float | None, default None
        When its envelope was highest, in seconds, measured afterwards with a symmetric window. `peak` comes from the
        causal detector, and is about 0.1 s earlier.
    slow_wave_phase : float | None, default None
        The phase of the slow waves (0.5-2 Hz) at that time, in degrees. 0 is the positive peak, which is the up
        state, and 180 the trough. It is None where the slow waves could not be analysed.
    coupled : bool | None, default None
        Whether it is nested in the up state of a slow wave: within 90 degrees of the positive peak, while the slow
        waves are at least 1.5 times their median size.
    in_artefact : bool, default False
        Whether it overlaps the protocol's `blank` after a stimulus or a sham, and so may be that stimulus's artefact.
    stage : str | None, default None
        The sleep stage at its peak, as the run knew it then: the operator's, the hypnogram's, or the signal's own.
    """

    onset: float
    duration: float
    site: str
    band: str
    frequency: float
    amplitude: float
    detected_at: float
    peak: float
    fwhm: float
    confirmed_at: float
    modality: str
    region: str | None
    strength: float | None = None
    envelope_peak: float | None = None
    slow_wave_phase: float | None = None
    coupled: bool | None = None
    in_artefact: bool = False
    stage: str | None = None

    @property
    def time(self) -> float:
        """When the spindle was decided, in seconds."""
        return self.detected_at


@dataclass(frozen=True)
class Source:
    """One patch of cortex that was active in an event.

    Attributes
    ----------
    label : str
        The region at its centre.
    gyrus : str
        The gyrus of that region.
    x, y, z : float
        Its centre, in mm in the head's MRI frame.
    radius : float
        How far off that centre may be, in mm.
    share : float
        Its part of the power of all sources, from 0 to 1.
    regions : tuple of str
        Its own region, then the other regions in a spindle that are nearer to it than to any other source.
    width : float | None, default None
        The mm across the patch at half its strength; None if the head cannot tell.
    lobe : str | None, default None
        The lobe of its label: "frontal", "parietal", "temporal", "occipital", "cingulate" or "insula". It is None for
        regions whose lobe is not known.
    lobe_probability : float | None, default None
        The probability that its centre lies in that lobe, in either hemisphere.
    """

    label: str
    gyrus: str
    x: float
    y: float
    z: float
    radius: float
    share: float
    regions: tuple[str, ...]
    width: float | None = None
    lobe: Lobe | None = None
    lobe_probability: float | None = None


@dataclass(frozen=True)
class Event:
    """One spindle as a whole: the spindles of all the sites that showed it.

    Attributes
    ----------
    onset, duration : float
        A window of 1 s about the peak, in seconds, as Mylonas et al. (2022) define an event. The spindle's own span is
        from `start` to `end`.
    peak : float
        When it was strongest, in seconds.
    band : str
        The name of its band, such as "fast".
    extent : int
        The most sites that were in a spindle at once.
    label : str
        The region of its strongest source. Without sources, it is the site with the most power over its own median.
    x, y, z : float | None
        The position of that source or site, in mm; None for sensors.
    detected_at : float
        When it was decided, in seconds.
    id : str
        Its name within the run, which its `Onset` has too.
    modality : str
        "eeg", "meg" or "both".
    gyrus : str | None
        The gyrus of its label; None for sensors.
    radius : float | None
        How far off its position may be, in mm; None without sources.
    regions : str | None
        The regions of its sources as text, with "," between regions and "|" between sources.
    chirp : float
        The change of its frequency at the strongest site, in Hz/s.
    synchrony : float | None
        The phase locking of up to seven more sites to the strongest, from 0 to 1; None for an event at one site.
    leader : str | None
        Which of those eight sites peaked first; None for an event at one site.
    seen_by : str
        The modalities of the run that had a spindle of this band in its window, with "," between them.
    sites : tuple of str
        All sites that took part, the strongest first.
    sources : tuple of Source
        The patches of cortex behind it, the strongest first; none without a head.
    start, end : float | None, default None
        The spindle's own span at the strongest site, in seconds.
    frequency : float | None, default None
        Its frequency there, in Hz.
    amplitude : float | None, default None
        Its size there from peak to peak, in that site's unit.
    strength : float | None, default None
        Its highest power there, in times the site's median, as for a `Spindle`.
    site : str | None, default None
        The strongest site.
    depth : {'light', 'deep'} | None, default None
        The depth of NREM sleep when it was decided; None without the sleep gate.
    width : float | None, default None
        The mm across its strongest source, at half its strength.
    side : {'left', 'right', 'bilateral'} | None, default None
        The hemisphere of its sources.
    envelope_peak : float | None, default None
        When its envelope was highest, in seconds, measured afterwards with a symmetric window. `peak` comes from the
        causal detector, and is about 0.1 s earlier.
    slow_wave_phase : float | None, default None
        The phase of the slow waves (0.5-2 Hz) at that time, in degrees. 0 is the positive peak, which is the up
        state, and 180 the trough. It is None where the slow waves could not be analysed.
    coupled : bool | None, default None
        Whether it is nested in the up state of a slow wave: within 90 degrees of the positive peak, while the slow
        waves are at least 1.5 times their median size.
    in_artefact : bool, default False
        Whether it overlaps the protocol's `blank` after a stimulus or a sham, and so may be that stimulus's artefact.
    lobe : str | None, default None
        The lobe of its label: "frontal", "parietal", "temporal", "occipital", "cingulate" or "insula". It is None for
        sensors, and for regions whose lobe is not known.
    lobe_probability : float | None, default None
        The probability that its strongest source lies in that lobe, in either hemisphere; None without sources.
    stage : str | None, default None
        The sleep stage at its peak, as the run knew it then: the operator's, the hypnogram's, or the signal's own.
    """

    onset: float
    duration: float
    peak: float
    band: str
    extent: int
    label: str
    x: float | None
    y: float | None
    z: float | None
    detected_at: float
    id: str
    modality: str
    gyrus: str | None
    radius: float | None
    regions: str | None
    chirp: float
    synchrony: float | None
    leader: str | None
    seen_by: str
    sites: tuple[str, ...]
    sources: tuple[Source, ...]
    start: float | None = None
    end: float | None = None
    frequency: float | None = None
    amplitude: float | None = None
    strength: float | None = None
    site: str | None = None
    depth: Depth | None = None
    width: float | None = None
    side: Side | None = None
    envelope_peak: float | None = None
    slow_wave_phase: float | None = None
    coupled: bool | None = None
    in_artefact: bool = False
    lobe: Lobe | None = None
    lobe_probability: float | None = None
    stage: str | None = None

    @property
    def time(self) -> float:
        """When the event was decided, in seconds."""
        return self.detected_at


@dataclass(frozen=True)
class SlowWave:
    """One slow wave (0.5-2 Hz), at the site at which it is largest: a down state, and the up state after it.

    Attributes
    ----------
    start : float
        When the signal fell through zero, in seconds.
    trough : float
        When it was lowest, in seconds.
    peak : float
        When it was highest, in seconds.
    end : float
        When it fell through zero again, in seconds.
    site : str
        The channel or region. Through a head it is an electrode, if the EEG has a reference.
    label : str
        The site itself; or with a head, the region nearest to that electrode or contact.
    amplitude : float
        Its size from trough to peak within that band, in the site's unit.
    strength : float
        That size, in times the site's median.
    extent : int
        The number of sites at which it was large.
    modality : str
        "eeg", "meg" or "both".
    detected_at : float
        When it was decided, in seconds.
    in_artefact : bool, default False
        Whether it overlaps the protocol's `blank` after a stimulus or a sham, and so may be that stimulus's artefact.
    stage : str | None, default None
        The sleep stage at its trough, as the run knew it then: the operator's, the hypnogram's, or the signal's own.
    """

    start: float
    trough: float
    peak: float
    end: float
    site: str
    label: str
    amplitude: float
    strength: float
    extent: int
    modality: str
    detected_at: float
    in_artefact: bool = False
    stage: str | None = None

    @property
    def time(self) -> float:
        """When the slow wave was decided, in seconds."""
        return self.detected_at


@dataclass(frozen=True)
class Onset:
    """Provisional word that an event has begun. If it holds, an `Event` with the same id follows.

    Attributes
    ----------
    time : float
        When this was decided, in seconds.
    id : str
        The name of the event.
    band : str
        The name of its band, as far as its first cycles tell.
    label : str
        A first guess at its region, or its strongest channel.
    onset : float
        When it began, in seconds.
    modality : str
        "eeg", "meg" or "both".
    """

    time: float
    id: str
    band: str
    label: str
    onset: float
    modality: str


@dataclass(frozen=True)
class State:
    """A change in what the pipeline can analyse. It looks for spindles only while the state is "detecting".

    Attributes
    ----------
    time : float
        From when this holds, in seconds.
    state : str
        "detecting", or the reason against: "warming_up", "bad_signal", "stage_not_searched", "gap", "gate_closed" or
        "arousal".
    bad_channels : tuple of str
        The channels that are rejected for a fault or an artefact.
    depth : {'light', 'deep'} | None, default None
        The depth of NREM sleep by the sleep gate; None outside NREM, and without the learnt gate.
    idle_modalities : tuple of str, default ()
        While the state is "detecting": the modalities that are not analysed although another is.
    """

    time: float
    state: StateName
    bad_channels: tuple[str, ...]
    depth: Depth | None = None
    idle_modalities: tuple[str, ...] = ()


@dataclass(frozen=True)
class Epoch:
    """The sleep stage of 30 s, as a model scored it from the signal up to their end.

    Attributes
    ----------
    onset : float
        When it began, in seconds.
    duration : float
        30 s. The epochs that lie wholly in a gap are given as one.
    stage : str
        "W", "N1", "N2", "N3" or "R"; or "?" if less than half of it had a good signal.
    confidence : float | None
        The model's probability of that stage, from 0 to 1; None for "?".
    scorer : str | None
        The stager's name, such as "yasa"; or "gate" if the sleep gate alone named the stage.
    detected_at : float
        When it was decided, in seconds: about 2 s after its end.
    """

    onset: float
    duration: float
    stage: str
    confidence: float | None
    scorer: str | None
    detected_at: float

    @property
    def time(self) -> float:
        """When the stage was decided, in seconds."""
        return self.detected_at


@dataclass(frozen=True)
class Trigger:
    """A decision to stimulate. Act only on the status "sent".

    Attributes
    ----------
    time : float
        When it was decided, in seconds.
    stimulate_at : float
        When the stimulus is to reach the sleeper, in seconds.
    site : str | None
        The channel or region that triggered; None for a test.
    status : str
        "sent", "sham" or "disarmed". A live run may turn that into "stale" or "failed", and a blind one shows "hidden".
    id : int
        Its number within the run, from 1.
    kind : str
        "spindle", "slow_wave" or "timer"; "off_block" for one between the stimulation blocks; or "test".
    expires_at : float
        After this time, in seconds, the stimulus must not be given.
    band : str | None
        The name of the spindle's band.
    extent : int | None
        How many sites had passed the thresholds.
    phase : float | None
        The phase that is aimed at, in degrees.
    frequency : float | None
        The frequency that the prediction of that phase rests on, in Hz.
    trigger_on : str | None, default None
        What the protocol triggers on: "spindle", "slow_wave", "coupled_spindle" or "timer"; None for a test.
    expected_error : float | None, default None
        The mean error in degrees that recent predictions of this size had; None while that is unknown.
    in_pair : int | None, default None
        1 or 2, for the stimuli of a pair.
    cue : str | None, default None
        The name of the cue; for a sham, of the one that is left out. A blind run shows "hidden".
    condition : str | None, default None
        The name of its condition. A blind run shows "hidden", and then leaves out the site and the phase.
    in_burst : int | None, default None
        Its place in a burst, from 1.
    level : float | None, default None
        The sound's level in dB against the stimulator's ceiling, if the protocol sets a volume.
    stage : str | None, default None
        The sleep stage, as the run knew it at the decision.
    target_probability : float | None, default None
        The probability that the spindle's source lies in the target; None unless a head's regions are aimed at.
    """

    time: float
    stimulate_at: float
    site: str | None
    status: TriggerStatus
    id: int
    kind: Literal["spindle", "slow_wave", "timer", "off_block", "test"]
    expires_at: float
    band: str | None
    extent: int | None
    phase: float | None
    frequency: float | None
    trigger_on: TriggerOn | None = None
    expected_error: float | None = None
    in_pair: int | None = None
    cue: str | None = None
    condition: str | None = None
    in_burst: int | None = None
    level: float | None = None
    stage: str | None = None
    target_probability: float | None = None


@dataclass(frozen=True)
class Withheld:
    """A trigger that was due, but that the protocol or a limit did not allow.

    Attributes
    ----------
    time : float
        When that was decided, in seconds.
    site : str | None
        The channel or region of the spindle or slow wave; None for a test.
    band : str | None
        The name of its band.
    reason : str
        Why there is no trigger, such as "refractory".
    target_probability : float | None, default None
        As for a `Trigger`. For the reason "off_target" it is the highest that the spindle reached.
    """

    time: float
    site: str | None
    band: str | None
    reason: Refusal
    target_probability: float | None = None


@dataclass(frozen=True)
class Control:
    """A command to a run.

    Attributes
    ----------
    time : float
        It holds from the sample at this time on, in seconds.
    action : str
        "arm", "disarm", "pause", "go_on", "test" or "stage". A run's log also has "note" and "score".
    stage : str | None, default None
        For the action "stage": a sleep stage, or "auto".
    source : str, default 'program'
        Who gave it.
    ignored : str | None, default None
        Why it was not carried out.
    """

    time: float
    action: str
    stage: str | None = None
    source: str = "program"
    ignored: str | None = None


@dataclass(frozen=True)
class Stimulus:
    """A stimulator's report on the trigger with this id.

    fired_at: when the stimulus began, by the stimulator's own account. late: seconds after `stimulate_at`.
    flaw: of a sound, "underflow" or "cut_short".
    """

    time: float
    id: int
    status: str
    fired_at: float | None
    late: float | None
    stimulator: str
    flaw: str | None = None


@dataclass(frozen=True)
class Remark:
    """What a person or another program has said of a moment. It changes no decision.

    time: when it came. onset: the moment, or the start of the epoch. source: who said it, or the marker's stream.
    text: for the kind "stage", the stage that a person has scored; or "auto", which takes that back.
    """

    time: float
    onset: float
    kind: Literal["note", "marker", "stage"]
    text: str
    source: str


Message = Spindle | Event | SlowWave | Onset | State | Epoch | Trigger | Withheld | Control | Stimulus | Remark


Row = TypeVar("Row")


def changed(row: Row, **fields: Any) -> Row:
    """As `dataclasses.replace`, for a class that does not check its fields. That takes ten times as long."""
    copy = object.__new__(type(row))
    vars(copy).update(vars(row), **fields)
    return copy


def hidden(trigger: Trigger) -> Trigger:
    """Without any word on its cue or condition, or on whether it was a sham, which all triggers of an off block are."""
    if trigger.kind == "test":
        return trigger
    if trigger.condition:
        aim = dict.fromkeys(["site", "phase", "frequency", "expected_error", "target_probability"])
        trigger = changed(trigger, condition="hidden", cue="hidden", expires_at=trigger.stimulate_at, **aim)
    return replace(
        trigger,
        kind=trigger.trigger_on if trigger.trigger_on in ("slow_wave", "timer") else "spindle",
        status="hidden" if trigger.status in ("sent", "sham") else trigger.status,
        cue=trigger.cue and "hidden",
    )


def span_of(row: Mapping[str, Any]) -> tuple[float, float]:
    """The onset and duration of an event's row: its own span, or its window where an older run has no other."""
    try:
        start, end = float(row["start"]), float(row["end"])
    except (KeyError, TypeError, ValueError):
        start = end = math.nan
    return (start, round(end - start, 3)) if end > start else (float(row["onset"]), float(row["duration"]))


def annotation_of(band: str, label: str) -> str:
    """An event's description among MNE's annotations."""
    return f"spindle/{band}/{label}"


def gyrus_of(region: str) -> str:
    """The gyrus of precentral_3-lh is precentral-lh. A name without a number is its own gyrus."""
    return re.sub(r"_\d+(?=-[lr]h$)", "", region)


_GYRI: dict[Lobe, str] = {
    "frontal": "superiorfrontal rostralmiddlefrontal caudalmiddlefrontal parsopercularis parstriangularis "
    "parsorbitalis lateralorbitofrontal medialorbitofrontal precentral paracentral frontalpole",
    "parietal": "superiorparietal inferiorparietal supramarginal postcentral precuneus",
    "temporal": "superiortemporal middletemporal inferiortemporal bankssts fusiform transversetemporal entorhinal "
    "temporalpole parahippocampal",
    "occipital": "lateraloccipital lingual cuneus pericalcarine",
    "cingulate": "rostralanteriorcingulate caudalanteriorcingulate posteriorcingulate isthmuscingulate",
    "insula": "insula",
}
_LOBES = {gyrus: lobe for lobe, gyri in _GYRI.items() for gyrus in gyri.split()}


def lobe_of(region: str) -> Lobe | None:
    """That of a Desikan-Killiany gyrus or of a part of one, such as precentral_3-lh or ctx-lh-precentral."""
    return next((_LOBES[word] for word in re.findall("[a-z]+", region.lower()) if word in _LOBES), None)
