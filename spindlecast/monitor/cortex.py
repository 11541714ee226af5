"""The map of the cortex or the scalp."""

from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QLinearGradient, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QButtonGroup, QWidget

from spindlecast.base.block import Array
from spindlecast.maps.atlas import RAMP, Atlas, Outline, Patch, shaded
from spindlecast.maps.brain import brain_atlas
from spindlecast.maps.scalp import scalp_atlas
from spindlecast.monitor import theme
from spindlecast.monitor.theme import DIM, PANEL, TEXT, ElidedLabel, Panel, Veil
from spindlecast.monitor.watched_run import WatchedRun
from spindlecast.stream.mqtt import wire

MODES = ("Live", "Event", "Density")
LEAST_POWER, MOST_POWER = 4.0, 60.0  # times the median


def atlas_of(layout: wire.Layout) -> Atlas:
    if layout.positions is None:
        return scalp_atlas(layout.sites, layout.units, layout.scalp or [None] * len(layout.sites))
    dipoles, sites = wire.unpack(layout.dipoles or "", "<f4"), wire.unpack(layout.dipole_sites or "", "<u2")
    return brain_atlas(np.array(layout.positions), dipoles.reshape(-1, 3).astype(float), sites)


class SiteMap(QWidget):
    """levels: each site's, from 0 to 1. ends: the words at the ends of the colour bar. hovered: a site, or -1."""

    def __init__(self) -> None:
        super().__init__()
        self.setMouseTracking(True)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.atlas: Atlas | None = None
        self.levels, self.ends, self.hovered = np.empty(0), ("", ""), -1
        self.ring: tuple[float, float, float] | None = None
        self.patches: tuple[Patch, ...] = ()
        self._outline: Outline | None = None
        self._image: QImage | None = None

    def set_atlas(self, atlas: Atlas | None) -> None:
        self.atlas, self.levels, self._image, self.hovered, self.ring = atlas, np.empty(0), None, -1, None
        self.patches, self._outline = (), None
        self._codes = atlas.codes() if atlas else np.empty(0, int)
        self.update()

    def mark(self, patches: tuple[Patch, ...]) -> None:
        if self.atlas and patches != self.patches:
            self.patches, self._outline, self._image = patches, self.atlas.outline(patches), None

    def colour(self, levels: Array, ends: tuple[str, str], ring: tuple[float, float, float] | None) -> None:
        levels = (levels.clip(0, 1) * 40).round() / 40
        if not np.array_equal(levels, self.levels):
            self._image = None
        if self._image is None or (ends, ring) != (self.ends, self.ring):
            self.levels, self.ends, self.ring = levels, ends, ring
            self.update()

    def frame(self) -> tuple[QPointF, float]:
        """Where the atlas's corner lies, and the size of its pixels."""
        assert self.atlas is not None
        (high, wide), room = self.atlas.sites.shape, self.height() - self.fontMetrics().height() - 4
        size = max(min(self.width() / wide, room / high), 0.01)
        return QPointF(int((self.width() - wide * size) / 2), int((room - high * size) / 2)), size

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.atlas:
            corner, size = self.frame()
            point, (high, wide) = ((event.position() - corner) / size).toPoint(), self.atlas.sites.shape
            self.hovered = (
                int(self.atlas.sites[point.y(), point.x()]) if 0 <= point.x() < wide and 0 <= point.y() < high else -1
            )

    def leaveEvent(self, event: QEvent) -> None:
        self.hovered = -1

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(PANEL))
            if self.atlas and len(self.levels):
                self._paint(painter, self.atlas)

    def _paint(self, painter: QPainter, atlas: Atlas) -> None:
        (corner, size), (high, wide), line = self.frame(), atlas.sites.shape, self.fontMetrics().height()
        width = max(round(wide * size * self.devicePixelRatioF()), 1)
        if self._image is None or self._image.width() != width:
            pixels = shaded(self.levels, theme.rgb(PANEL)).take(self._codes)
            if self._outline:
                self._outline.draw(pixels)
            whole = QImage(pixels.data, wide, high, QImage.Format.Format_RGB32)
            self._image = whole.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation).copy()
            self._image.setDevicePixelRatio(self.devicePixelRatioF())
        painter.drawImage(corner, self._image)
        for words, colour, room in ((atlas.captions, DIM, 300.0), (atlas.names, theme.BACK, 84 * size)):
            painter.setPen(QColor(colour))
            for x, y, text in words:
                box = QRectF(
                    corner + QPointF(x * size - room / 2, y * size - line),
                    corner + QPointF(x * size + room / 2, y * size + line),
                )
                cut = painter.fontMetrics().elidedText(
                    text.removeprefix("EEG "), Qt.TextElideMode.ElideRight, int(room)
                )
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, cut)
        bar = QRectF(self.width() / 2 - 60, self.height() - line / 2 - 5, 120, 7)
        ramp = QLinearGradient(bar.topLeft(), bar.topRight())
        ramp.setStops([(k / (len(RAMP) - 1), QColor(*colour.astype(int).tolist())) for k, colour in enumerate(RAMP)])
        painter.fillRect(bar, ramp)
        painter.setPen(QColor(DIM))
        painter.drawText(
            QRectF(0, self.height() - line - 2, bar.left() - 6, line), Qt.AlignmentFlag.AlignRight, self.ends[0]
        )
        painter.drawText(QRectF(bar.right() + 6, self.height() - line - 2, bar.left(), line), self.ends[1])
        if self.ring:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            x, y, radius = self.ring
            for colour, thickness in ((theme.BACK, 4), (TEXT, 2)):
                painter.setPen(pg.mkPen(colour, width=thickness))
                painter.drawEllipse(corner + QPointF(x, y) * size, max(radius * size, 6), max(radius * size, 6))


