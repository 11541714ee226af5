"""Extended sources: their centre, side and width, in heads that are not the template."""

import numpy as np
import pytest

from benchmarks import focal
from spindlecast import Event, Onset, Pipeline, Protocol, Settings, Trigger, detect, load_head
from spindlecast.simulation.anatomies import MID_THICKNESS, OTHER_FOLDS
from spindlecast.simulation.brains import other_head_sources, sensor_info
from spindlecast.simulation.nap import FOCAL, Brain, simulate_nap
from tests.support import ROOT, only

SAMPLES = ROOT / "tests" / "samples"


@pytest.fixture(scope="module")
def cap():
    return sensor_info("eeg", 200.0, focal.caps()[70])


@pytest.fixture(scope="module")
def folded(cap):
    return other_head_sources(cap, print, OTHER_FOLDS)


@pytest.fixture(scope="module")
def wide_nap(folded):
    return simulate_nap(folded, 600, 0, 7)


def found_in(nap, head):
    """Each true spindle that was found, with its event."""
    events = [row.locate() for row in focal.unlocated(nap, head)]
    return [(spindle, events[index]) for spindle, index in focal.hits(nap, events)[0]]


def errors_of(pairs):
    return np.array([focal.error(event, spindle) for spindle, event in pairs])


def test_wide_spindles_in_other_folds_get_their_centre_and_side(both, wide_nap):
    pairs = found_in(wide_nap, both.prepared.heads["eeg"])
    errors, radii = errors_of(pairs), np.array([event.radius for _, event in pairs])
    assert len(pairs) > 80 and np.median(errors) <= 6 and np.mean(errors <= radii) >= 0.85 and np.median(radii) <= 18
    for side in ("left", "right", "bilateral"):
        assert np.mean([event.side == side for spindle, event in pairs if spindle.side == side]) >= 0.75
    for spindle, event in pairs:
        if event.side == spindle.side == "bilateral":
            assert {source.label[-2:] for source in event.sources} == {"lh", "rh"}
    assert 20 < np.median([event.width for _, event in pairs]) < 65


@pytest.mark.long
def test_focal_spindles_hold_with_other_anatomy_and_are_narrow(both, cap):
    nap = simulate_nap(other_head_sources(cap, print, MID_THICKNESS), 600, 0, 8, FOCAL)
    pairs = found_in(nap, both.prepared.heads["eeg"])
    assert np.median(errors_of(pairs)) <= 10 and np.percentile(errors_of(pairs), 90) <= 20
    assert np.median([event.width for _, event in pairs]) < 15


def test_onset_and_trigger_name_a_region_at_the_events_source(both, wide_nap):
    head = both.prepared.heads["eeg"]
    pipeline = Pipeline(wide_nap.raw.info, Settings(gate=False), head=head, protocol=Protocol())
    rows = pipeline.push(wide_nap.raw.get_data())
    onsets, distances = {onset.id: onset.label for onset in only(Onset, rows)}, []
    for event in only(Event, rows):
        sites = [trigger.site for trigger in only(Trigger, rows) if event.start < trigger.time < event.end]
        if sites:
            named = head.positions[[head.numbers[onsets[event.id]], head.numbers[sites[0]]]]
            sources = [(source.x, source.y, source.z) for source in event.sources]
            distances.append(np.linalg.norm(named[:, None] - sources, axis=2).min(1))
    assert len(distances) > 80 and (np.mean(np.array(distances) < 20, 0) >= 0.85).all()


@pytest.mark.long
def test_a_target_in_one_hemisphere_takes_its_own_and_bilateral_spindles(both, wide_nap):
    found = detect(wide_nap.raw, head=both.prepared, modality="eeg", gate=False, protocol=Protocol(target="*-lh"))
    triggered = {"left": [], "right": [], "bilateral": []}
    for spindle in (spindle for spindle in wide_nap.spindles if spindle.onset > focal.AFTER_S):
        if abs(spindle.x) > 20:  # EEG cannot tell the two medial walls apart
            times = found.triggers.time
            triggered[spindle.side].append(times.between(spindle.onset, spindle.onset + spindle.duration).any())
    assert min(np.mean(triggered["left"]), np.mean(triggered["bilateral"])) >= 0.7 and np.mean(triggered["right"]) < 0.1


def test_a_head_of_format_1_with_small_regions_has_patches(wide_nap):
    pairs = found_in(wide_nap, load_head(SAMPLES / "head-1-fine.head").heads["eeg"])
    assert np.median(errors_of(pairs)) <= 12 and np.mean([event.side == true.side for true, event in pairs]) >= 0.6
    assert np.median([event.width for _, event in pairs]) > 15


@pytest.mark.parametrize(("name", "has_width"), [("head-1.head", False), ("head-2.head", True)])
def test_stored_heads_place_a_source_and_do_so_again_once_saved_anew(folded, tmp_path, name, has_width):
    brain, place = Brain(folded, 45, 0), (-40, -25, 55)
    brain.burst(np.linalg.norm(folded.positions - place, axis=1) < 15, 40, 1.5, 13.5, 5.0)
    load_head(SAMPLES / name).save(tmp_path / name)
    first, again = (detect(brain.raw(), head=folder / name, gate=False).events for folder in (SAMPLES, tmp_path))
    assert first.equals(again) and np.linalg.norm(first[["x", "y", "z"]].to_numpy() - place) < 20
    assert (first.side.item(), first.width.notna().item()) == ("left", has_width)
