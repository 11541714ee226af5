"""From options and an input's channels to a pipeline. Live runs, replays and `detect` all come through here."""

from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.errors import listed
from spindlecast.inverse.heads import choose_head
from spindlecast.options import Options
from spindlecast.pipeline import Pipeline, check_rate
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.sensors.choice import Say
from spindlecast.stages import Hypnogram


def load_hypnogram(options: Options) -> Hypnogram | None:
    return read_hypnogram(options.hypnogram, options.epoch, options.stage_codes) if options.hypnogram else None


def assemble(
    info: mne.Info,
    sensors: Sequence[str],
    options: Options,
    hypnogram: Hypnogram | None,
    duration: float | None,
    say: Say,
    progress: Say,
) -> Pipeline:
    """say: takes what the user should know about this run. progress: takes word of slow steps."""
    check_rate(info, options)
    head = choose_head(info, sensors, options.head, options.annotation, say, progress)
    if head:
        say(f"Searching {len(head.regions)} cortical regions, from {len(head.ch_names)} sensors and {head.source}.")
    else:
        say(f"Searching the sensors: {listed(sensors)}.")

    if hypnogram is None:
        say("No hypnogram: all signal is searched as if it were sleep. In wake, alpha can pass for slow spindles.")
    else:
        if duration is not None and abs(hypnogram.end - duration) > options.epoch:
            say(
                f"The hypnogram ends at {hypnogram.end:g} s and the recording at {duration:g} s. "
                "Unscored time is not searched. Check --epoch, and that both begin together."
            )
        if not np.isin(hypnogram.stage_at(np.arange(0.5, min(hypnogram.end, 1e6))), options.stages).any():
            say(f"The hypnogram has no {' or '.join(options.stages)}, so nothing is searched. Check --stages.")
    return Pipeline(info, options, head=head, channels=None if head else sensors, hypnogram=hypnogram)
