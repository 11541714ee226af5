"""What is counted of a run: its tables without the long artefacts of stimuli, and as a person's verdicts leave them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spindlecast.analysis.artefacts import StimulusArtefacts
from spindlecast.analysis.scoring import match
from spindlecast.analysis.tables import is_analysed
from spindlecast.base.block import Array
from spindlecast.base.messages import span_of
from spindlecast.base.settings import parse_band
from spindlecast.detectors.unified.tracks import APART_HZ
from spindlecast.runs.verdicts import Verdict


@dataclass(frozen=True, eq=False)
class Counted:
    """run: its run.json, with the times that count. n_reviewed, n_rejected, n_added: events of the main modality.

    n_unused: verdicts on spindles that fit no event, or add none.
    """

    run: dict[str, Any]
    spindles: pd.DataFrame
    events: pd.DataFrame
    states: pd.DataFrame
    n_reviewed: int = 0
    n_rejected: int = 0
    n_added: int = 0
    n_unused: int = 0

    @classmethod
    def of(
        cls, run: Mapping[str, Any], spindles: pd.DataFrame, events: pd.DataFrame, states: pd.DataFrame,
        triggers: pd.DataFrame, verdicts: Sequence[Verdict] = (),
    ) -> "Counted":  # fmt: skip
        artefacts = StimulusArtefacts.of(run, triggers)
        spindles, events, states = artefacts.kept(spindles), artefacts.kept(events), artefacts.states(states)
        run = artefacts.run(run, states)
        if not (on_spindles := [verdict for verdict in verdicts if verdict.band]):
            return cls(run, spindles, events, states)
        said, is_main = _said_of(events, on_spindles), events["modality"].eq(main_modality(run)).to_numpy()
        is_rejected = said == "rejected"
        added = _added(run, events[is_main & ~is_rejected], states, on_spindles)
        return cls(
            run,
            _joined(spindles[~_belong_to(spindles, events, is_rejected)], _at_sites(added)),
            _joined(events[~is_rejected], added),
            states,
            n_reviewed=int(np.sum(is_main & (said != ""))),
            n_rejected=int(np.sum(is_main & is_rejected)),
            n_added=len(added),
            n_unused=len(on_spindles) - int(np.sum(is_main & (said != ""))) - len(added),
        )

    @property
    def review_words(self) -> str:
        if not (self.n_reviewed or self.n_added or self.n_unused):
            return ""
        n_found = self.events["modality"].eq(main_modality(self.run)).sum() + self.n_rejected - self.n_added
        return (
            f"A person reviewed {self.n_reviewed} of the {n_found} detected spindles, rejected {self.n_rejected} and "
            f"added {self.n_added}."
            + f" {self.n_unused} more verdict(s) fit no event, or lie in time that was not analysed."
            * bool(self.n_unused)
        )


def main_modality(run: Mapping[str, Any]) -> str:
    """The one that is mapped and reviewed."""
    return "both" if "both" in run["modalities"] else str(next(iter(run["modalities"])))


def own_spans(events: pd.DataFrame) -> Array:
    """(n_events, 2): each one's start and end."""
    return np.reshape([span_of(row) for row in events.to_dict("records")], (-1, 2)).cumsum(1)


def _said_of(events: pd.DataFrame, verdicts: Sequence[Verdict]) -> Array:
    """Each event's verdict, or "". They are matched by time, so that they hold for a replay and for each modality.

    Other settings may name an event's band otherwise. It then takes a verdict that is left, if its frequency fits.
    """
    said, spans = np.full(len(events), "", object), own_spans(events)
    bands, frequencies = events["band"].to_numpy(), events["frequency"].to_numpy(float)
    for of_modality in events.groupby("modality").indices.values():
        left = [verdict for verdict in verdicts if verdict.verdict != "added"]
        for band in [*dict.fromkeys(bands), None]:
            rows = of_modality[bands[of_modality] == band if band else said[of_modality] == ""]
            alike, taken = [verdict for verdict in left if band in (None, verdict.band)], set()
            for row, number in match(spans[rows], _spans(alike)):
                if band or not abs(frequencies[rows[row]] - (alike[number].frequency or np.nan)) > APART_HZ:
                    said[rows[row]] = alike[number].verdict
                    taken.add(alike[number])
            left = [verdict for verdict in left if verdict not in taken]
    return said


def _band_of(added: Verdict, searched: Sequence[str]) -> str | None:
    """Its own, or else the first that holds its frequency."""
    fitting = (band.name for band in map(parse_band, searched) if band.low <= (added.frequency or 0) <= band.high)
    return added.band if added.band in searched else next(fitting, None)


def _spans(verdicts: Sequence[Verdict]) -> Array:
    return np.reshape([(verdict.onset, verdict.end) for verdict in verdicts], (-1, 2))


def _belong_to(spindles: pd.DataFrame, events: pd.DataFrame, is_chosen: Array) -> Array:
    """A site's spindle belongs to the event of its modality and band that peaks nearest, if the two overlap."""
    belongs, spans = np.zeros(len(spindles), bool), own_spans(events)
    of_events, peaks = events.groupby(["modality", "band"]).indices, events["peak"].to_numpy()
    for search, rows in spindles.groupby(["modality", "band"]).indices.items():
        if search in of_events:
            order = of_events[search][np.argsort(peaks[of_events[search]])]
            onset, duration, peak = spindles[["onset", "duration", "peak"]].to_numpy(float)[rows].T
            nearest = order[np.searchsorted((peaks[order][1:] + peaks[order][:-1]) / 2, peak)]
            belongs[rows] = is_chosen[nearest] & (onset < spans[nearest, 1]) & (spans[nearest, 0] < onset + duration)
    return belongs


def _added(
    run: Mapping[str, Any], kept: pd.DataFrame, states: pd.DataFrame, verdicts: Sequence[Verdict]
) -> pd.DataFrame:
    """As events. A density is per analysed minute, so one that lies in other time does not count."""
    modality, spans, rows = main_modality(run), own_spans(kept), list[dict[str, Any]]()
    for verdict in verdicts:
        if verdict.verdict != "added" or not (band := _band_of(verdict, run["settings"]["band"])):
            continue
        middle, is_site = (
            verdict.onset + verdict.duration / 2,
            verdict.site in run["modalities"][modality]["site_judged"],
        )
        is_found = match(_spans([verdict]), spans[kept["band"].eq(band).to_numpy()])
        if is_analysed(states, np.array([middle]), modality)[0] and not is_found:
            times = {"onset": middle - 0.5, "duration": 1.0, "peak": middle, "start": verdict.onset, "end": verdict.end}
            at_site = {"site": verdict.site, "label": verdict.site, "amplitude": verdict.amplitude} if is_site else {}
            kind = {"band": band, "modality": modality, "seen_by": modality, "frequency": verdict.frequency}
            rows.append(
                times | at_site | kind | {"id": f"added-{len(rows) + 1}", "extent": 1, "detected_at": verdict.end}
            )
    return pd.DataFrame(rows).reindex(columns=kept.columns)


def _at_sites(added: pd.DataFrame) -> pd.DataFrame:
    at_sites = added.dropna(subset="site")
    return at_sites.assign(onset=at_sites["start"], duration=at_sites["end"] - at_sites["start"])


def _joined(rows: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    if added.empty:
        return rows.reset_index(drop=True)
    both = pd.concat([rows, added.reindex(columns=rows.columns).astype(rows.dtypes)])
    return both.sort_values("detected_at", kind="stable", ignore_index=True)
