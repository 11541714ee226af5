"""`spindlecast check`: what a run would do with an input, and what to change before anyone sleeps."""
