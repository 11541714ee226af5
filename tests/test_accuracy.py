from benchmarks.accuracy import causal_against_offline, measure
from tests.support import DATA, needs_data

DREAMS = DATA / "dreams"


@needs_data
def test_the_papers_rule_on_real_sleep_eeg():
    assert measure(DREAMS, "mylonas, fast")["F1"] >= 0.65 and causal_against_offline(DREAMS) >= 0.90


@needs_data
def test_spindles_and_triggers_on_real_sleep_eeg():
    scored, gated = measure(DREAMS, "rhythm"), measure(DREAMS, "rhythm, sleep gate")
    assert scored["F1"] >= 0.72 and scored["trigger F1"] >= 0.65 and scored["delay"] <= 0.52
    assert gated["in wake"] <= 0.3 and gated["trigger F1"] >= scored["trigger F1"] - 0.05
    assert all(measure(DREAMS, f"--phase {phase} --latency 0.02")["phase error"] <= 25 for phase in (0, 180))
