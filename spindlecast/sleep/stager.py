"""What a sleep stager must do, so that a lab can bring its own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from spindlecast.base.block import Array


class Stager(ABC):
    """Scores one epoch of 30 s after another. Derive your own from it, and give that as the setting `stager`.

    An instance serves one run, and may remember the epochs that it has seen. Its answer is weighed together with the
    sleep gate's, which can tip a doubtful answer but not a certain one. A live run calls it on a thread of its own,
    and needs the answer within 1.5 s. If it is late or raises an error, the gate names the stage, and the run says so.

    Attributes
    ----------
    name : str
        What the column `scorer` and the report call it. By default that is the name of the class.

    Examples
    --------
    >>> import mne, numpy as np, spindlecast
    >>> class BySize(spindlecast.Stager):
    ...     def score(self, onset, signals):
    ...         return {"N3": 1.0} if signals["eeg"].std() > 30 else {"W": 1.0}
    >>> samples = 1e-5 * np.random.default_rng(0).standard_normal((1, 6000)) * np.repeat([1, 8], 3000)
    >>> raw = mne.io.RawArray(samples, mne.create_info(["Cz"], 100, "eeg"), verbose=False)
    >>> spindlecast.detect(raw, stager=BySize()).stages[["onset", "stage", "scorer"]]
       onset stage  scorer
    0    0.0     W  BySize
    1   30.0    N3  BySize
    """

    name: str = ""

    def load(self, kinds: tuple[str, ...]) -> None:  # noqa: B027  (most need none)
        """Do what is slow, such as reading a model. It is called once, before the first epoch.

        Parameters
        ----------
        kinds : tuple of str
            The signals that the recording has: "eeg", and perhaps "eog" and "emg".
        """

    @abstractmethod
    def score(self, onset: float, signals: Mapping[str, Array]) -> Mapping[str, float]:
        """Score the next epoch. One without good EEG is passed over.

        Parameters
        ----------
        onset : float
            When it began, in seconds from the first sample.
        signals : mapping of str to ndarray, shape (3000,)
            A central "eeg" channel, and an "eog" and an "emg" if they were good. All are in µV at 100 Hz, filtered to
            0.4-30 Hz.

        Returns
        -------
        mapping of str to float
            The probability of "W", "N1", "N2", "N3" and "R". A stage that is left out has none.
        """
