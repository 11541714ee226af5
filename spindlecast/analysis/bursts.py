"""One spindle as the sensors show it, for pictures and for a spindle that a person has marked."""

from typing import NamedTuple

import numpy as np

from spindlecast.preprocessing.signals import Signals, band_gain


class AtSensor(NamedTuple):
    """trough: the sample of the deepest. amplitude: from peak to peak, in the sensor's unit; 0 without any signal."""

    column: int
    trough: int
    frequency: float
    amplitude: float


def at_largest_sensor(sensors: Signals, start: float, end: float, band: tuple[float, float]) -> AtSensor:
    """The rhythm within a band between two times, in seconds. The sensors must share a unit."""
    first = round(start * sensors.sfreq)
    waves = np.nan_to_num(sensors.analytic(first, max(round(end * sensors.sfreq), first + 2), band_gain(*band), 1.0))
    column = int(np.abs(waves).max(0).argmax())
    wave = waves[:, column]
    frequency = np.angle(np.vdot(wave[:-1], wave[1:])) * sensors.sfreq / (2 * np.pi)
    return AtSensor(column, first + int(wave.real.argmin()), float(frequency), 2 * float(np.abs(wave).max()))
