"""How long the pipeline takes on a 10 ms block: 376 channels at 600 Hz, 448 regions, two bands.

    python -m benchmarks.block_time

The input is a simulated nap with spindles, and only blocks after the warm-up count. Locating an event, which a
run does on another thread, is timed apart. Exits with 1 if the median misses the target.
"""

import sys
import time

import mne
import numpy as np

from spindlecast import Pipeline, Protocol, Unlocated, template_head
from spindlecast.replay.simulation import simulate_nap
from spindlecast.replay.sources import sensor_info, template_sources

TARGET_MS = 0.5
SFREQ, BLOCK_S, NAP_S = 600.0, 0.01, 180.0


def main() -> int:
    mne.set_log_level("error")
    nap = simulate_nap(template_sources(sensor_info("both", SFREQ), print), NAP_S, 0.0, 0)
    pipeline = Pipeline(nap.raw.info, head=template_head(nap.raw.info), protocol=Protocol(phase=0))
    pipeline.compile()
    data = nap.raw.get_data()
    blocks = [block.copy() for block in np.split(data, round(NAP_S / BLOCK_S), axis=1)]

    times, events, locating = [], [], []
    for block in blocks:
        start = time.perf_counter()
        messages = pipeline.push_promptly(block)
        elapsed = time.perf_counter() - start
        if pipeline.state.state == "detecting":
            times.append(1e3 * elapsed)
            events += [message for message in messages if isinstance(message, Unlocated)]
    for event in events:
        start = time.perf_counter()
        event.locate()
        locating.append(1e3 * (time.perf_counter() - start))

    median, p99, worst = np.percentile(times, [50, 99, 100])
    print(f"{len(data)} channels, {len(pipeline.sites)} regions, {len(pipeline.settings.band)} bands")
    print(f"{len(times)} blocks of {blocks[0].shape[1]} samples")
    print(f"{len(events)} events, located in {np.median(locating):.0f} ms each (median)")
    print(f"median {median:.3f} ms (target {TARGET_MS}), 99 % {p99:.3f} ms, worst {worst:.3f} ms")
    return int(median >= TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
