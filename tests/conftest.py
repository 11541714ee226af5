import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Before anything loads liblsl. Child processes inherit both.
os.environ["LSLAPICFG"] = str(Path(__file__).resolve().parents[1] / "spindlecast" / "stream" / "loopback.cfg")
os.environ["MNE_USE_NUMBA"] = "false"
os.environ["SPINDLECAST_MOSQUITTO"] = ""  # "embedded" is amqtt; Mosquitto has tests of its own
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in several processes
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as under `&`. Child processes would then ignore Ctrl-C too
    signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # likewise under nohup
    signal.signal(signal.SIGHUP, lambda *_: None)

pytest_plugins = ["tests.processes"]

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


SHARED_WORK = (
    "from spindlecast.engine.pipeline import compile_kernels; compile_kernels(with_head=True)",
    "import mne; mne.set_log_level('error'); from spindlecast import template_head; "
    "from spindlecast.simulation.brains import sensor_info, template_sources; "
    "template_head(template_sources(sensor_info('eeg', 250.0), len).info)",
)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Gives all workers one cache of head models. What each would otherwise build for itself is built before."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        return
    folder = session.config._tmp_path_factory.getbasetemp() / "cache"
    os.environ["SPINDLECAST_CACHE"] = os.environ.get("SPINDLECAST_TEST_CACHE", str(folder))
    if session.config.getoption("numprocesses", None):
        for process in [subprocess.Popen([sys.executable, "-c", code]) for code in SHARED_WORK]:
            process.wait()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all tests of a file, and one all files that need `both`, so that a fixture is built once."""
    need_both = {item.path for item in items if "both" in item.fixturenames}
    for item in items:
        item.add_marker(pytest.mark.xdist_group("both" if item.path in need_both else item.path.stem))


@pytest.fixture(scope="session", autouse=True)
def _quiet_mne():
    import mne

    mne.set_log_level("error")


@pytest.fixture(scope="session")
def nap(tmp_path_factory):
    """A simulated nap of 64 channels, in memory and on disk."""
    from spindlecast.simulation.brains import sensor_info, template_sources
    from spindlecast.simulation.files import companions, save_nap
    from spindlecast.simulation.nap import simulate_nap

    made = simulate_nap(template_sources(sensor_info("eeg", 250.0), print), 120.0, 10.0, 1)
    path = tmp_path_factory.mktemp("nap") / "nap_raw.fif"
    save_nap(made, path)
    truth, hypnogram = companions(path)
    return SimpleNamespace(**vars(made), path=path, truth=truth, hypnogram=hypnogram)


@pytest.fixture(scope="session")
def both(tmp_path_factory):
    """306 MEG sensors and 70 electrodes: their forward model, their three heads, and the files of both."""
    import mne

    from spindlecast import prepare
    from spindlecast.simulation.brains import head_sources, sensor_info
    from tests.support import template_forward

    info, folder = sensor_info("both", 200.0), tmp_path_factory.mktemp("both")
    mne.write_forward_solution(folder / "both-fwd.fif", forward := template_forward(info))
    (prepared := prepare(info)).save(folder / "both.head")
    files = {"forward_file": folder / "both-fwd.fif", "head_file": folder / "both.head"}
    return SimpleNamespace(
        info=info, forward=forward, prepared=prepared, sources=head_sources(prepared, 200.0), **files
    )


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, in an empty folder."""
    from spindlecast.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments, expect=0):
        monkeypatch.setattr(sys, "argv", ["spindlecast", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        said = capsys.readouterr()
        assert ended.value.code == expect, said
        return said

    return call
