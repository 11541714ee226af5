import numpy as np
import pytest

from spindlecast import Block, InputError
from spindlecast.sensors.calibration import Calibration
from spindlecast.sensors.units import given_factor, unit_factor
from tests.support import eeg_info, sleep_signal


@pytest.mark.parametrize(
    ("factor", "texts"),
    [
        (1e-6, ["uV", "UV", "µV", "μV", "microvolts", " Micro Volt", "-6"]),
        (1e-3, ["mV", "millivolts"]),
        (1.0, ["V", "volts", "0", "T/m"]),
        (1e-13, ["fT/cm"]),
        (None, ["", "counts", "%"]),
    ],
)
def test_units_are_read(factor, texts):
    assert [unit_factor(text) for text in texts] == [pytest.approx(factor, abs=0)] * len(texts)


def test_the_users_unit_must_be_one_of_eeg():
    assert given_factor("microvolts") == 1e-6
    for text in ("fT", "apples"):
        with pytest.raises(InputError, match="Use V, mV"):
            given_factor(text)


def calibrate(data, declared, unit=None):
    said = []
    calibration = Calibration(eeg_info(), ["Cz"], np.array([declared]), unit, 1.0, said.append)
    blocks = [out for part in np.split(data, 120, axis=1) for out in calibration.push(Block(part))]
    return np.hstack([block.data for block in blocks + calibration.flush()]), said


@pytest.mark.parametrize("true", [1.0, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("declared", [1.0, 1e-6, np.nan])
def test_an_absent_or_implausible_unit_is_inferred_and_said(true, declared):
    volts = sleep_signal() + 0.01
    scaled, said = calibrate(volts / true, declared)
    np.testing.assert_allclose(scaled, volts)
    assert len(said) == (declared != true)


def test_the_unit_is_checked_after_a_flat_start():
    volts = sleep_signal()
    volts[:, :2000] = 0
    np.testing.assert_allclose(calibrate(volts * 1e6, 1.0)[0], volts)


def test_the_users_unit_is_taken_on_trust():
    scaled, said = calibrate(sleep_signal(), 1.0, "mV")
    np.testing.assert_allclose(scaled, sleep_signal() * 1e-3)
    assert not said
