"""A sound output through PortAudio, as the stimulator's device."""

import threading
import time
from collections.abc import Callable
from typing import Any

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.stimulator.cues import Sound, for_output, plain_sound
from spindlecast.stimulator.devices import Delivery, Receipt
from spindlecast.stimulator.noise import SteadyNoise
from spindlecast.stimulator.playback import BufferClock, Playback
from spindlecast.stream.sound_outputs import SoundOutput, portaudio

START_S = 3.0  # for an output to ask for its first buffers
N_LOOKS, LOOK_S = 50, 0.01  # at how far ahead it asks for them
CLOSE_S = 1.0


class SoundDevice:
    """A cue, or else 50 ms of pink noise. ceiling: the highest peak, as a share of full scale.

    noise: the peak of a steady white noise, which leaves so much less for the cues.
    The output runs all the time. A stream that is written to holds back a buffer until it is full.
    `Stream.time` is never read: some host APIs have none, and sounddevice then raises an error.
    """

    name = "sound"

    def __init__(
        self,
        output: SoundOutput,
        ceiling: float,
        cues: dict[str, Sound],
        clock: Callable[[], float] = time.perf_counter,
        noise: float = 0.0,
    ) -> None:
        library, self._clock = portaudio(), clock
        self.ceiling: float | None = ceiling
        self.noise: float | None = noise
        # Some host APIs would give one channel to the left ear alone.
        self.channels = min(max([2, *(sound.samples.shape[1] for sound in cues.values())]), output.channels)
        try:
            self._stream = library.OutputStream(
                device=output.number, channels=self.channels, dtype="float32", latency="low", callback=self._fill
            )
            sfreq, stated = self._stream.samplerate, float(self._stream.latency)
            self._sounds = for_output(cues, sfreq, ceiling - noise, self.channels)
            self._plain = plain_sound(self._sounds, sfreq, ceiling - noise, self.channels)
            self._noise = SteadyNoise(noise, sfreq, self.channels) if noise else None
            self._buffers, self._playback = BufferClock(sfreq, stated), Playback(sfreq, stated, clock())
            self._stream.start()
        except library.PortAudioError as error:
            raise InputError(
                f"The sound output {output.words} cannot be opened ({error}). Close what else uses it, or give "
                "another --device."
            ) from None
        self.cues = {name: round(len(samples) / sfreq, 4) for name, samples in self._sounds.items()}
        self.latency = round(max(stated, self._measured_lead(output)), 4)

    def fire(self, cue: str | None, leeway: float, gain: float = 1.0) -> Receipt:
        if fault := self.fault():
            raise OSError(fault)
        samples = self._plain if cue is None else self._sounds[cue]
        play = self._playback.add(samples, self._clock() + self.latency, leeway, gain)

        def receipt() -> Delivery | None:
            self._playback.has_hung(self._clock())
            return play.delivery

        return receipt

    def fault(self) -> str | None:
        return "the sound output takes no samples" if self._playback.has_hung(self._clock()) else None

    def hush(self) -> None:
        self._playback.fade()

    def close(self) -> None:
        """PortAudio would wait for a sound system that hangs."""
        if self._noise:
            time.sleep(self._noise.fade() + self._buffers.latency)
        closing = threading.Thread(target=self._stream.close, name="closing", daemon=True)
        closing.start()
        closing.join(CLOSE_S)

    def _measured_lead(self, output: SoundOutput) -> float:
        """The stated latency leaves out the wait for the next buffer, by which a sound would then be late."""
        began, leads = self._clock(), list[float]()
        while len(leads) < N_LOOKS:
            time.sleep(LOOK_S)
            if self._playback.called > began:
                leads.append(self._playback.lead)
            elif self._clock() > began + START_S:
                self.close()
                raise InputError(
                    f"The sound output {output.words} takes no samples. Restart the sound system, or give another "
                    "--device."
                )
        return max(leads[N_LOOKS // 2 :])  # the first buffers come in a burst

    def _fill(self, out: Array, n_frames: int, times: Any, status: Any) -> None:
        """PortAudio's thread asks for the next buffer."""
        now, has_underflowed = self._clock(), bool(status.output_underflow)
        sounds_at = self._buffers.sounds_at(
            now, n_frames, times.currentTime, times.outputBufferDacTime, has_underflowed
        )
        self._playback.fill(out, now, sounds_at, has_underflowed)
        if self._noise:
            self._noise.add_to(out)
