"""Cues: their files, their volume, and what the stimulator does with one that it lacks."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from spindlecast.stimulator.cues import cue_sounds, for_output
from tests.stimulator.bench import Bench

TONE = np.sin(2 * np.pi * 440 * np.arange(4000) / 8000)


@pytest.mark.parametrize(
    "stored", [(TONE * 16384).astype(np.int16), (TONE * 64 + 128).round().astype(np.uint8), np.c_[TONE, 0 * TONE]]
)
def test_a_sound_keeps_its_pitch_length_and_level(tmp_path, stored):
    wavfile.write(tmp_path / "Glöckchen.WAV", 8000, stored)
    ((name, samples),) = for_output(cue_sounds([str(tmp_path)]), 44100, 1).items()
    assert name == "Glöckchen" and len(samples) == 22050 and np.abs(np.fft.rfft(samples)).argmax() == 220
    assert samples.std() == pytest.approx(0.5 / np.sqrt(2), rel=0.02)


def test_no_peak_passes_the_ceiling_and_the_cues_keep_their_balance(tmp_path):
    wavfile.write(tmp_path / "loud.wav", 8000, 3 * TONE)
    wavfile.write(tmp_path / "soft.wav", 8000, 0.3 * TONE)
    sounds = for_output(cue_sounds([str(tmp_path)]), 48000, 0.1)
    assert [np.abs(sounds[name]).max() for name in ("loud", "soft")] == pytest.approx([0.1, 0.01], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--sound --cue a=missing.wav", "does not exist"),
        ("--sound --cue a=words.wav", "cannot be read"),
        ("--sound --cue a=cut.wav", "cannot be read"),
        ("--sound --cue a=silent.wav", "silent"),
        ("--sound --cue a=long.wav", "Cut it"),
        ("--sound --cue a=good.wav --cue a=good.wav", "given twice"),
        ("--sound --cue good.wav", "NAME=FILE"),
        ("--sound --cue empty", "no .wav"),
        ("--serial port --cue a=256", "1 to 255"),
        ("--serial port --cue a=good.wav", "1 to 255"),
    ],
)
def test_a_wrong_cue_is_refused_before_anything_is_opened(cli, options, words):
    for name, samples in {"good": TONE, "silent": 0 * TONE, "long": np.tile(TONE, 21)}.items():
        wavfile.write(f"{name}.wav", 8000, samples)
    Path("cut.wav").write_bytes(Path("good.wav").read_bytes()[:5000])
    Path("words.wav").write_text("no sound")
    Path("empty").mkdir()
    error = cli("stimulator", *options.split(), "--broker", "mqtt://127.0.0.1:1", expect=2).err
    assert words in error and error.count("\n") == 1


def test_a_cue_that_the_device_lacks_is_told_of_ahead_and_nothing_is_given_in_its_place():
    bench = Bench(cues=["bell"])
    bench.status(cues=["bell", "cat"])
    bench.run(0.01)
    assert "NOTHING WILL BE GIVEN for its cues cat." in bench.said[-1]
    for cue in ("cat", "bell"):
        bench.trigger(cue=cue, kind="slow_wave")
        bench.run(0.1)
    assert bench.outcomes == ["unknown_cue", "fired"] and bench.box.given == ["bell"]


def test_a_disarm_ends_a_sound_that_is_playing():
    bench = Bench()
    bench.status()
    bench.trigger()
    bench.run(0.1)
    assert bench.box.hushes == 0
    bench.status(armed=False)
    bench.run(0.01)
    assert bench.box.hushes == 1
