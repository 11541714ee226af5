"""How much of the recording was analysed, and how good its signal was."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime

import numpy as np
import pandas as pd

from spindlecast.analysis import artefacts
from spindlecast.analysis.density import modality_seconds
from spindlecast.base.findings import KINDS, Finding, in_brief, time_words
from spindlecast.report import drawing
from spindlecast.report.drawing import BLUE, GREY
from spindlecast.report.parts import Answer, Items, Missing, Part, Picture, Table
from spindlecast.report.study import Study

STATE_WORDS = {
    "detecting": "Analysed",
    "warming_up": "Learning the sleeper's baseline",
    "stage_not_searched": "In a stage that is not searched",
    "gate_closed": "Not NREM sleep, by the sleep gate",
    "arousal": "Arousal or movement",
    "bad_signal": "Bad signal on all channels",
    "gap": "Samples lost",
    artefacts.STATE: "In a stimulus's artefact",
}
# Beyond these, the first screen advises caution. A count of 30 is uncertain by a third.
LEAST_MINUTES, LEAST_SPINDLES, MOST_FAULTY, MOST_BAD = 5.0, 30, 0.05, 0.2


def _timed_states(study: Study) -> pd.DataFrame:
    return study.states.assign(seconds=np.diff(study.states["time"], append=study.duration)[: len(study.states)])


def _bad_channels(study: Study) -> pd.DataFrame:
    """Each `channel` that was ever rejected, with its `seconds`; the worst first."""
    bad = _timed_states(study).dropna(subset="bad_channels")
    rows = bad.assign(channel=bad["bad_channels"].astype(str).str.split(",")).explode("channel")
    return rows.groupby("channel", as_index=False)["seconds"].sum().sort_values("seconds", ascending=False)


def cautions(study: Study) -> Iterator[str]:
    time, duration = study.run["time"], max(study.duration, 1e-9)
    if study.run["ended"] in (None, "failed"):
        yield "The run did not end in order."
    if not (study.options.gate or study.options.hypnogram):
        yield "All signal was searched, so waking alpha may be among the spindles."
    if time["judged"] / 60 < LEAST_MINUTES or len(study.mapped_events) < LEAST_SPINDLES:
        yield "There is too little sleep, or too few spindles, for stable figures."
    if (faulty := sum(time["not_judged"].get(state, 0) for state in ("bad_signal", "gap")) / duration) > MOST_FAULTY:
        yield f"{100 * faulty:.0f} % of the recording was bad or lost."
    for modality, seconds in modality_seconds(study.run).items():
        if len(study.modalities) > 1 and seconds < (1 - MOST_BAD) * time["judged"]:
            yield f"{modality.upper()} was analysed for only {seconds / 60:.1f} min."
    if warnings := [in_brief(found) for found in study.findings or () if found.level == "warning"]:
        yield f"Findings: {'; '.join(warnings)}."
    bad = _bad_channels(study)
    if study.findings is not None:  # they tell of the channels
        return
    if names := bad.loc[bad["seconds"] > MOST_BAD * duration, "channel"].tolist():
        yield f"Often rejected: {', '.join(names[:4])}{f' and {len(names) - 4} more' * (len(names) > 4)}."


def verdict(study: Study) -> Answer:
    stages = f" ({' and '.join(study.options.stages)} only)" * bool(study.options.hypnogram)
    analysed = f"{study.run['time']['judged'] / 60:.1f} of {study.duration / 60:.1f} min were analysed{stages}."
    if reasons := list(cautions(study)):
        return Answer("Can I trust it?", "With caution", " ".join([analysed, *reasons]), True)
    advice = "Little signal was bad or lost. Detection is automatic, so look at some single spindles below."
    return Answer("Can I trust it?", "No major fault found", f"{analysed} {advice}")


def signal_quality(study: Study) -> Iterator[Part]:
    given, began = study.run["input"], f"{datetime.fromisoformat(study.run['started']):%Y-%m-%d at %H:%M %Z}".strip()
    yield (
        f"The input had {len(given['channels'])} channel(s) at {given['sfreq']:g} Hz, and {given['lost_samples']} of "
        f"its samples were lost. The {'live run' if study.is_live else 'replay'} began on {began}."
    )
    if study.findings:
        yield _findings_table(study.findings)
    elif study.findings is not None:
        yield "The run has no finding on the signal or the set-up."
    times = _timed_states(study).groupby("state", as_index=False)["seconds"].sum()
    times = times.sort_values("seconds", ascending=False)
    shares = times["seconds"] / max(study.duration, 1e-9)
    shown = {"How the time was spent": times["state"].map(STATE_WORDS), "Minutes": times["seconds"] / 60}
    yield Table.as_it_is(pd.DataFrame(shown | {"Share (%)": shares}))
    yield Table("time", times.assign(percent=(100 * shares).round(1)))
    bad = _bad_channels(study)
    if bad.empty:
        yield "No channel was ever rejected."
    else:
        yield Table("bad_channels", bad, {"channel": "Channel", "seconds": "Rejected for faults or artefacts (s)"}, 8)
    texts = {found.text for found in study.findings or ()}
    if notes := [note for note in study.run["notes"] if note not in texts]:
        yield "The run noted the following."
        yield Items(notes[:30])
    yield _spectra(study) if study.sensors else Missing(study.no_signal, "Spectrogram and spectra")


def _findings_table(findings: list[Finding]) -> Table:
    rows = [
        asdict(found)
        | {"channels": ",".join(found.channels) or None, "name": KINDS.get(found.kind), "time": time_words(found)}
        for found in sorted(findings, key=lambda found: found.level == "note")
    ]
    titles = {"name": "Finding", "time": "When", "cause": "What was found, and what was done", "remedy": "What to do"}
    return Table("findings", pd.DataFrame(rows), titles, len(rows))


def _spectra(study: Study) -> Picture | Missing:
    assert study.sensors is not None
    sensors = study.sensors.pick(study.scalp_names)
    length = round(4 * sensors.sfreq)
    starts = np.flatnonzero(sensors.searched[: max(len(sensors.searched) - length, 0) : length]) * length
    if not len(starts):
        return Missing("Too little signal was analysed.", "Spectra of the channels")
    pieces = np.array([sensors.read(start, start + length) for start in starts[:: -(-len(starts) // 150)]])
    spectra = np.ma.masked_invalid(np.abs(np.fft.rfft(pieces * np.hanning(length)[:, None], axis=1)) ** 2)
    hz = np.fft.rfftfreq(length, 1 / sensors.sfreq)
    density = np.ma.median(spectra, 0) * 2 / (0.375 * length * sensors.sfreq * np.log(2))
    shown, (figure, (axes,)) = (hz >= 0.5) & (hz <= 30), drawing.panels(1, 2.5)
    axes.plot(hz[shown], 10 * np.ma.log10(density[shown]), color=GREY, linewidth=0.6, alpha=0.6)
    axes.plot(hz[shown], 10 * np.ma.log10(np.ma.median(density[shown], 1)), color=BLUE)
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Power (dB of 1 {study.unit_of(sensors.names[0])}²/Hz)")
    caption = (
        "Each channel's spectrum in the analysed time, and their median in blue. One that stands apart is suspect."
    )
    return Picture(figure, caption)
