import json
from pathlib import Path

import numpy as np
import pytest

from spindlecast.analysis.scoring import match
from tests.support import ROOT

RUN = ROOT / "tests" / "samples" / "run-1"  # spindles of 1.2 s at 36, 42, 48 and 54 s; judged from 29.9 to 60 s


def test_matches_are_one_to_one_at_a_fifth_of_the_union():
    found, marks = np.array([[0, 1], [0.2, 1.2], [5, 6], [10, 11]]), np.array([[0.2, 1.2], [5.7, 6.7], [10.6, 11.6]])
    assert match(found, marks) == [(1, 0), (3, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "[scorer 1]\n10 1.0\n36 1.2\n39 1\n42 1.2\n48 1.2\n70 1\n",
        "Marks\n\nNo;End (s);Start (s)\n1;11,0;10\n2;37,2;36\n3;40;39\n4;43,2;42\n5;49,2;48\n6;71;70\n",
    ],
)
def test_only_judged_time_counts(cli, text):
    Path("marks.txt").write_text(text)
    score = json.loads(cli("score", RUN, "marks.txt", "--json").out)
    assert [score[name] for name in ("found", "marks", "matches", "unjudged_marks", "f1")] == [4, 4, 3, 2, 0.75]
    assert 0.6 < score["delay"] < 1.0


def test_a_run_agrees_with_itself(cli):
    assert "F1         1.000" in cli("score", RUN, RUN, "--table", "events").out


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("36 1\n42 -1\n", [], "Line 2"),
        ("onset,duration\nn/a,1\n42,1\n", [], "Line 2"),
        ("words\n", [], "no marks"),
        ("36 1\n", ["--band", "slow"], "did not search"),
    ],
)
def test_bad_marks_are_refused(cli, text, options, words):
    Path("marks.txt").write_text(text)
    assert words in cli("score", RUN, "marks.txt", *options, expect=2).err
