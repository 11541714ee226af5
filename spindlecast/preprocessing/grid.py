"""The counts of samples at which the pipeline learns.

Nothing is learnt at the edge of a block, or the results would depend on how the input was cut. Baselines and the sleep
gate learn at each step of a grid, ten times a second. All else learns at whole seconds of it.
"""

GRID_HZ = 10.0  # power is smoothed over 0.1 s, so denser samples would add little
STEPS_A_SECOND = 10
CHUNK_S = 1.0  # about the most signal that any part takes at once
MEMORY_S = 15.0  # of the rings: the longest burst, a chunk, the search for its half maximum, and the wavelet's lag


def grid_step(sfreq: float) -> int:
    """The samples from one step of the grid to the next."""
    return round(sfreq / GRID_HZ)


def grid_second(sfreq: float) -> int:
    """The samples in a second of the grid. At a rate that is no multiple of 10 Hz, that is not exactly a second."""
    return STEPS_A_SECOND * grid_step(sfreq)
