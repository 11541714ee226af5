"""The stimulator's loop about its broker client, and the remote clock, with both ends scripted."""

import threading
from types import SimpleNamespace

import pylsl
import pytest

from spindlecast.stimulator import service
from spindlecast.stream.mqtt import wire
from spindlecast.stream.mqtt.address import Address
from tests.stimulator.bench import Bench


def test_it_serves_until_it_is_stopped_and_then_cancels_what_is_pending(monkeypatch):
    bench, stop, published, said, closed = Bench(), threading.Event(), [], [], []
    client = SimpleNamespace(subscribed=threading.Event(), denied=[], refusal="", close=lambda: closed.append(True))
    client.publish = lambda topic, message, qos: published.append((topic, message["status"], qos))

    def connect(address, topics, receive, on_change):
        assert topics == ["spindlecast/bed/status", "spindlecast/bed/trigger"]
        bench.stimulator = SimpleNamespace(receive=receive)
        on_change(True)
        return client

    def pending_and_stopped():
        bench.trigger(1.9)
        client.subscribed = SimpleNamespace(is_set=lambda: stop.set() is None)

    script = [
        lambda: None,
        lambda: setattr(client, "refusal", "Not authorized"),
        lambda: client.denied.append("spindlecast/bed/status"),
        client.subscribed.set,
        lambda: None,
        bench.trigger,
        lambda: None,
        pending_and_stopped,
    ]
    timer = service.Timer(lambda: bench.now, None, lambda jobs, seconds: script.pop(0))
    monkeypatch.setattr(service, "Client", connect)
    monkeypatch.setattr(service, "Timer", lambda: timer)
    script.append(lambda: None)
    service.serve(bench.box, bench.schedule, Address("127.0.0.1", 1), "bed", stop, said.append)

    assert published == [("spindlecast/bed/fired", status, 1) for status in ("fired", "disarmed")] and closed
    waiting, refused, denied, listening, following, fired, _ = said
    assert waiting.endswith(":1.") and "(Not authorized)" in refused and "to spindlecast/bed/status" in denied
    assert (listening[:9], following[:9], fired) == ("Listening", "Following", "Trigger 1: fired, +0.0 ms. ")


def test_a_stop_is_noticed_within_a_tenth_of_a_second():
    bench = Bench()
    bench.run(1)
    assert bench.steps >= 9


def test_the_remote_clock_has_the_offset_of_the_wanted_run_and_none_while_that_is_out_of_reach(monkeypatch):
    clock, reachable, opened, seen = service.RemoteClock(), {}, [], []

    def resolve(key, source, minimum, timeout):
        assert (key, minimum) == ("source_id", 1)
        return [run for run in reachable if wire.marker_source(run) == source]

    def inlet(run, recover):
        def time_correction(timeout):
            if run not in reachable:
                raise pylsl.util.LostError
            return reachable[run]

        opened.append(run)
        assert not recover
        return SimpleNamespace(time_correction=time_correction)

    monkeypatch.setattr(service, "pylsl", SimpleNamespace(resolve_byprop=resolve, StreamInlet=inlet))
    script = [
        (None, {}),
        ("a", {}),
        ("a", {"a": 7}),
        ("a", {"a": 8}),
        ("a", {}),
        ("a", {"a": 9}),
        ("b", {"a": 9, "b": -3}),
    ]
    wanted = []

    def wait(seconds):
        seen.append((clock.offset("a"), clock.offset("b")))
        if script:
            run, offsets = script.pop(0)
            wanted.append(run)
            reachable.clear()
            reachable.update(offsets)
            return False
        assert seconds == pytest.approx(0.2)
        return True

    clock.keep(lambda: wanted[-1], SimpleNamespace(wait=wait))
    assert seen[3:] == [(7, None), (8, None), (None, None), (9, None), (None, -3)] and set(seen[:3]) == {(None, None)}
    assert opened == ["a", "a", "b"]
