from pathlib import Path

import pytest

from spindlecast import InputError, Settings
from spindlecast.config.loading import load_options
from tests.support import ROOT


def test_a_config_of_format_1_opens_and_a_flag_wins():
    path = ROOT / "tests" / "samples" / "config-1.toml"
    options = load_options(path, {"bed": "bed3", "band": [], "epoch": None})
    later = {
        "hypnogram_clock",
        "allow",
        "follow",
        "gate",
        "gate_rule",
        "hypnogram_offset",
        "markers",
        "monitor",
        "names",
        "protocol",
        "record",
        "rules",
        "stager",
        "trust_hypnogram",
        "split",
        "traces",
        "reference",
        "invert",
        "longest",
        "spatial_filters",
        "marker_stream",
    }
    assert options.model_dump(exclude_none=True, exclude=later) == {
        "stream": ("amp",),
        "wait": 60,
        "duration": 5400,
        "channels": ("C3", "C4"),
        "modality": ("eeg",),
        "sfreq": 256,
        "unit": "uV",
        "band": ("fast", "11-16"),
        "detector": "mylonas",
        "head": "none",
        "hypnogram": path.parent / "stages.txt",
        "epoch": 20,
        "stages": ("N2",),
        "stage_codes": "0=W,2=N2",
        "out": path.parent / "runs" / "first",
        "broker": "mqtt://127.0.0.1:1883",
        "bed": "bed3",
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("bands = 'fast'", "no setting 'bands'.*band, baseline"),
        ("band = 'quick'", "'quick' is not a band"),
        ("band = '15-12'", "lower edge first"),
        ("epoch = -1", "epoch cannot be -1"),
        ("epoch = nan", "epoch cannot be nan"),
        ("stages = 'N5'", "choose from W"),
        ("detector = 'best'", "mylonas"),
        ("band = fast", "not TOML.*line 1"),
        ("format = 2", "Upgrade"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, words):
    Path(tmp_path, "c.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_options(tmp_path / "c.toml", {})


def test_bands_are_named_one_way():
    assert Settings(band=["FAST,slow", "11.0 - 16", "fast"]).band == ("fast", "slow", "11-16")
