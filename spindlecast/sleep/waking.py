"""Evidence that the sleeper has woken: a quick fall from the sleep before it, or an epoch that was scored as wake."""

import math

from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper
from spindlecast.base.pinned import record
from spindlecast.sleep.epoch_signals import EPOCH_S
from spindlecast.sleep.spectra import HOP_S

QUICK_S, STEADY_S = 4.0, 8.0  # over which the score of `Sleepiness` is averaged
# A waking takes the quick mean this far under the last NREM epoch's, and below what passes for sleep. It is over when
# both means are back within the last of these.
FALL, FALLEN_BELOW, RECOVERED = 0.8, -0.1, 0.4
LIGHT_SLEEP = 0.2  # stands for the last epoch's mean until the first is scored
WAKE_EPOCHS = 4  # a stager calls quiet wake N1 or R now and then, so wake holds for so many unless NREM is scored
N_SCORES = round(EPOCH_S / HOP_S)


@record
class Waking:
    quick: float = 0.0  # the two means of the score
    steady: float = 0.0
    n_scores: int = 0  # so far. The last `N_SCORES` are in a ring
    asleep_at: float = -math.inf  # the mean score of the last epoch, if that was NREM
    asleep_before: float = -math.inf  # that of the epoch before
    onset: float = -math.inf  # of the last epoch
    has_fallen: bool = False
    last_fall: float = -math.inf  # its time
    wake_epochs: int = 0  # for which wake still holds


@helper()
def has_settled(waking: Waking) -> bool:
    """Whether the last epoch came after any waking, and sleep has not since grown much lighter than it was."""
    return waking.last_fall <= waking.onset and waking.steady > max(waking.asleep_at, waking.asleep_before) - FALL


@helper()
def take_score(score: float, time: float, scores: Array, waking: Waking) -> None:
    scores[waking.n_scores % N_SCORES] = score
    waking.n_scores += 1
    waking.quick += (score - waking.quick) * HOP_S / QUICK_S
    waking.steady += (score - waking.steady) * HOP_S / STEADY_S
    if not waking.has_fallen and waking.quick < min(waking.asleep_at - FALL, FALLEN_BELOW):
        waking.has_fallen, waking.last_fall = True, time
    elif min(waking.quick, waking.steady) > waking.asleep_at - RECOVERED:
        waking.has_fallen = False


def take_epoch(onset: float, is_nrem: bool, is_wake: bool, is_modelled: bool, scores: Array, waking: Waking) -> None:
    """Take the epoch that has just ended. One that began before a fall says nothing against that."""
    waking.onset, waking.asleep_before = onset, waking.asleep_at
    is_after_fall = waking.has_fallen and waking.last_fall <= onset
    if is_nrem:
        waking.wake_epochs = 0
    elif is_modelled and (is_wake or is_after_fall):
        waking.wake_epochs = WAKE_EPOCHS
    else:
        waking.wake_epochs = max(waking.wake_epochs - 1, 0)
    # Where the gate names the stages, their W is no evidence. Then the fall holds until NREM comes back.
    if (not waking.has_fallen or is_after_fall) and (is_nrem or is_modelled):
        last = stretch(scores, max(waking.n_scores - N_SCORES, 0), waking.n_scores).tolist()
        waking.has_fallen = False
        waking.asleep_at = sum(last) / len(last) if is_nrem and last else -math.inf
