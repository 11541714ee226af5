"""What happens to electrodes in a night."""

import mne
import numpy as np
import pytest

from benchmarks import faults
from benchmarks.accuracy import excerpts
from spindlecast import Event, Onset, Pipeline, Protocol, Settings, Spindle, State, Trigger, detect, template_head
from tests.inverse.oracle import projected
from tests.support import DATA, NREM, ONSETS, eeg_info, needs_data, only, search, sleep_signal

AT_S = 38.5  # between two spindles


def damaged(kind, sfreq=200.0, **signal):
    """Volts, with 1.5 s of trouble in the first channel."""
    data, since = sleep_signal(sfreq, **signal), np.arange(round(1.5 * sfreq)) / sfreq
    clean = data[0, round(AT_S * sfreq) :][: len(since)]
    clean[:] = {
        "NaN": clean * np.nan,
        "inf": clean + np.inf,
        "flat": clean * 0,
        "pop": clean + 800e-6 * np.exp(-since / 0.2),
        "spike": clean + 5.0 * (since == 0),
        "movement": clean + 1.5e-3 * np.sin(np.pi * since / 1.5) ** 2 * np.sin(2 * np.pi * 2 * since),
        "muscle": clean + np.random.default_rng(0).normal(0, 80e-6 * (sfreq / 200) ** 0.5, len(since)),
        "clipping": (clean + 400e-6 * np.sin(2 * np.pi * 4 * since)).clip(-150e-6, 150e-6),
    }[kind]
    return data


@pytest.mark.parametrize(("sfreq", "detector"), [(100, "rhythm"), (200, "mylonas"), (1000, "rhythm")])
@pytest.mark.parametrize("kind", ["NaN", "inf", "flat", "pop", "spike", "movement", "muscle", "clipping"])
def test_trouble_is_not_judged_raises_nothing_and_is_soon_over(kind, sfreq, detector):
    def run(data):
        settings = Settings(band="fast", gate=False, detector=detector)
        pipeline = Pipeline(eeg_info(sfreq), settings, protocol=Protocol())
        return pipeline.push(data), pipeline

    (clean, before), (rows, after) = run(sleep_signal(sfreq)), run(damaged(kind, sfreq))

    for field in ("onset", "amplitude"):
        found, expected = ([getattr(row, field) for row in only(Spindle, found)] for found in (rows, clean))
        np.testing.assert_allclose(found, expected, atol=0.1 if field == "onset" else 1)
    assert len(only(Spindle, rows)) == len(only(Trigger, rows)) == len(only(Onset, rows)) == len(ONSETS)
    bad, good = only(State, rows)[2], only(State, rows)[-1]
    assert (bad.state, bad.bad_channels, good.state) == ("bad_signal", ("Cz",), "detecting")
    assert AT_S <= bad.time < AT_S + 0.45 and good.time < AT_S + 3.5 and after.seconds["bad_signal"] >= 1.5
    medians = [pipeline.baselines().searches[0].medians[0] for pipeline in (before, after)]
    assert medians[1] == pytest.approx(medians[0], rel=0.1)


def test_large_spindles_slow_waves_and_a_heartbeat_are_no_trouble():
    times, background = np.arange(12_000) / 200, sleep_signal(onsets=(), slope=NREM)
    k_complexes = 250e-6 * np.sin(2 * np.pi * times) * (times % 10 < 1)
    heartbeat = 120e-6 * np.exp(-0.5 * ((times % 1.2 - 0.5) / 0.008) ** 2)
    spindles = 8 * (sleep_signal(slope=NREM) - background)
    rows, pipeline = search(background + k_complexes + heartbeat + spindles)
    assert pipeline.seconds["bad_signal"] == 0 and len(only(Spindle, rows)) == len(ONSETS)


def test_one_electrode_that_keeps_popping_neither_blinds_the_regions_nor_moves_the_labels(nap):
    data = nap.raw.get_data()
    for second in range(20, 120):
        data[nap.raw.ch_names.index("Cz"), 250 * second :][:250] += (
            800e-6 * np.exp(-np.arange(250) / 50) * (second % 3 > 0)
        )
    clean, found = (detect(raw) for raw in (nap.raw, mne.io.RawArray(data, nap.raw.info)))

    assert found.seconds == pytest.approx(clean.seconds, abs=1) and ("Cz",) in set(found.states.bad_channels)
    assert len(found.events) == len(clean.events) > 10
    assert np.median(np.linalg.norm(found.events[["x", "y", "z"]] - clean.events[["x", "y", "z"]], axis=1)) < 4


def test_filling_a_bad_channel_in_is_near_to_folding_the_head_without_it(nap):
    lost, data = ["C3", "Pz", "F4"], nap.raw.get_data(tmin=60, tmax=70)
    info = nap.raw.info.copy()
    whole, good = template_head(info), ~np.isin(info["ch_names"], lost)
    without = template_head(mne.pick_info(info, np.flatnonzero(good)))
    sensors = (data.T * 1e6).astype(np.float32, order="C")

    filled, valid = projected(whole, sensors, np.tile(good, (2500, 1)), np.full(64, 1e6))

    def likeness(regions):
        return np.array(
            [abs(np.corrcoef(a, b)[0, 1]) for a, b in zip(regions, without.matrix @ data[good], strict=True)]
        )

    assert np.percentile(likeness(filled.T), 5) > 0.99 > np.percentile(likeness(whole.matrix[:, good] @ data[good]), 5)
    assert valid.mean() > 0.97


def test_with_a_quarter_of_the_electrodes_bad_no_region_is_judged(nap):
    data = nap.raw.get_data()
    data[:16, 250 * 60 : 250 * 90] = np.nan
    pipeline = Pipeline(nap.raw.info, Settings(gate=False), head=template_head(nap.raw.info))
    assert not [row for row in only(Event, pipeline.push(data)) if 61 < row.peak < 92]
    assert pipeline.seconds["bad_signal"] == pytest.approx(33, abs=0.1)


@pytest.mark.long
@needs_data
@pytest.mark.parametrize("number", [0, 2], ids=["100 Hz", "50 Hz"])
def test_damaged_real_sleep_agrees_with_the_clean(number):
    assert min(faults.agreement(excerpts(DATA / "dreams")[number], scored=True).values()) >= 0.93
