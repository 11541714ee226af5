"""What can go wrong between a decision and the sleeper, with real processes. test_stimulator.py has the timing."""

import getpass
import json
import os
import pty
import resource
import signal
import socket
import sys
import termios
import threading
import time
from contextlib import suppress

import numpy as np
import pylsl
import pytest

from spindlecast.replay.record import open_record
from spindlecast.stream.mqtt.broker import free_port
from tests.stream.parts import MOSQUITTO, ended, listening, wait_for_line, wait_until
from tests.support import COMMAND, NREM, ROOT, run_json, save_fif, sleep_signal, table


def hand_made(number, ahead=0.0, run="r", **more):
    """A trigger with the fields of version 0.1."""
    due = pylsl.local_clock() + ahead
    envelope = {"schema": 1, "type": "trigger", "run": run, "seq": number, "time": 5.0, "lsl_time": due - ahead}
    times = {"stimulate_at": 5.0, "expires_at": 5.5, "lsl_stimulate_at": due, "lsl_expires_at": due + 0.5}
    return envelope | times | {"id": number, "site": "Cz", "band": "fast", "phase": None, "kind": "spindle"} | more


def reports(lab, count):
    wait_until(lambda: len(lab.client.payloads("fired")) >= count, 20)
    return [report["status"] for report in lab.client.payloads("fired")]


@pytest.mark.long
def test_a_second_run_and_a_replay_are_refused_and_a_dead_run_blocks_nobody(lab, start):
    save_fif(lab.folder / "nap_raw.fif", sleep_signal())
    first = lab.run()
    wait_for_line(first, "Waiting")  # the bed is claimed before there is a stream
    said = ended(lab.run("--wait", 1, out="second"), expect=2)
    assert "held by the live run" in said and "--bed" in said and not (lab.folder / "second").exists()
    lab.send()
    owner = lab.status(armed=True)["run"]
    assert owner in ended(start(*COMMAND, "replay", "nap_raw.fif", "--arm", *lab.options()), expect=2)
    assert {status["run"] for status in lab.client.payloads("status")} == {owner} and not lab.orders()

    first.send_signal(signal.SIGSTOP)  # as after a power cut: its claim stays, and the broker sends no will
    lab.run(out="third")
    heir = wait_until(lambda: [s for s in lab.client.payloads("status") if s["run"] != owner and s["time"]])[0]["run"]
    first.send_signal(signal.SIGCONT)
    wait_until(lambda: lab.orders() or lab.orders("third"))
    loser, winner = ("live", heir) if lab.orders() else ("third", owner)
    assert lab.orders(loser) == [("disarm", "bed taken", "n/a")] and lab.test(winner)["run"] == winner


@pytest.mark.long
def test_a_replay_that_is_under_way_falls_silent_for_a_live_run(lab, start):
    save_fif(lab.folder / "nap_raw.fif", sleep_signal(duration=300))
    replay = start(*COMMAND, "replay", "nap_raw.fif", "--speed", 3, "--out", "replay", *lab.options())
    replayed = lab.status()["run"]
    lab.send()
    lab.run()
    wait_until(lambda: [status for status in lab.client.payloads("status") if status["run"] != replayed])
    before = len(lab.client.received)
    time.sleep(1.5)
    replay.terminate()
    said = ended(replay)
    assert replayed not in {json.loads(message.payload)["run"] for message in lab.client.received[before:]}
    assert said.count("held by the live run") == 1 and lab.status(armed=True)


def test_the_stimulator_lowers_the_lines_at_its_start(lab):
    lab.stimulator()
    wait_until(lambda: lab.box.bytes == b"\0", 5)


@pytest.mark.parametrize(("run", "ahead", "refusal"), [("twin", 0.012, "other_run"), ("r", 1.2, "refractory")])
def test_after_a_late_pulse_neither_a_second_run_nor_a_punctual_trigger_gives_another(lab, run, ahead, refusal):
    lab.stimulator()
    lab.client.publish("trigger", hand_made(1, -0.3, expires_at=60))
    lab.client.publish("trigger", hand_made(2, ahead, run))
    assert sorted(reports(lab, 2)) == ["fired", refusal] and len(lab.box.pulses) == 1


