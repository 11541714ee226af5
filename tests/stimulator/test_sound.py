"""The sound device against a model of PortAudio's callback, whose clock the test moves."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from spindlecast.stimulator.cues import Sound
from spindlecast.stimulator.devices import SoundDevice, pink_burst

RATE, FRAMES, LATENCY_S = 8000, 128, 0.09


@pytest.fixture
def stream(monkeypatch):
    made = SimpleNamespace(samplerate=RATE, latency=LATENCY_S, time=50.0, active=True, start=lambda: None)

    def open_stream(callback=None, **options):
        made.callback = callback
        return made

    monkeypatch.setitem(sys.modules, "sounddevice", SimpleNamespace(OutputStream=open_stream, PortAudioError=KeyError))
    return made


def played(stream, first_sounds_at):
    buffers = np.ones((8, FRAMES, 1), np.float32)
    for number, buffer in enumerate(buffers):
        moment = first_sounds_at and first_sounds_at + number * FRAMES / RATE
        stream.callback(buffer, FRAMES, SimpleNamespace(outputBufferDacTime=moment), None)
    return buffers.ravel()


@pytest.mark.parametrize(("first_sounds_at", "silence"), [(50.06, 240), (50.085, 40), (50.1, 0), (0, 0)])
def test_the_sound_is_whole_and_begins_its_stated_latency_after_it_is_fired(stream, first_sounds_at, silence):
    device, sound = SoundDevice(0.5), 0.5 * pink_burst(RATE)
    assert not played(stream, 49).any()
    device.fire(None)
    expected = np.pad(sound, (silence, 8 * FRAMES - silence - len(sound)))
    np.testing.assert_array_equal(played(stream, first_sounds_at), expected)
    device.rest()
    assert device.latency == LATENCY_S and not played(stream, 51).any()


def test_an_output_that_hangs_is_reported_and_plays_nothing_later(stream):
    device = SoundDevice(0.5)
    device.fire(None)
    with pytest.raises(OSError, match="takes no samples"):
        device.rest()
    assert not played(stream, 60).any()


def test_a_long_cue_is_not_waited_for_and_can_be_ended(stream):
    device = SoundDevice(0.5, {"hum": Sound(np.full(2 * RATE, 0.25), RATE)})
    device.fire("hum")
    assert played(stream, 0) == pytest.approx(0.25)
    device.rest()
    assert played(stream, 0).all()
    device.hush()
    assert not played(stream, 0).any()
