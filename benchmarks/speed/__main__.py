"""All speed figures, in about ten minutes: python -m benchmarks.speed [replay] [block] [growth] [chain] [beds] [start]

It needs Linux, the extras `all` and `bench`, and Mosquitto. The input is a simulated nap of 376 channels at 600 Hz,
searched at 448 regions with the default settings. Close other programs first. It exits with 1 if a target is missed.
"""

import sys

import mne

from benchmarks.speed import common, core, live

PARTS = {
    "replay": core.replay,
    "block": core.block,
    "growth": core.growth,
    "chain": live.chain,
    "beds": live.beds,
    "start": live.start,
}

if __name__ == "__main__":
    mne.set_log_level("error")
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}", flush=True)
        PARTS[name]()
    sys.exit(bool(common.MISSED))
