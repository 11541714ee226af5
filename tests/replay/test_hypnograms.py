import numpy as np
import pytest

from spindlecast import InputError
from spindlecast.replay.hypnograms import read_hypnogram
from tests.support import DATA, needs_data

NSRR = "".join(
    f"<ScoredEvent><EventConcept>{name}</EventConcept><Start>{start}</Start><Duration>{length}</Duration></ScoredEvent>"
    for name, start, length in [
        ("Wake|0", 0, 30),
        ("Stage 2 sleep|2", 30, 30),
        ("Arousal|Arousal ()", 40, 3),
        ("SRO:Stage4Sleep", 60, 30),
        ("REM sleep|5", 90, 30),
    ]
)
COMPUMEDICS = "".join(f"<SleepStage>{code}</SleepStage>" for code in (0, 2, 4, 5))


@pytest.mark.parametrize(
    ("name", "text", "codes"),
    [
        ("h.txt", "W\nN2\nN3\nR\n", None),
        ("h.txt", "[Hypnogram]\r\nwake\r\n\r\nStage 2\r\ns4\r\nREM", None),
        ("h.txt", "# comment\n0\n2\n3\n4\n", "yasa"),
        ("h.txt", "5.0\n2.0\n0.0\n4.0\n", "5=W,4=R,2=N2,0=N3"),
        ("h.csv", "Epoch;Stage\n1;W\n2;N2\n3;N3\n4;R\n", None),
        ("h.csv", "1,0\n2,2\n3,4\n4,5\n", "1=N1,2=N2,3=N3,4=N3,5=R,0=W"),
        (
            "h.tsv",
            "onset\tduration\ttrial_type\n0\t30\tW\n30\t30,0\tN2\n41\tn/a\tarousal\n90\t30\tR\n60\t30\tN3\n",
            None,
        ),
        ("h.csv", "stage,duration\nW,30\nN2,30\nN3,30\nR,30\n", None),
        ("h.xml", f'<?xml version="1.0" encoding="UTF-8"?><PSGAnnotation>{NSRR}</PSGAnnotation>', None),
        ("h.xml", f"<CMPStudyConfig><EpochLength>30</EpochLength>{COMPUMEDICS}</CMPStudyConfig>", None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_form_gives_the_same_stages(tmp_path, name, text, codes, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    hypnogram = read_hypnogram(tmp_path / name, 30, codes)
    assert hypnogram.stage_at(np.array([0, 29.9, 30, 45, 75, 119, 120])).tolist() == [
        "W",
        "W",
        "N2",
        "N2",
        "N3",
        "R",
        "?",
    ]


@pytest.mark.parametrize(
    ("text", "codes", "words"),
    [
        ("0\n2\n4\n", None, r"numbers its stages \(0, 2, 4\).*--stage-codes"),
        ("0\n2\n7\n", "yasa", r"numbers its stages \(7\)"),
        ("W\nN2\nNx\n", None, "Line 3"),
        ("Nx\nW\nN2\n", None, "Line 1"),
        ("W\n", "0=deep", "cannot take '0=deep'"),
        ("", None, "no sleep stages"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, codes, words):
    (tmp_path / "h.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        read_hypnogram(tmp_path / "h.txt", 30, codes)


@needs_data
@pytest.mark.parametrize(
    ("name", "epoch", "codes", "end"),
    [
        ("hypnograms/SC4001EC-Hypnogram.edf", 30, None, 86400),
        ("hypnograms/yasa_data_full_6hrs_100Hz_hypno_30s.txt", 30, "yasa", 21600),
        ("dreams/Hypnogram_excerpt1.txt", 5, "dreams", 1800),
    ],
)
def test_real_hypnograms(name, epoch, codes, end):
    hypnogram = read_hypnogram(DATA / name, epoch, codes)
    assert hypnogram.end == end and {"W", "N2", "N3"} <= set(hypnogram.stage_at(np.arange(end)))
