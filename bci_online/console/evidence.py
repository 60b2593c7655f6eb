"""The running evidence for each class, with a handle on its threshold."""

import math
import time
from collections.abc import Callable
from functools import partial

from PyQt5.QtCore import QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PyQt5.QtWidgets import QGridLayout, QPushButton, QWidget

from bci_online.console import style
from bci_online.console.messages import Update

_STEP = 0.01
_HIGHEST = 0.99
_ECHO_S = 2.0  # for which the operator's value is shown while the session has not taken it yet


class Meter(QWidget):
    """A bar from 0 to 1. Its mark is the threshold, which is sent when the pointer lets go."""

    moved = pyqtSignal(float)

    def __init__(self, colour: str, lowest: float) -> None:
        super().__init__()
        self.value = 0.0
        self.threshold = lowest
        self._colour, self._lowest = colour, lowest
        self._held_until_s = 0.0
        self.setFixedHeight(22)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip("Drag the mark to move the threshold")

    def show_values(self, value: float, threshold: float) -> None:
        self.value = value if math.isfinite(value) else 0.0
        if time.perf_counter() >= self._held_until_s:
            self.threshold = threshold
        self.update()

    def nudge(self, steps: int) -> None:
        self._put(self.threshold + steps * _STEP, _ECHO_S)
        self.moved.emit(self.threshold)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        """Only a drag moves the mark: a stray click must not arm a device."""
        if event:
            self._put(event.x() / self.width(), math.inf)

    def mouseReleaseEvent(self, _: QMouseEvent | None) -> None:
        if self._held_until_s == math.inf:
            self.nudge(0)

    def paintEvent(self, _: QPaintEvent | None) -> None:
        width, height = self.width(), self.height()
        with QPainter(self) as painter:
            painter.fillRect(QRectF(0, 4, width, height - 8), QColor(style.RAISED))
            painter.fillRect(QRectF(0, 4, width * self.value, height - 8), QColor(self._colour))
            painter.fillRect(QRectF(width * self.threshold - 2, 0, 4, height), QColor(style.TEXT))

    def _put(self, threshold: float, hold_s: float) -> None:
        self.threshold = min(max(round(threshold, 2), self._lowest), _HIGHEST)
        self._held_until_s = time.perf_counter() + hold_s
        self.update()


class EvidencePanel(style.Panel):
    """Hidden until the session has a threshold that can be moved."""

    def __init__(self, classes: tuple[str, ...], move: Callable[[str, float], None]) -> None:
        super().__init__("Evidence and thresholds")
        self.meters: dict[str, Meter] = {}
        self.tally = style.Line(colour=style.MUTED)
        self._classes, self._move = classes, move
        self._figures: dict[str, style.Line] = {}
        self._grid = QGridLayout()
        self._grid.setColumnStretch(1, 1)
        self.heading.addWidget(self.tally)
        self.body.addLayout(self._grid)
        self.hide()

    def take(self, update: Update) -> None:
        for name, threshold in update.status.thresholds.items():
            meter = self.meters.get(name) or self._add(name)
            meter.show_values(update.evidence.get(name, 0.0), threshold)
            self._figures[name].setText(f"{meter.threshold:.2f}")
        self.tally.setText(", ".join(f"{name} {count}" for name, count in update.tally.items()))
        self.setVisible(bool(self.meters))

    def _add(self, name: str) -> Meter:
        colour, row = style.class_colour(self._classes.index(name)), len(self.meters)
        self.meters[name] = meter = Meter(colour, round(1 / len(self._classes) + _STEP, 2))
        self._figures[name] = style.Line()
        meter.moved.connect(partial(self._move, name))
        less, more = QPushButton("\N{MINUS SIGN}"), QPushButton("+")
        for button, steps in ((less, -1), (more, 1)):
            button.setProperty("small", True)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.clicked.connect(lambda _, steps=steps: meter.nudge(steps))
        title = style.Line(f"{name:.16}", colour=colour, bold=True)
        for column, widget in enumerate((title, meter, less, self._figures[name], more)):
            self._grid.addWidget(widget, row, column)
        return meter
