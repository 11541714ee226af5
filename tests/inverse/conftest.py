import mne
import pytest


@pytest.fixture(scope="session")
def eeg_model(both):
    """70 electrodes with their average reference, and their forward model."""
    raw = mne.io.RawArray([[0.0]] * both.info["nchan"], both.info).pick("eeg").set_eeg_reference(projection=True)
    return raw.info, mne.pick_types_forward(both.forward, meg=False, eeg=True)
