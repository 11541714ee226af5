"""The detectors that need the whole recording, and so cannot trigger."""
