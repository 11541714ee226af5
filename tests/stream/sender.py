"""A plain pylsl sender that knows nothing of spindlecast: python sender.py NAME SAMPLES.npz SPEED [FIRST_STAMP]

A FIRST_STAMP that begins with "+" is in seconds from the moment at which it starts to send.

It sends EEG in microvolts and MEG in tesla once a receiver has connected, and stays until its standard input closes.
"""

import sys
import time

import numpy as np
import pylsl

with np.load(sys.argv[2]) as saved:
    samples, labels, sfreq = saved["microvolts"], saved["labels"].tolist(), float(saved["sfreq"])
info = pylsl.StreamInfo(sys.argv[1], "EEG", len(labels), sfreq, samples.dtype.name, "")
channels = info.desc().append_child("channels")
for label in labels:
    channel = channels.append_child("channel")
    channel.append_child_value("label", label)
    channel.append_child_value("unit", "T" if label.startswith("MEG") else "microvolts")
    channel.append_child_value("type", "MEG" if label.startswith("MEG") else "EEG")
outlet = pylsl.StreamOutlet(info)
print("up", flush=True)

if outlet.wait_for_consumers(120):
    start, step = time.monotonic(), round(sfreq / 10)
    first = float((given := [*sys.argv, "+0"][4]).removeprefix("+")) + pylsl.local_clock() * given.startswith("+")
    for index in range(0, len(samples), step):
        chunk = samples[index : index + step]
        time.sleep(max(start + (index + step) / sfreq / float(sys.argv[3]) - time.monotonic(), 0))
        outlet.push_chunk(chunk, first + (index + len(chunk) - 1) / sfreq)
    print(first, flush=True)
sys.stdin.read()
