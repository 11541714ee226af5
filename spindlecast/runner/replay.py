"""A replay: from a recording to the outputs."""

import math
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from spindlecast.base.block import Block
from spindlecast.base.catalogue import is_offline
from spindlecast.base.messages import Message, Remark, Trigger
from spindlecast.config.assembly import assemble, load_hypnogram, plan_input
from spindlecast.config.earlier_run import backlog_until, changed_settings, repeated_orders
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import Pipeline, learnt_by, mark_backlog, scorer_of, worked_ahead
from spindlecast.replay.bids import passed_over_events
from spindlecast.replay.formats import open_recording
from spindlecast.replay.record import is_run
from spindlecast.replay.recording import split
from spindlecast.runner.outputs import Ending, Outputs, open_outputs
from spindlecast.runs.checkpoint import Resumption, read_resumptions
from spindlecast.runs.folder import messages_in, remarks_in
from spindlecast.runs.past import Past
from spindlecast.stream.feed import Feed, limited, paced
from spindlecast.stream.repeated_notes import RepeatedNotes
from spindlecast.stream.resuming import in_parts, join, resumption_after
from spindlecast.stream.run import Run, new_run_id


def run_replay(path: Path, options: Options) -> Ending:
    if options.monitor and not options.speed:  # or there would be nothing to watch
        options = options.model_copy(update={"speed": 1.0})
    with open_outputs(options, "embedded" if options.monitor else "none") as outputs:
        return Replay(path, outputs).play()


class Replay:
    """A run that was resumed is replayed in the same parts, each by a pipeline of its own."""

    def __init__(self, path: Path, outputs: Outputs) -> None:
        self._path, self._outputs = path, outputs
        self._options, self._terminal = options, terminal = outputs.options, outputs.terminal
        self._recording = recording = open_recording(path, options.sfreq, options.stream, terminal.say)
        self._hypnogram = load_hypnogram(options, terminal.say, recording.extent)
        if self._hypnogram is None:
            for note in passed_over_events(path):
                terminal.say(note)
        self._plan = plan_input(recording.info, options, recording.from_mne, terminal.say)
        self._sfreq = recording.info["sfreq"]
        self._resumptions = read_resumptions(path) if is_run(path) and not is_offline(options.detector) else []

    def play(self) -> Ending:
        options, outputs, recording = self._options, self._outputs, self._recording
        duration = min(recording.duration, options.duration or recording.duration)
        parts: Iterable[tuple[int, Iterable[Block]]] = [(0, recording.read())]
        if self._resumptions:
            parts = in_parts(recording.read(), [resumption.start for resumption in self._resumptions])
        run, is_written, notes = None, True, self._notes()
        for number, blocks in parts:
            start = self._resumptions[number - 1].start if number else 0
            if run and (run.ended != "finished" or run.failures or start >= round(duration * self._sfreq)):
                break
            run, stop = self._open_part(number, run), threading.Event()
            left = round(options.duration * self._sfreq) - start if options.duration else None
            with closing(Feed(self._prepared(blocks, left, run.pipeline, stop), stop, live=False)) as feed:
                is_written &= outputs.carry(run, feed, duration, [RepeatedNotes(run, notes)] if notes else [])
        assert run is not None
        return outputs.conclude(run, is_written)

    def _notes(self) -> deque[Remark]:
        """Under a new hypnogram the operator's stages give way."""
        notes = remarks_in(self._path) if is_run(self._path) else []
        is_rescored = bool(notes) and "hypnogram" in changed_settings(self._path, self._options)
        return deque(note for note in notes if not (is_rescored and note.kind == "stage"))

    def _open_part(self, number: int, before: Run | None) -> Run:
        options, outputs, recording, say = self._options, self._outputs, self._recording, self._terminal.say
        edges = [0, *(resumption.n_controls for resumption in self._resumptions), None]
        controls, rehearsal = repeated_orders(self._path, options, slice(edges[number], edges[number + 1]))
        if rehearsal and not before:
            say("The run was armed. Its decisions are repeated, and without --arm none is sent.")
        if before:
            assert before.pipeline.protocol is not None
            protocol = before.pipeline.protocol.model_copy(update={"arm": before.pipeline.armed})
            options, say = options.model_copy(update={"baseline": None, "protocol": protocol}), lambda told: None
            controls = [control for control in controls if control.time >= before.pipeline.time - 1e-6]
        pipeline = assemble(
            self._plan, options, self._hypnogram, recording.duration, say, self._terminal.progress, controls
        )
        times = [0.0, *(resumption.start / self._sfreq for resumption in self._resumptions), math.inf]
        mark_backlog(pipeline, backlog_until(options.controls or self._path, times[number], times[number + 1]))
        past = Past.read(outputs.folder) if before else None
        rows = self._join(pipeline, past, before.pipeline, self._resumptions[number - 1]) if past and before else []
        source = {"kind": "file", "name": str(self._path.resolve()), "sfreq": self._sfreq}
        source |= {"channels": self._plan.info["ch_names"], "start": recording.start and recording.start.isoformat()}
        run_id, settings = new_run_id() if before else outputs.run_id, self._options.for_outputs
        run = Run(
            run_id, settings, pipeline, source, self._terminal.said, outputs.broker, rehearsal=rehearsal, past=past
        )
        for row in rows:
            run.post(row)
        return run

    def _join(self, pipeline: Pipeline, past: Past, before: Pipeline, stored: Resumption) -> list[Message]:
        """With the run's own settings it goes on from what the run had; with others, from what it has itself."""
        if self._options.controls or changed_settings(self._path, self._options):
            return join(
                pipeline, past, before.time, resumption_after(past, learnt_by(before), stored.start), past.of(Trigger)
            )
        triggers = messages_in(self._path, Trigger)
        if all(trigger.status == "disarmed" for trigger in triggers):  # the replay may be armed where the run was not
            triggers = past.of(Trigger)
            stored = stored.model_copy(update={"last_trigger": len(triggers)})
        return join(pipeline, past, before.time, stored, triggers)

    def _prepared(
        self, blocks: Iterable[Block], n_samples: int | None, pipeline: Pipeline, stop: threading.Event
    ) -> Iterator[Block]:
        options, plan, has_broker = self._options, self._plan, self._outputs.broker is not None
        blocks = self._recording.calibration(plan.info, plan.scaled, options.unit, self._terminal.say).apply(blocks)
        if options.block or options.speed or has_broker:
            blocks = split(blocks, options.block_size(self._sfreq))
        blocks = limited(blocks, n_samples)
        if options.speed or has_broker:  # a loop that waits for numba would take the broker for gone
            pipeline.compile()
        if not options.speed:
            return worked_ahead(pipeline, blocks)
        scorer_of(pipeline).load()
        return paced(blocks, self._sfreq, options.speed, stop)