def test_a_remote_stimulators_report_reaches_the_run_folder_and_the_example_acts_too(lab, start):
    lab.stimulator("--remote")
    example = start(sys.executable, ROOT / "examples" / "triggers.py", lab.port, lab.name)
    lab.send()
    run = lab.run("--latency", 0.3)
    run_id = lab.status(armed=True)["run"]
    while not lab.box.pulses:  # the first may come before the clocks are compared
        assert len(lab.client.payloads("trigger")) < 8
        trigger = lab.test(run_id)
        reports(lab, len(lab.client.payloads("trigger")))
    wait_for_line(example, "stimulate")
    run.terminate()
    assert "fired" in ended(run) and lab.box.bytes == b"\0\1\0"
    assert trigger["lsl_stimulate_at"] - 0.001 <= lab.box.pulses[0]
    row = table(lab.folder / "live/stimuli.tsv")[-1]
    assert (row["id"], row["status"]) == (str(trigger["id"]), "fired")
    assert 0 <= float(row["fired_at"]) - trigger["stimulate_at"] <= 0.2


def test_a_replays_status_does_not_erase_a_disarm(lab):
    lab.stimulator()
    lab.client.publish("trigger", hand_made(1, 1.5))
    lab.client.publish("status", hand_made(2, armed=False))
    lab.client.publish("status", hand_made(1, run="replay", armed=False, lsl_time=None))
    assert reports(lab, 1) == ["disarmed"] and not lab.box.pulses


@pytest.mark.parametrize("retain", [False, True], ids=["plain", "retained"])
@pytest.mark.long
def test_a_disarm_is_obeyed_while_the_run_waits_for_its_stream(lab, retain):
    if retain:
        lab.client.publish("control", b"disarm", retain=True)
    wait_for_line(run := lab.run(), "Waiting")
    if not retain:
        lab.client.publish("control", {"action": "disarm", "source": "nurse"})
    lab.send()
    lab.status()
    run.terminate()
    said = ended(run)
    lab.client.publish("control", b"", retain=True)
    assert not any(status["armed"] for status in lab.client.payloads("status")) and "ARMED" not in said
    assert lab.orders()[0] == ("disarm", "mqtt, retained by the broker" if retain else "nurse", "n/a")


@pytest.fixture
def refusing():
    """Stands before a broker, and turns its answer to each subscription of a topic into a refusal."""
    sockets = []

    def packets(source):
        with source.makefile("rb") as stream, suppress(OSError, IndexError):
            while head := stream.read(2):
                while head[-1] & 0x80:
                    head += stream.read(1)
                yield head, stream.read(sum((byte & 0x7F) << 7 * n for n, byte in enumerate(head[1:])))

    def relay(source, target, topic, refused):
        with suppress(OSError):
            for head, body in packets(source):
                if head[0] == 0x82 and topic in body:
                    refused.add(body[:2])
                is_refused = head[0] == 0x90 and body[:2] in refused
                target.sendall(head + (body[:2] + b"\x80" * len(body[2:]) if is_refused else body))
            target.shutdown(socket.SHUT_RDWR)

    def accept(server, port, topic):
        with suppress(OSError):
            while True:
                pair, refused = (server.accept()[0], socket.create_connection(("127.0.0.1", port))), set()
                sockets.extend(pair)
                for ends in (pair, pair[::-1]):
                    threading.Thread(target=relay, args=(*ends, topic, refused), daemon=True).start()

    def proxy(port, topic):
        sockets.append(server := socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=accept, args=(server, port, topic), daemon=True).start()
        return server.getsockname()[1]

    yield proxy
    for opened in sockets:
        with suppress(OSError):
            opened.shutdown(socket.SHUT_RDWR)
        opened.close()


@pytest.mark.parametrize("how", ["in its answer", "by passing nothing on"])
@pytest.mark.long
def test_a_run_that_cannot_hear_a_disarm_cannot_be_armed_and_goes_on_recording(lab, how, refusing, start, subscribe):
    if how == "in its answer":
        port = refusing(lab.port, b"/control")
    else:
        (lab.folder / "acl").write_text("topic readwrite spindlecast/#\ntopic deny spindlecast/+/control\n")
        rules = f"user {getpass.getuser()}\nallow_anonymous true\nacl_file {lab.folder / 'acl'}\n"
        (lab.folder / "acl.conf").write_text(f"listener {(port := free_port())} 127.0.0.1\n{rules}")
        start(MOSQUITTO, "-c", "acl.conf")
        wait_until(lambda: listening(port))
        lab.client = subscribe(port, lab.name)
    lab.send()
    run = lab.run(port=port)
    status = lab.status()
    assert not status["armed"] and status["hazard"] == "orders refused"
    if how == "in its answer":  # this broker has in truth granted it, so the order arrives
        lab.client.publish("control", {"action": "arm", "run": status["run"]})
        assert "access rules" in wait_until(lambda: lab.orders()[1:])[0][2]
    run.terminate()
    assert ended(run).count("would miss a disarm") == 1 and run_json(lab.folder / "live")["time"]["total"] > 0


