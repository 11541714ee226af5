"""The verdicts of a review under way. Each is saved before it counts."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from spindlecast.analysis.scoring import match
from spindlecast.base.errors import InputError
from spindlecast.base.hypnogram import Hypnogram, corrected
from spindlecast.review.material import Candidate, RunMaterial
from spindlecast.runs.verdicts import Subject, Verdict, save_verdict, verdicts_in
from spindlecast.sleep.epoch_signals import EPOCH_S

SHORTEST_S, LONGEST_S = 0.2, 10.0  # of a spindle that is added


class VerdictBook:
    """spindles: those found and those added, in their order. hypnogram: with the corrections."""

    def __init__(self, material: RunMaterial, reviewer: str | None) -> None:
        self._material, self._reviewer = material, reviewer
        self._holding = {verdict.subject: verdict for verdict in verdicts_in(material.folder)}
        self._renew()

    def said_of(self, spindle: Candidate) -> str:
        """Empty without a verdict."""
        verdict = self._holding.get(_subject(spindle))
        return verdict.verdict if verdict else ""

    def is_corrected(self, onset: float) -> bool:
        return (onset, EPOCH_S, None) in self._holding

    def accept(self, spindle: Candidate) -> None:
        if not spindle.is_added:
            self._save(Verdict(*_subject(spindle)[:2], "accepted", spindle.band, frequency=spindle.frequency))

    def reject(self, spindle: Candidate) -> None:
        """One that was added is taken out again."""
        if spindle.is_added:
            self.withdraw(spindle)
        else:
            self._save(Verdict(*_subject(spindle)[:2], "rejected", spindle.band, frequency=spindle.frequency))

    def withdraw(self, spindle: Candidate) -> None:
        if self.said_of(spindle):
            self._save(Verdict(*_subject(spindle)[:2], "withdrawn", spindle.band))

    def add(self, start: float, end: float) -> Candidate:
        if not SHORTEST_S - 1e-6 <= end - start <= LONGEST_S:
            raise InputError(f"That is {end - start:.1f} s. Mark a spindle of {SHORTEST_S:g} to {LONGEST_S:g} s.")
        found, band = self._material.measure(start, end)
        if not found.amplitude:
            raise InputError("There is no signal there, so no spindle can be added.")
        alike = [(s.start, s.end) for s in self.spindles if s.band == band.name and self.said_of(s) != "rejected"]
        if match(np.array([[start, end]]), np.reshape(alike, (-1, 2))):
            raise InputError(f"A {band.name} spindle is listed there already. To mark it anew, reject it first.")
        site, measures = (
            self._material.sensors.names[found.column],
            (round(found.frequency, 2), round(found.amplitude, 1)),
        )
        self._save(
            verdict := Verdict(round(start, 3), round(end - start, 3), "added", band.name, None, site, *measures)
        )
        return _candidate(verdict)

    def score(self, onset: float, stage: str | None) -> None:
        """None takes a correction back."""
        if stage or self.is_corrected(onset):
            self._save(Verdict(onset, EPOCH_S, "stage" if stage else "withdrawn", None, stage))  # type: ignore[arg-type]

    def _save(self, verdict: Verdict) -> None:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        save_verdict(self._material.folder, replace(verdict, reviewer=self._reviewer, saved_at=now))
        self._holding[verdict.subject] = verdict
        if verdict.verdict == "withdrawn":
            del self._holding[verdict.subject]
        if verdict.verdict not in ("accepted", "rejected"):
            self._renew()

    def _renew(self) -> None:
        verdicts, stages = self._holding.values(), self._material.staging.by_epochs or Hypnogram([])
        added = [_candidate(verdict) for verdict in verdicts if verdict.verdict == "added"]
        self.spindles = sorted([*self._material.found, *added], key=lambda spindle: spindle.start)
        self.hypnogram = corrected(stages, [(said.onset, said.duration, said.stage) for said in verdicts if said.stage])


def _subject(spindle: Candidate) -> Subject:
    return round(spindle.start, 3), round(spindle.end - spindle.start, 3), spindle.band


def _candidate(added: Verdict) -> Candidate:
    words = f"{added.band}, {added.frequency or 0:.1f} Hz, {added.duration:.1f} s, {added.site}"
    return Candidate(added.onset, added.end, str(added.band), added.site, words, added.frequency, is_added=True)
