"""Input from files: recordings, hypnograms and marks."""
