import shutil
import subprocess
import sys
import time

import pytest

from spindlecast.stream.mqtt.address import Address


@pytest.fixture(scope="session")
def app():
    """Qt on a virtual screen, or off screen where there is no Xvfb. Child processes inherit it."""
    with pytest.MonkeyPatch.context() as patch:
        server = None
        if shutil.which("Xvfb"):
            command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp", "-terminate"]
            server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
            with server.stdout:
                patch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
        patch.setenv("QT_QPA_PLATFORM", "xcb" if server else "offscreen")

        from spindlecast.base.errors import InputError
        from spindlecast.monitor.launch import check_qt

        with pytest.MonkeyPatch.context() as probe:
            probe.setenv("QT_QPA_PLATFORM", "offscreen")
            try:
                check_qt()
            except InputError as error:
                pytest.skip(str(error))
        from spindlecast.monitor.theme import application

        SERVERS.append(server)  # it ends when this process lets go of it; ending it sooner would end Qt too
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
def open_window(app, monkeypatch):
    """Qt only prints the errors of slots and painters, so they are gathered here."""
    from spindlecast.monitor.window import Window

    errors, windows = [], []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))

    def opened(port, bed):
        windows.append(window := Window(Address("127.0.0.1", port), bed))
        window.resize(1280, 720)
        window.show()
        return window

    yield opened
    for window in windows:
        window.close()
    if errors:
        raise errors[0]
