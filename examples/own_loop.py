"""Drive the pipeline from a loop of your own: python examples/own_loop.py nap.fif"""

import sys

import mne

from spindlecast import Event, Onset, Pipeline, Settings, template_head

raw = mne.io.read_raw(sys.argv[1])
pipeline = Pipeline(raw.info, Settings(band=("fast",)), head=template_head(raw.info))
pipeline.compile()

step = round(0.1 * raw.info["sfreq"])
for start in range(0, raw.n_times, step):
    for message in pipeline.push(raw.get_data(start=start, stop=start + step)):
        if isinstance(message, Onset):
            print(f"{message.time:8.2f} s  {message.id} begins near {message.label}")
        elif isinstance(message, Event):
            print(f"{message.time:8.2f} s  {message.id} was at {message.label}, in {message.extent} regions")
