"""From slow waves on LSL to the right cue at the stimulator."""

import json

import jsonschema
import numpy as np

from tests.stream.parts import ended, wait_until
from tests.support import ROOT, save_fif, slow_wave_signal, table

BYTES = {"bell": 3, "cat": 5}
PROTOCOL = """gate = false
[protocol]
trigger_on = "slow_wave"
sensitivity = 0
latency = 0.02
refractory = 0.5
blank = 0
per_minute = 60
cues = ["bell", "cat"]
sham = 0.2
blind = true
"""


def test_each_slow_wave_gets_its_cue_on_time_and_only_the_stimulator_knows_which(lab, send, cli):
    (lab.folder / "cues.toml").write_text(PROTOCOL)
    earlier = save_fif("earlier_raw.fif", slow_wave_signal(duration=90, troughs=np.arange(5, 85, 9), cycles=2), 100)
    cli("replay", earlier, "--config", "cues.toml", "--out", "earlier")
    lab.stimulator(*(f"--cue={name}={byte}" for name, byte in BYTES.items()))
    microvolts = 1e6 * slow_wave_signal(duration=60, troughs=[3], cycles=40, seed=1)
    send(lab.name, microvolts.astype(np.float32), ["Cz"], 100, 1)
    run = lab.run("--config", "cues.toml", "--baseline", "earlier")
    wait_until(lambda: len(lab.client.payloads("fired")) >= 4 and lab.client.payloads("slow_wave"), 40)
    assert {row["cue"] for row in table("live/triggers.tsv") + lab.client.payloads("decision")} == {"hidden"}
    run.terminate()
    ended(run)

    cues = {int(row["id"]): row["cue"] for row in table("live/triggers.tsv") if row["status"] == "sent"}
    fired = [report["id"] for report in lab.client.payloads("fired") if report["status"] == "fired"]
    assert list(lab.box.bytes.replace(b"\0", b"")) == [BYTES[cues[number]] for number in fired]
    assert len(fired) >= 4 and {cues[number] for number in fired} == set(BYTES)
    commands = {command["id"]: command for command in lab.client.payloads("trigger")}
    for number, pulse in zip(fired, lab.box.pulses, strict=True):
        assert commands[number]["lsl_stimulate_at"] - 0.001 <= pulse <= commands[number]["lsl_expires_at"] + 0.05
    for topic in ("slow_wave", "trigger"):
        schema = json.loads((ROOT / "docs" / "schemas" / f"{topic}.json").read_text())
        jsonschema.validate(lab.client.payloads(topic)[0], schema)
