"""Each maker's format gives the signal that was written, and the start that the lab's clock showed."""

import logging
import os
import re
import sys
import time
import tomllib
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pytest

from spindlecast import InputError
from spindlecast.cohort.recordings import find_recordings
from spindlecast.readers import opening
from spindlecast.readers.recognition import BY_SUFFIX, recognise
from spindlecast.replay.formats import open_recording
from spindlecast.sensors.choice import brain_channels
from spindlecast.sensors.montages import with_montage
from tests.readers import makers
from tests.readers.makers import MICROVOLTS, NAMES, RATE, START, N, cell
from tests.support import ROOT, eeg_info, run_json

DATED = {
    "rec": makers.rec,
    "Neuroscan": makers.neuroscan,
    "Neuroscan, uncounted": partial(makers.neuroscan, stated=0, date=f"{START:%d/%m/%y}"),
    "Neuroscan, wide and uncounted": partial(makers.neuroscan, kind="<i4", stated=0),
    "Neuroscan, wide and miscounted": partial(makers.neuroscan, kind="<i4", stated=N + 77),
    "Nicolet": makers.nicolet,
    "EGI": makers.egi,
    "EGI, in counts": partial(makers.egi, version=2),
    "MFF": makers.mff,
    "Curry 8": makers.curry,
    "Curry 7": partial(makers.curry, data="a.dat"),
    "NEDF": makers.nedf,
    "Persyst": makers.persyst,
    "BrainVision": makers.brainvision,
    "Nihon Kohden": makers.nihon_kohden,
    "Blackrock": makers.blackrock,
    "Neuralynx": makers.neuralynx,
    "MEF3": makers.mef,
    "BTi": makers.bti,
    "ANT": makers.ant,
    "ANT, of 64 bits": partial(makers.ant, large=True),
}
UNDATED = {
    "ANT, without a record of the sleeper": partial(makers.ant, dated=False),
    "BCI2000": makers.bci2000,
    "FieldTrip": partial(makers.fieldtrip, variable="night"),
    "EEGLAB as .mat": partial(makers.eeglab, name="a.mat"),
}
# The makers' libraries leave files open.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture
def in_the_labs_zone(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set here")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "LAB-1")
        time.tzset()
        yield
    time.tzset()


def microvolts(path, unit=None, say=print):
    recording = open_recording(path, None, (), say)
    blocks = recording.blocks(recording.info, brain_channels(recording.info), unit, say)
    return recording, 1e6 * np.hstack([block.data for block in blocks])


@pytest.mark.parametrize("name", DATED | UNDATED)
def test_the_signal_and_its_start(name, tmp_path, in_the_labs_zone):
    path, handlers = (DATED | UNDATED)[name](tmp_path), list(logging.root.handlers)
    recording, values = microvolts(path)
    order = [recording.info["ch_names"].index(n) for n in NAMES] if name == "MEF3" else [0, 1, 2]
    np.testing.assert_allclose(values[order, :N], MICROVOLTS, atol=0.06)
    assert len(brain_channels(recording.info)) == (33 if name == "MFF" else 3)
    assert recording.info["sfreq"] == pytest.approx(RATE) and logging.root.handlers == handlers
    assert (recording.start and recording.start.replace(tzinfo=None)) == (
        START.replace(tzinfo=None) if name in DATED else None
    )
    if name not in ("NEDF", "MEF3", "BTi"):  # whose numbers are in no unit that a user could name
        np.testing.assert_allclose(microvolts(path, "uV")[1], values, atol=1e-6)
    assert len(find_recordings([path, *(file for file in tmp_path.iterdir() if recognise(file))])) == 1


def test_every_reader_of_mne_is_reached():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "spindlecast" / "readers").glob("*.py"))
    unreached = {
        name.removeprefix("read_raw_") for name in dir(mne.io) if name.startswith("read_raw_") and name not in source
    }
    otherwise = {"edf", "bdf", "fieldtrip"}  # by their classes, and by pymatreader
    assert unreached - otherwise == {"boxy", "eyelink", "hitachi", "nirx", "snirf"}  # light and gaze


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("a.gdf", "gdf"), ("a.nxe", "eximia"), ("a.SQD", "kit"), ("a.con", "kit"), ("a.ds", "ctf"),
        ("a.bin", "artemis123"), ("sub-1_meg.bin", "fil"), ("a.fif.gz", "fif"), ("a.ahdr", "brainvision"),
    ],
)  # fmt: skip
def test_formats_without_a_sample_go_to_their_reader(name, reader, tmp_path, monkeypatch):
    raw = mne.io.RawArray(MICROVOLTS, eeg_info(RATE, NAMES))
    monkeypatch.setattr(mne.io, f"read_raw_{reader}", lambda path, **_: raw)
    assert opening.open_raw(makers.written(tmp_path / name, "x"), print) is raw


