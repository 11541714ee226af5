"""The traces for scoring: which they are, and that they show the signal as it is."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spindlecast import Block, Pipeline, Settings
from spindlecast.engine.scoring_traces import whole_traces
from spindlecast.monitor.sheet_store import SheetStore
from spindlecast.stream.mqtt.layout import scoring_traces
from spindlecast.stream.mqtt.sheets import Sheets

PSG = ["F3", "F4", "C3", "C4", "O1", "O2", "Pz", "M1", "M2", "E1-M2", "E2-M2", "Chin"]


def montage(names, sfreq=256, **settings):
    info = mne.create_info(
        names,
        sfreq,
        ["eog" if n.startswith("E1") or n.startswith("E2") else "emg" if n == "Chin" else "eeg" for n in names],
    )
    return info, scoring_traces(Pipeline(info, Settings(stager="gate", **settings)))


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (PSG, "E1-M2 E2-M2 F4-M1 C4-M1 O2-M1 F3-M2 C3-M2 O1-M2 Chin"),
        (["O1-A2", "C3-A2", "F3-A2"], "F3-A2 C3-A2 O1-A2"),
        (["Oz", "Pz", "Cz", "Fz", "M2"], "Fz-M2 Cz-M2 Oz-M2 Pz-M2"),
        (["ch1", "ch2"], "ch1 ch2"),
        (["Cz"], "Cz"),
    ],
)
def test_they_are_the_usual_derivations_or_the_nearest(names, shown):
    assert [trace.name for trace in montage(names)[1]] == shown.split()


@pytest.mark.parametrize(("invert", "sign"), [(False, 1), (True, -1)])
def test_each_has_its_band_in_microvolts_and_an_artefact_is_not_hidden(invert, sign):
    (info, traces), times = montage(PSG, invert=invert), np.arange(256 * 20) / 256
    data = np.zeros((len(PSG), len(times))) + 0.02 + 30e-6 * np.sin(2 * np.pi * 50 * times)
    data[PSG.index("C4")] += 40e-6 * np.sin(2 * np.pi * 3 * times)
    data[PSG.index("M1")] -= 10e-6 * np.sin(2 * np.pi * 3 * times)
    data[PSG.index("Chin")] += 20e-6 * np.sin(2 * np.pi * 31 * times) + 200e-6 * np.sin(2 * np.pi * 0.5 * times)
    data[PSG.index("O2"), 256 * 15 : 256 * 15 + 50] += 2e-3
    data[PSG.index("F3"), 256 * 10 : 256 * 11] = np.nan
    signals = whole_traces(traces, info, [Block(data)])
    shown = dict(zip(signals.names, signals.read(0, 128 * 20).T, strict=True))
    assert shown["C4-M1"][:1280] == pytest.approx(sign * 50 * np.sin(2 * np.pi * 3 * times[:2560:2] - 0.15), abs=9)
    assert shown["Chin"][128:].std() == pytest.approx(20 / np.sqrt(2), rel=0.1) and shown["E1-M2"][128:].std() < 1
    assert (sign * shown["O2-M1"]).max() > 1500
    assert np.isnan(shown["F3-M2"]).sum() == 128 and np.isfinite(shown["C3-M2"]).all()


@given(
    st.lists(st.tuples(st.integers(0, 9000), st.sampled_from([0, 0, 1, 7001]), st.booleans()), min_size=1, max_size=6),
    st.sampled_from([100, 250, 600.615]),
)
def test_a_monitor_gets_the_same_traces_from_the_newest_samples_as_from_whole_pages(cuts, sfreq):
    info, rng = mne.create_info(["Cz"], sfreq, "eeg"), np.random.default_rng(0)
    traces = montage(["Cz"])[1]
    blocks = [Block(rng.normal(0, 3e-5, (1, length + 10)), gap) for length, gap, _ in cuts]
    sheets, stores, sent = Sheets(traces, info, 0), {True: SheetStore(), False: SheetStore()}, []
    for block, (_, _, collects) in zip(blocks, cuts, strict=True):
        sheets.keep(block)
        sent += sheets.collect() if collects else []
    for place, sheet in [*sent, *sheets.collect(last=True)]:
        stores[place == "now"].add(sheet)
    whole = whole_traces(traces, info, blocks)
    expected = whole.read(0, len(whole.searched))
    for store in stores.values():
        np.testing.assert_allclose(store.read(0, len(expected) / whole.sfreq), expected, atol=0.1)
