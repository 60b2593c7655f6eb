"""Scrolling traces with event marks."""

import math
import time
from collections import deque

import numpy as np
from PyQt5.QtCore import QRect, QRectF, Qt, QTimer
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPen, QPixmap
from PyQt5.QtWidgets import QComboBox, QWidget

from bci_online.console import style
from bci_online.console.electrodes import LOOKS
from bci_online.console.messages import LONGEST_SPAN_S, Mark
from bci_online.console.plotting import pg
from bci_online.console.recent_signal import BAND_HZ, RecentSignal
from bci_online.streaming.quality import Verdict

_FRAME_MS = 22
_CATCH_UP_S = 0.2  # samples arrive ten times a second, and are eased in over about this long
_DRAWN_RATE_HZ = 160
_PAGE = 32
_AVERAGE_FROM = 8  # good EEG channels
_TOP, _BOTTOM = 18, 20
_INK = "#b9d9ee"
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class TracePanel(style.Panel):
    """The traces and their controls."""

    def __init__(self, signal: RecentSignal) -> None:
        self.traces = traces = Traces(signal)
        super().__init__(f"Signal, {BAND_HZ[0]:g}-{BAND_HZ[1]:g} Hz", traces)
        names = signal.info.channels
        pages = [range(at, min(at + _PAGE, len(names))) for at in range(0, len(names), _PAGE)]
        self.page, self.scale, self.span = QComboBox(), QComboBox(), QComboBox()
        for rows in pages if len(names) > _PAGE + 8 else ():
            self.page.addItem(f"{names[rows[0]]:.10} to {names[rows[-1]]:.10}", rows)
        self.page.addItem(f"All {len(names)}", range(len(names)))
        for microvolts in (10, 20, 50, 100, 200, 500, 1000, 5000):
            self.scale.addItem(f"{microvolts} µV a row", microvolts)
        for seconds in (2, 5, 10, LONGEST_SPAN_S):
            self.span.addItem(f"{seconds} s", seconds)
        self.scale.setCurrentIndex(self.scale.findData(100))
        self.span.setCurrentIndex(self.span.findData(10))
        tips = ("Channels (Page Up, Page Down)", "Scale (+, -)", "Time span")
        for box, tip in zip((self.page, self.scale, self.span), tips, strict=True):
            box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            box.setToolTip(tip)
            box.currentIndexChanged.connect(self._apply)
            self.heading.addWidget(box)
        self.page.setVisible(self.page.count() > 1)
        self._apply()

    def _apply(self) -> None:
        self.traces.choose(*(box.currentData() for box in (self.page, self.scale, self.span)))


