"""The sleep stages, and the ways in which they are spelt."""

import re

STAGES = ("W", "N1", "N2", "N3", "R")
NREM = ("N2", "N3")  # the stages with spindles and slow waves
UNSCORED = "?"

_SPELLINGS = {
    "W": "w wk wach wake awake wakefulness s0",
    "N1": "n1 s1 nrem1 nonrem1 nr1",
    "N2": "n2 s2 nrem2 nonrem2 nr2 nrem nonrem",  # the NREM of rodents is not divided
    "N3": "n3 n4 s3 s4 nrem3 nrem4 nonrem3 nonrem4 nr3 nr4 sws",
    "R": "r rem",
    UNSCORED: "? u unscored unknown undefined na m mt movement movementtime a art artifact artefact",
}
_STAGE_OF = {spelling: stage for stage, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def stage_named(text: str) -> str | None:
    """The stage that a name such as "n2", "Sleep stage 2" or "Stage 2 sleep|2" means; None for any other text.

    A bare number is no name, because scoring systems number the stages differently.
    """
    words = re.sub(r"[^a-z0-9?]", "", text.lower().split("|")[0].removeprefix("sro:"))
    core = words.replace("sleep", "").replace("stage", "")
    return _STAGE_OF.get(f"s{core}" if core.isdigit() and "stage" in words else core)
