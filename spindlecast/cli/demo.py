"""`demo`: a simulated nap through the whole live path, on this machine alone."""

import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

from spindlecast.cli.terminal import Terminal

LOOPBACK = Path(__file__).resolve().parents[1] / "stream" / "loopback.cfg"
NAP_S, WAKE_S, SFREQ = 150.0, 10.0, 250.0


def run_demo(out: Path | None, broker: str | None, speed: float) -> None:
    os.environ["LSLAPICFG"] = str(LOOPBACK)  # liblsl reads it once, at its first use; the player inherits it
    terminal = Terminal()
    terminal.show(f"Demo: a simulated nap of {NAP_S:g} s with 64 EEG channels, at {speed:g} times real time.", "bold")

    import mne

    from spindlecast.cli.live import run_live
    from spindlecast.cli.score import show_score
    from spindlecast.cli.simulate import companions, save_nap
    from spindlecast.inverse.heads import choose_head
    from spindlecast.options import Options
    from spindlecast.pipeline import Pipeline
    from spindlecast.replay.simulation import simulate_nap
    from spindlecast.runfolder import check_free
    from spindlecast.scoring import score_run

    mne.set_log_level("error")
    if out is not None:
        check_free(out)
    with tempfile.TemporaryDirectory() as folder:
        path, name = Path(folder, "nap_raw.fif"), f"spindlecast-demo-{secrets.token_hex(2)}"
        truth, hypnogram = companions(path)
        options = Options(stream=(name,), wait=60, duration=NAP_S, hypnogram=hypnogram, out=out, broker=broker)
        nap = simulate_nap(NAP_S, WAKE_S, SFREQ, "eeg", 0, terminal.progress)
        save_nap(nap, path)
        # The slow steps come before the nap begins, or its first minutes would pass in one burst.
        info = nap.raw.info
        head = choose_head(info, info["ch_names"], "template", None, lambda note: None, terminal.progress)
        terminal.progress("Compiling the detector (slow only the first time)")
        Pipeline(info, head=head).compile()

        command = ["-m", "spindlecast", "play", str(path), "--name", name, "--speed", str(speed), "--wait", "60"]
        with subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL) as player:
            try:
                run = run_live(options)
            finally:
                player.terminate()
        terminal.show("")
        terminal.show("Against the simulation's truth:", "bold")
        show_score(score_run(run, truth, None, None))
