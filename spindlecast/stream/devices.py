"""What the reference stimulator can fire: a byte on a serial port, or a sound."""

import time
from typing import Protocol

import numpy as np
import serial

from spindlecast.errors import InputError

SOUND_S, RAMP_S = 0.05, 0.005


class Device(Protocol):
    """`fire` returns as soon as the stimulus is on its way, and `rest` follows it. Both raise OSError if they fail."""

    name: str

    def fire(self) -> None: ...

    def rest(self) -> None: ...

    def close(self) -> None: ...


class SerialDevice:
    """pulse: seconds until a zero byte lowers the lines again; 0 for boxes that do that themselves."""

    def __init__(self, port: str, baud: int, byte: int, pulse: float) -> None:
        self.name, self._byte, self._pulse = port, bytes([byte]), pulse
        try:
            self._port = serial.Serial(port, baud, write_timeout=0.1, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(
                f"The serial port {port} cannot be opened ({error}). Check its name and your right to use it; "
                "`python -m serial.tools.list_ports` lists the ports."
            ) from None

    def fire(self) -> None:
        self._port.write(self._byte)

    def rest(self) -> None:
        if self._pulse:
            time.sleep(self._pulse)
            self._port.write(b"\0")

    def close(self) -> None:
        self._port.close()


class SoundDevice:
    """50 ms of pink noise on the default output. volume: its peak, as a share of full scale."""

    name = "sound"

    def __init__(self, volume: float) -> None:
        try:
            import sounddevice
        except (ImportError, OSError):
            raise InputError(
                "Sound needs sounddevice and PortAudio. Install this package with the extra [sound], and on Linux "
                "`apt install libportaudio2`."
            ) from None
        self._errors = sounddevice.PortAudioError
        try:
            self._stream = sounddevice.OutputStream(channels=1, dtype="float32", latency="low")
            self._stream.start()
        except self._errors as error:
            raise InputError(f"No sound output can be opened ({error}). Connect one, or use --serial.") from None
        self._burst = volume * pink_burst(self._stream.samplerate)

    def fire(self) -> None:
        self._write(self._burst[:1])

    def rest(self) -> None:
        self._write(self._burst[1:])

    def close(self) -> None:
        self._stream.close()

    def _write(self, samples: np.ndarray) -> None:
        try:
            self._stream.write(samples)
        except self._errors as error:
            raise OSError(str(error)) from None


def pink_burst(sfreq: float) -> np.ndarray:
    """Always the same, with ramps against clicks and a peak of 1."""
    n_samples = round(SOUND_S * sfreq)
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(n_samples))
    noise = np.fft.irfft(spectrum / np.sqrt(np.r_[np.inf, 1 : len(spectrum)]), n_samples)
    noise *= np.minimum(np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) / (RAMP_S * sfreq), 1)
    return (noise / np.abs(noise).max()).astype(np.float32)
