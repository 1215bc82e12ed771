"""A cross-section through a stack, with the sheet and the band that pixels are taken from."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._figures.relief import MIN_CONFIDENCE
from ..._surface.section import Section
from ...viewer._results.sheet_layers import SHEET_COLOUR
from ..common.controls import as_image

_BAND = QColor(0, 220, 255, 200)


class SectionView(QWidget):
    """The first plane is at the top, and Z is stretched to fill the height."""

    clicked = Signal(float, int, int)
    """With the plane, the row and the column."""

    def __init__(self) -> None:
        super().__init__()
        self.section: Section | None = None
        self.band, self._picture = (0.0, 0.0), QImage()
        self.setFixedHeight(130)

    def set(self, section: Section | None, colours: np.ndarray, band: tuple[float, float]) -> None:
        """`colours` are its pixels as RGB bytes, and `band` is in planes from the sheet."""
        self.section, self.band, self._picture = section, band, as_image(colours)
        self.update()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.section is not None:
            planes, count = self.section.pixels.shape[:2]
            column = min(max(event.pos().x() * count // self.width(), 0), count - 1)
            plane = (event.pos().y() + 0.5) * planes / self.height() - 0.5
            self.clicked.emit(round(plane, 1), *self.section.places[column].tolist())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if (section := self.section) is None:
            return
        painter = QPainter(self)
        painter.drawImage(QRectF(self.rect()), self._picture)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        planes, count = section.pixels.shape[:2]

        def curve(offset: float, columns: np.ndarray) -> QPolygonF:
            x = (columns + 0.5) * self.width() / count
            y = np.clip(section.height[columns] + offset + 0.5, 0, planes) * self.height() / planes
            return QPolygonF([*map(QPointF, x.tolist(), y.tolist())])

        painter.setPen(QPen(_BAND, 0.8))
        for offset in self.band:
            painter.drawPolyline(curve(offset, np.arange(count)))
        sure = section.confidence >= MIN_CONFIDENCE
        for run in np.split(np.arange(count), np.flatnonzero(np.diff(sure)) + 1):
            style = Qt.PenStyle.SolidLine if sure[run[0]] else Qt.PenStyle.DotLine
            painter.setPen(QPen(QColor(SHEET_COLOUR), 1.2, style))
            painter.drawPolyline(curve(0, run))
        painter.end()
