"""What calls for caution with one recording of a cohort, whose replay has had no terminal to say it at."""

import re
from collections.abc import Iterator

import pandas as pd

from spindlecast.analysis.counting import Counted
from spindlecast.analysis.summary import ALL

FEWEST_MINUTES, LEAST_SHARE = 5.0, 0.5  # of N2 that is analysed
DAMAGE = re.compile("is not as long as its header says|is damaged|cut off or damaged")  # in the readers' notes


def cautions_of(counted: Counted, summary: pd.DataFrame) -> Iterator[str]:
    run = counted.run
    yield from (note for note in run["notes"] if DAMAGE.search(note))
    yield from (finding["cause"] for finding in run.get("findings", ()) if finding["level"] == "warning")
    if counted.n_unused:
        yield counted.review_words
    in_n2 = summary.loc[summary["stage"].eq("N2") & summary["site"].eq(ALL), ["minutes", "scored_minutes"]]
    analysed, scored = in_n2.max()
    if summary["staged_by"].eq("none").all():
        yield "Its stages are not known, so it has only the stage all. Replay it with a hypnogram, or --hypnogram auto."
    elif scored == 0:
        yield "No N2 was scored, so it has no density there."
    elif analysed < max(FEWEST_MINUTES, LEAST_SHARE * scored):
        yield f"Its density in N2 rests on {analysed:.1f} analysed of {scored:.1f} scored min."
