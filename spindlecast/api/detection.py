"""The result of `detect`: tables that can summarise and plot themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, get_type_hints

import mne
import pandas as pd

from spindlecast.analysis.counting import Counted
from spindlecast.analysis.sleep_statistics import sleep_statistics
from spindlecast.analysis.tables import need
from spindlecast.api.origin import SearchedRaw
from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding
from spindlecast.base.messages import Epoch, Message, SlowWave
from spindlecast.runs.baselines import Baselines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """What `detect` has found. The tables have the columns of a run folder, even when they are empty.

    It keeps the recording for its plots, so do not crop or resample that before you have drawn them.

    Attributes
    ----------
    spindles : pandas.DataFrame
        A row for each `Spindle`: each spindle at each site.
    events : pandas.DataFrame
        A row for each `Event`: each spindle as a whole.
    states : pandas.DataFrame
        A row for each `State`.
    annotations : mne.Annotations
        The events from start to end, described as "spindle/BAND/LABEL", for ``raw.set_annotations``.
    seconds : dict of float
        The seconds in each state. Only those in "detecting" were analysed.
    notes : tuple of str
        What was inferred, left out or assumed. Nothing is printed, so read them. They include the findings' text.
    triggers : pandas.DataFrame
        A row for each `Trigger`. Nothing is sent anywhere.
    withheld : pandas.DataFrame
        A row for each `Withheld`.
    baselines : Baselines
        Those at the end. Their `save` writes a file for the next nap's `baseline`.
    slow_waves : pandas.DataFrame, default empty
        A row for each `SlowWave`.
    stages : pandas.DataFrame, default empty
        A row for each `Epoch`: the sleep stage of each 30 s as a model scored it, also if a hypnogram was given.
    findings : tuple of Finding, default ()
        What was found out about the signal and the set-up, each with its cause and remedy.
    """

    spindles: pd.DataFrame
    events: pd.DataFrame
    states: pd.DataFrame
    annotations: mne.Annotations
    seconds: dict[str, float]
    notes: tuple[str, ...]
    triggers: pd.DataFrame
    withheld: pd.DataFrame
    baselines: Baselines
    slow_waves: pd.DataFrame = field(default_factory=lambda: table_of([], SlowWave))
    stages: pd.DataFrame = field(default_factory=lambda: table_of([], Epoch))
    findings: tuple[Finding, ...] = ()
    _origin: SearchedRaw | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        """Tell what was found, in how much signal."""
        counts = self.events.groupby(["modality", "band"], sort=False).size()
        is_one = self.events["modality"].nunique() == 1
        classes = ", ".join(f"{n} {band}" + f" in {modality}" * (not is_one) for (modality, band), n in counts.items())
        n_sites = len(self._origin.run["sites"]) if self._origin else self.spindles["site"].nunique()
        n_warnings = sum(finding.level == "warning" for finding in self.findings)
        parts = [
            f"{len(self.events)} events" + f" ({classes})" * bool(classes) + f" at {n_sites} site(s)",
            f"{len(self.slow_waves)} slow waves",
            f"{self.seconds.get('detecting', 0) / 60:.1f} of {sum(self.seconds.values()) / 60:.1f} min analysed",
            *[f"{n_warnings} warning(s) in .findings"] * bool(n_warnings),
        ]
        return f"<Detection | {', '.join(parts)}>"

    def summary(self) -> pd.DataFrame:
        """Give the spindles' density and their other measures, by sleep stage, site and band.

        Returns
        -------
        pandas.DataFrame
            The `recording`, `stage`, `site` and `band`; the `density` and its `unit`; the analysed `minutes`, the
            `count`, and the mean `duration`, `amplitude`, `frequency` and share that is `coupled`; and more, as in a
            cohort's summary.tsv. The site "all" counts the events, and the stage "all" all analysed time.
        """
        origin = self._known()
        table = origin.staging.summary(self._counted())
        return table.assign(recording=origin.name)[["recording", *table]]

    def sleep_statistics(self) -> dict[str, float]:
        """Give total sleep, latencies and the time in each stage, from the hypnogram or else the scored `stages`.

        Returns
        -------
        dict of float
            Minutes and percentages, under the names and by the definitions of YASA, such as "TST", "SOL" and "%N2".
        """
        staging = self._known().staging
        need(staging.has_all_stages, "The sleep was not scored in all its stages. Give detect a hypnogram.")
        return sleep_statistics(staging.hypnogram, sum(self.seconds.values()))

    def plot_average(self, channel: str | None = None) -> "Figure":
        """Draw the mean spindle of each band, aligned at its deepest trough.

        Parameters
        ----------
        channel : str | None, default None
            Where to read the signal. None takes each event at the sensor at which it is largest.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of pyplot's.
        """
        from spindlecast.api.plots import average  # loads matplotlib

        return average(self._known(), self._counted(), channel)

    def plot_topography(self, stage: str = "all") -> "Figure":
        """Draw the spindles' density at each site: on the scalp, or with a head model on the cortex.

        Parameters
        ----------
        stage : str, default 'all'
            The sleep stage, such as "N2".

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of pyplot's, with a map for each band.
        """
        from spindlecast.api.plots import topography

        return topography(self._known(), self.summary(), stage)

    def plot_events(
        self, start: float | None = None, duration: float = 30.0, channels: str | Sequence[str] | None = None
    ) -> "Figure":
        """Draw a stretch of the signal, with its events shaded and its slow waves marked.

        Parameters
        ----------
        start : float | None, default None
            Seconds from the first sample. None begins shortly before the first event.
        duration : float, default 30.0
            The length of the stretch, in seconds.
        channels : str | sequence of str | None, default None
            Those to draw, as they were searched. None takes up to six, from front to back.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of pyplot's.
        """
        from spindlecast.api.plots import stretch

        return stretch(self._known(), self.events, self.slow_waves, start, duration, channels)

    def _known(self) -> SearchedRaw:
        if self._origin is None:
            raise InputError("This Detection was put together by hand, and does not know its recording. Call detect.")
        return self._origin

    def _counted(self) -> Counted:
        return Counted.of(self._known().run, self.spindles, self.events, self.states, self.triggers)


def table_of(messages: list[Message], kind: type[Message]) -> pd.DataFrame:
    numeric = {float: float, float | None: float, int: int, bool: bool, bool | None: "boolean"}
    types = {name: numeric[hint] for name, hint in get_type_hints(kind).items() if hint in numeric}
    rows = [vars(message) for message in messages if isinstance(message, kind)]
    return pd.DataFrame(rows, columns=[column.name for column in fields(kind)]).astype(types)
