"""Which channels of a lab's input are searched, where they lie, and which of them the sleep gate trusts."""

import json
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from spindlecast import Pipeline, Settings, State, detect
from spindlecast.cohort.recordings import find_recordings
from spindlecast.config.assembly import described
from spindlecast.config.options import Options
from spindlecast.inverse.anatomy.template import standard_positions
from spindlecast.replay.formats import open_recording
from spindlecast.sensors.choice import choose_sensors
from spindlecast.sensors.description import StreamDescription
from spindlecast.sensors.electrode_table import read_electrodes
from spindlecast.sleep.gate_channels import gate_channels
from tests.support import NREM, eeg_info, only, run_json, sleep_signal

BIOSEMI = [f"{letter}{number}" for letter in "ABCD" for number in range(1, 33)]


def write_edf(path, channels):
    """channels: label, unit, rate."""
    rng = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(rng.normal(0, 20, 5 * rate), rate, label=label, physical_dimension=unit)
        for label, unit, rate in channels
    ]
    edfio.Edf(signals, data_record_duration=1).write(path)
    return path


@pytest.mark.parametrize(
    ("searched", "others"),
    [
        ({"EEG(sec)": "uV", "EEG": "uV"}, {"H.R.": "", "NEW AIR": "uV", "OX stat": "", "SOUND": "", "EOG(L)": "uV"}),
        ({"LF-FpZ": "uV", "RF-FpZ": "uV"}, {"Tilt": "deg", "Movement X": "g", "Index": ""}),
        ({"EXG1": "uV", "EXG2": "uV"}, {"Status": "", "Erg1": "uV"}),
        (dict.fromkeys(BIOSEMI, "uV"), {"EXG1": "uV", "Plet": "uV", "Spare": "uV"}),
    ],
)
def test_a_file_and_a_stream_choose_the_same_channels(searched, others, tmp_path):
    units, notes = others | searched, []
    path = write_edf(tmp_path / "a.edf", [(name, unit, 100) for name, unit in units.items()])
    channels = [{"label": name, "unit": unit, "type": "signal"} for name, unit in units.items()]
    for info in (
        open_recording(path, None, (), print).info,
        StreamDescription("signal", 100, len(units), channels).info(),
    ):
        assert choose_sensors(info, (), (), notes.append) == list(searched)
    assert all(name in " ".join(notes) for name in others)


def test_nothing_that_is_too_slow_feeds_a_band_or_the_gate(cli):
    channels = [("C3", "uV", 100), ("C4", "uV", 25), ("EMG chin", "uV", 1), ("EOG L", "uV", 50), ("EOG R", "uV", 5)]
    info = open_recording(write_edf(Path("a.edf"), channels), None, (), print).info
    assert gate_channels(info, ["C3"]) == (("C3",), ("EOG L",), ())
    assert "sampled too slowly: C4" in cli("replay", "a.edf", "--out", "run").out and run_json("run")["sites"] == ["C3"]
    assert "C4 (25 Hz)" in cli("replay", "a.edf", "--channels", "C4", expect=2).err


def test_openbci_text_states_its_rate_and_no_column_goes_unsaid(cli):
    values = 1e6 * sleep_signal(250, 5, n_channels=2).T
    rows = [f"{n}, {a:.2f}, {b:.2f}, {a / 99:.3f}" for n, (a, b) in enumerate(values)]
    top = ["%OpenBCI Raw EXG Data", "%Sample Rate = 250 Hz", "Index, EXG Channel 0, EXG Channel 1, Accel Channel 0"]
    Path("raw.txt").write_text("\n".join(top + rows))
    said = cli("replay", "raw.txt", "--out", "run").out
    assert run_json("run")["sites"] == ["EXG Channel 0", "EXG Channel 1"] and run_json("run")["input"]["sfreq"] == 250
    assert "number the rows: Index" in said and "Accel Channel 0" in said


def millimetres_from(info, name, electrode):
    return 1e3 * np.linalg.norm(info["chs"][info["ch_names"].index(name)]["loc"][:3] - standard_positions()[electrode])


@pytest.mark.parametrize(
    ("montage", "names", "known"),
    [
        ("biosemi128", BIOSEMI, {"A1": "Cz", "A23": "Oz", "C21": "Fz", "D19": "C3", "B22": "C4"}),
        ("biosemi64", BIOSEMI[:64], {"A13": "C3", "B16": "Cz", "A29": "Oz"}),
        ("GSN-HydroCel-129", [f"E{n}" for n in range(1, 129)] + ["VREF"], {"E36": "C3", "E104": "C4", "E62": "Pz"}),
    ],
)
def test_a_numbered_cap_is_suggested_and_placed(montage, names, known):
    notes = []
    bare = described(eeg_info(names=names), Options(), notes.append)
    assert f"--montage {montage}." in notes[0] and len(gate_channels(bare, names).brain) == 5  # not by "C3" and "C4"
    info = described(bare, Options(montage=montage), print)
    distances = [millimetres_from(info, name, electrode) for name, electrode in known.items()]
    assert max(distances) < 25, distances


def test_positions_of_a_stream_count_in_any_unit_and_about_any_origin():
    places = {name: standard_positions()[name] for name in mne.channels.make_standard_montage("biosemi32").ch_names}
    channels = [
        {"label": f"E{number}", "xyz": " ".join(map(str, 100 * place + 3))}
        for number, place in enumerate(places.values())
    ]
    info = described(StreamDescription("EEG", 250, 32, channels).info(), Options(), print)
    assert max(millimetres_from(info, f"E{number}", name) for number, name in enumerate(places)) < 15


