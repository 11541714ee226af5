"""The protocols in examples/protocols, each on real sleep."""

from collections import Counter

import mne
import numpy as np
import pandas as pd
import pytest

from benchmarks.sleep.slow_waves import true_phase
from tests.support import DATA, ROOT, needs_data, wrapped, zero_phase

NAP = DATA / "sleep" / "SampleSetUnscored.set"
pytestmark = needs_data


def stimuli(cli, name):
    cli("replay", NAP, "--config", ROOT / "examples" / "protocols" / f"{name}.toml", "--arm", "--out", "run")
    raw, triggers = mne.io.read_raw(NAP), pd.read_csv("run/triggers.tsv", sep="\t")
    assert set(triggers.status) <= {"sent", "sham"}
    return triggers, raw.get_data(triggers.site[0])[0], raw.info["sfreq"]


def test_all_are_tested():
    assert len(list((ROOT / "examples" / "protocols").iterdir())) == 3


def test_spindle_locked(cli):
    triggers, samples, sfreq = stimuli(cli, "spindle-locked")
    errors = wrapped(zero_phase(samples, sfreq, (11, 16), triggers.stimulate_at, order=3) - 180)
    assert len(triggers) > 20 and np.abs(errors).mean() < 25
    assert (triggers.status == "sham").mean() == pytest.approx(0.5, abs=0.1)


def test_up_state_clicks(cli):
    triggers, samples, sfreq = stimuli(cli, "up-state-clicks")
    upper = np.abs(true_phase(samples, sfreq, triggers.stimulate_at)) < 90
    assert (triggers.in_pair == 2).sum() > 20 and upper[triggers.in_pair == 1].mean() > 0.9 and upper.mean() > 0.85
    assert ((triggers.status == "sham") == (triggers.time % 240 >= 120))[triggers.in_pair == 1].all()


def test_cue_after_refractory(cli):
    triggers, _, _ = stimuli(cli, "cue-after-refractory")
    events = pd.read_csv("run/spindles.tsv", sep="\t").query("site == 'Cz'")
    ends = (events.onset + events.duration).to_numpy()
    waits = [moment - ends[ends < moment].max() for moment in triggers.stimulate_at]
    assert len(triggers) > 15 and np.median(waits) == pytest.approx(2.5, abs=0.25)
    assert np.ptp(list(Counter(triggers.cue).values())) <= 1 and triggers.cue.nunique() == 3