def test_a_stimulator_that_cannot_hear_a_disarm_fires_nothing(lab, refusing, start):
    options = lab.options(refusing(lab.port, b"/status"))
    stimulator = start(*COMMAND, "stimulator", "--serial", lab.box.name, *options)
    line = wait_until(lambda: "Waiting" not in (line := stimulator.stdout.readline()) and line)
    lab.client.publish("trigger", hand_made(1))
    assert reports(lab, 1) == ["deaf"] and not lab.box.pulses and "refuses the subscription" in line


@pytest.mark.parametrize("first_stamp", ["+1.5", 1.8e9], ids=["ahead", "Unix time"])
@pytest.mark.long
def test_a_sender_on_another_clock_is_said_and_timed_by_arrival(lab, first_stamp):
    lab.stimulator()
    lab.send(1, first_stamp)
    run = lab.run()
    run_id = lab.status(armed=True)["run"]
    began, trigger, arrived = pylsl.local_clock(), lab.test(run_id), pylsl.local_clock()
    assert began - 0.2 <= trigger["lsl_stimulate_at"] <= arrived
    assert wait_until(lambda: lab.box.pulses or (lab.test(run_id) and None), 20)
    run.terminate()
    assert ended(run).count("timed by the samples' arrival") == 1


def test_on_the_lsl_clock_a_trigger_names_the_moment_of_its_phase(lab, send, cli):
    cli("replay", save_fif("rest_raw.fif", sleep_signal()), "--no-gate", "--out", "rest")
    onsets = np.arange(1, 50, 3)
    run = lab.run("--no-gate", "--baseline", "rest", "--phase", 90, "--latency", 0.05)
    wait_for_line(run, "Waiting")
    sender = send(lab.name, (sleep_signal(onsets=onsets) * 1e6).astype(np.float32), ["Cz"], 200, 1)
    markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"spindlecast-{lab.name}", 1, 30)[0], recover=False)
    markers.open_stream(30)
    before = len(lab.client.payloads("trigger"))
    trigger = wait_until(lambda: lab.client.payloads("trigger")[before:])[0]
    texts, stamps = markers.pull_chunk(1.0)
    run.terminate()
    ended(run)
    sender.kill()
    first = next(open_record(lab.folder / "live", None, print).read()).stamps[0]
    since_onset = (trigger["lsl_stimulate_at"] - first - 1) % 3
    assert since_onset < 1.2 and np.cos(2 * np.pi * 13.5 * since_onset - np.pi) > np.cos(np.radians(30))
    assert stamps[texts.index([f"trigger/sent/{trigger['id']}/Cz"])] == pytest.approx(
        trigger["lsl_stimulate_at"], abs=1e-4
    )


@pytest.mark.long
def test_no_phase_is_aimed_at_on_an_unknown_clock(lab):
    lab.send(20)
    run = lab.run("--phase", 0, "--duration", 100)
    lab.client.publish("control", {"action": "arm", "run": lab.status(armed=False, reason=None)["run"]})
    ended(run)
    assert not lab.client.payloads("trigger") and len(lab.client.payloads("event")) > 5
    assert lab.orders()[0] == ("disarm", "clock unknown", "n/a") and "LSL clock" in lab.orders()[1][2]


@pytest.mark.parametrize(
    "ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP], ids=lambda s: s.name
)
@pytest.mark.long
def test_a_pending_stimulus_ends_with_its_run(lab, ending):
    lab.stimulator()
    lab.send()
    run = lab.run("--latency", 1)
    run_id = lab.status(armed=True)["run"]
    while not lab.box.pulses:  # shows that it would have fired
        assert len(lab.client.payloads("trigger")) < 4
        moment = lab.test(run_id)["lsl_stimulate_at"]
        reports(lab, len(lab.client.payloads("trigger")))
    assert lab.box.pulses[0] >= moment
    lab.test(run_id)
    run.send_signal(ending)
    assert reports(lab, len(lab.client.payloads("trigger")))[-1] == "disarmed" and len(lab.box.pulses) == 1


