"""What a replay, an export and a resumed run take from an earlier run: its settings, its orders, and what it found."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

from spindlecast.base.catalogue import DEFAULT_DETECTOR, DETECTORS, is_offline
from spindlecast.base.errors import InputError, listed
from spindlecast.base.messages import Control
from spindlecast.config.loading import given_values, load_options
from spindlecast.config.options import Options, is_auto
from spindlecast.engine.checks import ACTIONS
from spindlecast.runs.folder import NO_VALUE, read_description, read_table, sealed_seed

RESUME = "resume"  # the source of the order with which a resumed run begins armed or disarmed
NOT_INHERITED = (
    "out",
    "broker",
    "login",
    "ca",
    "listen",
    "monitor",
    "stream",
    "marker_stream",
    "duration",
    "controls",
    "allow",
)
# What a resumed run may change, since none of it bears on what is decided.
FREE_ON_RESUMING = (
    "stream",
    "wait",
    "duration",
    "allow",
    "broker",
    "login",
    "ca",
    "listen",
    "bed",
    "monitor",
    "markers",
    "marker_stream",
    "traces",
)


def repeated_options(path: Path, config: Path | None, flags: dict[str, Any]) -> Options:
    """For a replay of `path`. If that is a run, its settings hold where the file and the flags give none."""
    inherited, _ = _settings(path)
    given = given_values(config, flags)
    detector = str(given.get("detector", DEFAULT_DETECTOR)).lower()
    if "hypnogram" in given:
        inherited.pop("trust_hypnogram", None)
    if is_auto(given.get("hypnogram")):
        inherited.pop("gate", None)
    if is_auto(given.get("hypnogram")) or "stages" in given:  # the rules of 0.2 would pass over the scored stages
        inherited.pop("rules", None)
    if detector in DETECTORS and not DETECTORS[detector].splits:
        inherited.pop("split", None)
    if is_offline(detector):
        inherited = {key: value for key, value in inherited.items() if key not in ("protocol", "follow", "baseline")}
    return load_options(config, flags, inherited)


def resumed_options(run: Path, config: Path | None, flags: dict[str, Any]) -> Options:
    """The run's own. The file and the flags may repeat them, and only the flag --arm arms."""
    stored, _ = _settings(run, left_out=("out",))
    given = given_values(config, flags)
    if given.get("broker", stored.get("broker")) != stored.get("broker"):
        stored = {key: value for key, value in stored.items() if key not in ("listen", "ca")}
    options = load_options(config, flags, stored)
    if options.out and options.out.resolve() != run.resolve():
        raise InputError(f"A resumed run goes on in its own folder, and not in {options.out}. Leave --out out.")
    if changed := changed_settings(run, options, ("trust_hypnogram",)):
        raise InputError(
            f"A resumed run keeps its settings, and {listed(changed)} would change. Leave that out, or start a new run."
        )
    protocol = options.protocol.model_copy(update={"arm": flags.get("arm") is True})
    return options.model_copy(update={"out": run, "protocol": protocol})


def changed_settings(run: Path, options: Options, spared: Collection[str] = ()) -> list[str]:
    """Those that bear on the decisions, and are not as the run had them."""
    theirs, ours = (given.absolute().model_dump() for given in (load_options(None, {}, _settings(run)[0]), options))
    theirs, ours = (
        values | {f"the protocol's {name}": value for name, value in values["protocol"].items()}
        for values in (theirs, ours)
    )
    free = {*FREE_ON_RESUMING, *NOT_INHERITED, *spared, "speed", "block", "protocol", "the protocol's arm"}
    return [name for name in ours if name not in free and ours[name] != theirs[name]]


def repeated_orders(path: Path, options: Options, rows: slice = slice(None)) -> tuple[list[Control], bool]:
    """The orders to repeat, and whether that is a rehearsal: a run's own arming sends nothing without --arm.

    rows: of the run's own controls.tsv, for one part of a resumed run.
    """
    if options.controls:
        controls = _controls(options.controls)
        if any(control.action == "arm" for control in controls) and not (
            options.protocol.arm or "arm" in options.allow
        ):
            raise InputError(f"{options.controls} was armed by an order. To repeat that, add --allow arm.")
        return controls, False
    settings, began_armed = _settings(path)
    # Under a new hypnogram the operator's stages give way.
    rescored = str(options.absolute().hypnogram) != str(settings.get("hypnogram"))
    triggers = not is_offline(options.detector)

    def wanted(rows: slice) -> list[Control]:
        carried_out = _controls(path, rows) if settings else []
        return [control for control in carried_out if (not rescored if control.action == "stage" else triggers)]

    controls = wanted(rows)
    if not (triggers and (began_armed or any(control.action == "arm" for control in wanted(slice(None))))):
        # A run that was never armed has no say in whether its replay is.
        return [control for control in controls if control.source != RESUME or control.action == "pause"], False
    if began_armed != options.protocol.arm and not rows.start:
        controls.insert(0, Control(0.0, "arm" if began_armed else "disarm", source="as the run began"))
    return controls, not options.protocol.arm


def backlog_until(run: Path, start: float, end: float) -> float:
    """The last time between these at which a live run withheld a trigger because it was still catching up."""
    rows = read_table(run, "withheld") if (run / "withheld.tsv").exists() and (run / "run.json").exists() else []
    try:
        times = [float(row["time"]) for row in rows if row["reason"] == "catching_up"]
    except ValueError:
        raise InputError(f"{run / 'withheld.tsv'} has a time that is no number. Restore the file.") from None
    return max((time for time in times if start <= time < end), default=-math.inf)


def _settings(run: Path, left_out: Collection[str] = NOT_INHERITED) -> tuple[dict[str, Any], bool]:
    """Those that bear on its decisions, disarmed; and whether it began armed. One killed while starting has none."""
    if not (run / "run.json").exists():
        return {}, False
    try:
        settings = {key: value for key, value in read_description(run)["settings"].items() if key not in left_out}
        settings.setdefault("gate_rule", "fixed")  # the only one of the runs that do not name theirs
        settings.setdefault("rules", "0.2")  # likewise
        settings.setdefault("spatial_filters", "fixed")  # likewise
        protocol = settings.setdefault("protocol", {})
        if protocol.get("phase") is not None:
            protocol.setdefault("phase_method", "sine")  # likewise
        if protocol.get("seed") is None:
            protocol["seed"] = sealed_seed(run)
        return settings, bool(protocol.pop("arm", False))
    except (KeyError, AttributeError):
        raise InputError(f"{run / 'run.json'} is not as the run wrote it. Restore it, or move it away.") from None


def _controls(run: Path, rows: slice = slice(None)) -> list[Control]:
    """Those that were carried out. The pipeline disarms at a long gap by itself."""
    read_description(run)
    done = [row for row in read_table(run, "controls")[rows] if row["ignored"] == NO_VALUE and row["source"] != "gap"]
    done = [row for row in done if row["action"] in ACTIONS]  # a note decides nothing
    try:
        return [
            Control(
                float(row["time"]), row["action"], None if row["stage"] == NO_VALUE else row["stage"], row["source"]
            )
            for row in done
        ]
    except ValueError:
        raise InputError(f"{run / 'controls.tsv'} has a time that is no number. Restore the file.") from None
