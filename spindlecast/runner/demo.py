"""The demo: a simulated nap through the whole live path, on this machine alone."""

import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spindlecast.base.terminal import Terminal
from spindlecast.config.options import Options
from spindlecast.monitor.launch import check_qt
from spindlecast.runs.folder import check_free

LOOPBACK = Path(__file__).resolve().parents[1] / "stream" / "loopback.cfg"
NAP_S, WAKE_S, SFREQ = 240.0, 10.0, 250.0
# On a first run this fills numba's cache on one core while the head is built on another.
COMPILE = "from spindlecast.engine.pipeline import compile_kernels; compile_kernels(with_head=True)"


@contextmanager
def _python(*arguments: str, stderr: int | None = None) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=stderr) as process:
        try:
            yield process
        finally:
            process.terminate()


def run_demo(out: Path | None, broker: str | None, speed: float, monitor: bool) -> bool:
    """Returns whether the run was whole."""
    os.environ["LSLAPICFG"] = str(LOOPBACK)  # liblsl reads it once, at its first use; the player inherits it
    if out is not None:
        check_free(out)
    if monitor:
        check_qt()
    terminal = Terminal()
    terminal.show(f"Demo: a simulated nap of {NAP_S:g} s with 64 EEG channels, at {speed:g} times real time.", "bold")

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        compiler = stack.enter_context(_python("-c", COMPILE, stderr=subprocess.DEVNULL))

        import mne

        from spindlecast.simulation.brains import sensor_info, template_sources
        from spindlecast.simulation.files import companions, save_nap
        from spindlecast.simulation.nap import simulate_nap

        mne.set_log_level("error")
        path, name = Path(folder, "nap_raw.fif"), f"spindlecast-demo-{secrets.token_hex(2)}"
        truth, _ = companions(path)
        nap = simulate_nap(template_sources(sensor_info("eeg", SFREQ), terminal.progress), NAP_S, WAKE_S, 0)
        save_nap(nap, path)
        playing = ["play", str(path), "--name", name, "--speed", str(speed), "--wait", "300"]
        stack.enter_context(_python("-m", "spindlecast", *playing))

        from spindlecast.analysis.scoring import score_run
        from spindlecast.inverse.heads import template_head
        from spindlecast.runner.live import run_live

        # The player waits for its receiver, so the slow steps end before the nap begins.
        template_head(nap.raw.info)
        compiler.wait()
        options = Options(stream=(name,), wait=60, duration=NAP_S, out=out, broker=broker, monitor=monitor)
        ending = run_live(options, racing=speed != 1)
        terminal.show("")
        terminal.show("Against the simulation's truth:", "bold")
        for line in score_run(ending.folder, truth).lines():
            terminal.show(line)
    return ending.is_whole
