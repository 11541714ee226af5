"""A blind run's outputs for people, against those of the same run with other shams and cues."""

import json
from collections import Counter
from types import SimpleNamespace

import pytest

from spindlecast import Block, Pipeline, Protocol, Trigger
from spindlecast.base.findings import Findings
from spindlecast.config.options import Options
from spindlecast.stream.lsl.markers import MarkerSink
from spindlecast.stream.mqtt.announcer import Announcer
from spindlecast.stream.mqtt.broadcast import Broadcast
from spindlecast.stream.mqtt.layout import scoring_traces
from spindlecast.stream.router import Router
from spindlecast.stream.run import Run
from tests.support import eeg_info, only, sleep_signal

SIGNAL = sleep_signal(100, 100, range(36, 100, 4))


def outputs(seed, blind):
    """All that is published or marked, by its topic; and the true triggers."""
    protocol = Protocol(arm=True, sham=0.5, cues=["bell", "cat", "drum"], seed=seed, blind=blind)
    options, shown, rows = Options(protocol=protocol, gate=False), {"markers": []}, []
    pipeline = Pipeline(eeg_info(100), options, protocol=protocol)
    run = Run("r", options.for_outputs, pipeline, {"sfreq": 100}, Findings())

    def send(name, payload):
        shown.setdefault(name.split("/")[0], []).append(json.loads(payload))

    outlet = SimpleNamespace(prompt=send, spare=send, reliable=send, retained=send)
    announcer, markers = Announcer(run, outlet, lambda: pipeline.time), MarkerSink(run)
    markers._outlet = SimpleNamespace(push_sample=lambda texts, stamp: shown["markers"].extend(texts))
    broadcast = Broadcast(run, ["Cz"], scoring_traces(pipeline), outlet, announcer.encode)
    router = Router(run, [announcer, broadcast, markers, SimpleNamespace(take=rows.extend)])
    for start in range(0, SIGNAL.shape[1], 100):
        router.push(Block(SIGNAL[:, start : start + 100]))
        announcer.vouch()
    broadcast.send(last=True)
    return shown, only(Trigger, rows)


@pytest.mark.parametrize("topic", ["history", "markers", "decision", "status"])
def test_nothing_depends_on_which_trials_were_shams_or_on_their_cues(topic):
    (first, truth), (second, other) = (outputs(seed, blind=True) for seed in (1, 2))
    assert len(truth) >= 15 and [row.status for row in truth] != [row.status for row in other]
    assert first[topic] == second[topic] and "hidden" in str(first[topic])
    assert outputs(1, blind=False)[0][topic] != outputs(2, blind=False)[0][topic]


def test_the_permit_the_tally_and_the_traces_for_scoring_tell_nothing_either():
    (first, truth), (second, _) = (outputs(seed, blind=True) for seed in (1, 2))
    assert first["scoring"] == second["scoring"] != []
    assert {status["cue_counts"] for status in first["status"]} == {None}
    assert {tuple(status["refusals"]) for status in first["status"]} >= {(), ("warming_up",), ("blanked",)}
    sent = Counter(trigger.cue for trigger in truth if trigger.status == "sent")
    assert outputs(1, blind=False)[0]["status"][-1]["cue_counts"] == sent
