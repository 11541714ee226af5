"""A kernel whose helper, constants and state are in another file, which a developer edits."""

import importlib
import sys

import numba
import pytest

from spindlecast.base.pinned import Pinned

PARTS = """
from typing import NamedTuple
from spindlecast.base.compiled import helper

GAIN, OFFSET = 2, 0

class State(NamedTuple):
    first: int
    second: int

@helper()
def scaled(x):
    return GAIN * x
"""
KERNEL = """
import lab_parts
from lab_parts import scaled
from spindlecast.base.compiled import kernel

@kernel()
def step(state):
    return scaled(state.value.first) + lab_parts.OFFSET
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports both files anew. Gives the kernel's result, and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run(parts, kernel=KERNEL, state="State", name="step"):
        (tmp_path / "lab_parts.py").write_text(parts)
        (tmp_path / "lab_kernel.py").write_text(kernel)
        importlib.invalidate_caches()
        try:
            step = getattr(importlib.import_module("lab_kernel"), name)
            return step(Pinned(getattr(sys.modules["lab_parts"], state)(1, 10))), bool(step.stats.cache_hits)
        finally:
            del sys.modules["lab_parts"], sys.modules["lab_kernel"]

    return run


def test_a_kernel_is_renewed_by_what_it_uses_and_by_nothing_else(start, tmp_path):
    assert start(PARTS) == (2, False)
    assert start(f"# A comment\n{PARTS}\ndef unrelated(): ...", f"\n\n{KERNEL}") == (2, True)
    assert start(PARTS.replace("first: int\n    second", "second: int\n    first")) == (20, False)
    assert start(PARTS.replace("State", "Memory"), state="Memory") == (2, False)
    assert start(PARTS.replace("GAIN * x", "GAIN + x")) == (3, False)
    assert start(PARTS.replace("2, 0", "5, 0")) == (5, False)
    assert start(PARTS.replace("2, 0", "5, 1")) == (6, False)
    (kept,) = (tmp_path / "__pycache__").iterdir()

    kept.write_bytes(kept.read_bytes()[:100])
    assert start(PARTS.replace("2, 0", "5, 1")) == (6, False)
    (tmp_path / "__pycache__" / "lab_kernel.step-6.py311.nbi").touch()
    assert start(PARTS, KERNEL.replace("def step", "def leap"), name="leap") == (2, False)
    assert [path.name.split(".")[1] for path in (tmp_path / "__pycache__").iterdir()] == ["leap"]
