"""What the reference stimulator can fire: a byte on a serial port, or a sound."""

import threading
import time
from typing import Any, Protocol

import numpy as np
import serial

from spindlecast.base.errors import InputError

SOUND_S, RAMP_S = 0.05, 0.005
PATIENCE_S = 1.0  # beyond its latency, for the sound system to take a whole sound


class Device(Protocol):
    """`fire` returns as soon as the stimulus is on its way, and `rest` follows it. Both raise OSError if they fail.

    latency: the seconds from `fire` to the stimulus, as far as the device knows them.
    """

    name: str
    latency: float

    def fire(self) -> None: ...

    def rest(self) -> None: ...

    def close(self) -> None: ...


class SerialDevice:
    """pulse: seconds until a zero byte lowers the lines again; 0 for boxes that do that themselves."""

    latency = 0.0

    def __init__(self, port: str, baud: int, byte: int, pulse: float) -> None:
        self.name, self._byte, self._pulse = port, bytes([byte]), pulse
        try:
            self._port = serial.Serial(port, baud, write_timeout=0.1, exclusive=True)
            self._port.write(b"\0")  # a box's lines may start high, and the first pulse would then have no edge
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
    """50 ms of pink noise on the default output. volume: its peak, as a share of full scale.

    The output runs all the time, on silence. A stream that is written to holds back a buffer until it is full.
    """

    name = "sound"

    def __init__(self, volume: float) -> None:
        try:
            import sounddevice
        except (ImportError, OSError):
            raise InputError(
                "Sound needs sounddevice and PortAudio. Install this package with the extra [sound], and on Linux "
                "`apt install libportaudio2`."
            ) from None
        self._sound: np.ndarray = np.empty(0, np.float32)
        self._rest = self._sound  # what is still to be played
        self._due, self._played = 0.0, threading.Event()  # on the stream's clock
        try:
            self._stream = sounddevice.OutputStream(channels=1, dtype="float32", latency="low", callback=self._fill)
            self._sfreq = self._stream.samplerate
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise InputError(f"No sound output can be opened ({error}). Connect one, or use --serial.") from None
        self._sound = volume * pink_burst(self._sfreq)
        self.latency = float(self._stream.latency)

    def fire(self) -> None:
        if not self._stream.active:
            raise OSError("the sound output has stopped")
        self._played.clear()
        self._due = self._stream.time + self.latency
        self._rest = self._sound

    def rest(self) -> None:
        if len(self._rest) and not self._played.wait(self.latency + PATIENCE_S):
            self._rest = self._sound[:0]  # or it would come whenever the output recovers
            raise OSError("the sound output takes no samples")

    def close(self) -> None:
        self._stream.stop()  # plays what has been taken
        self._stream.close()

    def _fill(self, out: np.ndarray, n_frames: int, times: Any, status: Any) -> None:
        """PortAudio's thread asks for the next buffer. Some systems do not tell when that will sound."""
        out.fill(0)
        if not len(rest := self._rest):
            return
        is_timed = len(rest) == len(self._sound) and times.outputBufferDacTime > 0
        wait = round((self._due - times.outputBufferDacTime) * self._sfreq) if is_timed else 0
        first = min(max(wait, 0), n_frames)
        part = rest[: n_frames - first]
        out[first : first + len(part), 0], self._rest = part, rest[len(part) :]
        if not len(self._rest):
            self._played.set()


def pink_burst(sfreq: float) -> np.ndarray:
    """Always the same, with ramps against clicks and a peak of 1."""
    n_samples = round(SOUND_S * sfreq)
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(n_samples))
    noise = np.fft.irfft(spectrum / np.sqrt(np.r_[np.inf, 1 : len(spectrum)]), n_samples)
    noise *= np.minimum(np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) / (RAMP_S * sfreq), 1)
    return (noise / np.abs(noise).max()).astype(np.float32)
