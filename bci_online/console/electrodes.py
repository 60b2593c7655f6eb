"""Electrode quality, as a head map and as a table."""

import html
import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from PyQt5.QtCore import QEvent, QPoint, QPointF, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QCursor, QHelpEvent, QMouseEvent, QPainter, QPaintEvent, QPen
from PyQt5.QtWidgets import (
    QHeaderView,
    QMenu,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QToolTip,
    QWidget,
)

from bci_online.console import style
from bci_online.console.legend import Legend
from bci_online.console.plotting import draw_symbol
from bci_online.streaming.montage import positions
from bci_online.streaming.quality import COLUMNS, Quality, Verdict


class Look(NamedTuple):
    symbol: str
    colour: str


LOOKS: dict[Verdict, Look] = {
    "good": Look("o", style.BLUE),
    "noisy": Look("t1", style.ORANGE),
    "mains": Look("d", style.YELLOW),
    "offset": Look("s", style.PURPLE),
    "flat": Look("x", style.TEXT),
    "sensor": Look("o", style.MUTED),
}
_UNJUDGED = Look("o", style.LINE)
_OUT_OF_USE = Look("x", style.YELLOW)
_CENTRE = int(Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip)


class ElectrodePanel(style.Panel):
    """The head map, with a count of each verdict and the names of the bad electrodes.

    Those in `droppable` can be taken from the decoder and given back, through `send`.
    """

    def __init__(
        self, channels: tuple[str, ...], droppable: tuple[str, ...], send: Callable[..., None]
    ) -> None:
        self.head = HeadMap(channels)
        super().__init__("Electrodes", self.head)
        self._channels, self._droppable, self._send = channels, droppable, send
        self.legend, self.summary = Legend(), style.Line("Measuring…", colour=style.MUTED)
        self.without = style.Line(colour=style.YELLOW, bold=True)
        self.menu, self.change = QMenu(self), QPushButton("Drop or restore…")
        self.menu.setStyleSheet("QMenu { menu-scrollable: 1; }")
        self.change.setProperty("small", True)
        self.change.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.change.clicked.connect(lambda: self._offer(droppable))
        self.head.clicked.connect(lambda name: self._offer([name]))
        self.heading.addWidget(self.change)
        for widget in (self.legend, self.summary, self.without):
            self.body.addWidget(widget)
        self.change.setVisible(bool(droppable))
        self.without.hide()

    def show_out_of_use(self, reasons: dict[str, str]) -> None:
        if reasons != self.head.out_of_use:
            self.head.out_of_use = reasons
            self.head.update()
            named = ", ".join(f"{name} ({reason})" for name, reason in reasons.items())
            self.without.setText(f"Decoding without {named}")
            self.without.setToolTip(f"<p>{html.escape(named)}</p>")
            self.without.setVisible(bool(reasons))

    def _offer(self, names: Sequence[str]) -> None:
        out_of_use = self.head.out_of_use
        self.menu.clear()
        for name in sorted(
            set(names) & set(self._droppable), key=lambda x: (x not in out_of_use, x)
        ):
            is_held_out = out_of_use.get(name) in ("dropped", "excluded")
            verb, command = ("Restore", "restore") if is_held_out else ("Drop", "drop")
            reason = f" ({out_of_use[name]})" if name in out_of_use else ""
            text = f"{verb} {name.replace('&', '&&')}{reason}"
            self.menu.addAction(text, partial(self._send, f"{command}_electrode", name))
        if not self.menu.isEmpty():
            self.menu.popup(QCursor.pos())

    def show_quality(self, quality: Quality | None) -> None:
        """None says that there is no present signal to judge."""
        self.head.quality = quality
        self.head.update()
        counts = Counter(quality.verdicts if quality else ())
        self.legend.show_entries(
            [(*LOOKS[name], f"{counts[name]} {name}") for name in LOOKS if counts[name]]
        )
        if quality is None:
            self.summary.say("No signal to judge", style.MUTED)
        elif bad := [self._channels[row] for row in quality.bad_rows()]:
            self.summary.say(f"▲ Check {', '.join(bad)}", style.YELLOW)
        elif self.head.out_of_use:
            self.summary.say("The others are good", style.MUTED)
        else:
            self.summary.say("✓ Every electrode is good", style.TEXT)


