"""The table for a paper and the sleep statistics, with YASA as the oracle."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
import yasa
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

from spindlecast import Hypnogram, InputError, detect
from spindlecast.analysis.sleep_statistics import sleep_statistics
from tests.support import DATA, NREM, eeg_info, needs_data, sleep_signal

EPOCHS = ["N2"] * 4 + ["W", "N3", "N3", "R", "N2", "N2"]
CODES = [2, 2, 2, 2, 0, 3, 3, 4, 2, 2]


@pytest.fixture(scope="module")
def raw():
    data = sleep_signal(100, 300, range(5, 295, 7), n_channels=2, slope=NREM)
    data += sleep_signal(100, 300, range(9, 295, 21), 11, 2, seed=1, slope=NREM)
    data[1, 7000:10000] = np.nan
    return mne.io.RawArray(data, eeg_info(100, ["Fz", "Cz"])).set_meas_date(1.7e9)


@pytest.fixture(scope="module")
def found(raw):
    return detect(raw, hypnogram=EPOCHS)


def by_yasa(found, raw, site, band, codes):
    """Its summary of these spindles. codes: the stage of each sample."""
    rows = found.spindles.query("site == @site and band == @band")
    names = {"onset": "Start", "duration": "Duration", "amplitude": "Amplitude", "frequency": "Frequency"}
    events = rows[list(names)].rename(columns=names).assign(Channel=site, IdxChannel=0)
    events["Stage"] = codes[(rows["peak"] * raw.info["sfreq"]).astype(int)]
    events[["AmpFiltered", "RMS", "AbsPower", "RelPower", "Oscillations", "Symmetry"]] = 0.0
    data = raw.get_data([site])
    return yasa.SpindlesResults(events, data, raw.info["sfreq"], [site], codes, data).summary(grp_stage=True)


def check_against_yasa(found, raw, site, stages):
    """YASA is told of the time that was not analysed as of an artefact."""
    codes, states = pd.Series(stages).map({"W": 0, "N1": 1, "N2": 2, "N3": 3, "R": 4}).to_numpy(), found.states
    now = np.searchsorted(states["time"], raw.times, "right") - 1
    is_analysed = (states["state"].eq("detecting") & ~states["bad_channels"].map(lambda bad: site in bad)).to_numpy()[
        now
    ]
    ours = found.summary().set_index(["site", "band", "stage"]).sort_index().loc[site, "fast"]
    whole = by_yasa(found, raw, site, "fast", codes)
    theirs = by_yasa(found, raw, site, "fast", np.where(is_analysed, codes, -1))
    for code, stage in ((2, "N2"), (3, "N3")):
        row = ours.loc[stage]
        assert row["count"] == whole.loc[code, "Count"] > 0
        for name in ("duration", "amplitude", "frequency"):
            assert row[name] == pytest.approx(whole.loc[code, name.title()])
        assert row["count"] / row["scored_minutes"] == pytest.approx(whole.loc[code, "Density"], rel=1e-3)
        assert row["minutes"] == pytest.approx(theirs.loc[code, "Count"] / theirs.loc[code, "Density"], rel=0.01)
        assert row["density"] == row["count"] / row["minutes"]


@pytest.mark.parametrize("site", ["Fz", "Cz"])
def test_the_summary_is_yasas_on_the_same_spindles_and_stages(found, raw, site):
    check_against_yasa(found, raw, site, np.repeat(EPOCHS, 3000))


@needs_data
@pytest.mark.long
def test_so_it_is_on_a_real_cycle_of_sleep_with_its_statistics():
    values, scored = (
        np.loadtxt(DATA / "prerau" / "segment_data.csv"),
        pd.read_csv(DATA / "prerau" / "segment_stages.csv"),
    )
    codes = scored["Stage"].to_numpy()[np.searchsorted(scored["Time"], np.arange(15, len(values) / 100 - 15, 30)) - 1]
    epochs = np.array(["?", "N3", "N2", "N1", "R", "W"])[codes]
    raw = mne.io.RawArray(values[None, : 3000 * len(epochs)] * 1e-6, eeg_info(100, ["C3"]))
    found = detect(raw, hypnogram=(hypnogram := yasa.Hypnogram(epochs)))
    check_against_yasa(found, raw, "C3", epochs.repeat(3000))
    assert found.sleep_statistics() == pytest.approx(hypnogram.sleep_statistics(), abs=1e-3, nan_ok=True)


def test_it_says_what_it_counts_and_a_bad_channel_has_fewer_minutes(found):
    table = found.summary().set_index(["stage", "site", "band"])
    assert table.loc[("N2", "Fz", "fast"), "minutes"] - table.loc[("N2", "Cz", "fast"), "minutes"] == pytest.approx(
        0.5, abs=0.05
    )
    assert table.loc[("all", "all", "fast"), "count"] == found.events["band"].eq("fast").sum()
    assert set(table["unit"]) == {"spindles/min at one channel", "events/min over 2 channels"}
    assert set(table["amplitude_unit"]) == {"µV"} and set(table["montage"]) == {"Cz, Fz"}
    assert repr(found).startswith(f"<Detection | {len(found.events)} events (") and "of 5.0 min analysed" in repr(found)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).summary(), found.summary())


def test_time_that_was_not_analysed_has_no_density_and_no_spindle_has_a_density_of_0(raw):
    quiet = mne.io.RawArray(sleep_signal(100, 90, (), slope=NREM), eeg_info(100))
    table = detect(quiet, hypnogram=["N2"] * 3).summary().query("site == 'Cz' and band == 'fast'").set_index("stage")
    assert table.loc["N2", "density"] == 0 and np.isnan(table.loc["N3", "density"])
    unstaged = detect(quiet, gate=False, stager="gate")
    assert set(unstaged.summary()["stage"]) == {"all"}
    for refused in (unstaged.sleep_statistics, unstaged.plot_average):
        with pytest.raises(InputError):
            refused()


@given(
    st.lists(
        st.tuples(st.sampled_from(["W", "N1", "N2", "N3", "R", "UNS"]), st.integers(1, 12)), min_size=1, max_size=12
    )
)
def test_the_sleep_statistics_are_yasas(runs):
    epochs = [stage for stage, length in runs for _ in range(length)]
    ours = sleep_statistics(Hypnogram.from_epochs([stage.replace("UNS", "?") for stage in epochs]))
    theirs = yasa.Hypnogram(epochs).sleep_statistics()
    assert ours == pytest.approx({name: theirs[name] for name in theirs if name != "UNS"}, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    "arguments",
    [
        {"hypnogram": CODES},
        {"hypnogram": np.array(CODES, float)},
        {"hypnogram": np.repeat(CODES, 3000)},
        {"hypnogram": pd.Series(CODES, range(5, 15))},
        {"hypnogram": [2, 2, 2, 2, 5, 1, 0, 4, 2, 2], "stage_codes": "dreams"},
        {"hypnogram": yasa.Hypnogram(EPOCHS)},
        {"hypnogram": yasa.Hypnogram(np.repeat(EPOCHS, 2), freq="15s")},
        {"hypnogram": yasa.Hypnogram(["ART", *EPOCHS], start="2023-11-14 22:12:50")},
    ],
)
def test_detect_takes_stages_as_yasas_users_have_them(raw, found, arguments):
    pd.testing.assert_frame_equal(detect(raw, **arguments).summary(), found.summary())


@pytest.mark.parametrize(
    ("hypnogram", "words"),
    [
        ([2, 5], "stage_codes"),
        ([2] * 300, "as epoch"),
        (yasa.Hypnogram(["W", "S"], n_stages=2), "five stages"),
        ([[2, 2]], "each epoch"),
        (2, "each epoch"),
    ],
)
def test_stages_that_cannot_be_known_are_refused(raw, hypnogram, words):
    with pytest.raises(InputError, match=words):
        detect(raw, hypnogram=hypnogram)


def test_the_plots_show_the_spindles(raw, found):
    pyplot.switch_backend("agg")
    for line, hz in zip(found.plot_average().axes[0].lines, (11, 13.5), strict=True):
        times, mean = line.get_data()
        assert np.fft.rfftfreq(4000, 0.01)[200:][np.abs(np.fft.rfft(mean, 4000))[200:].argmax()] == pytest.approx(
            hz, abs=0.2
        )
        assert mean[times == 0] == mean[np.abs(times) < 0.04].min() and 30 < np.ptp(mean) < 60
    panels = found.plot_events(40, 20, ["cz"]).axes
    assert len(panels[0].patches) == len(found.events.query("end > 40 and start < 60")) > 1
    assert panels[0].lines[0].get_ydata().std() == pytest.approx(raw.get_data("Cz", 4000, 6000).std() * 1e6, rel=0.1)
    densities = found.summary().query("stage == 'N3' and site != 'all'")["density"]
    assert found.plot_topography("n3").axes[-1].get_ylim() == pytest.approx((0, densities.max()))
    pyplot.close("all")
    changed = detect(copy := raw.copy(), hypnogram=EPOCHS)
    copy.crop(10)
    for refused in (changed.plot_events, lambda: found.plot_topography("R"), lambda: found.plot_average("Oz")):
        with pytest.raises(InputError):
            refused()


def test_numbers_for_each_sample_may_end_with_the_last_whole_epoch(raw):
    night = detect(raw.copy().crop(0, 290), hypnogram=np.repeat(CODES[:9], 3000)).sleep_statistics()
    assert (night["N2"], night["N3"]) == (2.5, 1)
