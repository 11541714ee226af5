"""A paragraph on the run's methods, to be pasted into a paper."""

from collections.abc import Iterator

from spindlecast.analysis.confirmation import confirmation_words
from spindlecast.base.catalogue import is_offline
from spindlecast.base.settings import LONGEST_S
from spindlecast.inverse.picture import TITLES
from spindlecast.report import citations
from spindlecast.report.citations import Citation
from spindlecast.report.parts import Items, Note, Part
from spindlecast.report.study import Study
from spindlecast.sleep.scoring import GATE
from spindlecast.stimulation.dealing import Condition
from spindlecast.stimulation.protocol import Protocol

DETECTOR_WORDS: dict[str, tuple[str, Citation | None]] = {
    "unified": (
        "with causal wavelets, whose power was compared with its running median and weighted by its share of the "
        "broadband power",
        None,
    ),
    "rhythm": (
        "with a causal wavelet, by its power over the running median and its share of the broadband power",
        None,
    ),
    "mylonas": (
        "where the power of a causal wavelet stayed above 9 times its running median for 0.4 s",
        citations.MYLONAS,
    ),
    "mylonas-offline": ("where Morlet wavelet power stayed above 9 times its median for 0.4 s", citations.MYLONAS),
    "piantoni": ("where the envelope passed its mean by 3 SD, and by 1 SD for 0.5 to 2 s", citations.PIANTONI),
    "dehghani": ("as the moments at which the power of many channels peaked together", citations.DEHGHANI),
    "matching-pursuit": ("as Gabor atoms of 0.5 to 2 s, by matching pursuit", citations.SOUZA),
}


def paragraph(study: Study) -> Iterator[Part]:
    cited: list[Citation] = []
    sentences = [*_detection(study, cited), *_sleep(study, cited), *_head(study, cited)]
    if study.slow_waves.size or study.events["coupled"].notna().any():
        sentences.append(
            "A spindle counted as coupled if its envelope peaked within 90 degrees of the positive peak of the 0.5-2 "
            "Hz signal, while that was at least 1.5 times its median size."
        )
    if study.staging.n_by_person:
        sentences.append(f"A person scored {study.staging.n_by_person} epoch(s) anew.")
    if study.counted.review_words:
        sentences.append(study.counted.review_words)
    if study.triggers["status"].isin(["sent", "sham", "hidden"]).any():
        sentences += _stimulation(study.options.protocol, study.is_live)
        if study.is_live and study.triggers["status"].eq("sent").any():
            sentences.append(confirmation_words(study.triggers, study.stimuli))
    yield " ".join(sentences)
    if cited:
        yield Items([citation.reference for citation in dict.fromkeys(cited)])
    yield Note("The file run.json holds every setting. If you use a published analysis above, cite its method too.")


def _detection(study: Study, cited: list[Citation]) -> Iterator[str]:
    options, run = study.options, study.run
    how, citation = DETECTOR_WORDS.get(options.detector, ("", None))
    if citation:
        cited.append(citation)
        how += f" ({citation.short})"
    sensors = " and ".join(
        f"{len(searched['sensors'])} {TITLES[modality]} channel{'s' * (len(searched['sensors']) > 1)}"
        for modality, searched in run["modalities"].items()
    )
    when = (
        "in real time"
        if study.is_live
        else "offline"
        if is_offline(options.detector)
        else "after the recording, by a causal method,"
    )
    yield (
        f'Sleep spindles were detected {when} with spindlecast {run["version"]} (detector "{options.detector}"), in '
        f"{sensors} sampled at {run['input']['sfreq']:g} Hz."
    )
    yield from _signal(study)
    classes = " and ".join(f"{band} spindles ({study.band_words(band)})" for band in study.bands)
    yield f"{classes[0].upper()}{classes[1:]} were found {how}".strip() + "."
    if options.longest != LONGEST_S:
        yield f"A spindle could last up to {options.longest:g} s."
    if options.threshold:
        yield f"Only detections with a strength of at least {options.threshold:g} were kept."
    if options.follow:
        yield "The search followed the sleeper's own spindle frequency."
    if options.baseline:
        yield "The first thresholds came from an earlier recording."
    if len(run["sites"]) > 1:
        yield f"Detections that overlapped across {study.site_word}s were counted as one spindle."


def _signal(study: Study) -> Iterator[str]:
    reference, kinds = study.run.get("reference"), {found.kind: found for found in study.findings or ()}
    if reference and set(study.modalities) != {"meg"}:
        is_derived = reference["scheme"] != "none"
        words = reference["words"] if is_derived else "analysed with the reference that it was stored with"
        use = "For staging and slow waves, the" if is_derived and study.has_sources else "The"
        if is_derived or reference["inverted"] or not study.has_sources:
            yield f"{use} EEG was {words}{', and its polarity was inverted' * reference['inverted']}."
    if "heartbeat" in kinds and kinds["heartbeat"].level == "note":
        yield "The cardiac artefact was removed by regression on the ECG."
    if "gain" in kinds:
        yield "A change of gain during the recording was estimated from the signal, and undone."
    if "spikes" in kinds:
        yield "Detections that coincided with sharp transients were rejected."
    if len(study.artefacts.spans):
        blank = study.options.protocol.blank
        yield f"The {blank:g} s after each stimulus and sham, and detections that overlapped them, were left out."