class HeadMap(QWidget):
    """The head from above, nose up. Channels with no known site stand in rows below it."""

    clicked = pyqtSignal(str)

    def __init__(self, channels: tuple[str, ...]) -> None:
        super().__init__()
        self.quality: Quality | None = None
        self.out_of_use: dict[str, str] = {}
        self._channels = channels
        self._sites = positions(channels) * (1, -1)
        self._placed = np.isfinite(self._sites[:, 0])
        sites = self._sites[self._placed]
        apart = np.linalg.norm(sites[:, None] - sites, axis=2)
        apart[apart < 0.01] = 0.5
        self._spacing = float(np.median(apart.min(axis=1))) if len(sites) else 0.5
        self._reach = float(np.abs(sites).max(initial=1.05)) + min(self._spacing / 2, 0.1)
        self._spots = np.zeros((len(channels), 2))
        self.setMinimumSize(140, 120)

    def paintEvent(self, _: QPaintEvent | None) -> None:
        loose = np.flatnonzero(~self._placed)
        room = self.height() * (0.25 if self._placed.any() else 1)
        cell = min(46, math.sqrt(self.width() * room / max(1, len(loose))) * 0.9)
        cell = min(cell, self.width() / 8) if self._placed.any() else cell
        per_row = max(1, min(len(loose), int(self.width() / cell + 1e-6)))
        head_height = self.height() - math.ceil(len(loose) / per_row) * cell
        radius = min(self.width(), head_height) / 2 / self._reach
        centre = np.array([self.width(), head_height]) / 2
        self._spots = centre + radius * self._sites
        rows, columns = np.divmod(np.arange(len(loose)), per_row)
        self._spots[loose, 0] = centre[0] + (columns - (per_row - 1) / 2) * cell
        self._spots[loose, 1] = head_height / (1 if self._placed.any() else 2) + (rows + 0.5) * cell
        sizes = np.where(self._placed, min(40, 0.9 * self._spacing * radius), 0.88 * cell)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            if self._placed.any():
                _draw_head(painter, QPointF(*centre), radius)
            bad = self.quality.bad_rows() if self.quality else []
            bad = bad + [row for row, name in enumerate(self._channels) if name in self.out_of_use]
            for row in sorted(range(len(sizes)), key=set(bad).__contains__):
                self._draw_electrode(painter, row, sizes[row], is_bad=row in bad)

    def _draw_electrode(self, painter: QPainter, row: int, size: float, *, is_bad: bool) -> None:
        symbol, colour = LOOKS[self.quality.verdicts[row]] if self.quality else _UNJUDGED
        at, name = QPointF(*self._spots[row]), self._channels[row]
        if name in self.out_of_use:
            symbol, colour = _OUT_OF_USE
        draw_symbol(painter, at, symbol, max(size, 13) if is_bad else size, colour)
        font = painter.font()
        font.setPixelSize(11 if is_bad else int(np.clip(size * 1.25 / max(3, len(name)), 8, 13)))
        font.setBold(is_bad)
        painter.setFont(font)
        width = painter.fontMetrics().horizontalAdvance(name)
        if is_bad and self.quality and len(self.quality.bad_rows()) <= 12:
            box = QRectF(at.x() - width / 2 - 2, at.y() - max(size, 13) / 2 - 13, width + 4, 13)
            painter.fillRect(box, QColor(style.PANEL))
            painter.setPen(QColor(colour))
            painter.drawText(box, _CENTRE, name)
        elif not is_bad and size >= 18 and width <= size + 2:
            painter.setPen(QColor("white"))
            painter.drawText(QRectF(at, at), _CENTRE, name)

    def _nearest(self, point: QPoint) -> int:
        return int(np.linalg.norm(self._spots - (point.x(), point.y()), axis=1).argmin())

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self.clicked.emit(self._channels[self._nearest(event.pos())])

    def event(self, event: QEvent | None) -> bool:
        if isinstance(event, QHelpEvent) and self.quality:
            row = self._nearest(event.pos())
            cells = zip(COLUMNS, self.quality.cells(row, self._channels[row]), strict=True)
            text = "<br>".join(f"{column}: {html.escape(cell)}" for column, cell in cells)
            QToolTip.showText(event.globalPos(), f"<p>{text}</p>", self)
            return True
        return super().event(event)


def _draw_head(painter: QPainter, centre: QPointF, radius: float) -> None:
    def at(x: float, y: float) -> QPointF:
        return centre + QPointF(x, y) * radius

    painter.setPen(QPen(QColor(style.MUTED).darker(130), 1.5))
    for side in (-1, 1):
        painter.drawEllipse(at(side * 1.02, 0), 0.08 * radius, 0.2 * radius)
        painter.drawLine(at(side * 0.17, -0.98), at(0, -1.14))
    painter.setBrush(QColor(style.BACKGROUND))
    painter.drawEllipse(centre, radius, radius)


class ElectrodeTable(QTableWidget):
    """Every channel's figures, the bad ones first."""

    def __init__(self, channels: tuple[str, ...]) -> None:
        super().__init__(len(channels), len(COLUMNS))
        self._channels = channels
        self._cells = [[QTableWidgetItem() for _ in COLUMNS] for _ in channels]
        for place, cells in enumerate(self._cells):
            for column, cell in enumerate(cells):
                cell.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(place, column, cell)
        self.setHorizontalHeaderLabels(COLUMNS)
        columns, rows = self.horizontalHeader(), self.verticalHeader()
        assert columns and rows
        columns.setSectionResizeMode(QHeaderView.Stretch)
        rows.setDefaultSectionSize(20)
        rows.hide()
        self.setShowGrid(False)
        self.setEditTriggers(QTableWidget.NoEditTriggers)
        self.setSelectionMode(QTableWidget.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def show_quality(self, quality: Quality | None) -> None:
        bad = set(quality.bad_rows()) if quality else set()
        order = sorted(range(len(self._channels)), key=lambda row: row not in bad)
        for cells, row in zip(self._cells, order, strict=True):
            name = self._channels[row]
            texts = quality.cells(row, name) if quality else (name, *[""] * (len(COLUMNS) - 1))
            colour = LOOKS[quality.verdicts[row]].colour if quality and row in bad else style.MUTED
            for cell, text in zip(cells, texts, strict=True):
                cell.setText(text)
                cell.setForeground(QColor(colour))
