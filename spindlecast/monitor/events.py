"""The list of events, and the waveform of the chosen one."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QAbstractItemView, QHBoxLayout, QHeaderView, QTableView

from spindlecast.monitor import theme
from spindlecast.monitor.theme import DIM, Panel
from spindlecast.monitor.watched_run import WatchedRun
from spindlecast.runs.summary import counted
from spindlecast.stream.mqtt.wire import Entry, unpack

HEADINGS = ("Time", "Band", "Place")
Index = QModelIndex | QPersistentModelIndex


class EventTable(QAbstractTableModel):
    """Newest first."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[Entry] = []
        self.bands: list[str] = []
        self.several = False  # modalities

    def rowCount(self, parent: Index | None = None) -> int:
        return len(self.entries)

    def columnCount(self, parent: Index | None = None) -> int:
        return len(HEADINGS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        return (
            HEADINGS[section]
            if role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
            else None
        )

    def data(self, index: Index, role: int = 0) -> Any:
        entry = self.entries[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return (theme.clock(entry.peak), entry.band, entry.label + f" ({entry.modality})" * self.several)[
                index.column()
            ]
        if role == Qt.ItemDataRole.ToolTipRole:
            strength = f", strength {entry.strength:.3g}" if entry.strength else ""
            return theme.tip(f"{entry.label}, {entry.extent} site(s){strength}")
        if role == Qt.ItemDataRole.ForegroundRole and index.column() == 1:
            return QColor(theme.band_colour(entry.band, self.bands))
        return None


class EventPanel(Panel):
    """shown: the chosen event, or else the latest."""

    chosen = Signal()

    def __init__(self) -> None:
        super().__init__("Events")
        self.rows, self.table, canvas = EventTable(), QTableView(), pg.GraphicsLayoutWidget()
        self.latest = theme.button("Latest", checked=True)
        self.bar.addWidget(self.latest)
        table, side_by_side = self.table, QHBoxLayout()
        table.setModel(self.rows)
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        table.verticalHeader().hide()
        table.horizontalHeader().setSectionResizeMode(2, QHeaderView.ResizeMode.Stretch)
        table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        table.horizontalHeader().setHighlightSections(False)
        self._plot = theme.quiet_plot(canvas, 0, 1)
        self._plot.hideAxis("left")
        self._plot.setXRange(-1.5, 1.5, padding=0.02)
        self._plot.getAxis("bottom").setTicks([[(-1, "-1"), (0, "0"), (1, "1 s")]])
        self.curve, self._in_band = self._plot.plot(pen="#5b6575", antialias=True), self._plot.plot(antialias=True)
        self.span = pg.LinearRegionItem(brush="#ffffff14", pen=pg.mkPen(None), movable=False)
        self._plot.addItem(self.span, ignoreBounds=True)
        self._words = pg.TextItem(color=DIM)
        self._plot.addItem(self._words)
        side_by_side.addWidget(table, 3)
        side_by_side.addWidget(canvas, 2)
        self.body.addLayout(side_by_side, 1)
        table.selectionModel().currentRowChanged.connect(self._choose)
        self.latest.clicked.connect(lambda: self._choose(QModelIndex()))
        self._nap: WatchedRun | None = None
        self._choice: str | None = None
        self.shown: Entry | None = None

    def refresh(self, nap: WatchedRun | None) -> None:
        table, rows, line = self.table, self.rows, self.fontMetrics().height()
        self._choice, self._nap = self._choice if nap is self._nap else None, nap
        top = rows.entries[table.rowAt(0)].id if table.verticalScrollBar().value() else None
        rows.beginResetModel()
        rows.entries = sorted(nap.events.values(), key=lambda entry: -entry.peak) if nap else []
        rows.bands = list(nap.layout.bands) if nap and nap.layout else []
        rows.several = bool(nap and nap.layout and len(nap.layout.modalities) > 1)
        rows.endResetModel()
        table.verticalHeader().setMinimumSectionSize(line)
        table.verticalHeader().setDefaultSectionSize(line + 4)
        for column, widest in enumerate(("0:00:00", "sigma")):
            table.setColumnWidth(column, self.fontMetrics().horizontalAdvance(widest) + 12)
        numbers = {entry.id: number for number, entry in enumerate(rows.entries)}
        if self._choice in numbers:
            table.setAutoScroll(False)
            table.selectRow(numbers[self._choice])
            table.setAutoScroll(True)
        if top in numbers:  # the rows that are being read stay where they are
            table.scrollTo(rows.index(numbers[top], 0), QAbstractItemView.ScrollHint.PositionAtTop)
        counts = nap.status.triggers if nap and nap.status else {}
        total = max(sum(page.labels.total() for page in nap.pages.values()), len(nap.events)) if nap else 0
        self.title.setText(
            f"{total} events" + (f"; triggers: {counted(counts)}" if counts else "") if total else "Events"
        )
        self._draw()

    def _choose(self, index: QModelIndex) -> None:
        before, self._choice = self._choice, self.rows.entries[index.row()].id if index.isValid() else None
        if self._choice is None:
            self.table.selectionModel().clear()
            self.table.scrollToTop()
        elif self._choice != before:
            self.chosen.emit()
        self._draw()

    def _draw(self) -> None:
        nap, entries = self._nap, self.rows.entries
        chosen = nap.events.get(self._choice) if nap and self._choice else None
        self.shown = chosen or next(iter(entries), None)
        self.latest.setChecked(chosen is None)
        # The newest event's waveform follows it by up to two seconds.
        entry = chosen or next((entry for entry in entries if entry.waveform), None)
        self._plot.getAxis("bottom").setTickFont(self.font())
        self._words.setFont(self.font())
        if entry is None or entry.waveform is None or nap is None or nap.layout is None:
            self.curve.setData([], [])
            self._in_band.setData([], [])
            self.span.hide()
            self._words.setPlainText("no waveform" if chosen else "")
            return
        wave = entry.waveform
        samples = unpack(wave.samples, "i1") * wave.scale
        times, edges = (
            wave.start - entry.peak + np.arange(len(samples)) / wave.sfreq,
            nap.layout.bands.get(entry.band, (0, 0)),
        )
        outside = np.abs(np.fft.rfftfreq(2 * len(samples), 1 / wave.sfreq) - np.mean(edges)) - np.ptp(edges) / 2
        mirrored = np.fft.rfft(np.r_[samples, samples[::-1]]) * (1.5 - outside.clip(0.5, 1.5))
        in_band = np.fft.irfft(mirrored)[: len(samples)]
        self.curve.setData(times, samples)
        self._in_band.setData(times, in_band + samples.mean(), pen=theme.band_colour(entry.band, self.rows.bands))
        low, size = samples.min(), np.ptp(samples) or 1.0
        self._plot.setYRange(low, low + 1.4 * size, padding=0.02)
        unit = dict(zip(nap.layout.sites, nap.layout.units, strict=True)).get(wave.site, "")
        self.span.setRegion([time - entry.peak for time in entry.span])
        self.span.show()
        size_words = f"{np.ptp(in_band):.3g} {unit}" + (
            f", {entry.frequency:.1f} Hz" if entry.frequency else " in band"
        )
        self._words.setPlainText(f"{theme.clock(entry.peak)}, {entry.extent} site(s)\n{size_words}")
        self._words.setPos(-1.55, low + 1.44 * size)
