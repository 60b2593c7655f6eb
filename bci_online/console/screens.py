"""Qt's screens, under the numbers that `display.screen` gives them."""

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QGuiApplication, QScreen
from PyQt5.QtWidgets import QLabel, QWidget

from bci_online.console import style
from stimulus.monitors import Rect, ordered

_SHOWN_MS = 3000


def numbered_screens() -> list[QScreen]:
    """Screens that mirror each other count as one."""
    boxes = {each: each.geometry() for each in QGuiApplication.screens()}
    by_place = {Rect(b.x(), b.y(), b.width(), b.height()): each for each, b in boxes.items()}
    return [by_place[place] for place in ordered(by_place)]


def screen_beside(cue_screen: int | None) -> tuple[QScreen, bool]:
    """Return the operator's screen, and whether the participant has to share it."""
    screens = numbered_screens()
    if cue_screen is None:
        return screens[0], False
    cues = screens[cue_screen if cue_screen < len(screens) else 0]  # as the cue window chooses
    free = [each for each in screens if each.geometry().topLeft() != cues.geometry().topLeft()]
    return (free or screens)[0], not free


def show_numbers(parent: QWidget) -> None:
    """Show each screen's number on it for a moment."""
    for number, screen in enumerate(numbered_screens()):
        label = QLabel(str(number), parent, Qt.WindowType.ToolTip)
        label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        label.setStyleSheet(f"font-size: 160px; color: white; background: {style.BLUE};")
        label.resize(240, 240)
        label.move(screen.geometry().center() - label.rect().center())
        label.show()
        QTimer.singleShot(_SHOWN_MS, label.deleteLater)
