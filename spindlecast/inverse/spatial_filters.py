"""Spatial filters that look at the head's regions through the sleeper's own background.

An inverse operator is the best filter for a cortex that is equally active everywhere. A sleeper's is not: a few wide
patterns hold most of the background, and hide weak spindles. So each region keeps the field that the operator looks
for, and the sleeper's covariance takes the place of the assumed one. That is a beamformer with a ridge.
"""

from collections.abc import Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.whitening import usual_variances

RIDGE = 0.05  # of the median sensor's variance. With less, a filter would hang on the errors of the head
SPECTRA_A_SECOND = 11.0  # independent ones, that the covariance gets from the range of human spindles
# The operator's own covariance is mixed in, and with so many components it weighs as much as the sleeper's. The more
# there are, the better a filter can tell a spindle from its region's field, and the more of it is cancelled.
EVEN_AT = 60


def learn_filters(matrix: Array, components: Array, covariance: Array, types: Sequence[str], seconds: float) -> Array:
    """Give (n_regions, n_components). Each filter passes as much background as its row of the matrix does.

    So a region's baseline holds for both, and across the renewals.

    matrix: the operator, (n_regions, n_channels). components: (n_components, n_channels), in which it takes the cortex
    to be white. Both apply to samples in the units of the `covariance`, which rests on so many seconds.
    """
    covariance, n_spectra = covariance.astype(float), SPECTRA_A_SECOND * seconds
    weighted = components * usual_variances(covariance, types)
    of_sensors = weighted @ components.T  # the covariance of sensors with independent, equal noise
    fields = np.linalg.lstsq(of_sensors, weighted @ matrix.T)[0].T
    background = components @ covariance @ components.T
    n_components = len(components)
    weight = (n_components / EVEN_AT) ** 2 + n_components / n_spectra  # the second part makes the start safe
    assumed = weight * np.trace(background) / n_components * np.eye(n_components)
    inverse = np.linalg.pinv(background + RIDGE * of_sensors + assumed, hermitian=True)
    filters = fields @ inverse
    # A filter cancels some of the very noise that it was fitted to, and so passes more of what comes later.
    flattery = (1 - np.sum(inverse * background) / n_spectra) ** 2
    passed = np.sum(filters @ background * filters, 1) / flattery
    wanted = np.sum(matrix @ covariance * matrix, 1)
    return filters * np.sqrt(np.divide(wanted, passed, out=np.zeros_like(wanted), where=passed > 0).clip(0))[:, None]
