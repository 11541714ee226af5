"""The numbers of the spindle and event rules of Mylonas et al. 2022, shared by the causal and offline detectors."""

SMOOTH_S = 0.1  # wavelet power is averaged over this long
THRESHOLD = 9.0  # and must exceed this many times the site's median
SHORTEST_S = 0.4  # for this long
FWHM_REACH_S = 1.0  # the half maximum is sought this far to each side of the peak

COUNT_SMOOTH_S = 0.5  # the number of sites in a spindle is averaged over this long
EVENT_SPACING_S = 0.5  # its peaks are at least this far apart
EVENT_SHARE = 0.01  # and reach this share of the sites
EVENT_WINDOW_S = 1.0

# Not from the paper: a causal detector needs bounds on what it remembers.
LONGEST_S = 10.0  # a burst is closed after this long
CHUNK_S = 1.0  # the most signal that a finder takes at once
MEMORY_S = LONGEST_S + CHUNK_S + 4.0  # room for the longest burst, its half-maximum search and the wavelet's lag
