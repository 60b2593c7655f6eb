"""The windows' look. The colours are Okabe and Ito's, and no meaning rests on colour alone."""

from typing import Literal

from PyQt5.QtCore import QSize, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPalette
from PyQt5.QtWidgets import QApplication, QFrame, QHBoxLayout, QLabel, QVBoxLayout, QWidget

BACKGROUND, PANEL, RAISED, LINE = "#12161c", "#1b212a", "#2a3340", "#3d4857"
TEXT, MUTED = "#e8ecf1", "#9ba7b6"
SKY, ORANGE, GREEN, PURPLE = "#56b4e9", "#e69f00", "#009e73", "#cc79a7"
YELLOW, VERMILION, BLUE = "#f0e442", "#d55e00", "#0072b2"

_CLASS_COLOURS = (SKY, ORANGE, GREEN, PURPLE, YELLOW, VERMILION, TEXT)
_CLASS_SYMBOLS = ("o", "s", "t1", "d", "star", "t", "p", "+")  # pyqtgraph's names

Level = Literal["idle", "good", "notice", "warning", "alarm"]
_LEVELS = {  # sign, text colour, background
    "idle": ("", MUTED, PANEL),
    "good": ("✓ ", TEXT, PANEL),
    "notice": ("", "black", SKY),
    "warning": ("▲ ", "black", YELLOW),
    "alarm": ("✗ ", "white", "#b34700"),
}

_SHEET = f"""
QWidget {{ font-size: 13px; }}
Panel {{ background: {PANEL}; border-radius: 6px; }}
QPushButton {{ background: {RAISED}; border: 1px solid {LINE}; border-radius: 5px;
    padding: 7px 14px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {SKY}; }}
QPushButton[primary=true] {{ background: {BLUE}; font-weight: bold; }}
QPushButton[small=true] {{ padding: 2px 9px; }}
QPushButton::menu-indicator {{ width: 0; }}
QPushButton:disabled {{ background: {PANEL}; color: #66717f; }}
QCheckBox::indicator:unchecked {{ background: {RAISED}; border: 1px solid {MUTED}; }}
QProgressBar {{ background: {RAISED}; border: none; border-radius: 3px; max-height: 7px; }}
QProgressBar::chunk {{ background: {SKY}; border-radius: 3px; }}
QPlainTextEdit, QTableWidget, QTreeWidget, QListWidget {{ background: {PANEL}; border: none;
    outline: 0; }}
QTreeWidget::item, QListWidget::item {{ padding: 6px 8px; border: none; }}
QTreeWidget::item:selected {{ background: {LINE}; }}
QListWidget::item:selected {{ background: {BLUE}; color: white; border-radius: 4px; }}
QLineEdit {{ background: {RAISED}; border: 1px solid {LINE}; border-radius: 4px; padding: 5px; }}
QLineEdit:focus {{ border-color: {SKY}; }}
QComboBox, QSpinBox {{ min-height: 22px; }}
QTabWidget::pane {{ border: none; border-top: 1px solid {LINE}; }}
QTabBar::tab {{ color: {MUTED}; padding: 8px 16px; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {TEXT}; border-color: {SKY}; }}
QMenu::item {{ padding: 6px 18px; }}
QMenu::item:selected {{ background: {BLUE}; }}
QHeaderView::section {{ background: {PANEL}; color: {MUTED}; border: none; padding: 3px; }}
"""


def apply_style(application: QApplication) -> None:
    application.setStyle("Fusion")
    palette = QPalette(QColor(RAISED), QColor(BACKGROUND))
    for role in (QPalette.WindowText, QPalette.Text, QPalette.ButtonText):
        palette.setColor(role, QColor(TEXT))
        palette.setColor(QPalette.Disabled, role, QColor(MUTED).darker(150))
    palette.setColor(QPalette.Base, QColor(RAISED))
    palette.setColor(QPalette.PlaceholderText, QColor(MUTED))
    palette.setColor(QPalette.Highlight, QColor(BLUE))
    application.setPalette(palette)
    application.setStyleSheet(_SHEET)


def class_colour(label: int) -> str:
    return _CLASS_COLOURS[label % len(_CLASS_COLOURS)]


def class_symbol(label: int) -> str:
    return _CLASS_SYMBOLS[label % len(_CLASS_SYMBOLS)]


class Line(QLabel):
    """One line of plain text, cut short where it does not fit."""

    def __init__(
        self, text: str = "", *, size: int = 13, colour: str = TEXT, bold: bool = False
    ) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setStyleSheet(f"font-size: {size}px; font-weight: {'bold' if bold else 'normal'};")
        self._colour = colour

    def say(self, text: str, colour: str) -> None:
        if colour != self._colour:
            self._colour = colour
            self.update()
        self.setText(text)

    def sizeHint(self) -> QSize:
        metrics = self.fontMetrics()
        return QSize(metrics.horizontalAdvance(self.text()) + 4, metrics.height())

    def minimumSizeHint(self) -> QSize:
        return QSize(0, self.fontMetrics().height())

    def paintEvent(self, _: QPaintEvent | None) -> None:
        text = " ".join(self.text().splitlines())
        text = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, self.width())
        with QPainter(self) as painter:
            painter.setPen(QColor(self._colour))
            painter.drawText(self.rect(), int(self.alignment()), text)


class Chip(QLabel):
    """A short statement that stands out, by sign and colour, when something is wrong."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.level: Level | None = None

    def say(self, text: str, level: Level) -> None:
        sign, colour, background = _LEVELS[level]
        self.setText(sign + text)
        if level != self.level:
            self.level = level
            self.setStyleSheet(
                f"color: {colour}; background: {background}; border-radius: 5px; padding: 6px 9px;"
            )


class Panel(QFrame):
    """A titled box. Controls go into `heading`, and the content into `body`."""

    def __init__(self, title: str, content: QWidget | None = None) -> None:
        super().__init__()
        self.heading = QHBoxLayout()
        self.title = Line(title, colour=MUTED, bold=True)
        self.heading.addWidget(self.title)
        self.heading.addStretch()
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(10, 8, 10, 8)
        self.body.setSpacing(4)
        self.body.addLayout(self.heading)
        if content:
            self.body.addWidget(content, 1)
