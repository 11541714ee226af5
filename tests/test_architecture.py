"""The direction of imports, and the public names."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import spindlecast
from spindlecast import analysis
from tests.support import ROOT

# A part may import only from the rows below its own.
LAYERS = [
    "__main__",
    "cli __init__",
    "api check cohort review runner",
    "monitor report stimulator",
    "maps stream",
    "config",
    "analysis engine simulation",
    "replay stimulation",
    "detectors",
    "inverse sleep",
    "preprocessing readers runs",
    "sensors",
    "base",
]
RANKS = {part: rank for rank, row in enumerate(LAYERS) for part in row.split()}
# Who may import what reaches outside the process.
OUTSIDE = {
    "runner stimulator stream check": {"pylsl", "mne_lsl", "aiomqtt", "paho", "amqtt", "serial", "sounddevice"},
    "monitor review": {"PySide6", "pyqtgraph"},
    "cohort": {"distributed"},
}


TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in (ROOT / "spindlecast").rglob("*.py")
}


def imported_by(tree):
    """The dotted names that a module imports, each as its parts."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = [node.module] if isinstance(node, ast.ImportFrom) else []
            yield from (".".join([*prefix, name.name]).split(".") for name in node.names)


def imports():
    """Each part, with each module that it imports."""
    return [(name.split(".")[1], module) for name, tree in TREES.items() for module in imported_by(tree)]


def test_imports_point_one_way():
    inner = {(part, module[1]) for part, module in imports() if module[0] == "spindlecast"}
    upward = [(a, b) for a, b in inner if b not in (a, "__version__") and RANKS[b] <= RANKS[a]]
    assert len(inner) > 50 and not upward


def test_only_the_edges_know_lsl_mqtt_qt_and_dask():
    for parts, packages in OUTSIDE.items():
        assert {part for part, module in imports() if module[0] in packages} - set(parts.split()) == set()


def test_no_child_process_looks_in_the_working_folder():
    """base/children.py says why."""
    lines = [line for tree in TREES.values() for line in ast.unparse(tree).splitlines() if "sys.executable" in line]
    assert lines and [line for line in lines if "sys.executable, '-P'" not in line] == []


def test_help_loads_nothing_heavy():
    code = "import sys, spindlecast.cli.app; print({'numpy', 'mne', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_no_module_imports_itself_by_way_of_others():
    graph = {
        name: {".".join(parts[:end]) for parts in imported_by(tree) for end in (-1, None)} & set(TREES)
        for name, tree in TREES.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_the_top_of_the_package_has_only_its_entrances():
    assert {path.stem for path in (ROOT / "spindlecast").glob("*.py")} == {"__init__", "__main__"}


def test_one_name_means_one_class_and_no_variable_is_called_own_or_each():
    classes = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in classes.items() if count > 1] == []
    names = Counter(node.id for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Name))
    assert (names["own"], names["each"]) == (1, 0)  # the released argument of Baselines.like


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    names = {*spindlecast.__all__, *analysis.__all__} - {"__version__"}
    assert [name for name in names if f"`{name}`" not in manual] == []
