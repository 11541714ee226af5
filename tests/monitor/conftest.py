import shutil
import subprocess
import sys
import time

import pytest

from spindlecast.base.errors import InputError
from spindlecast.monitor.launch import check_qt
from spindlecast.stream.mqtt.address import Address


def start_screen(patch):
    """A virtual screen, which ends when its last client lets go of it."""
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp", "-terminate"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    with server.stdout:
        patch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
    return server


def refusal_of(platform, patch):
    """Why Qt does not start on this platform, if it does not."""
    patch.setenv("QT_QPA_PLATFORM", platform)
    server = start_screen(patch) if platform == "xcb" else None
    try:
        check_qt()
    except InputError as error:
        return str(error)
    finally:
        if server:
            server.terminate()
            server.wait()


@pytest.fixture(scope="session")
def app():
    """Qt on a virtual screen; off screen without Xvfb or Qt's libraries for it. Child processes inherit it."""
    with pytest.MonkeyPatch.context() as patch:
        if shutil.which("Xvfb") and not refusal_of("xcb", patch):
            SERVERS.append(start_screen(patch))  # ending it before this process would end Qt too
        elif refusal := refusal_of("offscreen", patch):
            pytest.skip(refusal)
        from spindlecast.monitor.theme import application

        yield application()


SERVERS = []


@pytest.fixture
def until(app):
    def wait(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            app.processEvents()
            time.sleep(0.01)
        return result

    return wait


@pytest.fixture
def shown(app, monkeypatch):
    """Qt only prints the errors of slots and painters, so they are gathered here."""
    errors, windows = [], []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))

    def show(window):
        windows.append(window)
        window.resize(1280, 720)
        window.show()
        return window

    yield show
    for window in windows:
        window.close()
    if errors:
        raise errors[0]


@pytest.fixture
def open_window(shown):
    from spindlecast.monitor.window import Window

    return lambda port, bed, *more: shown(Window(Address("127.0.0.1", port), bed, *more))


@pytest.fixture
def press(app, until):
    """Types keys such as "S Left Shift+G" at whatever has a window's focus."""
    from PySide6.QtGui import QKeySequence
    from PySide6.QtTest import QTest

    def typed(window, keys):
        window.activateWindow()
        until(window.isActiveWindow)
        for key in keys.split():
            combination = QKeySequence(key)[0]
            QTest.keyClick(app.focusWidget() or window, combination.key(), combination.keyboardModifiers())
            app.processEvents()

    return typed
