"""`spindlecast.detect`: one call from a recording to tables."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from spindlecast.api.detection import Detection, table_of
from spindlecast.api.origin import SearchedRaw
from spindlecast.api.stages import hypnogram_from
from spindlecast.base.declarations import describes
from spindlecast.base.errors import InputError
from spindlecast.base.findings import Findings
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Epoch, Event, SlowWave, Spindle, State, Trigger, Withheld
from spindlecast.config.assembly import assemble, load_hypnogram, plan_input
from spindlecast.config.loading import load_options
from spindlecast.config.options import Options
from spindlecast.inverse.prepared import Prepared
from spindlecast.replay.annotations import annotations_of
from spindlecast.replay.mne_files import from_raw
from spindlecast.report.staging import NOT_ASSESSED, STAGE_NAMES, ShownStages, by_model
from spindlecast.runs.summary import why_empty
from spindlecast.sleep.stager import Stager
from spindlecast.stimulation.protocol import Protocol

if TYPE_CHECKING:
    import yasa


@describes(Options)
def detect(
    raw: mne.io.BaseRaw,
    *,
    band: str | Sequence[str] | None = None,
    detector: str | None = None,
    head: str | Path | Prepared | None = None,
    annotation: str | Path | None = None,
    electrodes: str | Path | None = None,
    modality: str | Sequence[str] | None = None,
    channels: str | Sequence[str] | None = None,
    hypnogram: "Hypnogram | yasa.Hypnogram | Iterable[str | int] | str | Path | None" = None,
    hypnogram_offset: float | None = None,
    epoch: float | None = None,
    stages: str | Sequence[str] | None = None,
    stage_codes: str | Mapping[int, str] | None = None,
    unit: str | None = None,
    gate: bool | None = None,
    follow: bool | None = None,
    baseline: str | Path | None = None,
    protocol: Protocol | None = None,
    split: float | None = None,
    gate_rule: str | None = None,
    montage: str | Path | None = None,
    stager: str | Stager | None = None,
    trust_hypnogram: bool | None = None,
    rules: str | None = None,
    reference: str | Sequence[str] | None = None,
    invert: bool | None = None,
    longest: float | None = None,
    threshold: float | None = None,
    spatial_filters: str | None = None,
) -> Detection:
    """Find the spindles in a recording, just as ``spindlecast replay`` does.

    An argument that is None takes the default that is stated for it here. Times in the result are seconds from the
    first sample.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is not changed, and need not be loaded.
    head : str | Path | Prepared | None, default 'auto'
        The head model whose regions are searched: what `prepare` gives, its file, an -inv.fif, or "template". With
        "none" the sensors are searched. With "auto" the template is taken if there is MEG or if at least 19 electrodes
        have a place.
    hypnogram : Hypnogram | yasa.Hypnogram | sequence of str or int | str | Path | None, default None
        Scored sleep stages, which take the place of the sleep gate: a hypnogram, a stage for each `epoch` or for each
        sample, or a file. Numbers in a sequence are YASA's (0 wake, 4 REM) unless `stage_codes` says otherwise.
        With "auto", as with None, the stages are scored from the signal.
    stager : str | Stager | None, default 'yasa'
        What scores them: "yasa" for YASA's classifier with the gate, "gate" for the gate alone, or your own `Stager`.
    {settings}

    Returns
    -------
    Detection
        The spindles, events and triggers as tables, and notes on what was assumed.

    Raises
    ------
    InputError
        If the recording or an argument cannot be used.

    Examples
    --------
    A minute of noise at one electrode, with a spindle of 13.5 Hz at 45 s:

    >>> import mne, numpy as np, spindlecast
    >>> times = np.arange(60 * 200) / 200
    >>> spindle = 20e-6 * np.exp(-(((times - 45) / 0.4) ** 2)) * np.sin(2 * np.pi * 13.5 * times)
    >>> samples = 5e-6 * np.random.default_rng(0).standard_normal((1, len(times))) + spindle
    >>> raw = mne.io.RawArray(samples, mne.create_info(["Cz"], 200, "eeg"), verbose=False)
    >>> found = spindlecast.detect(raw, hypnogram=["N2", "N2"], epoch=30)
    >>> found.events[["peak", "band", "frequency", "label"]].round(1)
       peak  band  frequency label
    0  44.9  fast       13.5    Cz
    >>> found.summary().query("stage == 'N2' and site == 'Cz'")[["band", "minutes", "count", "density"]].round(1)
       band  minutes  count  density
    0  slow      0.5      0      0.0
    1  fast      0.5      1      2.0
    >>> raw = raw.set_annotations(found.annotations)
    """
    arguments = dict(locals())
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"detect takes an mne.io.Raw, not {type(raw).__name__}. Open a file with mne.io.read_raw.")
    prepared = head if isinstance(head, Prepared) else None
    flags = {name: value for name, value in arguments.items() if name in Options.model_fields}
    flags["head"] = None if prepared else head
    flags["hypnogram"] = hypnogram if isinstance(hypnogram, str | Path) else None
    flags["stager"] = stager if isinstance(stager, str) else None
    options, said = load_options(None, flags), Findings()
    recording = from_raw(raw)
    if hypnogram is None or isinstance(hypnogram, str | Path):
        hypnogram = load_hypnogram(options, said.add, recording.extent)
    else:
        hypnogram = hypnogram_from(hypnogram, options, recording.extent, raw.info["sfreq"], said.add)

    plan = plan_input(recording.info, options, True, said.add, prepared)
    blocks = recording.blocks(plan.info, plan.scaled, options.unit, said.add)
    given, progress = None if isinstance(stager, str) else stager, mne.utils.logger.info
    pipeline = assemble(plan, options, hypnogram, recording.duration, said.add, progress, stager=given)
    messages = [message for block in blocks for message in pipeline.push(block)] + pipeline.finish()
    notes = [*said.notes, *pipeline.notes]

    spindles, events = table_of(messages, Spindle), table_of(messages, Event)
    epochs = table_of(messages, Epoch)
    staging = ShownStages("hypnogram", hypnogram, STAGE_NAMES) if hypnogram else by_model(epochs, options.gate)
    if spindles.empty:
        notes.append(why_empty(pipeline.seconds))
    return Detection(
        spindles=spindles,
        events=events,
        states=table_of(messages, State),
        annotations=annotations_of(events),
        seconds=pipeline.seconds,
        notes=tuple(notes),
        triggers=table_of(messages, Trigger),
        withheld=table_of(messages, Withheld),
        baselines=pipeline.baselines(),
        slow_waves=table_of(messages, SlowWave),
        stages=epochs,
        findings=(*said, *pipeline.findings),
        _origin=SearchedRaw.of(raw, plan, options, pipeline, staging or NOT_ASSESSED),
    )
