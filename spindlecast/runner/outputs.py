"""What `run` and `replay` have in common: the outputs about a run, and its closing words."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mne

from spindlecast.base.compiled import telling_of_compilation
from spindlecast.base.errors import InputError
from spindlecast.base.findings import in_brief
from spindlecast.base.terminal import Terminal
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import hypnogram_of
from spindlecast.monitor.launch import beside, check_qt
from spindlecast.runner.view import LiveView
from spindlecast.runs.folder import check_free
from spindlecast.runs.summary import counted, judged_words, stage_words, why_empty
from spindlecast.stream.feed import Feed
from spindlecast.stream.folder_sink import FolderSink
from spindlecast.stream.loop import conduct
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.broker import open_broker
from spindlecast.stream.mqtt.claim import BedClaim, claiming
from spindlecast.stream.mqtt.sink import MqttSink
from spindlecast.stream.mqtt.wire import topic_root
from spindlecast.stream.router import Sink
from spindlecast.stream.run import Run, new_run_id


class Ending(NamedTuple):
    folder: Path
    is_whole: bool  # no row or sample was lost, and no part failed


@dataclass(frozen=True)
class Outputs:
    """options: with the folder and the broker filled in."""

    run_id: str
    options: Options
    folder: Path
    broker: Address | None
    terminal: Terminal
    claim: BedClaim | None

    def carry(
        self, run: Run, feed: Feed, duration: float | None, more: Sequence[Sink] = (), began: float | None = None
    ) -> bool:
        """Run until the feed ends, and give whether all was written. began: as `FolderSink` takes it."""
        terminal = self.terminal
        folder = FolderSink(run, self.folder, terminal.warn, began)
        sinks: list[Sink] = [
            *more,
            folder,
            LiveView(run, terminal, duration, feed.live or self.options.speed is not None),
        ]
        if self.claim and feed.live and run.armed:
            self.claim.wait_for_stimulator()
        if self.broker:  # first, so that a replay whose broker is down leaves no folder
            sinks.insert(0, MqttSink(run, self.broker, not feed.live, terminal.warn, self.claim))
        has_output = self.broker or (feed.live and self.options.markers)
        if run.armed and not (self.claim and self.claim.disarmed_by) and not run.lease.hazard():
            terminal.say("ARMED: triggers are sent." if has_output else "Armed, with no output to send to.")
        conduct(run, feed, sinks, terminal.warn)
        return folder.complete and not run.unrecorded()

    def conclude(self, run: Run, is_written: bool) -> Ending:
        """Say how it went."""
        for line in _closing_words(run):
            self.terminal.show(line)
        self.terminal.show(f"Run folder: {self.folder}")
        if not is_written:
            self.terminal.warn(f"{self.folder} is incomplete, because it could not be written.")
        return Ending(self.folder, is_written and not run.failures)


def _closing_words(run: Run) -> Iterator[str]:
    seconds = run.pipeline.seconds
    yield judged_words(seconds)
    if run.scorers:
        yield stage_words(run.stages, run.scorers) + " The hypnogram decided." * bool(hypnogram_of(run.pipeline))
    if run.spindles:
        for words, search in run.searches().items():
            count = run.events[search] - run.left_out[search]
            rate = 60 * count / max(max(run.pipeline.judged[search[0]].values()) - run.artefact_seconds, 1e-3)
            more = f", and {run.left_out[search]} in a stimulus's artefact" * bool(run.left_out[search])
            detections = f"{run.spindles[search]} detections at single sites"
            yield f"{words}: {count} events ({rate:.1f} a minute){more}; {detections}"
    else:
        yield why_empty(seconds)
    if run.slow_waves:
        yield f"Slow waves: {counted(run.slow_waves) if len(run.pipeline.modalities) > 1 else run.slow_waves.total()}."
    if run.triggers or run.withheld:
        yield f"Triggers: {counted(run.shown_triggers())}. Withheld: {counted(run.withheld)}."
    if run.sent and run.broker:
        yield f"Stimulators reported: {counted(run.stimuli)}."
    if warnings := [in_brief(finding) for finding in run.findings if finding.level == "warning"]:
        yield f"Findings: {'; '.join(warnings)}."


@contextmanager
def open_outputs(
    options: Options, default_broker: str, live: bool = False, is_resumed: bool = False
) -> Iterator[Outputs]:
    """Checks the folder and starts the broker before anything slow, so that subscribers can connect early."""
    mne.set_log_level("error")
    terminal, run_id = Terminal(), new_run_id()
    folder, choice = options.out or Path("runs", run_id), options.broker or default_broker
    if not is_resumed:
        check_free(folder)
    if live and options.protocol.needs_stimulator and choice.lower() == "none":
        raise InputError("A stimulator shows itself at a broker. Leave out --broker none, or --needs-stimulator.")
    if options.monitor:
        if choice.lower() == "none":
            raise InputError("The monitor listens to a broker. Leave out --broker none, or --monitor.")
        check_qt()
    is_urgent = live and options.protocol.has_phase
    with (
        terminal.detached(),
        telling_of_compilation(terminal.progress),
        open_broker(choice, terminal.warn, options.login, options.ca, options.listen, is_urgent) as broker,
        claiming(broker, options.bed, run_id, live, terminal.warn) if broker else nullcontext() as claim,
        beside(broker, options.bed) if broker and options.monitor else nullcontext(),
    ):
        if broker:
            terminal.say(f"MQTT: {broker}, topics {topic_root(options.bed)}/#")
        filled_in = options.model_copy(update={"out": folder, "broker": choice})
        yield Outputs(run_id, filled_in, folder, broker, terminal, claim)
