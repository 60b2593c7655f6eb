"""What is wrong, in words, across the top of the console."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from bci_online.console.messages import Update
from bci_online.console.style import Chip, Level

_MOST_LINES = 3
_LONGEST = 300


class AlarmBanner(QWidget):
    """An alarm stays for as long as it is true, and a standing warning for the whole session."""

    def __init__(self) -> None:
        super().__init__()
        self.alarms, self.warnings = Chip(), Chip()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        for chip in (self.alarms, self.warnings):
            chip.setAlignment(Qt.AlignmentFlag.AlignLeft)
            chip.setWordWrap(True)
            chip.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
            column.addWidget(chip)
        self.hide()

    def take(self, update: Update) -> None:
        _list(self.alarms, update.status.alarms, "alarm")
        _list(self.warnings, update.standing, "warning")
        self.setVisible(bool(update.status.alarms or update.standing))


def _list(chip: Chip, texts: tuple[str, ...], level: Level) -> None:
    more = f" ({len(texts) - _MOST_LINES} more in the log)" * (len(texts) > _MOST_LINES)
    chip.say("\n".join(text[:_LONGEST] for text in texts[:_MOST_LINES]) + more, level)
    chip.setVisible(bool(texts))
