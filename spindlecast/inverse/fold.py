"""Folds cleaning, an inverse operator and regions into one matrix, and builds the locator that goes with it."""

import numpy as np
from mne.minimum_norm import InverseOperator
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.inverse import methods
from spindlecast.inverse.anatomy.model import SourceModel
from spindlecast.inverse.cleaning import Cleaning
from spindlecast.inverse.head import Head
from spindlecast.inverse.locator import Locator
from spindlecast.inverse.noise import square
from spindlecast.inverse.recipe import Recipe


def fold(
    inverse: InverseOperator, model: SourceModel, cleaning: Cleaning | None, recipe: Recipe, modality: str
) -> Head:
    """Each region is the mean of its dipoles, after flipping those that oppose the rest.

    cleaning: what is done to the sensors before the inverse; None for an operator that a user has finished.
    """
    ch_names, (unit, factor) = list(inverse["noise_cov"].ch_names), methods.UNITS[recipe.method]
    (whitener, gain), members = methods.whitened(inverse), model.members()
    if recipe.method == "LORETA":
        kernel = methods.loreta(gain[:, :, -1], model.neighbours(), recipe.lambda2) @ whitener
    else:
        kernel = methods.kernel(inverse, recipe.method, recipe.lambda2)
    noise = square(inverse["noise_cov"])
    matrix = (
        np.array([_signs(kernel[dipoles], noise) @ kernel[dipoles] / len(dipoles) for dipoles in members.values()])
        * factor
    )

    if cleaning is not None:
        ch_names, clean = cleaning.onto(ch_names)
        matrix, whitener = matrix @ clean, whitener @ clean
        # Through the same cleaning as the data, and with all three orientations.
        solution = model.operator["sol"]
        fields = solution["data"][[solution["row_names"].index(name) for name in ch_names]]
        gain = (whitener @ fields).reshape(len(whitener), gain.shape[1], -1)
    axes = model.operator["source_nn"].reshape(gain.shape[1], -1, 3)  # of each column of the gain
    gain = (gain.transpose(1, 0, 2) @ axes).transpose(1, 0, 2)
    normals = inverse["source_nn"].reshape(gain.shape[1], -1, 3)[:, -1]

    positions, region = model.positions, np.full(gain.shape[1], -1)
    for index, dipoles in enumerate(members.values()):
        region[dipoles] = index
    scanned = inside = region >= 0
    if not model.regions.whole:  # an event outside the labels keeps its true place, and takes the nearest one's name
        region, scanned = region[inside][KDTree(positions[inside]).query(positions)[1]], np.ones_like(inside)
    locator = Locator.build(
        whitener, gain[:, scanned], positions[scanned], region[scanned], normals[scanned], model.is_right[scanned]
    )
    source = f"{model.origin} with {model.regions.origin}, {recipe.method}"
    return Head(
        matrix.astype(np.float32), tuple(ch_names), tuple(members), model.centres(), source, modality, unit, locator
    )


def _signs(kernel: Array, noise: Array) -> Array:
    """The signs of the first principal component of the dipoles under sensor noise; most of them positive.

    The paper takes them from the whole recording, which a causal detector does not have.
    """
    covariance = kernel @ noise @ kernel.T
    first = np.linalg.eigh(covariance)[1][:, -1]
    return np.where(first * first.sum() < 0, -1.0, 1.0)
