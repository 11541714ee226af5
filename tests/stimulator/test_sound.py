"""The sound device against a model of PortAudio's callback, whose clock the test moves."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from spindlecast import InputError
from spindlecast.stimulator import sound
from spindlecast.stimulator.cues import Sound, pink_burst
from spindlecast.stimulator.devices import Delivery
from spindlecast.stimulator.noise import SteadyNoise
from spindlecast.stimulator.playback import BufferClock, Playback
from spindlecast.stream.sound_outputs import SoundOutput, choose_output, output_lines

RATE, FRAMES, AHEAD_S = 8000, 80, 0.09
BUFFER_S = FRAMES / RATE
OUTPUT = SoundOutput(3, "Speakers", "ALSA", 2, 0.01, True, True)
HUM = {"hum": Sound(np.full((2 * RATE, 1), 0.25), RATE)}


class Card:
    """Asks for a buffer every 10 ms, which sounds `AHEAD_S` later. origin: of its own clock; None if it has none."""

    samplerate, latency = RATE, AHEAD_S

    def __init__(self, monkeypatch):
        self.now, self.origin, self.is_hung, self.is_closed, self.heard = 50.0, 700.0, False, False, []
        library = SimpleNamespace(OutputStream=self._open, PortAudioError=KeyError)
        monkeypatch.setitem(sys.modules, "sounddevice", library)
        monkeypatch.setattr(sound, "time", SimpleNamespace(sleep=self.run))

    def device(self, ceiling=0.5, cues=None, output=OUTPUT, noise=0.0):
        return sound.SoundDevice(output, ceiling, cues or {}, lambda: self.now, noise)

    def _open(self, callback, **options):
        self._callback, self.options = callback, options
        return self

    def start(self):
        self._started = True

    def close(self):
        self.is_closed = True

    def run(self, seconds, underflow=False, waits=0.0):
        """waits: for the interpreter, in each callback."""
        for _ in range(round(seconds / BUFFER_S)):
            self.now = asked = round(self.now + BUFFER_S, 6)
            if self._started and not self.is_hung:
                ours = 0 if self.origin is None else asked + self.origin
                times = SimpleNamespace(currentTime=ours, outputBufferDacTime=ours and ours + AHEAD_S)
                self.now += waits
                out = np.ones((FRAMES, self.options["channels"]), np.float32)
                self._callback(out, FRAMES, times, SimpleNamespace(output_underflow=underflow))
                self.heard.append((asked + AHEAD_S, out))
                self.now = asked

    def sounded(self):
        """The time of the first sample that is not silent, and all from there to the last."""
        samples = np.concatenate([out for _, out in self.heard])
        if not len(loud := np.flatnonzero(samples.any(axis=1))):
            return None, samples[:0]
        return self.heard[loud[0] // FRAMES][0] + loud[0] % FRAMES / RATE, samples[loud[0] : loud[-1] + 1]


@pytest.fixture
def card(monkeypatch):
    return Card(monkeypatch)


def fired(card, device, cue, after=0.0, leeway=0.2):
    """So long after a callback."""
    card.now += after
    receipt, due = device.fire(cue, leeway), card.now + device.latency
    card.now -= after
    return receipt, due


@pytest.mark.parametrize("origin", [700.0, None], ids=["with times", "without"])
@pytest.mark.parametrize("waits", [0, 0.004])
@pytest.mark.parametrize("after", [0, 0.003, 0.0099])
def test_a_cue_is_whole_begins_its_latency_after_it_is_fired_and_is_reported_once_heard(card, origin, waits, after):
    card.origin, ramp = origin, np.linspace(0.1, 0.2, 1000)[:, None] * [1, -0.5]
    device = card.device(cues={"ramp": Sound(ramp, RATE)})
    assert device.latency == pytest.approx(AHEAD_S + BUFFER_S) and device.cues == {"ramp": 0.125}
    receipt, due = fired(card, device, "ramp", after, leeway=0.001)
    card.run(0.21, waits=waits)
    assert receipt() is None and device.fault() is None
    card.run(0.03, waits=waits)
    onset, samples = card.sounded()
    assert onset == pytest.approx(due, abs=2e-4) and receipt() == Delivery("fired", pytest.approx(0, abs=2e-4))
    np.testing.assert_allclose(samples, ramp, rtol=1e-6)


def test_no_cue_and_no_test_passes_the_ceiling(card):
    device = card.device(0.05, HUM)
    device.fire("hum", 0.2)
    device.fire(None, 5)
    card.run(3)
    samples = card.sounded()[1]
    assert device.ceiling == 0.05 and np.abs(samples).max() == pytest.approx(0.05)
    assert samples[: 2 * RATE] == pytest.approx(0.05)
    np.testing.assert_allclose(samples[2 * RATE + 1 :, 1], 0.05 * pink_burst(RATE)[1:-1], atol=1e-7)


@pytest.mark.parametrize(("cue_channels", "has", "opened"), [(1, 8, 2), (4, 8, 4), (2, 1, 1)])
def test_the_output_has_two_channels_or_those_of_its_cues(card, cue_channels, has, opened):
    device = card.device(cues={"a": Sound(np.ones((9, cue_channels)), RATE)}, output=OUTPUT._replace(channels=has))
    assert card.options == {"device": 3, "channels": opened, "dtype": "float32", "latency": "low"}
    device.close()
    assert card.is_closed


@pytest.mark.parametrize("is_asked", [True, False])
@pytest.mark.parametrize("after", [0, 0.5])
def test_a_sound_that_the_output_hangs_on_has_failed_and_does_not_come_later(card, after, is_asked):
    device = card.device(cues=HUM)
    receipt = device.fire("hum", 5)
    card.run(after)
    card.is_hung, card.heard = True, []
    card.run(0.58)
    assert receipt() is None and device.fault() is None
    card.run(0.02)
    if is_asked:
        assert receipt() == Delivery("failed") and "takes no samples" in device.fault()
        with pytest.raises(OSError, match="takes no samples"):
            device.fire(None, 5)
    card.is_hung = False
    card.run(3)
    assert card.sounded()[0] is None and receipt() == Delivery("failed") and device.fault() is None


@pytest.mark.parametrize("origin", [700.0, None], ids=["with times", "without"])
@pytest.mark.parametrize(("leeway", "status"), [(0.101, "fired"), (0.099, "expired")])
def test_after_an_underflow_a_sound_is_reported_as_late_as_it_was_or_is_not_played(card, leeway, status, origin):
    card.origin, device = origin, None
    device = card.device(cues=HUM)
    receipt, due = fired(card, device, "hum", leeway=leeway)
    card.is_hung = True
    card.run(0.1)
    card.is_hung = False
    card.run(BUFFER_S, underflow=True)
    card.run(2.2)
    if status == "expired":
        assert receipt() == Delivery("expired") and card.sounded()[0] is None
    else:
        assert receipt() == Delivery("fired", pytest.approx(0.1, abs=2e-4), "underflow")
        assert card.sounded()[0] == pytest.approx(due + 0.1, abs=2e-4)


def test_a_card_whose_clock_runs_slow_is_followed(card):
    device = card.device(cues=HUM)
    for _ in range(3000):
        card.origin -= 1e-4 * BUFFER_S
        card.run(BUFFER_S)
    _, due = fired(card, device, "hum", 0.005)
    card.run(0.1)
    assert card.sounded()[0] == pytest.approx(due, abs=2e-4)


def test_a_disarm_fades_a_sound_within_20_ms_and_drops_one_that_has_not_begun(card):
    device = card.device(cues=HUM)
    begun, waiting = device.fire("hum", 0.2), device.fire("hum", 5)
    card.run(0.5)
    for _ in range(20):
        device.hush()
        card.run(BUFFER_S)
    samples = card.sounded()[1][:, 0]
    assert len(samples) == pytest.approx(0.52 * RATE, abs=2) and np.abs(np.diff(samples, append=0)).max() < 0.003
    assert begun() == Delivery("fired", pytest.approx(0, abs=2e-4), "cut_short") and waiting() == Delivery("disarmed")


def test_an_output_that_never_asks_or_cannot_be_opened_is_refused(card):
    card.is_hung = True
    with pytest.raises(InputError, match="Speakers, ALSA takes no samples"):
        card.device()
    assert card.is_closed and card.now == pytest.approx(53, abs=0.02)
    card.start = lambda: {}["busy"]
    with pytest.raises(InputError, match="cannot be opened"):
        card.device()


WINDOWS = [
    SoundOutput(0, "Microsoft Sound Mapper - Output", "MME", 2, 0.09, False, False),
    SoundOutput(1, "Speakers (Realtek High Definiti", "MME", 2, 0.09, True, True),
    SoundOutput(2, "Headphones (USB)", "MME", 2, 0.09, False, False),
    SoundOutput(4, "Primary Sound Driver", "Windows DirectSound", 2, 0.12, True, False),
    SoundOutput(6, "Headphones (USB)", "Windows WASAPI", 2, 0.002, False, False),
    SoundOutput(7, "Speakers (Realtek High Definition Audio)", "Windows WASAPI", 2, 0.003, True, False),
    SoundOutput(9, "Headphones (USB)", "Windows WDM-KS", 2, 0.001, True, False),
]
LINUX = [
    SoundOutput(0, "HDA Intel: HDMI 1 (hw:0,3)", "ALSA", 8, 0.005, False, False),
    SoundOutput(1, "sysdefault", "ALSA", 2, 0.02, False, False),
    SoundOutput(2, "default", "ALSA", 32, 0.009, True, True),
    SoundOutput(3, "system", "JACK Audio Connection Kit", 2, 0.001, True, False),
]


@pytest.mark.parametrize(
    ("outputs", "wanted", "number"),
    [
        (WINDOWS, None, 7), (WINDOWS, " headPHONES ", 6), (WINDOWS, "speakers", 7), (WINDOWS, "2", 2),
        (WINDOWS, "Headphones (USB), MME", 2), (WINDOWS, "wdm-ks", 9), (LINUX, None, 2), (LINUX, "default", 2),
        (LINUX, "hdmi", 0), (LINUX, "1", 1),
    ],
)  # fmt: skip
def test_an_output_is_taken_by_its_quickest_way_through_the_systems_mixer(outputs, wanted, number):
    assert choose_output(outputs, wanted).number == number


@pytest.mark.parametrize(
    ("outputs", "wanted", "words"),
    [
        (WINDOWS, "wasapi", "2 sound outputs match 'wasapi'. Give --device a number: 6 for Head"),
        (LINUX, "usb", "No sound outputs match"),
        (LINUX[:1], "3", "No sound outputs match"),
        (LINUX[:1], "", "No sound outputs match"),
        (LINUX[:2], None, "No sound output is the default"),
        ([], None, "has no sound output"),
    ],
)
def test_an_output_that_is_unclear_is_refused_with_the_choices(outputs, wanted, words):
    with pytest.raises(InputError, match=words):
        choose_output(outputs, wanted)


def test_the_list_marks_the_output_that_would_be_taken():
    assert [line.split()[0] for line in output_lines(WINDOWS) if "without --device" in line] == ["7"]


def test_a_sound_waits_for_the_one_before_and_expires_if_that_ends_too_late(card):
    device = card.device(cues={"pip": Sound(np.full((FRAMES * 5 // 2, 1), 0.25), RATE)})
    receipts = [fired(card, device, "pip", leeway=leeway)[0] for leeway in (0.001, 0.024, 0.026, 0.051)]
    card.run(0.3)
    delays = [(receipt().status, round(receipt().delay, 4)) for receipt in receipts]
    assert delays == [("fired", 0), ("expired", 0), ("fired", 0.025), ("fired", 0.05)]
    assert card.sounded()[1] == pytest.approx(np.full((FRAMES * 15 // 2, 2), 0.25))


def test_a_sound_that_is_not_yet_due_is_not_begun_and_a_faded_one_keeps_that_flaw():
    playback, out = Playback(RATE, 0.1, 0.0), np.ones((FRAMES, 1), np.float32)
    play = playback.add(np.ones((400, 1), np.float32), 0.1 + BUFFER_S, 0.2)
    playback.fill(out, 0.0, 0.1, False)
    assert play.onset is None and not out.any()
    playback.fill(out, 0.01, 0.11, False)
    playback.fade()
    playback.fill(out, 0.02, 0.12, True)
    assert out[[0, 40, 79], 0] == pytest.approx([1, 0.85, 0.5], abs=0.01) and play.flaw == "cut_short"


def test_the_latency_is_the_longest_lead_once_the_output_has_settled(card):
    def unevenly(seconds):
        card.is_hung = round(card.now / BUFFER_S) % 5 == 0 or 50.01 < card.now < 50.1
        card.run(seconds)

    sound.time.sleep = unevenly
    assert card.device().latency == pytest.approx(AHEAD_S + 2 * BUFFER_S)


def test_times_count_however_young_the_stream_is():
    assert BufferClock(RATE, 0.09).sounds_at(50, FRAMES, 0.5, 0.52, False) == pytest.approx(50.02)
    assert BufferClock(RATE, 0.09).sounds_at(50, FRAMES, 0.5, 0.5, False) == 50


def test_a_gain_turns_a_cue_down_by_so_much(card):
    card.device(0.05, HUM).fire("hum", 0.2, 0.25)
    card.run(3)
    assert card.sounded()[1] == pytest.approx(0.0125)


def test_the_noise_swells_stays_steady_under_a_cue_within_the_ceiling_and_fades(card):
    device = card.device(0.05, HUM, noise=0.02)
    card.run(21)
    device.fire("hum", 0.2)
    card.run(3)
    device.close()
    samples = np.concatenate([out for _, out in card.heard])
    seconds = samples[: len(samples) // RATE * RATE, 0].reshape(-1, RATE)
    assert device.noise == 0.02 and 0.049 < np.abs(samples).max() <= 0.05 + 1e-7 and np.ptp(samples, axis=1).max() == 0
    assert seconds[1:21].std(1) == pytest.approx(0.02 / 3**0.5, rel=0.03) and seconds[22].mean() == pytest.approx(
        0.03, abs=1e-3
    )
    assert not np.allclose(seconds[1], seconds[2]) and abs(np.corrcoef(seconds[2, 1:], seconds[2, :-1])[0, 1]) < 0.05
    assert np.abs(samples[: RATE // 10]).max() < 0.0021 and np.abs(samples[-RATE // 10 :]).max() < 0.0021


def test_the_noise_is_the_same_in_any_buffers_and_only_at_the_two_ears():
    played = []
    for n_buffers in (1, 70):
        noise, out = SteadyNoise(0.1, RATE, 3), np.zeros((2 * RATE, 3), np.float32)
        for part in np.array_split(out, n_buffers):
            noise.add_to(part)
        played.append(out)
    np.testing.assert_allclose(*played, atol=1e-7)
    assert list(played[0].any(0)) == [True, True, False]


@pytest.mark.parametrize("noise", [0, 0.02])
def test_the_plain_sound_leaves_room_for_the_noise_and_by_default_there_is_none(card, noise):
    device = sound.SoundDevice(OUTPUT, 0.05, {}, lambda: card.now, *[noise] * bool(noise))
    card.run(2)
    for _ in range(20):
        device.fire(None, 0.2)
        card.run(0.1)
    assert 0.045 < np.abs(card.sounded()[1]).max() <= 0.05 + 1e-7 and device.noise == noise
