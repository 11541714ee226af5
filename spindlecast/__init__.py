"""Detects sleep spindles in EEG and MEG while they happen, and says where on the cortex they are.

The names in ``__all__`` are the whole public Python interface. They load on first use, so that the command line
starts without MNE and numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spindlecast.api import Detection, detect
    from spindlecast.base.block import Block
    from spindlecast.base.errors import InputError
    from spindlecast.base.findings import Finding
    from spindlecast.base.hypnogram import Hypnogram
    from spindlecast.base.messages import (
        Control,
        Epoch,
        Event,
        Onset,
        SlowWave,
        Source,
        Spindle,
        State,
        Trigger,
        Withheld,
    )
    from spindlecast.base.settings import Settings
    from spindlecast.engine.locating import Unlocated
    from spindlecast.engine.pipeline import Pipeline
    from spindlecast.inverse.head import Head
    from spindlecast.inverse.heads import prepare, template_head
    from spindlecast.inverse.prepared import Prepared, load_head
    from spindlecast.runs.baselines import Baselines
    from spindlecast.sleep.stager import Stager
    from spindlecast.stimulation.protocol import Protocol

__version__ = "0.3.0"

__all__ = [
    "Baselines",
    "Block",
    "Control",
    "Detection",
    "Epoch",
    "Event",
    "Finding",
    "Head",
    "Hypnogram",
    "InputError",
    "Onset",
    "Pipeline",
    "Prepared",
    "Protocol",
    "Settings",
    "SlowWave",
    "Source",
    "Spindle",
    "Stager",
    "State",
    "Trigger",
    "Unlocated",
    "Withheld",
    "__version__",
    "detect",
    "load_head",
    "prepare",
    "template_head",
]

_MODULES = {
    "api": ("Detection", "detect"),
    "base.block": ("Block",),
    "runs.baselines": ("Baselines",),
    "base.errors": ("InputError",),
    "inverse.head": ("Head",),
    "inverse.heads": ("prepare", "template_head"),
    "inverse.prepared": ("Prepared", "load_head"),
    "engine.locating": ("Unlocated",),
    "base.messages": (
        "Control",
        "Epoch",
        "Event",
        "Onset",
        "SlowWave",
        "Source",
        "Spindle",
        "State",
        "Trigger",
        "Withheld",
    ),
    "engine.pipeline": ("Pipeline",),
    "base.settings": ("Settings",),
    "base.findings": ("Finding",),
    "base.hypnogram": ("Hypnogram",),
    "sleep.stager": ("Stager",),
    "stimulation.protocol": ("Protocol",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"spindlecast.{module}"), name)
    raise AttributeError(f"module 'spindlecast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