@pytest.mark.parametrize("suffix", [*sorted(set(BY_SUFFIX) - {".nxe"}), ".xyz"])
def test_what_is_not_of_its_format_is_refused(suffix, tmp_path):
    """Any bytes are eXimia's, which has no header."""
    with pytest.raises(InputError, match=r"cannot be read as a recording.*Give a"):
        open_recording(makers.written(tmp_path / f"a{suffix}", "no recording"), None, (), print)


@pytest.mark.parametrize("name", ["ANT", "Neuroscan"])
def test_a_cnt_that_has_lost_its_end_is_refused(name, tmp_path):
    path = DATED[name](tmp_path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="it is cut off"):
        open_recording(path, None, (), print)


@pytest.mark.parametrize("name", ["ANT", "Curry 7", "MFF", "MEF3", "NEDF", "Neuralynx", "bvef"])
def test_a_missing_package_gives_the_line_that_installs_it(name, tmp_path, monkeypatch):
    path = (
        makers.written(tmp_path / "cap.bvef", "<Electrodes/>") if name == "bvef" else (DATED | UNDATED)[name](tmp_path)
    )
    for package in opening.PACKAGES.values():
        monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(
        InputError,
        match=re.escape("is not installed. In spindlecast's folder, install it with: pip install '.[formats]'"),
    ):
        with_montage(eeg_info(), str(path), print) if name == "bvef" else open_recording(path, None, (), print)


def test_the_extra_has_those_packages():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    assert {line.split(">")[0] for line in extras["formats"]} == set(opening.PACKAGES.values())
    assert "formats" in extras["all"][0]


def test_fieldtrip_as_mne_reads_it_and_with_the_headers_types_and_units(tmp_path):
    header = {"label": cell(*NAMES), "chantype": cell("eeg", "eog", "unknown"), "chanunit": cell("uV", "mV", "uV")}
    path = makers.fieldtrip(tmp_path, fsample=float(RATE), hdr=header)
    recording, values = microvolts(path)
    np.testing.assert_allclose(
        values, mne.io.read_raw_fieldtrip(path, eeg_info(RATE, NAMES)).get_data() * [[1], [1e3], [1]]
    )
    assert recording.info.get_channel_types() == ["eeg", "eog", "eeg"]


@pytest.mark.parametrize("n_channels", [1, 3])
@pytest.mark.parametrize(
    ("spans", "timed", "lost"),
    [
        ([(0, 1000), (1000, 2000)], True, []),
        ([(0, 1000), (1200, N)], True, range(1000, 1200)),
        ([(0, 1000), (1000, N)], False, [1000]),
    ],
)
def test_fieldtrips_trials_keep_their_times_or_meet_at_a_seam(n_channels, spans, timed, lost, tmp_path):
    trials = cell(*(MICROVOLTS[:n_channels, first:end] for first, end in spans))
    times = {"sampleinfo": np.add(spans, (501, 500))} if timed else {}
    values = microvolts(makers.fieldtrip(tmp_path, names=NAMES[:n_channels], trial=trials, fsample=RATE, **times))[1]
    expected = MICROVOLTS[:n_channels, : spans[-1][1]].copy()
    expected[:, list(lost)] = np.nan
    np.testing.assert_allclose(values, expected)


def test_a_bids_folder_may_hold_any_format(tmp_path):
    for number, write in enumerate((makers.brainvision, makers.mef, makers.bti, makers.neuroscan, makers.mff)):
        (folder := tmp_path / f"sub-{number}" / "eeg").mkdir(parents=True)
        write(folder)
        for path in folder.iterdir():
            path.rename(path.with_stem(f"sub-{number}_task-nap_eeg"))
    assert [entry.file.suffix for entry in find_recordings([tmp_path])] == [".vhdr", ".mefd", "", ".cnt", ".mff"]


def test_a_folder_goes_through_replay_and_export(cli):
    path = makers.mff(Path())
    cli("replay", f"{path}{os.sep}", "--head", "none", "--no-gate", "--out", "run")
    cli("export", "run", "--out", "out_raw.fif")
    np.testing.assert_allclose(mne.io.read_raw("out_raw.fif").get_data()[:3] * 1e6, MICROVOLTS, atol=1e-3)
    assert run_json("run")["input"]["start"] == START.isoformat()
    assert open_recording(Path("out_raw.fif"), None, (), print).start.isoformat() == START.isoformat()
