"""What reaches a run over MQTT: orders on `control`, and the reports of stimulators on `fired`."""

import json
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter, ValidationError

from spindlecast.base.errors import InputError
from spindlecast.base.messages import Control, Remark, Stimulus
from spindlecast.base.textfile import as_line
from spindlecast.engine.checks import checked_command
from spindlecast.sleep.epoch_signals import EPOCH_S
from spindlecast.stream.lease import REFUSALS
from spindlecast.stream.mqtt.wire import ALLOWED_BY, LONGEST_NOTE, MOST_INBOUND_BYTES, Fired, is_allowed
from spindlecast.stream.run import Run

_FIRED = TypeAdapter(Fired)


def as_label(value: object) -> str:
    """Another program's text, made fit for one cell or line."""
    return "".join(char if char.isprintable() else " " for char in str(value)[:60])


def read_order(payload: bytes) -> dict[str, Any]:
    """Empty for what is no JSON object."""
    try:
        text = payload.decode("utf-8-sig") if len(payload) <= MOST_INBOUND_BYTES else ""
        order = {"action": "disarm"} if text.strip().lower() == "disarm" else json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return order if isinstance(order, dict) else {}


def _action(order: dict[str, Any]) -> str:
    return as_label(order.get("action", "?")).strip().lower()


def disarm_source(order: dict[str, Any], retained: bool) -> str | None:
    """Who gave it, if the order is a disarm."""
    if _action(order) != "disarm":
        return None
    return as_label(order.get("source") or "mqtt") + (", retained by the broker" if retained else "")


def obey(run: Run, payload: bytes, retained: bool) -> list[Control | Remark]:
    """Carry out an order if it is allowed; give its row for the log either way, and then a note's own."""
    order = read_order(payload)
    action, source = _action(order), disarm_source(order, retained) or as_label(order.get("source") or "mqtt")
    stage = as_label(order.get("stage", "")) if action in ("stage", "score") else None
    if action == "ping" or not payload:  # an empty message clears a retained one
        return []
    logged = Control(round(run.pipeline.time, 6), action, stage, source)
    try:
        _check(run, order, action, retained)
        if action in ("note", "score"):
            return [logged, _remark(run, order, logged)]
        return [run.control(action, stage, source)]
    except InputError as error:
        return [replace(logged, ignored=str(error))]


def _check(run: Run, order: dict[str, Any], action: str, retained: bool) -> None:
    """A disarm is always carried out. What may lead to a stimulus must name the run."""
    may_stimulate = action in ("arm", "test", "go_on")
    if action == "disarm":
        return
    if retained:
        raise InputError("It was retained by the broker, and may be old.")
    if action not in ALLOWED_BY:
        raise InputError('It is no order. Send JSON of at most 64 KiB, such as {"action": "disarm"}.')
    if action != "pause" and not is_allowed(action, run.settings.allow):
        raise InputError(f"This run was started without --allow {ALLOWED_BY[action][0]}.")
    if order.get("run", None if may_stimulate else run.id) != run.id:
        raise InputError('Its "run" is not the id of this run, which is in every status message.')
    if may_stimulate and not run.is_going:
        raise InputError("The run is ending.")
    if action in ("arm", "test") and (hazard := run.lease.hazard()):
        raise InputError(REFUSALS[hazard])


def _remark(run: Run, order: dict[str, Any], logged: Control) -> Remark:
    onset, text = order.get("onset"), order.get("text")
    onset = run.newest if onset is None else onset
    if type(onset) not in (int, float) or not 0 <= onset <= run.newest + 1:
        raise InputError('Its "onset" is no time of this run. Give seconds from the first sample, or leave it out.')
    if logged.action == "score":
        stage = str(checked_command(replace(logged, action="stage"), None).stage)
        return Remark(run.newest, onset // EPOCH_S * EPOCH_S, "stage", stage, logged.source)
    if not (isinstance(text, str) and 0 < len(text.strip()) <= LONGEST_NOTE):
        raise InputError(f'A note needs a "text" of 1 to {LONGEST_NOTE} characters.')
    return Remark(run.newest, round(float(onset), 3), "note", as_line(text), logged.source)


def stimulus(run: Run, payload: bytes, retained: bool) -> Stimulus | None:
    """None for anything that is no report on a trigger of this run."""
    try:
        report = _FIRED.validate_python(read_order(payload))
    except ValidationError:
        return None
    if retained or report.run != run.id or report.id not in run.sent:
        return None
    return row_of_report(report, run.sent[report.id], run.newest)


def row_of_report(report: Fired, stimulate_at: float, time: float) -> Stimulus:
    fired_at = None if report.late is None else round(stimulate_at + report.late, 6)
    flaw = report.flaw and as_label(report.flaw)
    return Stimulus(time, report.id, report.status, fired_at, report.late, as_label(report.stimulator), flaw)
