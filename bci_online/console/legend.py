"""A row of symbols and what each means."""

from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent
from PyQt5.QtWidgets import QWidget

from bci_online.console.plotting import draw_symbol
from bci_online.console.style import MUTED


class Legend(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.entries: list[tuple[str, str, str]] = []
        self.setFixedHeight(18)

    def show_entries(self, entries: list[tuple[str, str, str]]) -> None:
        """Each entry is a symbol, its colour and its text."""
        self.entries = entries
        self.update()

    def paintEvent(self, _: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            painter.setPen(QColor(MUTED))
            font = painter.font()
            for size in (12, 11, 10, 9):
                font.setPixelSize(size)
                painter.setFont(font)
                texts = [f"{text:.20}" for _, _, text in self.entries]
                widths = [painter.fontMetrics().horizontalAdvance(t) + 2 * size for t in texts]
                if sum(widths) <= self.width():
                    break
            x = 0
            for (symbol, colour, _text), text, width in zip(
                self.entries, texts, widths, strict=True
            ):
                draw_symbol(painter, QPointF(x + size / 2, 9), symbol, size - 1, colour)
                box = QRectF(x + size + 3, 0, width, 18)
                painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)
                x += width