def _sleep(study: Study, cited: list[Citation]) -> Iterator[str]:
    options, staging = study.options, study.staging
    if staging.source == "model":
        stager = next((name for name in staging.scorers if name != GATE), None)
        if stager == "yasa":
            cited.append(citations.YASA)
        model = f"YASA's classifier ({citations.YASA.short})" if stager == "yasa" else f"the stager {stager}"
        yield (
            "Sleep stages were scored by a model, in epochs of 30 s and from the past signal alone: by "
            f"{f'{model} together with ' * bool(stager)}spindlecast's spectral sleep gate."
        )
    if options.hypnogram:
        which = f"epochs scored as {' or '.join(options.stages)}"
    elif staging.source == "model" and options.gate and options.heeds_stages:
        which = f"the time that this model took for {' or '.join(options.stages)}"
    elif options.gate:
        which = "the time that an automatic spectral classifier took for NREM sleep"
    else:
        which = "the whole recording, regardless of sleep stage"
    yield (
        f"The search covered {which}. After automatic rejection of artefacts, {study.run['time']['judged'] / 60:.1f} "
        f"of {study.duration / 60:.1f} min were analysed, and densities refer to that time."
    )
    if study.controls["action"].eq("stage").any():
        yield "For part of the time, the operator set the sleep stage."


def _head(study: Study, cited: list[Citation]) -> Iterator[str]:
    if study.has_sources:
        cited.append(citations.MNE)
        yield (
            f"Before detection, the signals were projected onto {len(study.run['sites'])} cortical regions by a linear "
            f"inverse operator ({study.run['head']}) made with MNE-Python ({citations.MNE.short})."
        )
        is_learnt = study.options.learns_filters and "spatial_filters" in study.run["settings"]
        if is_learnt and study.modality != "both":
            yield "Their power was measured through spatial filters adapted to the sleeper's background covariance."
        if study.events["width"].notna().any():
            prior = ", with a prior that favours superficial ones" * bool(study.events["lobe"].notna().any())
            yield f"Each spindle was located by fitting cortical patches to the background-whitened sensor data{prior}."
        if study.triggers["target_probability"].notna().any():
            least = study.options.protocol.target_probability
            yield f"A trigger required a posterior probability of {least:g} that the source lay in the target."
    elif study.run["head"]:
        yield "Each contact was named after the nearest cortical region."


def _stimulation(protocol: Protocol, is_live: bool) -> Iterator[str]:
    offer = f"on {protocol.trigger_on.replace('_', ' ')}s (with the sensitivity set to {protocol.sensitivity:g})"
    if protocol.trough:
        offer = f"on slow waves whose trough passed {protocol.trough:g} µV (0.25-4 Hz)"
    elif protocol.interval:
        offer = f"every {protocol.interval:g} s" + f" (jittered by up to {protocol.jitter:g} s)" * bool(protocol.jitter)
    aim = "" if protocol.conditions else _aim(protocol, protocol.dealt[0])
    yield (
        f"Triggers were {'sent' if is_live else 'simulated'} {offer}{aim}, at least {protocol.refractory:g} s apart "
        f"and at most {protocol.per_minute} a minute."
    )
    if protocol.conditions:
        named = "; ".join(condition.name + _aim(protocol, condition) for condition in protocol.dealt)
        yield f"Conditions were dealt in shuffled, balanced rounds: {named}."
    if protocol.stable_sleep:
        yield f"Stimulation needed {protocol.stable_sleep:g} s of stable sleep, at first and after each arousal."
    if protocol.stimuli_a_trial > 1:
        trial = "pairs" if protocol.pair else f"blocks of up to {protocol.burst}"
        pace = f"{protocol.spacing:g} s apart" if protocol.spacing else "on successive waves"
        yield f"Stimuli came in {trial} {pace}, with a pause of {protocol.pause:g} s after each."
    if protocol.alternate:
        yield "Each was followed by one of shams."
    if protocol.on:
        yield f"Blocks of {protocol.on:g} s with stimuli alternated with {protocol.off:g} s of shams."
    if any(shares := dict.fromkeys(condition.sham or 0 for condition in protocol.dealt)):
        blind = ", to which the operator was blind" * protocol.blind
        yield f"Of the trials, {' or '.join(f'{100 * share:g}' for share in shares)} % were shams{blind}."
    if protocol.cued:
        balance = f", balanced on {protocol.balance_on}" * bool(protocol.balance_on)
        yield f"Of {len(protocol.items)} items, {100 * protocol.cued:g} % were drawn to be cued{balance}."
    if protocol.all_cues:
        yield f"{'The' if protocol.cued else len(protocol.all_cues)} cues were dealt in shuffled, balanced rounds."
    if volume := protocol.volume:
        yield (
            f"The sound began {abs(volume.start):g} dB below its ceiling, rose by {volume.step:g} dB after every "
            f"{volume.every} trial(s), and fell by {volume.fall:g} dB after an arousal."
        )


def _aim(protocol: Protocol, condition: Condition) -> str:
    target = f" at {', '.join(condition.target)}" if condition.target else ""
    if condition.phase is not None:
        return f"{target}, aimed at a phase of {condition.phase:g} degrees (0 is the positive peak)"
    after = "spindle's end" if protocol.rhythm == "spindle" else "trough"
    return target if condition.delay is None else f"{target}, {condition.delay:g} s after the {after}"
