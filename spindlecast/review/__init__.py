"""`spindlecast review`: a person's verdicts on a run's events and stages, given on the signal."""
