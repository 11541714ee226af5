"""A detector of your own: the classic one, which thresholds the power of the band-passed signal.

    python examples/rms_detector.py nap.edf

It uses spindlecast's inner parts, which may change between releases. To build it in, move the class into
spindlecast/detectors/, and its entry into spindlecast/base/catalogue.py. docs/architecture.md explains the interface.
Its threshold decides spindles and events. Triggers must come sooner, and are decided on a wavelet of the same band.
"""

import sys

import mne
import numpy as np
from scipy import signal

import spindlecast
from spindlecast.base.catalogue import DETECTORS, DetectorEntry
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.interface import BandDetector
from spindlecast.detectors.rule import Rule

WINDOW_S = 0.2
RULE = Rule(low=6.0, shortest=0.5, longest=3.0, drops_long=True)  # 6 times the median power, for 0.5 to 3 s


class RmsDetector(BandDetector):
    def __init__(self, setup, band):
        self.band_pass = signal.butter(2, (band.low, band.high), "bandpass", fs=setup.sfreq)
        self.window = np.full(round(WINDOW_S * setup.sfreq), 1 / round(WINDOW_S * setup.sfreq))
        filter_lag = signal.group_delay(self.band_pass, [band.centre], fs=setup.sfreq)[1][0] / setup.sfreq
        super().__init__(setup, band, RULE, lag=filter_lag + WINDOW_S / 2)

        # Both filters keep their state, so that it does not matter where one chunk ends and the next begins.
        self.band_state = np.zeros((len(self.band_pass[0]) - 1, setup.n_sites))
        self.window_state = np.zeros((len(self.window) - 1, setup.n_sites))
        self.baseline = Baseline(setup.sfreq, setup.n_sites)

    def push(self, chunk):
        in_band, self.band_state = signal.lfilter(*self.band_pass, chunk.signal, axis=0, zi=self.band_state)
        power, self.window_state = signal.lfilter(self.window, 1, in_band**2, axis=0, zi=self.window_state)
        power = np.ascontiguousarray(power, np.float32)
        self.baseline.push(power, chunk, self.setup.searched(chunk.times, self.delay))  # divides it in place
        return self.finder.push(chunk.signal, power)


DETECTORS["rms"] = DetectorEntry(f"{__name__}:RmsDetector")

if __name__ == "__main__":
    found = spindlecast.detect(mne.io.read_raw(sys.argv[1]), detector="rms", band="sigma")
    print(found.events[["start", "end", "frequency", "label"]].to_string(index=False))
