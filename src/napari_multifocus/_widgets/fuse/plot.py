"""A small plot of focus against Z, drawn in the viewer's own colours."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._figures.depth_colours import round_ticks

_CURSOR = QColor("#e8890c")
_RANGE = QColor(60, 150, 255, 45)
_SIDE = 14
_LEFT, _CENTRE = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignHCenter


class FocusPlot(QWidget):
    """Each curve is scaled to its own peak. Set the attributes, then call `update`.

    Attributes
    ----------
    whole, local : array or None
        Focus in each plane: over the whole picture, and under the cursor.
    useful : range
        The planes to shade.
    chosen : float or None
        The height under the cursor, in planes.
    plane : int or None
        The plane on view.
    """

    plane_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.whole: np.ndarray | None = None
        self.local: np.ndarray | None = None
        self.useful = range(1)
        self.chosen: float | None = None
        self.plane: int | None = None
        self.setFixedHeight(170)

    def x_of(self, plane: float) -> float:
        frame = self._frame()
        return frame.left() + frame.width() * plane / self._last()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.whole is not None:
            share = (event.pos().x() - self._frame().left()) / self._frame().width()
            self.plane_clicked.emit(min(max(round(share * self._last()), 0), len(self.whole) - 1))

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.whole is None:
            return
        ink, frame = self.palette().color(self.foregroundRole()), self._frame()
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        left, right = self.x_of(self.useful[0]), self.x_of(self.useful[-1])
        painter.fillRect(QRectF(left, frame.top(), right - left, frame.height()), _RANGE)
        self._draw_axis(painter, ink)
        for at, pen in (
            (self.plane, QPen(ink, 1, Qt.PenStyle.DotLine)),
            (self.chosen, QPen(_CURSOR, 1.5, Qt.PenStyle.DashLine)),
        ):
            if at is not None:
                painter.setPen(pen)
                x = self.x_of(at)
                painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))
        x = frame.left()
        for curve, colour, name in (
            (self.whole, ink, "Whole picture"),
            (self.local, _CURSOR, "Under the cursor"),
        ):
            painter.setPen(QPen(colour, 2))
            painter.drawText(QRectF(x, 0, frame.width(), frame.top()), _LEFT, f"— {name}")
            x += frame.width() * 0.46
            if curve is not None:
                heights = frame.bottom() - 0.96 * frame.height() * curve / (curve.max() or 1)
                points = [QPointF(self.x_of(z), y) for z, y in enumerate(heights.tolist())]
                painter.drawPolyline(QPolygonF(points))
        painter.end()

    def _draw_axis(self, painter: QPainter, ink: QColor) -> None:
        frame, line = self._frame(), self.fontMetrics().height()
        painter.setPen(QPen(ink, 1))
        painter.drawLine(frame.bottomLeft(), frame.bottomRight())
        for tick in round_ticks(0, self._last(), most=min(self._last(), 7)):
            x, y = self.x_of(tick), frame.bottom()
            painter.drawLine(QPointF(x, y), QPointF(x, y + 3))
            painter.drawText(QRectF(x - 25, y + 4, 50, line), _CENTRE, f"{tick:g}")
        painter.drawText(QRectF(0, self.height() - line, self.width(), line), _CENTRE, "Plane")

    def _last(self) -> int:
        return 1 if self.whole is None else max(len(self.whole) - 1, 1)

    def _frame(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(_SIDE, line + 6, -_SIDE, -2 * line - 4)
