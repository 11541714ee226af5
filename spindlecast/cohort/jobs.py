"""One replay for each recording and setting."""

import hashlib
import json
import re
import secrets
import shutil
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from spindlecast import __version__
from spindlecast.base.errors import InputError
from spindlecast.cohort.recordings import CohortRecording
from spindlecast.cohort.replayers import run_warm
from spindlecast.config.loading import load_options, toml_of
from spindlecast.config.options import Options
from spindlecast.replay.bids import sidecars_of
from spindlecast.replay.record import HEADER
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.protocol_files import GIVES

NOT_IN_A_COHORT = {"out", "broker", "login", "ca", "listen", "monitor", "speed", "controls"}


@dataclass(frozen=True)
class Job:
    """setting: the swept values, in words. config: all settings as TOML. folder: where its run is, once it is whole."""

    entry: CohortRecording
    setting: str
    config: str
    folder: Path


def sweep_of(texts: Sequence[str]) -> list[dict[str, Any]]:
    """Every combination of the values in texts such as "sensitivity=0.3,0.5"."""
    axes = {}
    for text in texts:
        name, _, values = text.partition("=")
        name = name.strip().lower().replace("-", "_")
        if (
            not values.strip()
            or name in axes
            or name not in {*Options.model_fields, *Protocol.model_fields} - NOT_IN_A_COHORT
        ):
            raise InputError(
                f"--sweep cannot be {text!r}. Name each setting once, with its values: sensitivity=0.3,0.5."
            )
        axes[name] = [_value(text.strip()) for text in dict.fromkeys(values.split(","))]
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _value(text: str) -> Any:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def plan_jobs(
    entries: Sequence[CohortRecording], config: Path | None, flags: dict[str, Any], sweep: Sequence[str], out: Path
) -> list[Job]:
    """A run's name holds a digest of its files and settings, so that only what has changed is done again."""
    jobs = []
    for swept in sweep_of(sweep):
        options = load_options(
            config, flags | {name: value for name, value in swept.items() if name in Options.model_fields}
        )
        of_protocol = {name: value for name, value in swept.items() if name not in Options.model_fields}
        replaced = {gives for name, gives in GIVES.items() if name in swept}
        protocol = Protocol(**options.protocol.model_dump(exclude_unset=True, exclude=replaced) | of_protocol)
        if (protocol.sham or protocol.conditions or protocol.all_cues or protocol.jitter) and protocol.seed is None:
            protocol = protocol.model_copy(update={"seed": 0})
        setting = ", ".join(f"{name}={value}" for name, value in swept.items()) or "default"
        is_auto = "hypnogram" in options.model_fields_set and options.hypnogram is None  # so for all recordings alike
        for listed in entries:
            entry = replace(listed, hypnogram=None) if is_auto else listed
            values = options.absolute().model_dump(
                mode="json", exclude_none=True, exclude_unset=True, exclude={*NOT_IN_A_COHORT, "protocol"}
            )
            values |= {name: str(path) for name in ("hypnogram", "head") if (path := getattr(entry, name))}
            text = (
                toml_of(values)
                + "[protocol]\n"
                + toml_of(protocol.model_dump(mode="json", exclude_none=True, exclude_unset=True))
            )
            files = [
                entry.file,
                *sidecars_of(entry.file),
                *(Path(value) for value in values.values() if isinstance(value, str) and Path(value).is_absolute()),
            ]
            stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.exists()]
            digest = hashlib.sha256(repr((__version__, str(entry.file), text, stamps)).encode()).hexdigest()[:10]
            folder = out.absolute() / "runs" / f"{_plain(entry.file.stem)}-{digest}"
            is_kept = _has_only_tables(entry.file) and not (values or protocol.model_fields_set)
            jobs.append(Job(entry, setting, text, entry.file if is_kept else folder))
    return jobs


def _has_only_tables(path: Path) -> bool:
    """The folder of a replay, or of a run that kept no signal. It can be counted as it is, and not be replayed."""
    return (path / "run.json").exists() and not (path / HEADER).exists()


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name)[:80]


def do_job(job: Job) -> str | None:
    """Give the error, if there is one. It may be called twice for one job, as after a worker's death."""
    scratch = job.folder.with_name(f".{job.folder.name}-{secrets.token_hex(4)}")
    try:
        if job.folder.is_dir():
            return None
        scratch.mkdir()  # without parents: on a machine that does not share the folder, this is to fail
        (scratch / "config.toml").write_text(job.config, encoding="utf-8", errors="surrogateescape")
        config, run = scratch / "config.toml", scratch / "run"
        if failure := run_warm(["replay", str(job.entry.file), "--config", str(config), "--out", str(run)]):
            return failure
        if json.loads((scratch / "run" / "run.json").read_text(encoding="utf-8"))["ended"] != "finished":
            return "The replay was stopped."
        if not job.folder.is_dir():
            (scratch / "run").rename(job.folder)
    except OSError as error:
        if not job.folder.is_dir():
            return f"{job.folder.parent} cannot be written ({error.strerror}). Every worker must share that folder."
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return None
