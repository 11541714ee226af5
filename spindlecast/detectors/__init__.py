"""From samples to spindles and events. Arrays in here are (n_samples, n_sites), so that kernels run across sites."""
