"""What a `Detection` knows of its recording and its search, beyond its tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spindlecast.base.block import Block
from spindlecast.base.errors import InputError
from spindlecast.config.assembly import InputPlan
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import Pipeline, channels_of
from spindlecast.engine.scoring_traces import derived, whole_traces
from spindlecast.inverse.head import Head
from spindlecast.preprocessing.signals import Signals
from spindlecast.replay.mne_files import from_raw
from spindlecast.report.staging import ShownStages
from spindlecast.sensors.reference import Reference


@dataclass(frozen=True, eq=False)
class SearchedRaw:
    """run: as much of a run.json as a summary reads. info: the raw's, with the channels' true types.

    shape: what the raw was like when it was searched. head: that of the main modality, if it has regions.
    """

    raw: mne.io.BaseRaw
    shape: tuple[object, ...]
    info: mne.Info
    scaled: list[str]
    reference: Reference
    options: Options
    run: dict[str, Any]
    staging: ShownStages
    head: Head | None

    @classmethod
    def of(
        cls, raw: mne.io.BaseRaw, plan: InputPlan, options: Options, pipeline: Pipeline, staging: ShownStages
    ) -> "SearchedRaw":
        reference, seconds = channels_of(pipeline).reference, pipeline.seconds
        run = {
            "settings": options.model_dump(mode="json"),
            "time": {"total": pipeline.time, "judged": seconds.pop("detecting"), "not_judged": seconds},
            "head": pipeline.heads[0].source if pipeline.heads else None,
            "reference": reference.record(),
            "modalities": {
                modality: {"sensors": list(pipeline.modalities[modality]), "site_judged": judged}
                for modality, judged in pipeline.judged.items()
            },
            "sites": list(pipeline.sites),
            "site_units": list(pipeline.units),
        }
        heads = sorted(pipeline.heads, key=lambda head: head.modality != "both")
        return cls(
            raw, _shape_of(raw), plan.info, plan.scaled, reference, options, run, staging, next(iter(heads), None)
        )

    @property
    def name(self) -> str | None:
        """Of the raw's file."""
        return next((str(Path(path)) for path in self.raw.filenames if path), None)

    def signals(self, channels: Sequence[str], until: float = np.inf) -> Signals:
        """Referenced as they were searched, in µV or fT, and filtered to 0.3-35 Hz. until: seconds."""
        if _shape_of(self.raw) != self.shape:
            raise InputError("The recording has been cropped, resampled or picked since detect. Call detect again.")
        n_read = 0

        def is_wanted(block: Block) -> bool:
            nonlocal n_read
            start, n_read = n_read, n_read + block.gap + block.data.shape[1]
            return bool(start <= until * self.info["sfreq"])

        blocks = from_raw(self.raw).blocks(self.info, self.scaled, self.options.unit, lambda told: None)
        traces = [derived(name, self.info, self.reference) for name in channels]
        return whole_traces(traces, self.info, takewhile(is_wanted, blocks))


def _shape_of(raw: mne.io.BaseRaw) -> tuple[object, ...]:
    return raw.first_samp, raw.n_times, raw.info["sfreq"], tuple(raw.ch_names)
