"""Sleep stages in the forms that a Python program has them in, YASA's among them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from spindlecast.base.errors import InputError, listed
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import UNSCORED, stage_named
from spindlecast.base.textfile import to_number
from spindlecast.config.options import Options
from spindlecast.replay.scored.legends import code_of, parse_codes
from spindlecast.replay.scored.model import Extent
from spindlecast.sensors.choice import Say

FAR_TOO_LONG = 10  # times the recording
YASA_WORDS = {"UNS": UNSCORED, "ART": UNSCORED}


def hypnogram_from(given: Any, options: Options, recording: Extent, sfreq: float, say: Say) -> Hypnogram:
    """given: a `Hypnogram`, a `yasa.Hypnogram`, or names or numbers for each epoch or sample."""
    if isinstance(given, Hypnogram):
        if options.hypnogram_offset:
            raise InputError("A Hypnogram has its own onsets. Add the offset to those, and leave hypnogram_offset out.")
        return given
    if hasattr(given, "hypno") and hasattr(given, "n_stages"):  # to import YASA for its class would take 9 s
        return _from_yasa(given, options, recording, say)
    if (
        not isinstance(given, Iterable)
        or (values := np.asarray(list(given) if iter(given) is given else given)).ndim != 1
    ):
        raise InputError(
            f"The hypnogram cannot be a {type(given).__name__} of that shape. Give one stage for each epoch."
        )
    duration, are_numbers = recording.duration or 0.0, values.dtype.kind in "iuf"
    slack = min(2 * options.epoch, duration / 2) if are_numbers else 1 / sfreq  # YASA's are often of whole epochs
    epoch = 1 / sfreq if len(values) > 1 and abs(len(values) / sfreq - duration) < slack else options.epoch
    if are_numbers and len(values) * epoch > FAR_TOO_LONG * (duration + options.epoch):
        raise InputError(
            f"The hypnogram has {len(values)} stages, which fit neither the recording's samples nor its epochs of "
            f"{options.epoch:g} s. Give the seconds that each lasts as epoch."
        )
    numbers, kinds = pd.factorize(values, use_na_sentinel=False)
    stages = _named([str(kind) for kind in kinds], options.stage_codes, say)
    return _merged(np.array(stages, object)[numbers], epoch, options.hypnogram_offset)


def _named(kinds: list[str], stage_codes: str | None, say: Say) -> list[str]:
    codes = parse_codes(stage_codes)
    numbers = [kind for kind in kinds if to_number(kind) is not None and kind != "nan"]
    if numbers and not codes:
        codes = parse_codes("yasa")
        say("The hypnogram's numbers are read as YASA's: 0 wake, 1 to 3 NREM, 4 REM. For others, give stage_codes.")
    if unknown := [kind for kind in numbers if code_of(kind) not in codes]:
        known = "your stage_codes" if stage_codes else "YASA's"
        raise InputError(
            f"The hypnogram has the number {listed(unknown)}, which is none of {known}. "
            'Give each number\'s meaning with stage_codes, as in {5: "W", 2: "N2"}.'
        )
    words = YASA_WORDS | {"NAN": UNSCORED}
    return [codes.get(code_of(kind)) or words.get(kind.upper(), kind) for kind in kinds]


def _from_yasa(given: Any, options: Options, recording: Extent, say: Say) -> Hypnogram:
    stages = [YASA_WORDS.get(stage, stage) for stage in given.hypno.astype(str)]
    if coarse := sorted(stage for stage in set(stages) if not stage_named(stage)):
        raise InputError(
            f"The hypnogram has {listed(coarse)}, which does not tell N2 from other sleep. Give five stages."
        )
    if "NREM" in stages:
        say("The hypnogram does not divide NREM, so all of it counts as N2.")
    offset = options.hypnogram_offset
    if given.start is not None and "hypnogram_offset" not in options.model_fields_set:
        offset = _offset_by_clock(given.start, recording, say)
    return _merged(np.array(stages, object), 1 / given.sampling_frequency, offset)


def _offset_by_clock(start: pd.Timestamp, recording: Extent, say: Say) -> float:
    if recording.start is None:
        say("The hypnogram is taken to begin with the first sample, since the recording has no start time.")
        return 0.0
    begun = pd.Timestamp(recording.start)
    if start.tzinfo is None or begun.tzinfo is None:  # both are then the lab's clock
        start, begun = start.tz_localize(None), begun.tz_localize(None)
    if offset := float((start - begun).total_seconds()):
        say(f"The hypnogram begins {offset:g} s after the first sample, by its start. hypnogram_offset overrules that.")
    return offset


def _merged(stages: Any, epoch: float, offset: float) -> Hypnogram:
    starts = np.flatnonzero(np.r_[True, stages[1:] != stages[:-1]][: len(stages)])
    lengths = np.diff(starts, append=len(stages))
    return Hypnogram(zip((offset + starts * epoch).tolist(), (lengths * epoch).tolist(), stages[starts], strict=True))
