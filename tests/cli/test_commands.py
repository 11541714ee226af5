import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from spindlecast import __version__
from spindlecast.cli.app import app
from tests.support import COMMAND, ROOT, run_json, save_fif, sleep_signal, table


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("replay missing.edf", "missing.edf does not exist"),
        ("replay empty.edf", "is empty"),
        ("replay words.edf", "cannot be read as a recording"),
        ("replay words.docx", "cannot be read as a recording"),
        ("replay words.xdf", "cannot be read as XDF"),
        ("replay .", "cannot be read as a recording"),
        ("replay nap_raw.fif --channels C3", "no channel C3. Choose from: Cz"),
        ("replay nap_raw.fif --modality meg", "needs MEG"),
        ("replay nap_raw.fif --band quick", "not a band"),
        ("replay nap_raw.fif --sfreq 30", "ends at 15 Hz"),
        ("replay nap_raw.fif --unit apples", "not a unit"),
        ("replay nap_raw.fif --head mine-inv.fif", "no head mine-inv.fif"),
        ("replay nap_raw.fif --head none --annotation aparc", "--head none has none"),
        ("replay nap_raw.fif --geometry words.edf", "cannot be read as FIF"),
        ("prepare --out a.head", "Give a recording"),
        ("prepare nap_raw.fif --out a.head", "at least 4 electrodes"),
        ("prepare nap_raw.fif --out empty.edf", "exists already"),
        ("prepare nap_raw.fif --out a.head --method beamformer", "'dSPM'"),
        ("prepare nap_raw.fif --out a.head --bad C3", "no channel C3"),
        ("prepare nap_raw.fif --out a.head --noise missing.fif", "--noise missing.fif does not exist"),
        ("prepare nap_raw.fif --out a.head --trans empty.edf", "--trans needs --subject"),
        ("prepare nap_raw.fif --out a.head --subject anna --forward empty.edf", "each bring an anatomy"),
        ("prepare --out a.head --inverse words.edf --sss", "--sss has no part"),
        ("prepare --out a.head --inverse words.edf", "not an MNE inverse"),
        ("prepare --out a.head --electrodes words.edf", "no columns x, y and z"),
        ("replay nap_raw.fif --hypnogram missing.txt", "hypnogram missing.txt does not exist"),
        ("replay nap_raw.fif --config missing.toml", "config file missing.toml does not exist"),
        ("replay nap_raw.fif --broker nonsense", "--broker cannot be 'nonsense'"),
        ("replay nap_raw.fif --broker mqtt://127.0.0.1:port", "--broker cannot be"),
        ("replay nap_raw.fif --out empty.edf/run", "cannot be made"),
        ("replay nap_raw.fif --block 0", "block cannot be 0"),
        ("run", "Add --stream"),
        ("run --stream a --stream a", "name each once"),
        ("run --stream a --detector mylonas-offline", "whole recording"),
        ("play missing.edf", "does not exist"),
        ("simulate --out nap.txt", "ends in .fif"),
        ("simulate --out nap.fif --duration 20 --wake 30", "Lower --wake"),
        ("score . words.edf", "not a run folder"),
    ],
)
def test_a_wrong_call_gets_one_line_and_writes_nothing(cli, arguments, words):
    save_fif("nap_raw.fif", sleep_signal(duration=5))
    Path("empty.edf").touch()
    for suffix in ("edf", "docx", "xdf"):
        Path(f"words.{suffix}").write_text("not a recording\n" * 50)
    before = set(Path().iterdir())

    error = cli(*arguments.split(), expect=2).err

    assert words in error and error.startswith("Error: ") and error.count("\n") == 1
    assert set(Path().iterdir()) == before


def test_a_config_file_steers_a_replay(cli):
    Path("c.toml").write_text('band = "slow"\nout = "from config"\nduration = 46\nstream = "amp"')
    cli("replay", save_fif("nap_raw.fif", sleep_signal()), "--config", "c.toml", "--band", "fast", "--no-gate")
    assert [row["band"] for row in table("from config/events.tsv")] == ["fast"] * 2


def test_a_hypnogram_that_does_not_fit_is_reported(cli):
    Path("stages.txt").write_text("W\n" * 12)
    said = cli("replay", save_fif("nap_raw.fif", sleep_signal()), "--hypnogram", "stages.txt").out
    assert "ends at 360 s and the recording at 60 s" in said and "has no N2 or N3" in said


def test_the_live_view_shows_state_density_and_events_and_names_stay_text(cli, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TTY_INTERACTIVE", "1")
    monkeypatch.setenv("TERM", "xterm")
    save_fif("nap_raw.fif", sleep_signal(), names=["[red]C[/b]"])
    screen = re.sub(
        r"\x1b\[[\d;?]*\w", "", cli("replay", "nap_raw.fif", "--no-gate", "--bed", "[/x]", "--speed", 60).out
    )
    assert "warming up" in screen and "slow 0.0, fast 8.0 events a minute" in screen
    assert (
        re.search(r"0:00:54\.[56] +fast +13\.[456] +1\.[0-3] s +\[red\]C\[/b\]", screen)
        and "spindlecast: [/x]" in screen
    )


def test_the_demo_sets_lsl_up_itself_finds_the_spindles_and_ends(tmp_path):
    # Were the demo to use these settings, it would still stay on this machine, but LSL would log its loading.
    chatty = tmp_path / "chatty.cfg"
    chatty.write_text(Path(os.environ["LSLAPICFG"]).read_text().replace("level = -2", "level = 0"))
    command = [*COMMAND, "demo", "--speed", "30", "--out", "run", "--broker", "embedded:0"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"LSLAPICFG": str(chatty)}, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"event  fast  \w+_\d+-[lr]h", done.stdout)
    assert float(re.search(r"F1 +([\d.]+)", done.stdout)[1]) > 0.85
    assert run_json(tmp_path / "run")["time"]["total"] == 240


def test_the_list_of_settings_is_up_to_date_and_has_every_option(cli):
    page = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    assert page == runpy.run_path(ROOT / "scripts" / "write_settings.py")["page"](), "Run `make pages`."

    manual = page + (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands
    options = {option for command in commands.values() for parameter in command.params for option in parameter.opts}
    assert [option for option in options if option.startswith("--") and f"`{option}" not in manual] == []
    assert all(f"`spindlecast {name}" in manual for name in commands)
    assert __version__ in cli("--version").out


def test_every_released_option_is_still_taken():
    released = json.loads((ROOT / "tests" / "samples" / "options-1.json").read_text(encoding="utf-8"))
    commands = typer.main.get_command(app).commands
    for name, options in released.items():
        taken = {option for parameter in commands[name].params for option in parameter.opts + parameter.secondary_opts}
        assert set(options) <= taken, name


def test_a_wait_is_counted_on_a_screen_until_the_next_line():
    screen, child = os.openpty()
    code = "import time; from spindlecast.base.terminal import Terminal as T; T().progress('Waiting'); time.sleep(1.6)"
    subprocess.run([sys.executable, "-c", code + "; T().show('Done'); time.sleep(1.2)"], stdout=child, check=True)
    before, _, after = os.read(screen, 1000).partition(b"Done")
    assert re.search(rb"Waiting.*\d s\r", before, re.S) and not after.strip()
    os.close(screen)
    os.close(child)
