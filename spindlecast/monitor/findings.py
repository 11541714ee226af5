"""The run's findings: one line, whose tip and dialog give each cause and remedy."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QMessageBox

from spindlecast.base.findings import Finding, in_brief, time_words
from spindlecast.monitor import theme
from spindlecast.monitor.theme import DIM, ElidedLabel


class FindingsLine(ElidedLabel):
    """Warnings that hold come first, and colour the line. A click shows all in full."""

    def __init__(self) -> None:
        super().__init__(colour=DIM)
        self.details = QMessageBox(self, textFormat=Qt.TextFormat.PlainText)
        self.details.setWindowTitle("Findings")
        self.details.setModal(False)  # the disarm button stays in reach
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self._shown: Sequence[Finding] | None = None

    def show_findings(self, findings: Sequence[Finding]) -> None:
        if findings == self._shown:
            return
        self._shown = findings
        ordered = sorted(findings, key=lambda found: (found.until is not None, found.level == "note"))
        briefs = [in_brief(found) + " (over)" * (found.until is not None) for found in ordered]
        holds = any(found.level == "warning" and found.until is None for found in findings)
        self.colour = theme.YELLOW if holds else DIM
        self.setText(f"Findings:  {'  ·  '.join(briefs)}" if briefs else "No findings")
        texts = [f"{brief}, {time_words(found)}. {found.text}" for brief, found in zip(briefs, ordered, strict=True)]
        self.details.setText("\n\n".join(texts) or "Nothing has been found wrong with the signal or the set-up.")
        self.setToolTip("<br><br>".join(map(theme.tip, texts)))
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.details.show()
