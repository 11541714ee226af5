"""The default detector: each spindle once, named by its frequency, and with evidence that fits the circumstances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from spindlecast import Event, InputError, Onset, Pipeline, Protocol, Settings, Spindle, Trigger, detect
from spindlecast.detectors.oscillation import STEADY, Measures, measure_stack
from spindlecast.detectors.unified.independence import Independence
from spindlecast.preprocessing.conveyor import Conveyor, buffer
from spindlecast.simulation.brains import sensor_info, template_sources
from spindlecast.simulation.nap import Brain
from tests.support import NREM, ONSETS, column, eeg_info, laying_out, only, save_fif, sleep_signal, table

SFREQ = 100


def background(seconds, n_channels=1, seed=0):
    """Volts; Gaussian noise of about 1 µV within 11-16 Hz, which falls with frequency as in sleep."""
    white = np.random.default_rng(seed).normal(0, 3e-6, (n_channels, seconds * SFREQ))
    return signal.lfilter([1], [1, -0.9], white)


def burst(seconds, start, hz, microvolts, length=1.2):
    since = np.clip(np.arange(seconds * SFREQ) / SFREQ - start, 0, length)
    return 1e-6 * microvolts * np.sin(np.pi * since / length) * np.sin(2 * np.pi * hz * since)


def rows_of(data, names=None, protocol=None, **settings):
    info = eeg_info(SFREQ, names or [f"E{number}" for number in range(len(data))])
    return Pipeline(info, Settings(gate=False, **settings), protocol=protocol or Protocol()).push(data)


@given(st.floats(9.5, 15.5), st.floats(0.7, 2.5), st.floats(20, 80), st.integers(0, 1000))
def test_a_spindle_of_any_frequency_is_one_row_and_one_event_that_tell_its_measures(hz, length, microvolts, seed):
    rows = rows_of(background(45, seed=seed) + burst(45, 38, hz, microvolts, length))
    (spindle,), (event,) = ([row for row in only(kind, rows) if 37.5 < row.peak < 41] for kind in (Spindle, Event))
    for row in (spindle, event):
        assert row.frequency == pytest.approx(hz, abs=0.3) and row.band == ("slow" if row.frequency < 12 else "fast")
        assert row.amplitude == pytest.approx(2 * microvolts, rel=0.2)
    assert (event.start, event.end) == pytest.approx((38, 38 + length), abs=0.25)
    assert event.duration == 1.0 and event.onset == pytest.approx(event.peak - 0.5, abs=0.002)
    assert event.id in {onset.id for onset in only(Onset, rows) if onset.time < event.detected_at}


def test_a_spindle_whose_sites_straddle_the_split_is_one_event():
    data = background(45, 4) + [burst(45, 38, hz, 25) for hz in (11.6, 11.9, 12.1, 12.4)]
    rows = rows_of(data)
    assert sorted(row.band for row in only(Spindle, rows)) == ["fast", "fast", "slow", "slow"]
    assert [(row.extent, len(row.sites)) for row in only(Event, rows)] == [(4, 4)] and len(only(Trigger, rows)) == 1


def test_two_spindles_in_a_row_are_two_events_and_one_that_wavers_is_one():
    in_a_row = burst(50, 38, 13, 30) + burst(50, 39.6, 13, 30)
    wavering = burst(50, 45, 13, 30, 1.3) + burst(50, 45 + 10 / 13, 13, 30, 1.3)
    events = only(Event, rows_of(background(50) + in_a_row + wavering))
    np.testing.assert_allclose(
        [(row.start, row.end) for row in events], [(38, 39.2), (39.6, 40.8), (45, 47.05)], atol=0.2
    )


@pytest.mark.parametrize("head", ["none", "auto"])
@pytest.mark.parametrize("frequencies", [(10.5, 13.5), (11.4, 13.2)])
def test_a_frontal_slow_and_a_parietal_fast_spindle_at_once_are_two_events(head, frequencies):
    sources = template_sources(sensor_info("eeg", 250.0), print)
    brain = Brain(sources, 60, 0)
    places = np.array([[-25, 35, 40], [25, -55, 60]])
    for onset in ONSETS:
        for place, hz in zip(places, frequencies, strict=True):
            brain.burst(
                sources.patch(int(np.linalg.norm(sources.positions - place, axis=1).argmin())), onset, 1.3, hz, 4
            )
    events = detect(brain.raw(), head=head, gate=False).events
    for band, hz, place, electrodes in zip(("slow", "fast"), frequencies, places, ("F|AF", "P|CP"), strict=True):
        in_band = events[events.band == band]
        np.testing.assert_allclose(in_band[["peak", "frequency"]], [(onset + 0.65, hz) for onset in ONSETS], atol=0.3)
        if head == "none":
            assert in_band.label.str.match(electrodes).all()
        else:
            assert np.linalg.norm(in_band[["x", "y", "z"]] - place, axis=1).max() < 25


def test_the_user_sets_the_split_and_a_band_alone_keeps_to_its_side_of_it(cli):
    save_fif(
        "nap_raw.fif",
        background(50) + sum(burst(50, *planted, 25) for planted in [(35, 11), (40, 12.4), (45, 14.2)]),
        SFREQ,
    )
    cases = {
        "": ["slow", "fast", "fast"],
        "--split 13": ["slow", "slow", "fast"],
        "--split 10": ["fast", "fast", "fast"],
        "--band fast": ["fast", "fast"],
        "--band slow --split 13": ["slow", "slow"],
    }
    for number, (flags, bands) in enumerate(cases.items()):
        cli("replay", "nap_raw.fif", "--no-gate", "--out", number, *flags.split())
        for name in ("spindles", "events", "triggers"):
            assert [row["band"] for row in table(f"{number}/{name}.tsv")] == bands, (flags, name)
    np.testing.assert_array_equal(column("0/events.tsv", "start"), column("1/events.tsv", "start"))
    assert "--band LO-HI" in cli("replay", "nap_raw.fif", "--split", 13, "--detector", "mylonas", expect=2).err
    with pytest.raises(InputError, match="split cannot be 17"):
        Settings(split=17)


def test_a_protocols_band_lets_only_its_spindles_trigger():
    data = background(50) + burst(50, 35, 11, 25) + burst(50, 40, 13.5, 25)
    for band, second in (("slow", 35), ("fast", 40)):
        rows = rows_of(data, protocol=Protocol(band=band))
        assert [(int(row.time), row.band) for row in only(Trigger, rows)] == [(second, band)]


def test_the_papers_detector_still_searches_bands_apart():
    rows = rows_of(background(45) + burst(45, 38, 12, 30), detector="mylonas")
    assert sorted(row.band for row in only(Event, rows)) == ["fast", "slow"]


def test_strength_rises_with_a_spindles_size():
    sizes = (9, 30, 14, 20)
    rows = rows_of(background(200) + sum(burst(200, 170 + 6 * n, 13, size) for n, size in enumerate(sizes)))
    for kind in (Spindle, Event):
        strengths = [row.strength for row in only(kind, rows) if row.peak > 170]
        assert np.argsort(strengths).tolist() == np.argsort(sizes).tolist()


def test_weak_bursts_count_for_less_in_a_sleeper_whose_spindles_are_strong():
    weak = background(400) + sum(burst(400, start, 13, 5.5) for start in range(65, 395, 10))
    strong = sum(burst(400, start, 13, 25) for start in range(10, 395, 10))
    alone, beside = ([row.peak % 10 for row in only(Spindle, rows_of(data))] for data in (weak, weak + strong))
    weak_alone, weak_beside = (sum(5 < peak < 6.2 for peak in peaks) for peaks in (alone, beside))
    assert weak_alone >= 20 and weak_beside <= weak_alone / 3 and sum(peak < 1.2 for peak in beside) >= 36


def test_a_slow_burst_counts_for_less_at_the_back_of_the_head_and_amid_alpha():
    def strength(data, names):
        return max((row.strength for row in only(Spindle, rows_of(data, names)) if row.peak > 80), default=0)

    data = background(90, 2) + np.outer([1, 0.4], burst(90, 82, 10.8, 20))
    alpha = (
        8e-6 * np.sin(2 * np.pi * 10.3 * np.arange(90 * SFREQ) / SFREQ) * (np.abs(np.arange(90 * SFREQ) - 7650) < 450)
    )
    frontal = strength(data, ["Fz", "Oz"])
    assert strength(data, ["Pz", "Fz"]) == pytest.approx(frontal / 2, rel=0.01)
    assert strength(data, ["Oz", "Fz"]) < frontal / 5 and strength(data, ["Oz", "O1"]) == frontal
    assert strength(data + alpha, ["Fz", "Oz"]) < frontal / 2


def test_sharp_transients_are_no_spindles(monkeypatch):
    monkeypatch.setattr("spindlecast.preprocessing.conditioning.DEAF_HZ", 0)  # so that they reach the detector
    data = sleep_signal(onsets=(), slope=NREM)
    for onset in ONSETS:
        data[0, round(200 * onset) :][:200] += 300e-6 * np.exp(-np.arange(200) / 40)
    pipeline = Pipeline(eeg_info(), Settings(gate=False), protocol=Protocol())
    assert not [row for row in pipeline.push(data) if isinstance(row, Spindle | Event | Trigger)]


@pytest.mark.parametrize(("n_signals", "copies"), [(1, 60), (5, 12), (60, 1), (20, 20)])
def test_independent_signals_are_counted_however_often_each_is_copied(n_signals, copies):
    power = np.random.default_rng(0).exponential(size=(2, 6000, n_signals)).repeat(copies, axis=2)
    independence, n_sites = Independence(SFREQ, n_signals * copies), n_signals * copies
    independence.is_target[copies:] = False
    stack, clock = measure_stack(SFREQ, 1, n_sites), buffer(SFREQ)
    watching = independence.watching(Measures(stack, 0))
    conveyor = Conveyor(
        SFREQ, [independence.counting, laying_out(power[None], stack[:, : STEADY + 1]), watching], [clock]
    )
    conveyor.push(np.zeros(9 * SFREQ))
    assert (independence.number.sites, independence.number.targets) == (n_sites, copies)
    conveyor.push(np.zeros(power.shape[1] - 9 * SFREQ))
    assert independence.number.sites == pytest.approx(n_signals, rel=0.1)
    assert independence.number.targets == pytest.approx(1)


@pytest.mark.long
def test_many_independent_channels_are_as_quiet_as_one_and_its_copies_lose_nothing():
    noise = signal.lfilter([1], [1, -1.15, 0.7], background(630, 100))  # with a hump in the band, so that it errs
    apart = [rows_of(noise[[number]]) for number in range(20)]
    together, copied = rows_of(noise), rows_of(noise[[0] * 30])
    for kind in (Event, Trigger):
        one = np.mean([len(only(kind, rows)) for rows in apart])
        assert one > 0.5 and len(only(kind, together)) < 4 * one
        times = [[row.time for row in only(kind, rows) if row.time > 50] for rows in (copied, apart[0])]
        assert times[0] == times[1]


def test_a_single_target_triggers_as_it_would_alone():
    data = background(70, 40)
    data[0] += burst(70, 60, 13, 12)
    alone, aimed, anywhere = (
        [row.time for row in only(Trigger, rows_of(signal, protocol=Protocol(target=target))) if 60 < row.time < 62]
        for signal, target in ((data[:1], ()), (data, "E0"), (data, ()))
    )
    assert alone == aimed and len(alone) == 1 and anywhere[0] > alone[0]


@pytest.mark.parametrize("head", ["none", "auto"])
def test_bursts_of_occipital_alpha_are_mostly_kept_out(head):
    brain = Brain(template_sources(sensor_info("eeg", 250.0), print), 200, 0)
    for onset in (onsets := range(40, 195, 6)):
        length, hz, size = brain.rng.uniform((1, 9, 2.5), (3, 11.5, 4))
        brain.burst(brain.gyri("lateraloccipital", "cuneus"), onset, length, hz, size)
    found = detect(brain.raw(), head=head, gate=False)
    assert len(found.events) <= len(onsets) / 4 and len(found.triggers) <= 2


def test_a_wave_or_two_make_no_event():
    assert not only(Event, rows_of(background(45) + burst(45, 38, 13, 60, 0.16)))
