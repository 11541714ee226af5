"""The direction of imports, and the public names."""

import ast
import inspect
import subprocess
import sys

import spindlecast
from spindlecast import analysis
from tests.support import ROOT

# A part may import only from the rows below its own.
LAYERS = [
    "__main__",
    "cli __init__",
    "api check cohort monitor report",
    "analysis assembly earlier maps stream",
    "pipeline scoring",
    "checks estimate options replay",
    "locating runfolder stimulation",
    "detectors inverse",
    "gaps settings signals summary",
    "sensors",
    "arrays messages stages textfile",
    "block compiled errors",
]
RANKS = {part: rank for rank, row in enumerate(LAYERS) for part in row.split()}
# Who may import what reaches outside the process.
OUTSIDE = {
    "stream cli": {"pylsl", "mne_lsl", "aiomqtt", "paho", "amqtt", "serial", "sounddevice"},
    "monitor": {"PySide6", "pyqtgraph"},
    "cohort": {"distributed"},
}


def imports():
    """Each part, with each module that it imports."""
    for path in (ROOT / "spindlecast").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = [node.module] if isinstance(node, ast.ImportFrom) else []
                yield from ((part, ".".join([*prefix, name.name]).split(".")) for name in node.names)


def test_imports_point_one_way():
    inner = {(part, module[1]) for part, module in imports() if module[0] == "spindlecast"}
    upward = [(a, b) for a, b in inner if b not in (a, "__version__") and RANKS[b] <= RANKS[a]]
    assert len(inner) > 100 and not upward


def test_only_the_edges_know_lsl_mqtt_qt_and_dask():
    for parts, packages in OUTSIDE.items():
        assert {part for part, module in imports() if module[0] in packages} - set(parts.split()) == set()


def test_help_loads_nothing_heavy():
    code = "import sys, spindlecast.cli.commands; print({'numpy', 'mne', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists_has_its_own_docstring_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for module in (spindlecast, analysis):
        for name in set(module.__all__) - {"__version__"}:
            assert f"`{name}`" in manual and not inspect.getdoc(getattr(module, name)).startswith(f"{name}("), name
