"""The live view of state, density and the latest events. Where the output is no terminal it prints lines."""

from collections import deque

from rich.console import Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from spindlecast.base.errors import listed
from spindlecast.base.findings import in_brief
from spindlecast.base.messages import Control, Epoch, Event, Message, Remark, State, Trigger, span_of
from spindlecast.base.terminal import Terminal, printable
from spindlecast.config.earlier_run import RESUME
from spindlecast.detectors.baseline import WARM_UP_S
from spindlecast.engine.pipeline import findings_of, is_paused
from spindlecast.runs.summary import counted
from spindlecast.stream.run import Run

DENSITY_S = 300.0  # of judged time
LEAST_DENSITY_S = 10.0
LATEST = 8
MOST_IGNORED = 20  # orders that are warned of; controls.tsv has them all
RETAINED = " It will disarm every run on this bed until an empty retained message on `control` clears it."
STATES = {
    "warming_up": (f"warming up: learning the baseline from {WARM_UP_S:g} s of signal", "yellow"),
    "detecting": ("detecting", "green"),
    "stage_not_searched": ("not judging: this stage is not searched", "blue"),
    "gate_closed": ("not judging: the sleep gate sees no NREM sleep", "blue"),
    "arousal": ("not judging: arousal or movement", "blue"),
    "bad_signal": ("not judging: bad signal", "red"),
    "gap": ("not judging: samples are missing", "red"),
    "no_signal": ("not judging: the stream has stopped", "red"),
}
STIMULATORS = {
    "ready": ("ready", "green"),
    "reporting": ("reports, and does not tell its health", ""),
    "none": ("none has shown itself", ""),
    "unfit": ("does not fit the protocol", "red"),
    "failed": ("its device fails", "red"),
    "lost": ("lost", "red"),
}


def clock(seconds: float) -> str:
    minutes, tenths = divmod(round(seconds * 10), 600)
    return f"{minutes // 60}:{minutes % 60:02}:{tenths / 10:04.1f}"


