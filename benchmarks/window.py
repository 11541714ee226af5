"""The monitor's frames, processor time and memory, beside a simulated nap with 448 regions and 8 traces.

    xvfb-run -s '-screen 0 1920x1080x24' python -m benchmarks.window [night | picture PNG [WxH] | scoring PNG [WxH]]

Without arguments: 30 s at real time in each view, after 20 minutes at full speed. night: eight hours at full speed.
"""

import multiprocessing
import os
import sys
import threading
import time
from itertools import chain, cycle, islice

import psutil

from spindlecast.stream.mqtt.broker import open_broker

SFREQ, FIRST_S, NIGHT_S = 200, 1200, 8 * 3600


def engine(address, modality, quick_s):
    os.environ["MNE_USE_NUMBA"] = "false"
    import mne

    from spindlecast import Block, Pipeline, Protocol, template_head
    from spindlecast.base.findings import Findings
    from spindlecast.config.options import Options
    from spindlecast.replay.recording import split
    from spindlecast.simulation.brains import sensor_info, template_sources
    from spindlecast.simulation.nap import simulate_nap
    from spindlecast.stream.feed import Feed, paced
    from spindlecast.stream.loop import conduct
    from spindlecast.stream.mqtt.sink import MqttSink
    from spindlecast.stream.run import Run, new_run_id

    mne.set_log_level("error")
    raw = simulate_nap(template_sources(sensor_info(modality, SFREQ), len), FIRST_S + 120, 150, 0).raw
    protocol = Protocol(arm=True, sham=0.4, seed=0, per_run=100_000)
    traces = ("Fz", "Cz", "Pz", "C3", "C4", "MEG 0711", "precentral_8-lh", "precuneus_3-rh") * (modality == "both")
    options, stop = Options(protocol=protocol, allow="arm,stage,test,note", traces=traces), threading.Event()
    pipeline = Pipeline(
        raw.info, options, head=template_head(raw.info), protocol=protocol, slow_waves=True, epochs=True
    )
    pipeline.compile()
    seconds = cycle(split([Block(raw.get_data())], SFREQ))
    blocks = chain(islice(seconds, quick_s), paced(split(seconds, SFREQ // 50), SFREQ, 1, stop))
    run = Run(new_run_id(), options.for_outputs, pipeline, {"sfreq": SFREQ}, Findings(), address)
    conduct(run, Feed(blocks, stop, live=False), [MqttSink(run, address, True, print)], print)


def main(mode="speed", path=None, size="1920x1080"):
    from PySide6.QtCore import QEventLoop, QTimer

    from spindlecast.monitor.theme import application
    from spindlecast.monitor.window import Window

    def wait(condition):
        loop, timer = QEventLoop(), QTimer(interval=100)
        timer.timeout.connect(lambda: condition() and loop.quit())
        timer.start()
        loop.exec()

    def nap_time():
        return window.feed.nap.time if window.feed.nap else 0

    app = application()
    with open_broker("embedded:0", print) as address:
        arguments = address, "both" if path else "eeg", NIGHT_S if mode == "night" else FIRST_S
        process = multiprocessing.get_context("spawn").Process(target=engine, args=arguments, daemon=True)
        process.start()
        window = Window(address, None)
        window.resize(*map(int, size.split("x")))
        window.show()
        for hour in range(1, 1 + NIGHT_S // 3600) if mode == "night" else ():
            wait(lambda hour=hour: nap_time() > 3600 * hour)
            print(f"after {hour} h: {psutil.Process().memory_info().rss / 1e6:.0f} MB", flush=True)
        wait(lambda: nap_time() > arguments[2] + 12)
        if mode == "scoring":
            window.header.scoring.setChecked(True)
            window.scoring.turn(-2)
            wait(lambda: window.scoring.plot.page)
            window.grab().save(path)
        elif mode == "picture":
            wait(lambda: window.cortex.map.levels.max(initial=0) > 0.9)
            began = time.monotonic()
            wait(lambda: time.monotonic() - began > 0.6)
            window.grab().save(path)
        else:
            print(f"{len(window.feed.nap.layout.sites)} regions, {len(window.traces.scope.shown)} traces, {size}")
            for is_scoring in (False, True):
                window.header.scoring.setChecked(is_scoring)
                frames, busy, began = window.traces.scope.frames, time.process_time(), time.monotonic()
                wait(lambda began=began: time.monotonic() - began > 30)
                seconds = time.monotonic() - began
                rate = f"{(window.traces.scope.frames - frames) / seconds:.1f} frames a second (target 30)"
                share = f"{(time.process_time() - busy) / seconds:.0%} of a core (target 25%)"
                print(f"{'the scoring view' if is_scoring else rate}, {share}")
        window.close()
        process.terminate()
        process.join()
    app.quit()


if __name__ == "__main__":
    main(*sys.argv[1:])