class CortexPanel(Panel):
    def __init__(self) -> None:
        super().__init__("Cortex")
        self.map, self.caption, self.modes = SiteMap(), ElidedLabel(), QButtonGroup(self)
        self.veil = Veil(self.map)
        for number, name in enumerate(MODES):
            button = theme.button(name, checked=number == 0)
            self.modes.addButton(button, number)
            self.bar.addWidget(button)
        self.caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.body.addWidget(self.map, 1)
        self.body.addWidget(self.caption)
        self._renderer = ThreadPoolExecutor(1)  # it takes a second, in which the disarm button must work
        self._rendering: Future[Atlas] | None = None
        self._nap: WatchedRun | None = None
        self._sites: dict[str, int] = {}
        self._counted, self._density = -1, np.empty(0)

    @property
    def mode(self) -> str:
        return MODES[self.modes.checkedId()]

    def show_nap(self, nap: WatchedRun | None) -> None:
        layout = nap.layout if nap else None
        self._nap, self._counted = nap, -1
        self.map.set_atlas(None)
        self.caption.setText("")
        self._rendering = self._renderer.submit(atlas_of, layout) if layout else None
        self._sites = {site: number for number, site in enumerate(layout.sites if layout else ())}
        is_contacts = layout and layout.positions and not layout.dipoles
        self.title.setText(
            "Scalp" if layout and not layout.positions else "Sites, on the template" if is_contacts else "Cortex"
        )

    def refresh(self, event: wire.Entry | None) -> None:
        if self._rendering and self._rendering.done():
            rendering, self._rendering = self._rendering, None
            self.map.set_atlas(rendering.result())
        nap, atlas = self._nap, self.map.atlas
        if nap is None or nap.layout is None or atlas is None:
            return
        values, ring, words, unit = np.zeros(len(self._sites)), None, "No event yet", ""
        if event:
            involved = [self._sites[site] for site in (event.label, *event.sites) if site in self._sites]
            if involved and (self.mode == "Event" or (self.mode == "Live" and nap.end - event.peak < 8)):
                x, y, scale = atlas.spot(involved[0], event.place)
                ring = x, y, (event.radius or 6) * scale or 48
            doubt = f" ± {event.radius:.2g} mm" if event.radius else ""
            extent = [f"{event.patches[0][3]:.2g} mm wide"] if event.patches else []
            extent += ["bilateral"] if event.side == "bilateral" else []
            lobe = [f"{event.lobe} {100 * event.lobe_probability:.0f} %"] if event.lobe_probability else []
            words = "   ".join([event.label + doubt, *lobe, *extent, event.band, theme.clock(event.peak)])
        if self.mode == "Live":
            values, unit = np.max([values, *nap.power.values()], axis=0), " × median"
            levels = np.log(values.clip(1e-3) / LEAST_POWER) / np.log(MOST_POWER / LEAST_POWER)
            ends = f"power {LEAST_POWER:g}", f"{MOST_POWER:g}{unit}"
        elif self.mode == "Event":
            levels, ends = values, ("took part", "strongest")
            if event:
                levels[involved[::-1]] = np.geomspace(0.25, 1, len(involved)) if len(involved) > 1 else 1
        else:
            values, unit = self._densities(nap), " a minute"
            levels, ends = np.sqrt(values / (values.max() or 1)), ("events 0", f"{values.max():.2g}{unit}")
            words = "Events a judged minute, by their label"
        if (site := self.map.hovered) >= 0:
            words = nap.layout.sites[site] + (f"   {values[site]:.2g}{unit}" if unit else "")
        self.map.mark(tuple(map(Patch._make, event.patches)) if event and ring else ())
        self.map.colour(levels, ends, ring)
        self.caption.setText(words)

    def _densities(self, nap: WatchedRun) -> Array:
        if nap.revision != self._counted:
            counts = Counter[str]()
            for page in nap.pages.values():
                counts.update(page.labels)
            minutes = max(sum(page.judged.sum() for page in nap.pages.values()) / 60, 0.5)
            self._counted, self._density = nap.revision, np.array([counts[site] for site in self._sites]) / minutes
        return self._density
