"""Where events are placed. benchmarks/labels.py measures the targets on a longer nap."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest

from benchmarks import focal
from spindlecast import Event, Hypnogram, Onset, Pipeline, Settings, Unlocated, detect, prepare
from spindlecast.simulation.brains import other_head_sources
from spindlecast.simulation.nap import FOCAL, Brain, simulate_nap
from tests.support import DATA, needs_data, only, run_json, table


@pytest.fixture(scope="module")
def other_head(both):
    return other_head_sources(both.info, print)


@pytest.mark.parametrize(("detector", "recall_of_both"), [("unified", 0.88), ("rhythm", 0.9)])
@pytest.mark.long
def test_focal_spindles_in_another_head_are_found_and_placed(both, other_head, detector, recall_of_both):
    nap = simulate_nap(other_head, 900, 0, 5, FOCAL)
    heads = [both.prepared.heads[modality] for modality in ("eeg", "both")]
    pipeline = Pipeline(both.info, Settings(gate=False, detector=detector), head=heads)
    rows = only(Event, pipeline.push(nap.raw.get_data()))
    for modality, recall in (("eeg", 0.8), ("both", recall_of_both)):
        events = [event for event in rows if event.modality == modality and event.peak > focal.AFTER_S]
        pairs, n = focal.hits(nap, events)
        errors, radii = np.array([(focal.error(events[i], spindle), events[i].radius) for spindle, i in pairs]).T
        assert len(pairs) / n >= recall and len(pairs) / len(events) >= 0.9
        assert np.median(errors) <= 10 and np.percentile(errors, 90) <= 20
        assert np.mean(errors <= radii) >= 0.85 and np.median(radii) < 2.5 * np.median(errors)
        assert np.mean([len(event.sources) > 1 for event in events]) < 0.05


@pytest.mark.parametrize("second_hz", [13.5, 13.0], ids=["in phase", "apart in frequency"])
@pytest.mark.parametrize("modality", ["eeg", "meg", "both"])
@pytest.mark.long
def test_two_distant_sources_at_once_are_kept_apart(both, other_head, modality, second_hz):
    places = np.array([[-45, -20, 45], [35, -62, 45]])
    centres = [int(np.linalg.norm(other_head.positions - place, axis=1).argmin()) for place in places]
    brain = Brain(other_head, 45, 0)
    for centre, hz in zip(centres, (13.5, second_hz), strict=True):
        brain.burst(other_head.patch(centre), 40, 1.5, hz, 4.0)

    (event,) = (
        detect(brain.raw(), head=both.prepared, modality=modality, band="fast").events.query("peak > 40").itertuples()
    )

    left, right = sorted(event.sources, key=lambda source: source.x)
    errors = np.linalg.norm(
        [(source.x, source.y, source.z) for source in (left, right)] - other_head.positions[centres], axis=1
    )
    assert errors.max() < 15 and (left.gyrus[-2:], right.gyrus[-2:]) == ("lh", "rh")
    assert set(event.sites) <= {*left.regions, *right.regions} and not {*left.regions} & {*right.regions}
    assert [part.split(",")[0] for part in event.regions.split("|")] == [source.label for source in event.sources]


@pytest.mark.parametrize("count", [4, 7])
def test_with_a_handful_of_electrodes_the_radius_owns_up(both, short_nap, count):
    names = ["Fz", "C3", "C4", "Pz", "Oz", "T7", "T8"][:count]
    events = detect(short_nap.raw, head=prepare(both.info, channels=names, forward=both.forward_file)).events
    assert len(events) and events.radius.min() > 15 and events.sources.map(len).max() <= 2


@pytest.fixture(scope="module")
def short_nap(both):
    return simulate_nap(both.sources, 70, 0, 3)


@pytest.fixture(scope="module")
def focal_nap(both):
    """MEG sees few wide spindles."""
    return simulate_nap(both.sources, 70, 0, 3, FOCAL)


def test_locating_is_off_the_onsets_path(both, short_nap):
    head, data = both.prepared.heads["both"], short_nap.raw.get_data()
    prompt, whole = Pipeline(both.info, head=head).push_promptly(data), Pipeline(both.info, head=head).push(data)
    assert only(Unlocated, prompt) and not only(Event, prompt) and only(Onset, prompt) == only(Onset, whole)
    assert [row.locate() for row in only(Unlocated, prompt)] == only(Event, whole)


def test_an_unlocated_event_has_its_scales_and_can_be_made_as_either_release_made_it(both, short_nap):
    head = both.prepared.heads["both"]
    row = only(Unlocated, Pipeline(both.info, head=head).push_promptly(short_nap.raw.get_data()))[0]
    units = {"eeg": 1e6, "mag": 1e15, "grad": 1e13}
    assert row.scales.tolist() == [units[kind] for kind in both.info.get_channel_types(list(head.ch_names))]
    located, first = row.locate(), (row.event, head, row.window)
    assert Unlocated(*first, row.placer, row.sfreq, row.band, row.hz).locate() == located
    for made in (
        Unlocated(*first, row.scales, row.sfreq, row.band),
        Unlocated(*first, scales=row.scales, sfreq=row.sfreq, band=row.band),
        replace(row, window=row.window / row.scales, scales=np.ones(len(row.scales))),
    ):
        event = made.locate()
        assert np.linalg.norm(np.subtract((event.x, event.y, event.z), (located.x, located.y, located.z))) < 15


def test_the_offline_detector_places_events_as_the_causal_one_does_even_after_a_gap(both, short_nap):
    from spindlecast import Block

    data, places = short_nap.raw.get_data(), []
    for detector in ("mylonas", "mylonas-offline"):
        pipeline = Pipeline(both.info, Settings(detector=detector), head=both.prepared.heads["eeg"])
        rows = pipeline.push(data[:, :7000]) + pipeline.push(Block(data[:, 7000:], 20_000)) + pipeline.finish()
        places.append({round(row.peak): (row.x, row.y, row.z) for row in only(Event, rows) if row.peak > 138})
    common = places[0].keys() & places[1].keys()
    assert (
        len(common) >= 3
        and np.median([np.linalg.norm(np.subtract(*(course[t] for course in places))) for t in common]) < 4
    )


def test_three_estimates_side_by_side_equal_three_runs(both, focal_nap, cli):
    focal_nap.raw.save("nap_raw.fif")
    common = ["replay", "nap_raw.fif", "--head", both.head_file, "--out"]
    said = cli(*common, "all", "--modality", "eeg", "--modality", "meg", "--modality", "both")
    for modality in ("eeg", "meg", "both"):
        cli(*common, modality, "--modality", modality)
        for name in ("events.tsv", "spindles.tsv"):
            together, alone = (
                [row | {"seen_by": None} for row in table(f"{run}/{name}") if row["modality"] == modality]
                for run in ("all", modality)
            )
            assert together == alone != []
    assert "meg fast:" in said.out and list(run_json("all")["modalities"]) == ["eeg", "meg", "both"]
    assert json.loads(cli("score", "all", "meg", "--modality", "meg", "--json").out)["f1"] == 1
    assert "Choose one of them" in cli("score", "all", "meg", expect=2).err


def test_without_its_eeg_only_the_meg_estimate_goes_on(both, focal_nap):
    data = focal_nap.raw.get_data()
    data[306:, 8000:] = np.nan
    pipeline = Pipeline(both.info, head=list(both.prepared.heads.values()), hypnogram=Hypnogram(focal_nap.stages))
    assert {event.modality for event in only(Event, pipeline.push(data)) if event.peak > 41} == {"meg"}
    assert [round(max(judged.values())) for judged in pipeline.judged.values()] == [10, 10, 40]


@needs_data
@pytest.mark.long
def test_real_auditory_and_visual_responses_are_within_5_percent_of_strongest_in_their_cortex():
    """Two of these averages of a few trials have a near tie for the strongest region; see docs/figures.md."""
    evokeds = mne.read_evokeds(DATA / "meg" / "test-ave.fif.gz", baseline=(None, 0), proj=False)
    info = evokeds[0].info
    info["bads"] = ["MEG 2443", "EEG 053"]  # as in the covariance of the same recording
    head = prepare(info, modality="both", noise=DATA / "meg" / "sample_audvis-cov.fif").heads["both"]
    for evoked in evokeds:
        power = np.square(head.matrix @ evoked.get_data(list(head.ch_names), tmin=0.075, tmax=0.11)).sum(1)
        gyri = (
            ("superiortemporal",) if "Auditory" in evoked.comment else ("pericalcarine", "lateraloccipital", "cuneus")
        )
        assert power[[region.startswith(gyri) for region in head.regions]].max() > 0.95 * power.max()
