"""Lobes, their probabilities, and triggers that are aimed at one. The simulated head is not the template."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from benchmarks.focal import caps
from spindlecast import Event, Pipeline, Protocol, Settings, Trigger, Withheld, template_head
from spindlecast.base.messages import lobe_of
from spindlecast.inverse import posterior
from spindlecast.inverse.lobes import NO_LOBE, lobe_map
from spindlecast.simulation.brains import other_head_sources
from spindlecast.simulation.nap import Brain
from tests.support import only, run_json, table

PLACES = {"frontal": (22, 35, 38), "parietal": (-25, -60, 52), "temporal": (-58, -25, -8), "occipital": (20, -92, 8)}
TARGETS = {
    "frontal": ["superiorfrontal*", "*middlefrontal*"],
    "parietal": ["*parietal*", "precuneus*", "supramarginal*", "postcentral*"],
}
ONSETS = range(34, 66, 4)


@pytest.fixture(scope="module")
def sources():
    return other_head_sources(mne.create_info(caps()[32], 200.0, "eeg").set_montage("fsaverage_1005"), print)


@pytest.fixture(scope="module")
def head(sources):
    return template_head(sources.info)


def nap_of(sources, *rhythms):
    """Each rhythm is a place, Hz and a size. They all come at once."""
    brain = Brain(sources, 68, 0)
    for onset in ONSETS:
        for place, hz, size in rhythms:
            brain.burst(np.linalg.norm(sources.positions - PLACES.get(place, place), axis=1) < 18, onset, 1.4, hz, size)
    return brain.raw()


def search(raw, head, **protocol):
    pipeline = Pipeline(raw.info, Settings(gate=False, stager="gate"), head=head, protocol=Protocol(**protocol))
    return pipeline.push(raw.get_data()), pipeline


@pytest.mark.parametrize("lobe", PLACES)
def test_an_event_has_its_lobe_and_a_label_in_it(sources, head, lobe):
    events = only(Event, search(nap_of(sources, (lobe, 13.5, 3)), head)[0])
    assert len(events) == len(ONSETS) and {(event.lobe, lobe_of(event.label)) for event in events} == {(lobe, lobe)}
    assert all(0.7 < event.lobe_probability == event.sources[0].lobe_probability <= 1 for event in events)


def test_on_the_border_of_two_lobes_neither_is_sure(sources, head):
    events = only(Event, search(nap_of(sources, ((-38, -20, 50), 13.5, 2)), head)[0])
    assert {event.lobe for event in events} == {"frontal", "parietal"}
    assert min(event.lobe_probability for event in events) < 0.7


def test_a_spindle_that_no_one_patch_fits_has_a_wider_radius(sources, head, monkeypatch):
    others = [(place, 13.5, 1.1) for place in ((50, 5, 25), (45, -60, 35), (-40, 30, 25), (0, -20, 70), (-55, -15, 0))]
    lone, scattered = (search(nap_of(sources, ("parietal", 13.5, 3), *more), head)[0] for more in ([], others))
    radii = [np.median([event.radius for event in only(Event, rows)]) for rows in (lone, scattered)]
    assert radii[1] > 1.3 * radii[0]
    monkeypatch.setattr(posterior, "FOR_MISFIT", 0.0)
    as_noise = only(Event, search(nap_of(sources, ("parietal", 13.5, 3), *others), head)[0])
    assert radii[1] > 1.1 * np.median([event.radius for event in as_noise])


@pytest.mark.parametrize("lobe", TARGETS)
@pytest.mark.parametrize("target", TARGETS)
def test_a_target_takes_its_own_spindles_and_leaves_the_others(sources, head, lobe, target):
    rows, pipeline = search(nap_of(sources, (lobe, 13.5, 5)), head, target=TARGETS[target])
    triggers, withheld = only(Trigger, rows), only(Withheld, rows)
    assert "target" not in [finding.kind for finding in pipeline.findings]
    if lobe == target:
        assert len(triggers) == len(ONSETS) and not withheld
        assert all(row.target_probability >= 0.78 and lobe_of(row.site) == lobe for row in triggers)
        assert np.median([row.time for row in triggers] - np.array(ONSETS)) < 0.6
    else:
        assert not triggers
        assert all(row.reason == "off_target" and row.target_probability < 0.5 for row in withheld)


def test_a_stronger_spindle_elsewhere_holds_the_trigger_back(sources, head):
    raw = nap_of(sources, ("parietal", 14, 3), ("frontal", 11, 6))
    rows = search(raw, head, target=TARGETS["parietal"])[0]
    assert not only(Trigger, rows) and [row.reason for row in only(Withheld, rows)] == ["off_target"] * len(ONSETS)
    assert len(only(Trigger, search(raw, head, target=TARGETS["parietal"], target_probability=0.0)[0])) == len(ONSETS)
    assert {row.target_probability for row in only(Trigger, search(raw, head)[0])} == {None}


@pytest.mark.parametrize(
    ("target", "warns"), [("precentral_5-lh", True), ("*cingulate*", True), ("superiorfrontal*,*middlefrontal*", False)]
)
def test_check_and_a_run_warn_of_a_target_that_the_cap_cannot_tell(sources, cli, target, warns):
    nap_of(sources, ("frontal", 13.5, 5)).save("nap_raw.fif")
    checked = cli("check", "nap_raw.fif", "--target", target).out
    said = cli("replay", "nap_raw.fif", "--no-gate", "--target", target, "--out", "run")
    for text in (checked, said.out + said.err, " ".join(run_json("run")["notes"])):
        assert ("32 sensors cannot tell the target" in " ".join(text.split())) == warns
    assert {row["lobe"] for row in table("run/events.tsv")} == {"frontal"}
    assert [float(row["target_probability"]) >= 0.78 for row in table("run/triggers.tsv")] == [True] * 8 * (not warns)


def test_check_refuses_a_target_that_names_no_region(sources, cli):
    nap_of(sources).save("nap_raw.fif")
    assert "names nothing" in cli("check", "nap_raw.fif", "--target", "precentrl*", expect=2).err


def test_regions_of_other_names_take_the_templates_lobes_only_on_its_cortex(sources, head):
    renamed = replace(head, regions=tuple(f"area{number}" for number in range(len(head.regions))))
    assert np.array_equal(lobe_map(renamed).of_patches, lobe_map(head).of_patches)
    moved = replace(renamed, locator=replace(head.locator, positions=1.05 * head.locator.positions))
    assert set(lobe_map(moved).of_patches) == {NO_LOBE}
    events = only(Event, search(nap_of(sources, ("frontal", 13.5, 3)), moved)[0])
    assert {(event.lobe, event.lobe_probability) for event in events} == {(None, None)}


def test_every_region_of_the_template_has_a_lobe(head):
    assert None not in map(lobe_of, head.regions)
    assert [lobe_of(name) for name in ("ctx-rh-precuneus", "cuneus_2-lh", "Cz")] == ["parietal", "occipital", None]
