"""The boosted trees of a YASA classifier, read from the installed package.

Importing YASA takes 9 s, and LightGBM with scikit-learn over 1 s, for most of which they hold the interpreter. The file
holds the trees in LightGBM's text format, which takes a tenth of a second to read and needs nothing to be unpickled.
The tests compare the result with LightGBM's own.
"""

import re
import zlib
from collections.abc import Sequence
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel

VERSION = "0.5.0"  # of the classifiers, whose features `features.py` computes. YASA 0.5 to 0.8 ship it
CLASSES = ("N1", "N2", "N3", "R", "W")  # in the classifier's order
PLAIN_SPLIT = 2  # LightGBM's decision type for a number that is never missing: left if at most the threshold


SPLIT = np.dtype([("threshold", np.float32), ("feature", np.uint32), ("children", np.uint32, 2)])  # left and right


class Trees:
    """All trees as one table of nodes. The leaves come after all splits.

    names: of the features, in the order in which `probabilities` takes them.
    """

    def __init__(self, text: bytes) -> None:
        def lines(key: bytes) -> list[bytes]:
            return re.findall(b"\n" + key + b"=(.*)", text)

        def joined(key: bytes, kind: type) -> Array:
            return np.fromstring(b" ".join(lines(key)), kind, sep=" ")

        text = text[: text.index(b"end of trees")]
        self.names = b" ".join(lines(b"feature_names")).decode().split()
        is_plain = (joined(b"decision_type", int) == PLAIN_SPLIT).all()
        if not (self.names and is_plain and joined(b"num_class", int).tolist() == [len(CLASSES)]):
            raise ValueError("its trees are of an unknown kind")
        n_leaves = joined(b"num_leaves", int)
        n_splits = n_leaves - 1
        self._roots = np.cumsum(n_splits) - n_splits
        first_split = np.repeat(self._roots, n_splits)
        first_leaf = np.repeat(n_splits.sum() + np.cumsum(n_leaves) - n_leaves, n_splits)
        children = np.array([joined(b"left_child", int), joined(b"right_child", int)])  # leaf k is written as ~k
        children = np.where(children < 0, first_leaf + ~children, first_split + children)
        self._features, self._thresholds = joined(b"split_feature", int), joined(b"threshold", float)
        self._values, self._splits = joined(b"leaf_value", float), np.empty(n_splits.sum(), SPLIT)
        # A feature is a float32, so it passes a threshold just if it passes the nearest float32 that is not higher.
        near = self._thresholds.astype(np.float32)
        self._splits["threshold"] = np.where(near > self._thresholds, np.nextafter(near, -np.inf), near)
        self._splits["feature"], self._splits["children"] = self._features, children.T

    def probabilities(self, features: Array) -> Array:
        """From one epoch's (n_features,) to the probability of each of `CLASSES`."""
        nodes = self._roots.copy()
        _descend(np.nan_to_num(features.astype(np.float32)), self._splits, nodes, np.arange(len(nodes)))
        scores = self._values[nodes - len(self._splits)].reshape(-1, len(CLASSES)).sum(0)  # they take turns
        odds = np.exp(scores - scores.max())
        return odds / odds.sum()

    def usual_values(self, names: Sequence[str], shares: Array) -> Array:
        """These quantiles of some features over the nights that it was trained on, (n_shares, n_names).

        LightGBM splits a feature only at the edges of bins that hold equally many training epochs. So the thresholds
        in the trees trace the feature's distribution.
        """
        return np.array([np.quantile(self._edges[self.names.index(name)], shares) for name in names]).T

    @cached_property
    def _edges(self) -> list[Array]:
        return [np.unique(self._thresholds[self._features == number]) for number in range(len(self.names))]


@kernel()
def _descend(features: Array, splits: Array, nodes: Array, trees: Array) -> None:
    """Take each tree's node down to a leaf. trees: their numbers, which are overwritten.

    All take one step before any takes the next, so that none waits for another's split to come from memory.
    """
    n_left = len(trees)
    while n_left:
        n_trees, n_left = n_left, 0
        for tree in trees[:n_trees]:
            split = splits[nodes[tree]]
            nodes[tree] = node = split.children[np.uint32(features[split.feature] > split.threshold)]
            trees[n_left] = tree
            n_left += node < len(splits)


def rehearse() -> None:
    """Load or compile the kernel now, lest the stager's thread do so during a run."""
    _descend(np.zeros(0, np.float32), np.zeros(0, SPLIT), np.zeros(0, int), np.zeros(0, int))


def classifier_file(kinds: Sequence[str]) -> Path:
    """That for these kinds of channel, such as ("eeg", "eog"). Raises `OSError` if it is not there."""
    spec = find_spec("yasa")
    if spec is None or spec.origin is None:
        raise FileNotFoundError("YASA is not installed")
    path = Path(spec.origin).parent / "classifiers" / f"clf_{'+'.join(kinds)}_lgb_{VERSION}.joblib"
    if not path.is_file():
        raise FileNotFoundError(f"the installed YASA has no {path.name}")
    return path


@cache
def read_trees(path: Path) -> Trees:
    try:
        return Trees(zlib.decompress(path.read_bytes()))
    except (zlib.error, ValueError) as error:
        raise OSError(f"YASA's {path.name} cannot be read: {error}") from None
