import mne
import pytest

from spindlecast import InputError
from spindlecast.sensors.choice import choose_sensors
from spindlecast.sensors.names import electrode_of, find_channel, unique_names
from tests.support import eeg_info


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        ("EEG C3-A2", ("C3", "a2")),
        ("C3:M2", ("C3", "m2")),
        ("C4M1", ("C4", "m1")),
        ("Fc5.", ("FC5", "")),
        ("FP1", ("Fp1", "")),
        ("T3", ("T7", "")),
        ("EEG Fpz-Cz", ("Fpz", "cz")),
        ("EOG1-A1", None),
        ("EEG 001", None),
    ],
)
def test_electrodes_are_read_from_names(channel, expected):
    assert electrode_of(channel) == expected


def test_a_name_that_fits_two_channels_is_refused():
    assert find_channel("c3-m1", ["C3-M1", "C3-M2"]) == "C3-M1"
    with pytest.raises(InputError, match="C3-M1, C3-M2"):
        find_channel("C3", ["C3-M1", "C3-M2"])


def test_missing_and_repeated_labels_become_distinct():
    assert unique_names(["Cz", "", "Cz"]) == ["Cz", "ch2", "Cz#3"]


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        (["C3-A2", "LEOG", "ECG II", "Battery", "VTH", "E1-M2", "Oz"], ["C3-A2", "Oz"]),
        (["E1", "E2", "Cz", "Counter"], ["E1", "E2", "Cz"]),
        (["left", "right", "EMG"], ["left", "right"]),
    ],
)
def test_channels_that_are_not_brain_are_left_out_and_named(names, kept):
    said = []
    assert choose_sensors(eeg_info(200, names), (), (), said.append) == kept
    assert all(name in said[0] for name in set(names) - set(kept))


def test_modality_and_bad_marks_choose_the_sensors():
    info = mne.create_info(["Cz", "Pz", "MEG 1", "STI"], 200.0, ["eeg", "eeg", "mag", "stim"])
    info["bads"] = ["Pz"]
    chosen = [choose_sensors(info, modality, (), print) for modality in ([], ["eeg"], ["meg"])]
    assert chosen == [["Cz", "MEG 1"], ["Cz"], ["MEG 1"]]
    with pytest.raises(InputError, match="needs MEG"):
        choose_sensors(eeg_info(), ["both"], (), print)
