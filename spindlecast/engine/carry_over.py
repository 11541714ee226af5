"""What a pipeline has learnt of the sleeper, as `Baselines` for the next nap or for a checkpoint, and back."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.following import FrequencyFollower
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.engine.chain import ModalityChain
from spindlecast.runs.baselines import Baselines, Medians, lacking_medians, matching_medians
from spindlecast.runs.checkpoint import Learnt, Weights
from spindlecast.sensors.reference import NONE, Reference
from spindlecast.sensors.units import MICROVOLT
from spindlecast.sleep.watch import SleeperWatch
from spindlecast.stimulation.aiming import PhaseAimer


class _Learner(NamedTuple):
    """One baseline of a chain, with the two names under which it is saved."""

    band: str
    wavelet: str
    baseline: Baseline | SlowWaveDetector
    follower: FrequencyFollower | None


def save_baselines(
    chains: Sequence[ModalityChain], watch: SleeperWatch, aimer: PhaseAimer | None, reference: Reference
) -> Baselines:
    backgrounds = [chain.background.saved(chain.modality) for chain in chains if chain.background]
    predictors = [predictor.saved() for predictor in aimer.predictors] if aimer else []
    return Baselines.model_construct(
        searches=tuple(_medians(chain, learner) for chain in chains for learner in _learners(chain)),
        wake=watch.wake_levels(),
        backgrounds=tuple(filter(None, backgrounds)),
        slow_waves=tuple(_medians(chain, _slow_waves(chain)) for chain in chains),
        predictors=tuple(filter(None, predictors)),
        reference=_words(reference),
    )


def assume_baselines(
    saved: Baselines, chains: Sequence[ModalityChain], watch: SleeperWatch, aimer: PhaseAimer | None,
    reference: Reference,
) -> Finding | None:  # fmt: skip
    """Start from an earlier nap. Gives a finding if any of it cannot serve."""
    if saved.reference != _words(reference):
        for chain in chains:
            if chain.has_matrix or chain.modality == "meg":
                _assume(saved, chain)
        cause = (
            f"The baseline is of EEG that was {saved.reference or Reference().words}, and this run's is "
            f"{reference.words}. What depends on the reference warms up anew."
        )
        return Finding("baseline", cause, "This run's own baseline will serve the next.")
    causes = [words for chain in chains if (words := _assume(saved, chain))]
    for chain in chains:
        with suppress(InputError):  # a baseline without slow waves still serves the spindles
            chain.slow_waves.assume(matching_medians(saved.slow_waves, _medians(chain, _slow_waves(chain))).medians)
    watch.assume(saved)
    if aimer:
        for predictor in aimer.predictors:
            predictor.assume(saved.predictors)
    return Finding("baseline", " ".join(causes), "Its own baseline will serve the next.") if causes else None


def save_weights(chains: Sequence[ModalityChain]) -> tuple[Weights, ...]:
    """In the order of the searches of `save_baselines`."""
    baselines = (learner.baseline for chain in chains for learner in _learners(chain))
    pairs = (baseline.weights for baseline in baselines if isinstance(baseline, Baseline))
    return tuple(Weights.model_construct(counts=tuple(counts), uppers=tuple(uppers)) for counts, uppers in pairs)


def take_up_baselines(
    learnt: Learnt, chains: Sequence[ModalityChain], watch: SleeperWatch, aimer: PhaseAimer | None
) -> None:
    """Go on within one nap, where the medians keep their weight. What had not warmed up begins anew."""
    saved = learnt.baselines
    weights = {_key(medians): found for medians, found in zip(saved.searches, learnt.weights, strict=False)}
    for chain in chains:
        if chain.background:
            chain.background.assume(saved, chain.modality)
        for learner in (*_learners(chain), _slow_waves(chain)):
            with suppress(InputError):
                found = matching_medians((*saved.searches, *saved.slow_waves), _medians(chain, learner))
                _give(found, learner)
                weight = weights.get(_key(found))
                is_whole = weight and len(weight.counts) == len(weight.uppers) == len(found.sites)
                if weight and is_whole and isinstance(learner.baseline, Baseline):
                    learner.baseline.refill(weight.counts, weight.uppers)
    watch.assume(saved)
    for predictor in aimer.predictors if aimer else ():
        predictor.assume(saved.predictors)


def _key(medians: Medians) -> tuple[str, str, str]:
    return medians.modality, medians.band, medians.wavelet


def _give(found: Medians, learner: _Learner) -> None:
    learner.baseline.assume(found.medians)
    if learner.follower and found.frequency:
        learner.follower.assume(found.frequency)


def _words(reference: Reference) -> str | None:
    return None if reference.scheme == NONE else reference.words


def _assume(saved: Baselines, chain: ModalityChain) -> str | None:
    learners = list(_learners(chain))
    wanted = [_medians(chain, learner) for learner in learners]
    if chain.background:
        chain.background.assume(saved, chain.modality)
    if chain.weighs_evidence and (lacking := lacking_medians(saved, wanted)):
        return (
            f"The baseline was made for other bands or another detector, and has no {chain.modality} for the "
            f"wavelet {lacking.band}. This run warms up anew."
        )
    for learner, medians in zip(learners, wanted, strict=True):
        _give(saved.like(medians), learner)
    return None


def _learners(chain: ModalityChain) -> Iterator[_Learner]:
    for band_power in chain.band_powers:
        tuning = band_power.tuning
        yield _Learner(tuning.wavelet.name, tuning.kind, band_power.baseline, band_power.follower)
    for detector in chain.detectors:
        if detector.baseline:
            yield _Learner(detector.bands[0].name, chain.detector_name, detector.baseline, None)


def _slow_waves(chain: ModalityChain) -> _Learner:
    return _Learner("slow_wave", "envelope", chain.slow_waves, None)


def _medians(chain: ModalityChain, learner: _Learner) -> Medians:
    sites = learner.baseline.sites if isinstance(learner.baseline, SlowWaveDetector) else chain.sites
    return Medians.model_construct(
        modality=chain.modality,
        band=learner.band,
        wavelet=learner.wavelet,
        sensors=chain.ch_names,
        sites=tuple(sites.names),
        unit=",".join(sorted(set(chain.units))) if sites is chain.sites else MICROVOLT.name,
        medians=tuple(learner.baseline.medians),
        frequency=learner.follower.frequency if learner.follower else None,
    )
