"""YASA's sleep-stage classifier (Vallat and Walker 2021), run on the past alone."""
