"""The spatial filters that are learnt from the background, on a simulated sleeper with a few strong patterns in it."""

import mne
import numpy as np
import pytest
from scipy import signal

from benchmarks.focal import caps
from spindlecast import Event, Pipeline, Protocol, Settings, Spindle, Trigger, template_head
from spindlecast.engine.background import Background
from spindlecast.engine.learnt_regions import LearntRegions
from spindlecast.inverse.spatial_filters import learn_filters
from spindlecast.preprocessing.conveyor import Conveyor, buffer, bundle, packed
from spindlecast.preprocessing.history import History
from spindlecast.simulation.brains import template_sources
from spindlecast.simulation.nap import Brain
from tests.support import only

SFREQ, PLACE = 200.0, (-25, -50, 58)


@pytest.fixture(scope="module")
def sources():
    return template_sources(mne.create_info(caps()[32], SFREQ, "eeg").set_montage("fsaverage_1005"), print)


@pytest.fixture(scope="module")
def head(sources):
    return template_head(sources.info)


def sleep_of(sources, duration, onsets=(), size=5.0, seed=0):
    """The patterns are the same for each seed."""
    brain = Brain(sources, duration, seed)
    for onset in onsets:
        brain.burst(np.linalg.norm(sources.positions - PLACE, axis=1) < 15, onset, 1.3, 13.5, size)
    data = brain.raw().get_data()
    for place in ((-40, -35, 55), (-10, -65, 55), (-20, -20, 65), (30, 20, 45)):
        field = sources.gain[:, np.linalg.norm(sources.positions - place, axis=1) < 20].sum(1)
        noise = signal.sosfilt(signal.butter(1, 25, fs=SFREQ, output="sos"), brain.rng.normal(size=data.shape[1]))
        data += np.outer(field / np.abs(field).max(), 3e-5 * noise / noise.std())
    return data


def search(sources, head, data, baselines=None, block=None, **settings):
    settings = Settings(gate=False, stager="gate", **settings)
    pipeline = Pipeline(sources.info, settings, head=head, protocol=Protocol(seed=0), baselines=baselines)
    blocks = np.split(data, range(block, data.shape[1], block), axis=1) if block else [data]
    return [row for part in blocks for row in pipeline.push(part)], pipeline


def found(rows, onsets):
    return np.array([any(0 < event.peak - onset < 1.3 for event in only(Event, rows)) for onset in onsets])


def test_they_find_what_the_operator_misses_and_do_not_learn_it_away(sources, head):
    onsets = np.arange(2, 400, 5)
    data = sleep_of(sources, 400, onsets)
    learnt, fixed = (search(sources, head, data, spatial_filters=kind)[0] for kind in ("learnt", "fixed"))
    assert found(fixed, onsets[6:]).mean() < 0.4
    assert found(learnt, onsets[6:30]).mean() > 0.8 and found(learnt, onsets[-24:]).mean() > 0.9
    assert len(only(Event, learnt)) <= found(learnt, onsets).sum() + 1


def test_the_baseline_carries_them_to_the_next_naps_first_seconds(sources, head):
    saved, onsets = search(sources, head, sleep_of(sources, 150))[1].baselines(), (3, 7, 11, 15)
    data = sleep_of(sources, 19, onsets, 6, seed=1)
    with_them, without = (
        search(sources, head, data, baselines)[0] for baselines in (saved, saved.model_copy(update={"backgrounds": ()}))
    )
    strengths = [sum(event.strength for event in only(Event, rows)) for rows in (with_them, without)]
    assert found(with_them, onsets).all() and strengths[0] > 1.5 * strengths[1]