class Traces(QWidget):
    """What is drawn stays in a pixmap that scrolls, so a frame costs only its new samples."""

    def __init__(self, signal: RecentSignal) -> None:
        super().__init__()
        self.marks: deque[Mark] = deque(maxlen=300)
        self.frames = 0
        self._signal = signal
        self._is_eeg = np.array(signal.info.kinds) == "eeg"
        self._verdicts = np.array(["good"] * len(self._is_eeg))
        self._stride = max(1, int(signal.rate_hz // _DRAWN_RATE_HZ))
        self._ink = QPixmap()
        self._ink_right = self._drawn_to = 0  # in pixels and in samples, from the stream's start
        self._now = 0.0  # the sample at the right edge
        self._frame_s = time.perf_counter()
        self._names_width = min(
            110, 24 + max(map(self.fontMetrics().horizontalAdvance, signal.info.channels))
        )
        self.setMinimumSize(300, 160)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        timer = QTimer(self)
        timer.setTimerType(Qt.TimerType.PreciseTimer)
        timer.timeout.connect(self._advance)
        timer.start(_FRAME_MS)

    def choose(self, rows: range, row_uv: float, span_s: int) -> None:
        self._rows, self._row_uv, self._span_s = rows, row_uv, span_s
        self._ink = QPixmap()
        self.update()

    def judge(self, verdicts: tuple[Verdict, ...]) -> None:
        """Colour what follows by these verdicts, and keep bad channels out of the reference."""
        if verdicts != tuple(self._verdicts):
            self._verdicts = np.array(verdicts)
            self.update()

    def _advance(self) -> None:
        before_s, self._frame_s = self._frame_s, time.perf_counter()
        behind = self._signal.end - self._now
        if behind > 0:
            share = min(1.0, (self._frame_s - before_s) / _CATCH_UP_S)
            self._now += behind if behind < 1 else behind * share
            self.update(QRect(self._names_width, 0, self.width(), self.height() - _BOTTOM))

    def _area(self) -> QRect:
        return self.rect().adjusted(self._names_width, _TOP, -2, -_BOTTOM)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        self.frames += 1
        area = self._area()
        self._extend_ink(area)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(style.PANEL))
            painter.drawPixmap(area.topLeft(), self._ink)
            font = painter.font()
            font.setPixelSize(11)
            painter.setFont(font)
            if event is None or event.rect().left() < area.left():
                self._draw_axes(painter, area)
            self._draw_marks(painter, area)

    def _extend_ink(self, area: QRect) -> None:
        signal, stride, ratio = self._signal, self._stride, self.devicePixelRatioF()
        size = area.size() * ratio
        per_sample = size.width() / (self._span_s * signal.rate_hz)
        right = math.floor(self._now * per_sample)
        shift, self._ink_right = right - self._ink_right, right
        if self._ink.size() != size:
            self._ink, self._drawn_to, shift = QPixmap(size), 0, size.width()
        self._ink.setDevicePixelRatio(1)
        self._ink.scroll(-shift, 0, self._ink.rect())
        oldest = math.floor((right - size.width()) / per_sample)
        start = math.ceil(max(self._drawn_to, signal.start, oldest) / stride) * stride
        last = min(signal.end - 1, math.floor(right / per_sample)) // stride * stride
        with QPainter(self._ink) as painter:
            fresh = QRect(size.width() - shift, 0, shift, size.height())
            painter.fillRect(fresh, QColor(style.BACKGROUND))
            if last > start:
                x = np.arange(start, last + 1, stride) * per_sample - right + size.width() - 1
                self._draw_samples(painter, x, signal.filtered(start, last + 1)[:, ::stride])
                self._drawn_to = last
        self._ink.setDevicePixelRatio(ratio)

    def _draw_samples(self, painter: QPainter, x: np.ndarray, values: np.ndarray) -> None:
        reference = self._is_eeg & (self._verdicts == "good")
        if reference.sum() >= _AVERAGE_FROM:  # raw BioSemi samples hold the common mode
            follows = ~np.isin(self._verdicts, ("flat", "sensor"))
            values = values - follows[:, None] * values[reference].mean(axis=0)
        rows = np.array(self._rows)
        rise = np.clip(values[rows] / self._row_uv, -1.5, 1.5)
        y = (np.arange(len(rows))[:, None] + 0.5 - rise) * self._ink.height() / len(rows)
        for verdict in set(self._verdicts[rows]):
            lines = y[self._verdicts[rows] == verdict]
            joined = np.ones(lines.shape, np.int32)
            joined[:, -1] = 0
            painter.setPen(QPen(QColor(_INK if verdict == "good" else LOOKS[verdict].colour), 0))
            painter.drawPath(
                pg.arrayToQPath(np.tile(x, len(lines)), lines.ravel(), joined.ravel(), False)
            )

    def _draw_axes(self, painter: QPainter, area: QRect) -> None:
        row_height = area.height() / len(self._rows)
        for place in range(0, len(self._rows), math.ceil(11 / row_height)):
            verdict = self._verdicts[self._rows[place]]
            is_bad = verdict not in ("good", "sensor")
            painter.setPen(QColor(LOOKS[verdict].colour if is_bad else style.MUTED))
            box = QRectF(0, area.top() + (place + 0.5) * row_height - 8, area.left() - 6, 16)
            name = self._signal.info.channels[self._rows[place]]
            painter.drawText(box, int(_RIGHT), f"! {name}" if is_bad else name)
        painter.setPen(QColor(style.MUTED))
        for seconds in range(0, self._span_s, max(1, self._span_s // 5)):
            x = area.right() - seconds / self._span_s * area.width()
            painter.drawLine(int(x), area.bottom() + 1, int(x), area.bottom() + 12)
            box = QRectF(x - 64, area.bottom() + 3, 60, 16)
            painter.drawText(box, int(_RIGHT), f"-{seconds} s" if seconds else "now")

    def _draw_marks(self, painter: QPainter, area: QRect) -> None:
        signal = self._signal
        per_sample = area.width() / (self._span_s * signal.rate_hz)
        cues, others = [], []
        for mark in self.marks:
            at = mark.sample / signal.factor
            if mark.label is None:
                others.append((at, mark.text, style.MUTED, Qt.PenStyle.DotLine))
            else:
                cues.append((at, mark.text, style.class_colour(mark.label), Qt.PenStyle.SolidLine))
        gaps = [(float(at), "GAP", style.YELLOW, Qt.PenStyle.DashLine) for at in signal.gaps]
        taken: list[QRect] = []
        for at, text, colour, dashes in gaps + cues + others:
            x = round(area.right() - (self._now - at) * per_sample)
            if not area.left() <= x <= area.right():
                continue
            painter.setPen(QPen(QColor(colour), 0, dashes))
            box = QRect(x + 4, 0, painter.fontMetrics().horizontalAdvance(text) + 2, _TOP - 2)
            has_room = not any(box.intersects(other) for other in taken)
            painter.drawLine(x, 3 if has_room else area.top(), x, area.bottom())
            if has_room:
                taken.append(box.adjusted(-4, 0, 4, 0))
                painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)
