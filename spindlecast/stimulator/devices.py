"""What the reference stimulator can fire: a byte on a serial port, or a sound."""

import threading
import time
from collections.abc import Collection
from typing import Any, Protocol

import numpy as np
import serial

from spindlecast.base.errors import InputError
from spindlecast.stimulator.cues import Sound, for_output

SOUND_S, RAMP_S = 0.05, 0.005
PATIENCE_S = 1.0  # beyond its latency, for the sound system to take the first SOUND_S of a sound


class Device(Protocol):
    """`fire` returns as soon as the stimulus is on its way, and `rest` follows it. Both raise OSError if they fail.

    latency: the seconds from `fire` to the stimulus, as far as the device knows them.
    cues: the names that `fire` takes. None gives the plain stimulus.
    """

    name: str
    latency: float

    @property
    def cues(self) -> Collection[str]: ...

    def fire(self, cue: str | None) -> None: ...

    def rest(self) -> None: ...

    def hush(self) -> None:
        """End a stimulus that is still going on."""

    def close(self) -> None: ...


class SerialDevice:
    """pulse: seconds until a zero byte lowers the lines again; 0 for boxes that do that themselves."""

    latency = 0.0

    def __init__(self, port: str, baud: int, byte: int, pulse: float, cues: dict[str, int] | None = None) -> None:
        self.name, self._byte, self._pulse, self.cues = port, byte, pulse, cues or {}
        try:
            self._port = serial.Serial(port, baud, write_timeout=0.1, exclusive=True)
            self._port.write(b"\0")  # a box's lines may start high, and the first pulse would then have no edge
        except (OSError, ValueError) as error:
            raise InputError(
                f"The serial port {port} cannot be opened ({error}). Check its name and your right to use it; "
                "`python -m serial.tools.list_ports` lists the ports."
            ) from None

    def fire(self, cue: str | None) -> None:
        self._port.write(bytes([self._byte if cue is None else self.cues[cue]]))

    def hush(self) -> None:
        """The pulse is over by the time that `rest` returns."""

    def rest(self) -> None:
        if self._pulse:
            time.sleep(self._pulse)
            self._port.write(b"\0")

    def close(self) -> None:
        self._port.close()


class SoundDevice:
    """50 ms of pink noise, or a cue, on the default output. volume: the highest peak, as a share of full scale.

    The output runs all the time, on silence. A stream that is written to holds back a buffer until it is full.
    """

    name = "sound"

    def __init__(self, volume: float, cues: dict[str, Sound] | None = None) -> None:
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
        self._lock = threading.Lock()  # between PortAudio's thread and ours
        try:
            self._stream = sounddevice.OutputStream(channels=1, dtype="float32", latency="low", callback=self._fill)
            self._sfreq = self._stream.samplerate
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise InputError(f"No sound output can be opened ({error}). Connect one, or use --serial.") from None
        self._noise, self.cues = volume * pink_burst(self._sfreq), for_output(cues or {}, self._sfreq, volume)
        self.latency = float(self._stream.latency)

    def fire(self, cue: str | None) -> None:
        if not self._stream.active:
            raise OSError("the sound output has stopped")
        with self._lock:
            self._played.clear()
            self._due = self._stream.time + self.latency
            self._rest = self._sound = self._noise if cue is None else self.cues[cue]

    def rest(self) -> None:
        """Wait only until the sound is well under way, so that a disarm can end a long one."""
        if len(self._rest) and not self._played.wait(self.latency + PATIENCE_S):
            self.hush()  # or it would come whenever the output recovers
            raise OSError("the sound output takes no samples")

    def hush(self) -> None:
        with self._lock:
            self._rest = self._sound[:0]

    def close(self) -> None:
        self._stream.stop()  # plays what has been taken
        self._stream.close()

    def _fill(self, out: np.ndarray, n_frames: int, times: Any, status: Any) -> None:
        """PortAudio's thread asks for the next buffer. Some systems do not tell when that will sound."""
        out.fill(0)
        with self._lock:
            if not len(rest := self._rest):
                return
            is_timed = len(rest) == len(self._sound) and times.outputBufferDacTime > 0
            wait = round((self._due - times.outputBufferDacTime) * self._sfreq) if is_timed else 0
            first = min(max(wait, 0), n_frames)
            part = rest[: n_frames - first]
            out[first : first + len(part), 0], self._rest = part, rest[len(part) :]
            if not len(self._rest) or len(self._sound) - len(self._rest) >= SOUND_S * self._sfreq:
                self._played.set()


def pink_burst(sfreq: float) -> np.ndarray:
    """Always the same, with ramps against clicks and a peak of 1."""
    n_samples = round(SOUND_S * sfreq)
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(n_samples))
    noise = np.fft.irfft(spectrum / np.sqrt(np.r_[np.inf, 1 : len(spectrum)]), n_samples)
    noise *= np.minimum(np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) / (RAMP_S * sfreq), 1)
    return (noise / np.abs(noise).max()).astype(np.float32)