@pytest.mark.parametrize("fault", ["none", "comes", "goes", "flickers"])
def test_a_bad_channel_raises_no_false_alarm(sources, head, fault):
    data, times = sleep_of(sources, 240), np.arange(240 * SFREQ) / SFREQ
    is_bad = {"none": times < 0, "comes": times > 120, "goes": times < 120, "flickers": (times > 99) & (times % 9 < 3)}
    for name in ("P3", "CP1", "C3"):
        data[sources.info["ch_names"].index(name), is_bad[fault]] = np.nan
    rows = search(sources, head, data)[0]
    assert len(only(Event, rows)) <= 2 and len(only(Trigger, rows)) <= 1


def test_a_handover_on_the_crest_of_a_slow_wave_makes_no_step(sources, head):
    n_channels, background = len(head.ch_names), Background(Settings().bands, SFREQ, 200)
    background.assume(np.cov(1e6 * sleep_of(sources, 20)), 30)
    crest = np.tile(2e-4 * np.sin(np.arange(n_channels)), (600, 1))
    components, fixed = buffer(SFREQ, len(head.locator.whitener)), bundle(SFREQ, len(head.regions))
    good = buffer(SFREQ, n_channels, dtype=bool)
    learnt = LearntRegions(head, ["eeg"] * n_channels, components, good, fixed, SFREQ)
    history = History(SFREQ, learnt.signal.values)
    conveyor = Conveyor(SFREQ, [*learnt.stations, history.station], [components, fixed.values, good])
    linear = [(crest @ matrix.T).astype(np.float32) for matrix in (head.locator.whitener, head.matrix)]
    parcel = packed([*linear, np.ones(crest.shape, bool)])
    conveyor.run(parcel, 0, 200)
    learnt.renew(background)
    conveyor.run(parcel, 200, 600)
    course = history.read(0, 600)
    assert np.array_equal(course[:200], linear[1][:200])
    assert 0 < np.abs(np.diff(course, axis=0)).max() < 0.01 * np.abs(course[-1] - course[0]).max()


def test_any_blocks_give_the_same_rows(sources, head):
    data = sleep_of(sources, 70, np.arange(33, 68, 4), size=7)
    data[5, 9000:9900] = np.nan
    rows = search(sources, head, data)[0]
    assert len(only(Event, rows)) >= 6 and rows == search(sources, head, data, block=37)[0]


def test_amplitudes_stay_those_of_the_heads_operator(sources, head):
    data = sleep_of(sources, 60, (50,), size=15)
    rows = (only(Spindle, search(sources, head, data, spatial_filters=kind)[0]) for kind in ("learnt", "fixed"))
    learnt, fixed = ({row.site: row.amplitude for row in spindles} for spindles in rows)
    shared = learnt.keys() & fixed.keys()
    assert len(shared) > 20 and np.median([abs(learnt[site] / fixed[site] - 1) for site in shared]) < 0.01


@pytest.mark.parametrize("detector", ["mylonas", "rhythm"])
def test_the_other_detectors_keep_the_fixed_operator(sources, head, detector):
    data = sleep_of(sources, 60, (40, 50), size=8)
    rows = search(sources, head, data, detector=detector)[0]
    assert only(Event, rows) and rows == search(sources, head, data, detector=detector, spatial_filters="fixed")[0]


@pytest.mark.parametrize("seconds", [15, 600])
@pytest.mark.parametrize("seed", range(3))
def test_a_filter_passes_as_much_of_later_background_as_the_operator(head, seed, seconds):
    rng, n_channels = np.random.default_rng(seed), len(head.ch_names)
    mixing = rng.normal(size=(n_channels, n_channels)) / (1 + np.arange(n_channels))
    samples, true = mixing @ rng.normal(size=(n_channels, 11 * seconds)), mixing @ mixing.T
    components, matrix = head.locator.whitener, head.matrix.astype(float)
    filters = learn_filters(matrix, components, np.cov(samples), ["eeg"] * n_channels, seconds) @ components
    ratios = np.sum(filters @ true * filters, 1) / np.sum(matrix @ true * matrix, 1)
    assert np.median(ratios) == pytest.approx(1, abs=0.12 if seconds < 60 else 0.03)
