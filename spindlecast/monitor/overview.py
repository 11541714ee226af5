"""The whole nap so far: spectrogram, sleep gate, and density."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QLabel

from spindlecast.base.block import Array
from spindlecast.monitor import theme
from spindlecast.monitor.theme import DIM, GREEN, PANEL, RED, YELLOW, Panel
from spindlecast.monitor.watched_run import PageSummary, WatchedRun
from spindlecast.stream.mqtt.wire import COLUMN_S, SPECTRUM_HZ

GATE = {"detecting": GREEN, "warming_up": YELLOW, "bad_signal": RED, "gap": RED}
CLOSED = "#4a5363"
LEAST_JUDGED_S = 30.0  # of a minute, for it to have a density
MOST_COLUMNS = 1200


class Overview(Panel):
    """density: for each band, events a judged minute; NaN in minutes that were hardly judged."""

    def __init__(self) -> None:
        super().__init__("The nap so far")
        canvas, self._key = pg.GraphicsLayoutWidget(), QLabel()
        self._key.setMinimumWidth(1)
        self.bar.addWidget(self._key)
        self.body.addWidget(canvas, 1)
        self._plots = [theme.quiet_plot(canvas, row, stretch) for row, stretch in enumerate((10, 0, 10))]
        spectrum, gate, self._rates = self._plots
        self.spectrogram, self._gate = pg.ImageItem(), pg.ImageItem()
        self.spectrogram.setColorMap(pg.colormap.get("inferno"))
        spectrum.addItem(self.spectrogram)
        gate.addItem(self._gate)
        gate.setFixedHeight(18)
        spectrum.setYRange(SPECTRUM_HZ[0], SPECTRUM_HZ[-1], padding=0)
        gate.setYRange(0, 1, padding=0)
        for plot, ticks in ((spectrum, [(5, "5"), (13, "13"), (20, "20 Hz")]), (gate, [(0.5, "gate")])):
            plot.hideAxis("bottom")
            plot.getAxis("left").setTicks([ticks])
        self.density: dict[str, Array] = {}
        self.refresh(None)

    def refresh(self, nap: WatchedRun | None) -> None:
        pages = list(nap.pages.values()) if nap and nap.layout else []
        bands = list(nap.layout.bands) if nap and nap.layout else []
        starts = np.concatenate([[], *(page.starts for page in pages)])
        columns = (starts / COLUMN_S).round().astype(int).clip(0)
        length = int(columns.max(initial=0)) + 1
        minutes = max(np.ceil(length * COLUMN_S / 300) * 5, 5.0)
        for plot in self._plots:
            plot.setXRange(-0.002 * minutes, 1.035 * minutes, padding=0)
            plot.getAxis("left").setWidth(3.6 * self.fontMetrics().height())
            for side in ("left", "bottom"):
                plot.getAxis(side).setTickFont(self.font())
        step = next((spacing for spacing in (1, 2, 5, 10, 20, 30, 60, 120) if minutes / spacing <= 10), 1440)
        self._rates.getAxis("bottom").setTicks(
            [[(minute, f"{minute}" + " min" * (minute == step)) for minute in range(0, int(minutes) + 1, step)]]
        )
        self._rates.getAxis("bottom").setHeight(self.fontMetrics().height() + 6)
        self._rates.getAxis("bottom").setStyle(hideOverlappingLabels=False)
        keys = [(theme.band_colour(band, bands), f"● {band[:8]}") for band in bands[:3]]
        self._key.setText(
            theme.legend((GREEN, "■ judged"), (YELLOW, "■ warm-up"), (DIM, "■ closed"), (RED, "■ bad"), *keys)
        )
        self.title.setText("The nap so far" + (f", {next(iter(nap.layout.traces))}" if nap and nap.layout else ""))
        self._rates.clear()
        self.density = {}
        for image in (self.spectrogram, self._gate):
            image.setVisible(bool(len(columns)))
        if len(columns):
            self._draw_images(pages, columns, length)
            judged = np.bincount((starts // 60).astype(int).clip(0), np.concatenate([page.judged for page in pages]))
            for band in bands:
                peaks = np.concatenate([[], *(page.peaks.get(band, []) for page in pages)])
                counts = np.histogram(peaks, 60.0 * np.arange(len(judged) + 1))[0]
                self.density[band] = 60 * counts / np.where(judged >= LEAST_JUDGED_S, judged, np.nan)
        top = 5 * np.ceil(max([1.0, *(np.nan_to_num(density).max() for density in self.density.values())]) / 5)
        self._rates.setYRange(0, 1.25 * top, padding=0.04)
        self._rates.getAxis("left").setTicks([[(0, "0"), (top, f"{top:g}/min")]])
        for band, rates in self.density.items():
            colour = theme.band_colour(band, bands)
            dots = (
                {"symbol": "o", "symbolSize": 5, "symbolBrush": colour, "symbolPen": None} if len(rates) < 100 else {}
            )
            if np.isfinite(rates).any():
                self._rates.plot(
                    np.arange(len(rates)) + 0.5, rates, pen=colour, connect="finite", antialias=True, **dots
                )

    def _draw_images(self, pages: list[PageSummary], columns: Array, length: int) -> None:
        group = -(-length // MOST_COLUMNS)
        width = -(-length // group)
        spectra = np.concatenate([page.spectra for page in pages])
        known = np.isfinite(spectra).all(1)
        total = np.zeros((width, len(SPECTRUM_HZ)))
        np.add.at(total, columns[known] // group, spectra[known])
        counts = np.bincount(columns[known] // group, minlength=width)
        # Tilted against the 1/f background, so that spindles stand out beside slow waves.
        image = total.T / np.where(counts, counts, np.nan) + 12 * np.log10(SPECTRUM_HZ)[:, None]
        low, high = np.nanpercentile(image, [4, 99.7]) if known.any() else (0, 1)
        self.spectrogram.setImage(np.nan_to_num(image, nan=low), levels=(low, high + 1e-6))
        colours = {name: theme.rgb(colour) for name, colour in GATE.items()}
        closed, strip = theme.rgb(CLOSED), np.tile(theme.rgb(PANEL), (1, length, 1))
        strip[0, columns] = [colours.get(state, closed) for page in pages for state in page.states]
        self._gate.setImage(strip.astype(np.uint8), levels=None)
        self.spectrogram.setRect(
            QRectF(0, SPECTRUM_HZ[0] - 0.25, width * group * COLUMN_S / 60, np.ptp(SPECTRUM_HZ) + 0.5)
        )
        self._gate.setRect(QRectF(0, 0.2, length * COLUMN_S / 60, 0.6))