def test_a_montage_from_a_file_and_one_that_does_not_fit(cli):
    names = [f"E{n}" for n in range(1, 33)]
    mne.io.RawArray(sleep_signal(duration=5, n_channels=32), eeg_info(names=names)).save("net_raw.fif")
    places = mne.channels.make_standard_montage("GSN-HydroCel-32").get_positions()["ch_pos"]
    rows = [";".join([name, *(f"{100 * value:.2f}".replace(".", ",") for value in places[name])]) for name in names]
    Path("cap.csv").write_text("\n".join(["name;x;y;z", *rows, "Total;1;2;3"]))
    assert list(read_electrodes(Path("cap.csv"))) == names
    assert "The template, from 32 electrode(s)" in cli("check", "net_raw.fif", "--montage", "cap.csv").out
    assert "GSN-HydroCel-32 fits" in cli("replay", "net_raw.fif", "--montage", "biosemi128", expect=2).err
    assert "biosemi128" in cli("replay", "net_raw.fif", "--montage", "mine", expect=2).err


def cap(n_channels=10, duration=90):
    common = sleep_signal(duration=duration, slope=NREM)
    return common + 0.3 * sleep_signal(duration=duration, onsets=(), n_channels=n_channels, seed=1, slope=NREM)


def run(data, names, size=100_000):
    pipeline = Pipeline(eeg_info(names=names), Settings(band="fast"))
    pieces = (data[:, start : start + size] for start in range(0, data.shape[1], size))
    return [message for piece in pieces for message in pipeline.push(piece)], pipeline


@pytest.mark.parametrize("fault", ["flat", "noisy", "flat later"])
def test_the_gate_takes_other_channels_when_its_own_is_bad(fault):
    data, names = cap(duration=120), ["Cz", *(f"E{n}" for n in range(9))]
    sound = run(data, names)[1]
    data[0, 60 * 200 * (fault == "flat later") :] = np.random.default_rng(0).normal(
        0, 4e-5, 1 if "flat" in fault else 24000
    )
    messages, pipeline = run(data, names)
    assert not sound.notes and "it judges by E0" in " ".join(pipeline.notes)
    assert pipeline.seconds["detecting"] > sound.seconds["detecting"] - 25 > 30
    assert run(data, names, 37)[0] == messages


def test_a_channel_that_is_noisy_from_the_start_is_left_out_until_it_is_mended():
    data, names = cap(), [f"E{n}" for n in range(10)]
    data[3, : 60 * 200] += np.random.default_rng(0).normal(0, 4e-5, 60 * 200)
    data[7] = data[6] * 1.001
    data[9] *= 8  # only larger, and no fault
    messages, pipeline = run(data, names)
    said, states = " ".join(pipeline.notes), only(State, messages)
    assert "until mended: E3. That has passed." in said and "E6 with E7." in said
    assert [state for state in states if state.time < 10][-1].bad_channels == ("E3",) and not states[-1].bad_channels


def test_a_noisy_channel_is_found_under_an_average_reference_too():
    data = cap(16, 10)
    data[3] += np.random.default_rng(0).normal(0, 2e-4, 2000)
    assert "until mended: E3." in run(data - data.mean(0), [f"E{n}" for n in range(16)])[1].notes[0]


def test_bids_sidecars_count_in_a_replay_and_a_cohort(cli):
    (folder := Path("study/sub-01/eeg")).mkdir(parents=True)
    path = write_edf(folder / "sub-01_task-nap_eeg.edf", [(name, "uV", 100) for name in ("C3", "C4", "Fp1", "Left")])
    rows = ["name\ttype\tstatus", "C3\tEEG\tgood", "C4\tEEG\tbad", "Fp1\tVEOG\tgood", "Left\tEEG\tn/a"]
    Path("study/task-nap_channels.tsv").write_text("\n".join(rows))
    (folder / "sub-01_task-nap_events.tsv").write_text("onset\tduration\tstage\n0\t30\t2\n")
    assert "sub-01_task-nap_events.tsv is passed over" in cli("replay", path, "--out", "run").out
    assert run_json("run")["sites"] == ["C3", "Left"]

    notes = []
    assert find_recordings([Path("study")], None, notes.append)[0].hypnogram is None and "--stage-codes" in notes[0]
    assert find_recordings([Path("study")], "yasa")[0].hypnogram.name == "sub-01_task-nap_events.tsv"
    Path("list.csv").write_text(f"file,subject\n{path},one\nTotal,1\n")
    assert len(find_recordings([Path("list.csv")])) == 1

    (folder / "sub-01_electrodes.tsv").write_text("name\tx\ty\tz\nC3\t-6\t0\t7\n")
    (folder / "sub-01_coordsystem.json").write_text(json.dumps({"EEGCoordinateUnits": "cm"}))
    assert read_electrodes(folder / "sub-01_electrodes.tsv")["C3"].tolist() == [-60, 0, 70]


def test_a_seam_is_said(cli):
    raw = mne.io.RawArray(sleep_signal(), eeg_info()).set_annotations(mne.Annotations([42.6], [0], ["New Segment/"]))
    raw.save("nap_raw.fif")
    assert "paused or cut at 42.6 s" in cli("replay", "nap_raw.fif").out
    assert detect(raw, band="fast", gate=False).spindles["onset"].round().tolist() == [36, 48, 54]
