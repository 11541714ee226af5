"""The sleep stages, and the ways in which they are spelt."""

import re

STAGES = ("W", "N1", "N2", "N3", "R")
NREM = ("N2", "N3")  # the stages with spindles and slow waves
UNSCORED = "?"

# What is left of a name without the words for "sleep" and "stage", in English and in German.
_SPELLINGS = {
    "W": "w wk wake awake waking wakefulness wakestate s0 wach wachen wachzustand wachheit wachphase",
    "N1": "n1 s1 nrem1 nonrem1 nr1",
    "N2": "n2 s2 nrem2 nonrem2 nr2 nrem nonrem nr",  # the NREM of rodents is not divided
    "N3": "n3 n4 s3 s4 s34 n34 nrem3 nrem4 nonrem3 nonrem4 nr3 nr4 sws",
    "R": "r rem remphase",
    UNSCORED: "? u unscored notscored unstaged unknown undefined missing na m mt movement movementtime a art artifact "
    "artefact artefakt bewegung bewegungszeit unbekannt undefiniert unbewertet nichtbewertet ungescort",
}
_STAGE_OF = {spelling: stage for stage, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# Without those words, these would be something else: a slow wave, or one movement of the eyes.
_WHOLE_NAMES = {
    "slowwavesleep": "N3",
    "deepsleep": "N3",
    "tiefschlaf": "N3",
    "traumschlaf": "R",
    "paradoxicalsleep": "R",
}
_AFTER_STAGE = {"i": "s1", "ii": "s2", "iii": "s3", "iv": "s4", "n": "nrem", "no": "?"}
_STAGE_WORD = re.compile("stage|stadium")


def stage_named(text: str) -> str | None:
    """The stage that a name such as "n2", "Stadium 2" or "Stage 2 sleep|2" means; None for any other text.

    A bare number is no name, because scoring systems number the stages differently.
    """
    name = text.lower().split("|")[0].strip()
    name = re.sub(r"^(stage_\d_sleep|rem_sleep|wake|unscored|movement)_\d$", r"\1", name)  # Luna writes _ for the |
    words = re.sub(r"^s[dr]o:|[^a-z0-9?]", "", name)  # the prefixes are those of NSRR's ontologies
    if name.startswith("sro:") or re.search("sleep|stage", words):
        words = words.replace("rapideyemovement", "rem")
    core = re.sub("sleep|schlaf", "", _STAGE_WORD.sub("", words))
    if _STAGE_WORD.search(words):
        core = f"s{core}" if core.isdigit() else _AFTER_STAGE.get(core, core)
    return _WHOLE_NAMES.get(words) or _STAGE_OF.get(re.sub(r"^(?:non|n)rem(?=[ns]\d)", "", core))
