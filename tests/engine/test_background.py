"""The sleeper's background: what it is learnt from, what it is good for, and how it is kept."""

import json

import mne
import numpy as np
import pytest
from scipy import signal

from spindlecast import Baselines, Control, Event, Hypnogram, InputError, Pipeline, Protocol, Settings, template_head
from spindlecast.simulation.brains import sensor_info, template_sources
from spindlecast.simulation.nap import Brain
from tests.support import only

SFREQ, PLACE, ONSETS = 250.0, (-25, -60, 55), range(40, 118, 4)


@pytest.fixture(scope="module")
def sources():
    return template_sources(sensor_info("eeg", SFREQ), print)


@pytest.fixture(scope="module")
def head(sources):
    return template_head(sources.info)


def field_at(sources, place):
    field = sources.gain[:, np.linalg.norm(sources.positions - place, axis=1) < 18].sum(1)
    return field / np.abs(field).max()


def nap_of(sources, onsets=ONSETS, duration=120, seed=0, frontal=0.0):
    """Parietal spindles. frontal: the RMS in volts of a steady noise in their band from one frontal patch."""
    brain = Brain(sources, duration, seed)
    for onset in onsets:
        brain.burst(np.linalg.norm(sources.positions - PLACE, axis=1) < 18, onset, 1.3, 13.5, 3.0)
    data = brain.raw().get_data()
    noise = signal.sosfilt(
        signal.butter(2, (11, 16), "band", fs=SFREQ, output="sos"), brain.rng.normal(size=data.shape[1])
    )
    return data + np.outer(field_at(sources, (20, 50, 20)), frontal * noise / noise.std())


def search(sources, head, data, **options):
    pipeline = Pipeline(sources.info, Settings(gate=False), head=head, **options)
    return only(Event, pipeline.push(data)), pipeline


def errors_of(events, onsets=ONSETS):
    true = [event for event in events if any(0 < event.peak - onset < 1.3 for onset in onsets)]
    assert len(true) >= 0.7 * len(onsets)
    return np.array([np.linalg.norm(np.subtract((event.x, event.y, event.z), PLACE)) for event in true])


def learnt(pipeline):
    (saved,) = pipeline.baselines().backgrounds
    return saved.matrix(saved.sensors)


def test_a_strong_frontal_background_does_not_draw_spindles_forward(sources, head):
    errors = errors_of(search(sources, head, nap_of(sources, frontal=15e-6))[0])
    assert np.median(errors) < 10 and errors.max() < 18  # the patch's own radius


def test_the_saved_background_serves_the_next_naps_first_events(sources, head, tmp_path):
    search(sources, head, nap_of(sources, frontal=15e-6))[1].baselines().save(tmp_path / "baseline.json")
    saved, onsets = Baselines.load(tmp_path), (3, 6, 9, 12, 15)
    data = nap_of(sources, onsets, 18, seed=1, frontal=15e-6)
    with_it, without = (
        errors_of(search(sources, head, data, baselines=baselines)[0], onsets)
        for baselines in (saved, saved.model_copy(update={"backgrounds": ()}))
    )
    assert with_it.max() < 15 < without.max()

    content = json.loads((tmp_path / "baseline.json").read_text())
    content["backgrounds"][0]["values"] = content["backgrounds"][0]["values"][:-16]
    (tmp_path / "baseline.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="no baseline"):
        Baselines.load(tmp_path)


@pytest.mark.parametrize("what", ["spindles", "wake", "stimuli", "gaps"])
@pytest.mark.long
def test_it_is_learnt_only_between_events_from_sound_sleep(sources, head, what):
    clean = nap_of(sources, (), 240)
    data, options, times = clean.copy(), {}, np.arange(clean.shape[1]) / SFREQ
    hum = np.outer(field_at(sources, PLACE), 12e-6 * np.sin(2 * np.pi * 9.3 * times))
    if what == "spindles":
        data = nap_of(sources, np.arange(33, 238, 3.7), 240)
    elif what == "wake":
        data += hum * (times > 130)
        options = {"hypnogram": Hypnogram([(0, 130, "N2"), (130, 110, "W")])}
    elif what == "stimuli":
        data += hum * (times > 131) * (times < 190)
        options = {"protocol": Protocol(arm=True, blank=60, sensitivity=0), "controls": [Control(130.5, "test")]}
    else:
        data[:, (times > 100) & (times % 10 < 5)] = np.nan
    expected, got = learnt(search(sources, head, clean)[1]), learnt(search(sources, head, data, **options)[1])
    field = field_at(sources, PLACE)
    assert field @ got @ field == pytest.approx(field @ expected @ field, rel=0.2)


def test_data_of_reduced_rank_are_placed_as_well(sources, head):
    data, names = nap_of(sources), sources.info["ch_names"]
    raw = mne.io.RawArray(data, sources.info.copy())
    raw.info["bads"] = names[3::4]
    interpolated = raw.interpolate_bads(origin=(0, 0, 0.04)).get_data()
    assert np.linalg.matrix_rank(interpolated, rtol=1e-6) == 48
    assert np.median(errors_of(search(sources, head, interpolated)[0])) < 10


@pytest.mark.parametrize("span", [(0, 120), (0, 60), (60, 120)], ids=["throughout", "at first", "later"])
def test_bad_channels_above_the_source_do_not_move_it(sources, head, span):
    data = nap_of(sources)
    whole = errors_of(search(sources, head, data)[0])
    picks = [sources.info["ch_names"].index(name) for name in ("P1", "P3", "CP1", "CP3", "Pz", "PO3")]
    data[picks, round(span[0] * SFREQ) : round(span[1] * SFREQ)] = np.nan
    errors = errors_of(search(sources, head, data)[0])
    assert np.median(errors) < np.median(whole) + 3 and errors.max() < 20
