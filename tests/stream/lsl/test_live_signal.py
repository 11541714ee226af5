"""The reference and the findings in a live run."""

import json

import jsonschema
import numpy as np
import pytest

from benchmarks.sleep import faults
from spindlecast.replay.formats import open_recording
from tests.preprocessing.test_referencing import NAMES, against_the_vertex
from tests.stream.parts import ended
from tests.support import COMMAND, ROOT, run_json, table


@pytest.mark.long
def test_a_replay_repeats_it_from_a_raw_record_and_subscribers_get_the_findings(
    name, start, send, mosquitto, subscribe, cli, tmp_path
):
    stored = against_the_vertex(140)[1]
    stored[4:] += faults.heartbeat(stored.shape[1], 100, 8e-5)
    stored[5, 9000:] = 0
    microvolts = (1e6 * np.vstack([stored, faults.heartbeat(stored.shape[1], 100, 1e-3)])).astype(np.float32)
    subscriber = subscribe(mosquitto, name)
    flags = ["--no-gate", "--trigger-on", "slow_wave", "--target", "C3", "--duration", 135, "--bed", name]
    run = start(*COMMAND, "run", "--stream", name, "--out", "live", "--broker", f"mqtt://127.0.0.1:{mosquitto}", *flags)
    send(name, microvolts, [*NAMES, "ECG"], 100, 25)
    ended(run)
    subscriber.wait_for_state("offline")
    cli("replay", "live", "--out", "again")

    for rows in ("spindles", "events", "slow_waves", "states", "withheld"):
        assert table(f"live/{rows}.tsv") == table(f"again/{rows}.tsv")
    moments = [[row["stimulate_at"] for row in table(f"{folder}/triggers.tsv")] for folder in ("live", "again")]
    assert moments[0] == moments[1] and len(moments[0]) > 15 and len(table("live/events.tsv")) > 8
    findings, published = run_json("live")["findings"], subscriber.payloads("findings")[-1]
    assert findings == run_json("again")["findings"] == published["findings"]
    assert {found["kind"] for found in findings} == {"reference", "heartbeat", "flat", "reference_bad"}
    jsonschema.validate(published, json.loads((ROOT / "docs" / "schemas" / "findings.json").read_text()))
    recorded = np.hstack([block.data for block in open_recording(tmp_path / "live", None, (), print).read()])
    np.testing.assert_array_equal(recorded, microvolts[:, : recorded.shape[1]])
