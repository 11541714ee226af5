import pytest

from spindlecast.inverse.forward import template_forward
from spindlecast.replay.simulation import sensor_info


@pytest.fixture(scope="session")
def eeg_model():
    info = sensor_info("eeg", 250.0)
    return info, template_forward(info, lambda text: None)
