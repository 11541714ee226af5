from benchmarks.accuracy import measure
from tests.support import DATA, needs_data


@needs_data
def test_the_targets_on_real_sleep_eeg():
    results = measure(DATA / "dreams")
    assert results["mylonas", "experts"]["F1"] >= 0.65
    assert results["mylonas", "mylonas-offline"]["F1"] >= 0.90
