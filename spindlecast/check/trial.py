"""Takes the signal through a pipeline, for the findings that a run would have, and says what could not be judged."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from spindlecast.base.block import Block
from spindlecast.base.catalogue import DEFAULT_DETECTOR, is_offline
from spindlecast.base.errors import listed
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.settings import Settings
from spindlecast.config.assembly import InputPlan, assemble
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import Pipeline
from spindlecast.preprocessing.conditioning import MAINS_HZ
from spindlecast.preprocessing.gain import SIDE_S
from spindlecast.preprocessing.low_pass import LEAST_RATE_HZ
from spindlecast.preprocessing.screening import FEWEST, FEWEST_FOR_BRIDGES
from spindlecast.sleep.review import FIRST_LOOKS_S, POLARITY_LOOKS, SWEATY_LOOKS
from spindlecast.sleep.spectra import KEPT_S
from spindlecast.stimulation.protocol import Protocol


def tried(plan: InputPlan, options: Options, hypnogram: Hypnogram | None, blocks: Iterable[Block]) -> Pipeline:
    """The pipeline at the end of these blocks. No head is built for it, and no event is located."""
    changes = {"protocol": Protocol(), "baseline": None}
    if is_offline(options.detector):
        changes |= Settings(detector=DEFAULT_DETECTOR).model_dump(include={"detector", "band"})
    options = options.model_copy(update=changes)
    pipeline = assemble(replace(plan, from_template=False), options, hypnogram, None, _unsaid, _unsaid)
    for block in blocks:
        pipeline.push_promptly(block)
    pipeline.finish()
    return pipeline


def beyond_judgement(pipeline: Pipeline) -> Iterator[str]:
    """What this signal could not have shown."""
    seconds, sfreq = pipeline.seconds, pipeline.info["sfreq"]
    sound = pipeline.time - seconds["gap"] - seconds["bad_signal"]
    needs = {"a low-pass filter": min(FIRST_LOOKS_S), "sweat": SWEATY_LOOKS * KEPT_S + 1, "a heartbeat": 2 * KEPT_S + 1}
    needs["a change of gain"] = 2 * SIDE_S
    if lacking := [name for name, least in needs.items() if sound < least]:
        yield f"There is too little good signal to tell {listed(lacking)}. That takes up to {max(needs.values()):g} s."
    if seconds["detecting"] + seconds["warming_up"] < POLARITY_LOOKS * KEPT_S:
        yield (
            "There is too little NREM sleep to tell the polarity, an unstated high-pass, spikes, or spindles that are "
            "too long. A run looks for them once the sleeper sleeps."
        )
    if sfreq < LEAST_RATE_HZ:
        yield f"At {sfreq:g} Hz, a gentle low-pass filter that no header states cannot be told."
    if unseen := [f"{hz:g}" for hz in MAINS_HZ if hz >= 0.48 * sfreq]:
        yield f"At {sfreq:g} Hz, mains of {' or '.join(unseen)} Hz cannot be seen."
    if (n_channels := len(pipeline.ch_names)) < FEWEST_FOR_BRIDGES:
        also = ", or one that is noisy from the start" * (n_channels < FEWEST)
        yield f"There are too few channels to tell bridged electrodes{also}."


def _unsaid(told: object) -> None:
    """The check has its own words for that."""