class LiveView:
    """A sink of the loop. duration: of the input, if known. every_line: without a terminal, print each event."""

    def __init__(self, run: Run, terminal: Terminal, duration: float | None, every_line: bool) -> None:
        self._run, self._terminal, self._duration, self._every_line = run, terminal, duration, every_line
        self._latest: deque[Event] = deque(maxlen=LATEST)
        self._recent: deque[tuple[float, tuple[str, str]]] = deque(maxlen=10_000)  # judged time, and the search
        self._live: Live | None = None
        self._words = {search: words for words, search in run.searches().items()}
        self._state_words = ""
        self._stimulator: str | None = None
        self._warmed, self._ignored, self._n_told = False, 0, 0

    async def open(self) -> None:
        self._tell_news(is_start=True)
        if self._terminal.console.is_interactive:
            self._live = Live(console=self._terminal.console, get_renderable=self.render, refresh_per_second=4)
            self._terminal.submit(self._live.start)

    def take(self, messages: list[Message]) -> None:
        self._tell_news()
        if self._run.stimulator != self._stimulator:
            self._stimulator = self._run.stimulator
            if self._stimulator == "ready" and self._live is None:
                self._terminal.show(f"{clock(self._run.pipeline.time)}  stimulator ready ({listed(self._run.devices)})")
        for message in messages:
            line = None
            if isinstance(message, Event):
                self._latest.append(message)
                search = message.modality, message.band
                if not self._run.is_left_out(message):
                    self._recent.append((self._analysed()[message.modality], search))
                if self._every_line:
                    line = f"event  {self._words[search]}  {message.label}  {message.extent} site(s)"
                    line += f"  {message.frequency:.1f} Hz  {_length(message)}"
            elif isinstance(message, State) and (self._every_line or not self._warmed) and not self._is_known(message):
                self._warmed |= message.state == "detecting"
                before, self._state_words = self._state_words, STATES[message.state][0]
                line = None if self._state_words == before else self._state_words
            elif isinstance(message, Epoch) and self._every_line:
                line = f"stage  {_stage(message)}"
            elif isinstance(message, Trigger) and self._every_line:
                line = _trigger_words(self._run.shown(message))
            elif isinstance(message, Control) and message.source != RESUME:
                self._tell(message)
            elif isinstance(message, Remark) and (message.kind != "marker" or (self._every_line and not self._live)):
                self._terminal.show(f"{clock(message.onset)}  {message.kind}  {message.text}  ({message.source})")
            if line and self._live is None:
                when = message.peak if isinstance(message, Event) else message.time
                self._terminal.show(f"{clock(when)}  {line}")

    def _tell_news(self, is_start: bool = False) -> None:
        for told in findings_of(self._run.pipeline).news[self._n_told :]:
            self._n_told += 1
            self._terminal.tell(told, is_start)

    def _is_known(self, state: State) -> bool:
        """Whether a finding has told of it already, so that a channel which keeps going bad does not fill the log."""
        unsteady = findings_of(self._run.pipeline).get("unsteady")
        return (
            state.state == "bad_signal" and unsteady is not None and set(state.bad_channels) <= set(unsteady.channels)
        )

    def _tell(self, order: Control) -> None:
        words = f"{order.action} {order.stage or ''}".strip() + f" ({order.source}) at {clock(order.time)}"
        if not order.ignored and order.action not in ("note", "score"):
            tell = self._terminal.warn if order.action == "disarm" else self._terminal.show
            tell(f"Order carried out: {words}.{RETAINED if order.source.endswith('retained by the broker') else ''}")
        elif order.ignored and self._ignored < MOST_IGNORED:
            self._ignored += 1
            self._terminal.warn(f"Order ignored: {words}. {order.ignored}")

    async def catch_up(self) -> None:
        if self._terminal.worker:
            await self._terminal.worker.drain(1000)

    async def close(self) -> None:
        self._tell_news()
        if self._live:
            self._terminal.submit(self._live.stop)

    def render(self) -> RenderableType:
        """Runs in rich's own thread, and so only reads."""
        run, state = self._run, self._run.pipeline.state
        words, colour = STATES["no_signal" if run.silent() else state.state]
        if run.ended:
            words, colour = run.ended, "bold"
        time = clock(run.pipeline.time) + (f" of {clock(self._duration)}" if self._duration else "")
        judged = run.pipeline.seconds["detecting"]
        facts = Table.grid(padding=(0, 2))
        facts.add_row("State", Text(printable(words + _details(state)), colour))
        facts.add_row("Stage", Text(printable(self._stages())))
        facts.add_row("Time", f"{time}, judged {clock(judged)}" + ("" if run.lag is None else f", lag {run.lag:.2f} s"))
        facts.add_row("Density", self._density())
        if warnings := [found for found in run.findings if found.level == "warning" and found.until is None]:
            facts.add_row("Findings", Text(printable("; ".join(map(in_brief, warnings))), "yellow"))
        armed = Text("ARMED", "bold red") if run.armed and not run.ended else Text("disarmed")
        facts.add_row(
            "Triggers", Text.assemble(armed, ", paused" * is_paused(run.pipeline), f"; {counted(run.shown_triggers())}")
        )
        if run.stimulator and not run.ended:
            words, colour = STIMULATORS[run.stimulator]
            facts.add_row("Stimulator", Text(words + f" ({listed(run.devices)})" * bool(run.devices), colour))

        events = Table(box=None, padding=(0, 2, 0, 0), header_style="dim")
        for title in ("Peak", "Band", "Hz", "Lasts", "Label", "Sites", *(["x, y, z (mm)"] if run.head else [])):
            events.add_column(title, no_wrap=True)
        for event in reversed(self._latest.copy()):
            doubt = "" if event.radius is None else f" ±{event.radius:.2g}"
            place = [] if event.x is None else [f"{event.x:4.0f} {event.y:4.0f} {event.z:4.0f}{doubt}"]
            label = Text(printable(event.label) + f" +{len(event.sources) - 1}" * (len(event.sources) > 1))
            band, extent = self._words[event.modality, event.band], f"{event.extent:5}"
            events.add_row(clock(event.peak), band, f"{event.frequency:4.1f}", _length(event), label, extent, *place)
        heading = Text(printable(f"spindlecast: {run.settings.bed}"))
        return Panel(
            Group(facts, "", events if self._latest else "No event yet."),
            title=heading,
            width=min(self._terminal.console.width, 104),
        )

    def _stages(self) -> str:
        pipeline = self._run.pipeline
        scored = _stage(pipeline.epoch) if pipeline.epoch else "not scored yet"
        return f"{pipeline.gate.stage}, set by the operator; {scored}" if pipeline.gate.stage else scored

    def _analysed(self) -> dict[str, float]:
        """The seconds of each modality, which need not be analysed whenever another is."""
        pipeline = self._run.pipeline
        if len(pipeline.modalities) == 1:
            return dict.fromkeys(pipeline.modalities, pipeline.seconds["detecting"] - self._run.artefact_seconds)
        return {name: max(sites.values()) - self._run.artefact_seconds for name, sites in pipeline.judged.items()}

    def _density(self) -> str:
        analysed, recent, rates = self._analysed(), self._recent.copy(), []
        if (longest := min(max(analysed.values()), DENSITY_S)) < LEAST_DENSITY_S:
            return "not known yet"
        for search, words in self._words.items():
            window = min(analysed[search[0]], DENSITY_S)
            count = sum(found == search and when >= analysed[search[0]] - window for when, found in recent)
            rates.append(f"{words} {60 * count / window:.1f}" if window >= LEAST_DENSITY_S else f"{words} unknown")
        return f"{', '.join(rates)} events a minute (last {longest / 60:.1f} min judged)"


def _trigger_words(trigger: Trigger) -> str:
    words = ["trigger", trigger.status, "test" if trigger.kind == "test" else trigger.site]
    words += [trigger.condition and f"condition {trigger.condition}", trigger.cue and f"cue {trigger.cue}"]
    return "  ".join(filter(None, [*words, None if trigger.level is None else f"{trigger.level:g} dB"]))


def _length(event: Event) -> str:
    return f"{span_of(vars(event))[1]:.1f} s"


def _stage(epoch: Epoch) -> str:
    if epoch.confidence is None:
        return "not scored, for want of a good signal"
    return f"{epoch.stage}  scored by {epoch.scorer}, confidence {epoch.confidence:.2f}"


def _details(state: State) -> str:
    return f" (bad: {listed(state.bad_channels, 4)})" if state.bad_channels else ""
