"""The alarm's sound. It plays on a thread of its own, since a sound system may keep its caller waiting."""

import threading

import numpy as np

from spindlecast.base.errors import InputError
from spindlecast.stream.sound_outputs import choose_output, portaudio, sound_outputs

HZ, BEEP_S, N_BEEPS, PEAK = 880.0, 0.18, 3, 0.4
SHARED_OUTPUT = "The sleeper might hear it. Start the monitor with the --device of your own speaker."


class Bell:
    """device: the output that the user has chosen, as for the stimulator. fault: why the last sound was not played."""

    def __init__(self, device: str | None) -> None:
        self._device, self.fault = device, ""
        self._thread: threading.Thread | None = None
        if device is not None:
            if not (outputs := sound_outputs()):
                raise InputError("This machine has no sound output. Connect one, or leave --device out.")
            choose_output(outputs, device)

    def objection(self, has_stimulator: bool) -> str:
        """has_stimulator: one plays sounds. It may have this machine's usual output, with the sleeper at its end."""
        return SHARED_OUTPUT if has_stimulator and self._device is None else ""

    def ring(self) -> None:
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._play, name="bell", daemon=True)
            self._thread.start()

    def _play(self) -> None:
        try:
            library, outputs = portaudio(), sound_outputs()
            if not outputs:
                raise InputError("This machine has no sound output.")
            output = choose_output(outputs, self._device)
            rate = library.query_devices(output.number)["default_samplerate"]
            times = np.arange(round(2 * N_BEEPS * BEEP_S * rate)) / rate
            beeps = PEAK * np.sin(2 * np.pi * HZ * times) * (4 * np.sin(np.pi * times / BEEP_S)).clip(0, 1)
            with library.OutputStream(rate, device=output.number, channels=1, dtype="float32") as stream:
                stream.write(beeps.astype(np.float32))
            self.fault = ""
        except Exception as error:  # PortAudio's errors have no class that is known without it
            self.fault = str(error)
