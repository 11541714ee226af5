import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Before anything loads liblsl. Child processes inherit both.
os.environ["LSLAPICFG"] = str(Path(__file__).resolve().parents[1] / "spindlecast" / "stream" / "loopback.cfg")
os.environ["MNE_USE_NUMBA"] = "false"

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    import mne

    mne.set_log_level("error")
    os.environ["SPINDLECAST_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def nap(tmp_path_factory):
    """A simulated nap of 64 channels, in memory and on disk."""
    from spindlecast.cli.simulate import companions, save_nap
    from spindlecast.replay.simulation import simulate_nap

    made = simulate_nap(120.0, 10.0, 250.0, "eeg", 1, lambda text: None)
    path = tmp_path_factory.mktemp("nap") / "nap_raw.fif"
    save_nap(made, path)
    truth, hypnogram = companions(path)
    return SimpleNamespace(**vars(made), path=path, truth=truth, hypnogram=hypnogram)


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
