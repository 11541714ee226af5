"""The part of a live run that lies before a `--resume`: where it ended, and whether the stream is still the same."""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from spindlecast.base.errors import InputError
from spindlecast.base.findings import clock
from spindlecast.base.messages import Message, Trigger
from spindlecast.config.earlier_run import RESUME
from spindlecast.engine.pipeline import Pipeline
from spindlecast.replay.record import SAMPLES, RecordEnd, record_end
from spindlecast.runs.baselines import CHECKPOINT_NAME
from spindlecast.runs.checkpoint import EVERY_S, Checkpoint, Resumption, read_checkpoint
from spindlecast.runs.past import Past
from spindlecast.sensors.description import StreamDescription
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.resuming import join, resumption_after
from spindlecast.stream.run import Run

LONGEST_GAP_S = 12 * 3600.0  # after so long it is another nap, or the clock is wrong


@dataclass(eq=False)
class EarlierPart:
    """record: None for a run with --no-record."""

    folder: Path
    past: Past
    checkpoint: Checkpoint
    record: RecordEnd | None
    _saved: Path | None = None  # the file of the resumption

    @classmethod
    def read(cls, folder: Path, has_record: bool, duration: float | None) -> "EarlierPart":
        part = cls(folder, Past.read(folder), read_checkpoint(folder), record_end(folder) if has_record else None)
        if part.now - part.until > LONGEST_GAP_S:
            raise InputError(
                f"By this machine's clock, the run in {folder} ended {(part.now - part.until) / 3600:.0f} hours ago. "
                "Start a new run, with that one as its --baseline."
            )
        if duration is not None and part.now >= duration:
            raise InputError(
                f"The run began {clock(part.now)} ago, and its --duration of {duration:g} s is over. Give a longer one."
            )
        return part

    @property
    def sfreq(self) -> float:
        return float(self.past.description["input"]["sfreq"])

    @property
    def until(self) -> float:
        """The time to which it is known to have come. Its record may reach further, if detection lagged."""
        recorded = self.record.n_samples / self.sfreq if self.record else 0.0
        return max(self.past.last_row, self.checkpoint.time, min(recorded, self.checkpoint.time + EVERY_S))

    @property
    def start(self) -> int:
        """The number of the first sample that is not its own."""
        is_told = self.past.last_row > self.checkpoint.time + 1e-3  # by a row, whose time is that of a sample
        return max(
            round(self.until * self.sfreq),
            round(self.past.last_row * self.sfreq) + is_told,
            self.record.n_samples if self.record else 0,
        )

    @cached_property
    def began(self) -> float | None:
        """The Unix time of the run's time 0; None if it has had no sample. Only that clock outlasts a reboot."""
        if self.checkpoint.began is not None or not self.start:
            return self.checkpoint.began
        written = (self.folder / (SAMPLES if self.record else CHECKPOINT_NAME)).stat().st_mtime
        return written - self.start / self.sfreq  # it was killed before a checkpoint could tell

    @property
    def now(self) -> float:
        """The present in the run's time."""
        return max(self.until, 0.0 if self.began is None else time.time() - self.began)

    @property
    def began_by_lsl(self) -> float | None:
        return None if self.began is None else self.began - time.time() + pylsl.local_clock()

    @property
    def resumption(self) -> Resumption:
        return resumption_after(self.past, self.checkpoint.learnt, self.start)

    def begin(self, description: StreamDescription, names: list[str], sfreq: float) -> None:
        """Check the stream, and note the resumption before any sample is recorded. names: as the run has them."""
        tags = ("label", "type", "unit")
        is_same = names == self.past.description["input"]["channels"] and sfreq == self.sfreq
        if not is_same or (
            self.record and any(description.column(tag) != self.record.description.column(tag) for tag in tags)
        ):
            raise InputError(
                f"The stream has other channels, units or another rate than the run in {self.folder} had. Set the "
                "sender up as it was, or start a new run."
            )
        try:
            self._saved = self.resumption.save(self.folder)
        except OSError as error:
            raise InputError(f"{self.folder} cannot be written ({error.strerror}). Free some space.") from None

    def discard(self) -> None:
        """For a run that is refused after `begin`."""
        if self._saved:
            with suppress(OSError):
                self._saved.unlink()
                self._saved.parent.rmdir()

    def join(self, pipeline: Pipeline) -> list[Message]:
        """Have a new pipeline go on from this part. Gives the rows between the two."""
        rows = join(pipeline, self.past, self.until, self.resumption, self.past.of(Trigger))
        actions = ["arm" if pipeline.armed else "disarm", *["pause"] * self.past.is_paused]
        return [*rows, *(pipeline.control(action, source=RESUME) for action in actions)]

    def words(self, run: Run) -> str:
        used = sum(count for status, count in run.triggers.items() if status != "disarmed")
        stage = run.pipeline.gate.stage
        return (
            f"Resuming the run {run.resumes} at {clock(self.until)}, after a gap of {self.now - self.until:.0f} s."
            + f" {used} of its {run.settings.protocol.per_run} triggers are used." * bool(used)
            + f" The operator's stage {stage} still holds." * bool(stage)
            + " The stimulation is still paused." * self.past.is_paused
            + " Without --arm it is disarmed." * (not run.armed)
        )