@pytest.mark.long
def test_a_paused_terminal_stops_neither_the_recording_nor_the_disarming(lab):
    ours, theirs = pty.openpty()
    sender, run = lab.send(), lab.run(stdout=theirs, stderr=theirs)
    lab.status(armed=True)
    termios.tcflow(theirs, termios.TCOOFF)
    sender.kill()
    lab.status(armed=False, state="no_signal")
    size = (record := lab.folder / "live" / "signal.bin").stat().st_size
    lab.send()
    wait_until(lambda: record.stat().st_size > size + 2000, 30)
    run.kill()
    os.close(ours)
    os.close(theirs)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_run_that_cannot_write_its_rows_disarms_and_cancels_the_stimulus(lab):
    lab.stimulator()
    lab.send()
    run = lab.run("--latency", 1, "--no-record")
    run_id = wait_until(lambda: (status := lab.status(armed=True))["time"] > 2 and status)["run"]
    resource.prlimit(
        run.pid, resource.RLIMIT_FSIZE, ((lab.folder / "live/triggers.tsv").stat().st_size, resource.RLIM_INFINITY)
    )
    lab.test(run_id)
    assert reports(lab, 1) == ["disarmed"] and not lab.box.pulses and lab.status(armed=False, hazard="log failed")
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    run.terminate()
    assert "ROWS ARE BEING LOST" in ended(run, expect=1) and len(table(lab.folder / "live/triggers.tsv")) == 1


BREAK = """
import os, spindlecast.cli, spindlecast.stream.{} as module
owner, name = module.{}, {!r}
works = getattr(owner, name)
setattr(owner, name, lambda *given, **more: 1 / 0 if os.path.exists("break") else works(*given, **more))
spindlecast.cli.main()
"""


@pytest.mark.parametrize("part", [("mqtt.broadcast", "Broadcast", "send"), ("recorder", "Recorder", "_write")], ids=str)
@pytest.mark.long
def test_a_task_or_thread_that_raises_disarms_and_is_said(lab, part):
    lab.send()
    run = lab.run(command=[sys.executable, "-c", BREAK.format(*part)])
    before = lab.status(armed=True)["time"]
    (lab.folder / "break").touch()
    assert wait_until(lab.orders, 10) == [("disarm", "task failed", "n/a")]
    wait_until(lambda: lab.status(armed=False)["time"] > before + 1)
    (lab.folder / "break").unlink()
    run.terminate()
    assert ended(run, expect=1).count("has failed (ZeroDivisionError") == 1


def test_a_blind_run_hides_its_off_blocks_and_keeps_its_seed_through_a_kill(lab, start, cli):
    (lab.folder / "blind.toml").write_text("arm = true\n[protocol]\nsham = 0.5\nblind = true\non = 10\noff = 10\n")
    save_fif("nap_raw.fif", sleep_signal(100, 400, range(42, 400, 5), slope=NREM), 100)
    run = start(
        *COMMAND, "replay", "nap_raw.fif", "--config", "blind.toml", "--speed", 40, "--out", "run", *lab.options()
    )
    wait_until(lambda: len(lab.client.payloads("decision")) >= 16)
    run.kill()
    run.wait()
    truth, shown = table("run/sealed/triggers.tsv"), table("run/triggers.tsv") + lab.client.payloads("decision")
    assert {row["kind"] for row in truth} == {"spindle", "off_block"} and {row["kind"] for row in shown} == {"spindle"}
    seed = json.loads((lab.folder / "run/sealed/seed.json").read_text())["seed"]
    with (lab.folder / "blind.toml").open("a") as file:
        file.write(f"seed = {seed}\n")
    cli("replay", "nap_raw.fif", "--config", "blind.toml", "--out", "again")
    assert table("again/triggers.tsv")[: len(truth)] == truth


def test_the_manual_names_every_way_in_which_the_lease_ends():
    from spindlecast.stream.lease import HAZARDS

    page = (ROOT / "docs" / "closed-loop.md").read_text(encoding="utf-8")
    rows = page[page.index("| Hazard |") :].split("\n\n")[0].splitlines()[2:]
    assert tuple(row.split("`")[1] for row in rows) == HAZARDS
