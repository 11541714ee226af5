import json

import mne
import numpy as np
from scipy import signal

from spindlecast import detect
from spindlecast.simulation.brains import template_sources
from spindlecast.simulation.nap import Brain
from spindlecast.simulation.wide import wide_source
from tests.support import table


def test_spindles_are_found_in_their_band_near_their_patch(nap):
    events = detect(nap.raw, hypnogram=nap.hypnogram).events
    true = [spindle for spindle in nap.spindles if spindle.onset > 41]
    errors = [
        np.linalg.norm(spindle.centres - (event.x, event.y, event.z), axis=1).min()
        for spindle in true
        for event in events.itertuples()
        if event.band == spindle.band and 0 < event.peak - spindle.onset < spindle.duration
    ]
    assert {spindle.band for spindle in true} == {"slow", "fast"}
    assert len(errors) >= 0.85 * max(len(true), len(events)) and np.median(errors) < 10


def test_the_background_steepens_in_sleep_with_alpha_in_wake_and_slow_waves_in_sleep(nap):
    def density(name, tmin, tmax):
        return signal.welch(nap.raw.get_data(name, tmin=tmin, tmax=tmax)[0], 250, nperseg=250)[1]

    hz = np.r_[3:8, 17:30]
    awake, asleep = (np.polyfit(np.log(hz), np.log(density("Cz", *span)[hz]), 1)[0] for span in [(0, 9), (10, 120)])
    assert abs(awake + 1) < 0.3 and abs(asleep + 2.5) < 0.15
    assert density("Oz", 0, 10)[10] > 4 * density("Oz", 10, 120)[10]
    assert density("Fz", 10, 120)[1] > 2 * density("Fz", 0, 10)[1]


def test_spindles_are_wide_often_bilateral_and_travel_on_a_frontal_background(nap):
    assert 0.3 < np.mean([spindle.side == "bilateral" for spindle in nap.spindles]) < 0.9
    assert min(spindle.width for spindle in nap.spindles) >= 30
    sources = template_sources(nap.raw.info, print)
    moments = wide_source(sources, sources.names.index("precentral_8-lh"), 13.0, np.random.default_rng(0)).moments
    active = moments[(np.abs(moments) > np.abs(moments).max() / 4) & (sources.positions[:, 0] < 0)]
    assert len(active) >= 8 and 0.3 < np.ptp(np.angle(active)) < np.pi
    front, back = Brain(sources.frontal(), 60, 0).raw().get_data(["AFz", "POz"]).std(1)
    assert front > 1.4 * back


def test_simulate_replay_and_score_work_together(cli):
    for name, seed in (("a.fif", 3), ("b.fif", 3), ("c.edf", 4)):
        cli("simulate", "--out", name, "--duration", 100, "--seed", seed)
    cli("replay", "c.edf", "--hypnogram", "c_hypnogram.tsv", "--out", "run")
    score = json.loads(cli("score", "run", "c_truth.tsv", "--json").out)

    assert score["table"] == "events" and score["f1"] > 0.85 and score["unjudged_marks"] > 0
    np.testing.assert_array_equal(mne.io.read_raw("a.fif").get_data(), mne.io.read_raw("b.fif").get_data())
    assert table("a_truth.tsv") == table("b_truth.tsv") != table("c_truth.tsv")
    assert "exists already" in cli("simulate", "--out", "a.fif", expect=2).err
