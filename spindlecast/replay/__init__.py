"""Input from files: recordings, hypnograms, marks, and simulated naps."""
