"""From flags and config files to a pipeline, and what a replay takes from an earlier run."""
