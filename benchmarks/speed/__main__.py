"""All speed figures, in about a quarter of an hour: python -m benchmarks.speed [PART ...], with the parts named below.

It needs Linux, the extras `all` and `bench`, and Mosquitto. The input is a simulated nap of 376 channels at 600 Hz,
searched at 448 regions with the default settings. Close other programs first. It exits with 1 if a target is missed.
"""

import sys

import mne

from benchmarks.speed import common, core, live, nights, ward

PARTS = {
    "replay": core.replay,
    "night": nights.night,
    "nights": nights.nights,
    "block": core.block,
    "growth": core.growth,
    "chain": live.chain,
    "beds": live.beds,
    "ward": ward.ward,
    "start": live.start,
}

if __name__ == "__main__":
    mne.set_log_level("error")
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}", flush=True)
        PARTS[name]()
    sys.exit(bool(common.MISSED))
