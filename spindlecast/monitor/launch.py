"""Starts the window, or says what is missing for it. Qt is loaded only in the monitor's own process."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from spindlecast.base.children import PYTHON, child_environment
from spindlecast.base.errors import InputError
from spindlecast.monitor.priority import give_way
from spindlecast.stream.mqtt.address import Address

if TYPE_CHECKING:
    from PySide6.QtWidgets import QWidget

    from spindlecast.monitor.sleep_so_far import SleepAlarm

DEBIAN_PACKAGES = (
    "libegl1 libgl1 libfontconfig1 fonts-dejavu-core libdbus-1-3 libglib2.0-0 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"
)
WITHOUT_DISPLAY = (
    "Start `spindlecast monitor --broker URL` on a machine with a screen, log in with ssh -X, or save a picture with "
    "`spindlecast monitor --screenshot PNG`."
)
PROBE = "from PySide6.QtWidgets import QApplication; QApplication([])"


def _has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))


def check_qt(without_display: str = WITHOUT_DISPLAY) -> None:
    if not (find_spec("PySide6") and find_spec("pyqtgraph")):
        raise InputError("A window needs Qt. In spindlecast's folder, install it with: pip install '.[monitor]'")
    if not _has_display():
        raise InputError(f"There is no display. {without_display}")
    # Qt ends a process that lacks a library or a display, so another one finds that out.
    probe = subprocess.run([*PYTHON, "-c", PROBE], capture_output=True, text=True, errors="replace", check=False)
    if probe.returncode:
        lines = [line for line in probe.stderr.splitlines() if re.search("Error|qt.qpa", line)] or ["no reason given"]
        raise InputError(
            f"Qt does not start ({lines[0].strip()[:200]}). Check DISPLAY; on Debian or Ubuntu also run: "
            f"apt install {DEBIAN_PACKAGES}"
        )


@contextmanager
def beside(broker: Address, bed: str) -> Iterator[None]:
    """A window in its own process, closed with the run. If the run is killed it stays, and raises its alarm."""
    environment = child_environment() | broker.environment()
    command = [*PYTHON, "-m", "spindlecast", "monitor", f"--broker={broker}", f"--bed={bed}"]
    process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def run_monitor(
    address: Address, bed: str | None, screenshot: Path | None, after: float, size: str | None,
    alarm: "SleepAlarm", device: str | None, scoring: bool,
) -> None:  # fmt: skip
    def make() -> "QWidget":
        from spindlecast.monitor.bell import Bell
        from spindlecast.monitor.window import Window

        window = Window(address, bed, alarm, Bell(device))
        window.header.scoring.setChecked(scoring)
        return window

    give_way()
    show_window(make, screenshot, after, size)


def show_window(
    make: Callable[[], "QWidget"], screenshot: Path | None, after: float, size: str | None,
    without_display: str = WITHOUT_DISPLAY,
) -> None:  # fmt: skip
    """Until it is closed; or for so many seconds, and then save its picture."""
    edges = re.fullmatch(r"(\d{3,4})\s*[xX×]\s*(\d{3,4})", (size or "").strip())
    if size and not edges:
        raise InputError(f"--size cannot be {size!r}. Give width and height in pixels, such as 1280x720.")
    if screenshot and (screenshot.exists() or not screenshot.parent.is_dir()):
        raise InputError(f"{screenshot} exists already, or its folder does not. Choose a new file.")
    if screenshot and not _has_display():
        os.environ["QT_QPA_PLATFORM"], edges = "offscreen", edges or re.fullmatch("(.+)x(.+)", "1600x900")
    check_qt(without_display)

    from PySide6.QtCore import QTimer

    from spindlecast.monitor.theme import application

    app = application()
    window, saved = make(), []
    room = app.primaryScreen().availableSize()
    window.resize(*((int(edges[1]), int(edges[2])) if edges else (room.width(), room.height())))
    window.show()

    def take_picture() -> None:
        saved.append(window.grab().save(str(screenshot), "PNG"))
        window.close()

    if screenshot:
        QTimer.singleShot(round(1000 * after), take_picture)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: window.close())
    app.exec()
    if saved == [False]:
        raise InputError(f"{screenshot} cannot be written. Choose another file.")
