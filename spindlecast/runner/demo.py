"""The demo: a simulated nap through the whole live path, on this machine alone."""

import os
import secrets
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from spindlecast.base.children import PYTHON, child_environment
from spindlecast.base.cores import usable_cores
from spindlecast.base.terminal import Terminal
from spindlecast.config.options import Options
from spindlecast.monitor.launch import check_qt
from spindlecast.runs.folder import check_free

LOOPBACK = Path(__file__).resolve().parents[1] / "stream" / "loopback.cfg"
NAP_S, WAKE_S, SFREQ = 240.0, 10.0, 250.0
SKIPPED_S = 45.0  # of falling asleep and of the detector's warm-up, which are sent all at once
# On a first run this fills numba's cache on one core while the head is built on another.
COMPILE = "import os, spindlecast.engine.pipeline as p; p.compile_kernels(with_head=True); os._exit(0)"


@contextmanager
def _compiling() -> Iterator[subprocess.Popen[bytes]]:
    command, nowhere = [*PYTHON, "-c", COMPILE], subprocess.DEVNULL
    with subprocess.Popen(command, env=child_environment(), stdout=nowhere, stderr=nowhere) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def _playing(raw: Any, name: str, speed: float) -> Iterator[None]:
    """Offer the nap as an LSL stream, which begins once it has a receiver, and stays up however far that lags."""
    from spindlecast.base.block import Block
    from spindlecast.replay.recording import split
    from spindlecast.stream.lsl.outlet import play

    stop = threading.Event()
    blocks = split([Block(raw.get_data())], Options(speed=speed).block_size(SFREQ))
    arguments = raw.info, blocks, name, speed, 300, stop, lambda text: None, SKIPPED_S if speed > 1 else 0.0
    player = threading.Thread(target=play, args=arguments, kwargs={"linger": None}, name="player", daemon=True)
    player.start()
    try:
        yield
    finally:
        stop.set()
        player.join()


def run_demo(out: Path | None, broker: str | None, speed: float, monitor: bool) -> bool:
    """Returns whether the run was whole."""
    os.environ["LSLAPICFG"] = str(LOOPBACK)  # liblsl reads it once, at its first use
    if out is not None:
        check_free(out)
    if monitor:
        check_qt()
    terminal = Terminal()
    terminal.show(f"Demo: a simulated nap of {NAP_S:g} s with 64 EEG channels, at {speed:g} times real time.", "bold")

    with ExitStack() as stack:
        folder, compiler = stack.enter_context(tempfile.TemporaryDirectory()), stack.enter_context(_compiling())
        terminal.progress("Simulating the nap")

        import mne
        from threadpoolctl import threadpool_limits

        from spindlecast.analysis.scoring import compare, score_of
        from spindlecast.inverse.heads import template_head
        from spindlecast.runner.live import run_live
        from spindlecast.simulation.brains import sensor_info, template_sources
        from spindlecast.simulation.files import companions, save_nap
        from spindlecast.simulation.nap import simulate_nap

        mne.set_log_level("error")
        path, name = Path(folder, "nap_raw.fif"), f"spindlecast-demo-{secrets.token_hex(2)}"
        with threadpool_limits(max(usable_cores() - 1, 1)):  # one core is the compiler's
            nap = simulate_nap(template_sources(sensor_info("eeg", SFREQ), terminal.progress), NAP_S, WAKE_S, 0)
            save_nap(nap, path)
            stack.enter_context(_playing(nap.raw, name, speed))
            terminal.progress("Preparing the head and the detector")
            _compile_last_kernels(template_head(nap.raw.info))
        compiler.wait()
        options = Options(stream=(name,), wait=60, duration=NAP_S, out=out, broker=broker, monitor=monitor)
        ending = run_live(options, racing=speed != 1, is_demo=True)
        terminal.show("")
        terminal.show("Against the simulation's truth:", "bold")
        for line in score_of(compare(ending.folder, companions(path)[0])).lines():
            terminal.show(line)
    return ending.is_whole


def _compile_last_kernels(head: Any) -> None:
    """The other process comes to these last, and then finds them in the cache."""
    import numpy as np

    from spindlecast.detectors import sines
    from spindlecast.inverse.placer import Placer
    from spindlecast.sleep.yasa import features, trees

    trees.rehearse()
    features.rehearse()
    sines.peak_frequency(np.ones(50), np.ones(3))
    sines.envelope_top(np.ones(50), 0.2, 50.0)
    Placer(head, np.ones(len(head.ch_names)), ["eeg"] * len(head.ch_names), None).ready_to_guess()
