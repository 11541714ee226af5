"""Types each tutorial's commands, and compares what they print with what the page shows."""

import doctest
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from spindlecast.stream.mqtt.broker import MOSQUITTO, free_port
from tests.support import COMMAND, ROOT

LIVE = {"streams", "check", "latency", "run"}  # their figures depend on the moment


def pattern_of(shown, is_live):
    """Three dots stand for anything."""
    pattern = re.escape(shown.strip()).replace(r"\.\.\." + "\\\n", r"\.\.\.").replace(r"\.\.\.", ".*")
    return re.sub(r"(\\ )*\d+(\\\.\d+)?", r" *[\\d.]+", pattern) if is_live else pattern


@pytest.mark.long
@pytest.mark.parametrize("name", ["first-study", "first-replay", "first-nap"])
def test_a_tutorial_gives_what_it_shows(name, tmp_path, monkeypatch, start):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.delenv(MOSQUITTO)
    port, (box, plug) = free_port(), os.openpty()
    brokers = {"run": f"embedded:{port}", "latency": "embedded:0", "stimulator": f"mqtt://127.0.0.1:{port}"}
    page, n_commands = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8"), 0
    for kind, block in re.findall(r"```(console|toml|pycon)\n(.*?)```", page, re.S):
        if kind == "toml":
            Path(block.split()[1]).write_text(block, encoding="utf-8")
        elif kind == "pycon":
            assert not doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(block, {}, name, None, 0)).failed
        for folder in re.findall(r"^\$ mkdir (.*)", block, re.M):
            Path(folder).mkdir()
        for line, shown in re.findall(r"^\$ spindlecast (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
            words, n_commands = (
                shlex.split(line.removesuffix("&").replace("/dev/ttyUSB0", os.ttyname(plug))),
                n_commands + 1,
            )
            words += ["--broker", brokers[words[0]]] if words[0] in brokers else []
            words += ["--screenshot", "review.png"] * (words[0] == "review")  # in place of closing its window
            if line.endswith("&"):
                assert start(*COMMAND, *words).stdout.readline()
                continue
            done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, timeout=200, check=False)
            assert done.returncode == 0, done.stderr
            assert re.search(pattern_of(shown, words[0] in LIVE), done.stdout, re.S), f"{line}\n{done.stdout}"
    assert n_commands == page.count("$ spindlecast") >= 5
    if name == "first-study":
        os.set_blocking(box, False)
        assert 1 in os.read(box, 1000)
    os.close(box)
    os.close(plug)
