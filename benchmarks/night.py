"""Memory and time a block over eight simulated hours at the paper's size: python -m benchmarks.night

Five minutes of signal are repeated in blocks of 100 ms, as fast as they are taken, through the recorder, an armed
pipeline, the run folder and the embedded broker. The recorder writes its 26 GB to disk, and its file is emptied
after each hour, so 4 GB of space are enough. The input is read from disk as it goes, so the memory is the run's own.
Exits with 1 if a target is missed.
"""

import os
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import mne
import psutil

from benchmarks.speed.common import MISSED, NAP_S, SFREQ, head, nap, tell
from spindlecast import Block, Pipeline, Protocol
from spindlecast.base.findings import Findings
from spindlecast.config.options import Options
from spindlecast.replay.mne_files import from_raw
from spindlecast.replay.recording import split
from spindlecast.sensors.description import StreamDescription
from spindlecast.stream.feed import Feed
from spindlecast.stream.folder_sink import FolderSink
from spindlecast.stream.loop import conduct
from spindlecast.stream.mqtt.broker import open_broker
from spindlecast.stream.mqtt.sink import MqttSink
from spindlecast.stream.recorder import Recorder
from spindlecast.stream.run import Run, new_run_id

HOURS, BLOCK_S = 8, 0.1


def night(hours, record):
    recording = from_raw(nap())
    for hour in range(1, HOURS + 1):
        began = time.monotonic()
        for _ in range(3600 // NAP_S):
            for block in split(recording.read(), round(BLOCK_S * SFREQ)):
                yield Block(block.data.astype("float32"))
        hours.append((1e3 * (time.monotonic() - began) * BLOCK_S / 3600, psutil.Process().memory_info().rss / 1e6))
        print(f"  hour {hour}: {hours[-1][0]:.2f} ms a block, {hours[-1][1]:.0f} MB", flush=True)
        assert record.stat().st_size > 3e9
        os.truncate(record, 0)


if __name__ == "__main__":
    mne.set_log_level("error")
    options, hours = Options(protocol=Protocol(arm=True, per_run=100_000)), []
    pipeline = Pipeline(nap().info, options, head=head(), protocol=options.protocol)
    pipeline.compile()
    with tempfile.TemporaryDirectory() as folder, open_broker("embedded:0", print) as address:
        run = Run(new_run_id(), options.for_outputs, pipeline, {"sfreq": SFREQ}, Findings(), address)
        with closing(Recorder(Path(folder), StreamDescription("MEG", SFREQ, 376), SFREQ, print)) as recorder:
            feed = Feed(recorder.through(night(hours, Path(folder, "signal.bin"))), threading.Event(), live=False)
            conduct(run, feed, [MqttSink(run, address, True, print), FolderSink(run, Path(folder), print)], print)
    times, sizes = zip(*hours, strict=True)
    print(f"  {run.events.total()} events, {run.triggers.total()} triggers, {recorder.lost} samples unrecorded")
    tell("speed in the slowest hour", 1e3 * BLOCK_S / max(times), "x real time", least=1)
    tell("time a block in the last three hours, over the first three", sum(times[-3:]) / sum(times[:3]), "x", most=1.2)
    tell("most memory", max(sizes), "MB", most=1000)
    tell("its growth from the first hour to the last", sizes[-1] - sizes[0], "MB", most=100)
    sys.exit(bool(MISSED))
