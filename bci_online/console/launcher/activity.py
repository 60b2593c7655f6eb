"""The foot of the launcher: the command under way, how it ended, and the warnings."""

import time

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QFontDatabase
from PyQt5.QtWidgets import QHBoxLayout, QPlainTextEdit, QProgressBar, QVBoxLayout, QWidget

from bci_online.console import style
from bci_online.console.launcher.course import Command
from bci_online.console.launcher.fields import button
from bci_online.console.launcher.job import Job

_PATIENCE_S = 15  # for an orderly end, before a forced one is offered
_MOST_WARNINGS = 100


class Warnings(QWidget):
    """They stay, across commands, until the operator dismisses them."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []
        self._list = QPlainTextEdit()
        self._list.setReadOnly(True)
        self._list.setStyleSheet(f"color: black; background: {style.YELLOW}; border-radius: 5px;")
        self.dismiss = button("Dismiss", self._clear)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self._list, 1)
        row.addWidget(self.dismiss, alignment=Qt.AlignmentFlag.AlignTop)
        self.hide()

    def add(self, text: str) -> None:
        self.texts = [text, *(each for each in self.texts if each != text)][:_MOST_WARNINGS]
        self._list.setPlainText("\n".join(f"▲ {each}" for each in self.texts))
        lines = sum(1 + len(each) // 100 for each in self.texts)
        self.setFixedHeight(
            max(34, 14 + min(lines, 5) * (self._list.fontMetrics().lineSpacing() + 1))
        )
        self.show()

    def _clear(self) -> None:
        self.texts = []
        self.hide()


class Activity(style.Panel):
    """Shows a job's progress, and is the way to cancel it."""

    def __init__(self) -> None:
        super().__init__("")
        self.output = QPlainTextEdit()  # the launcher gives it a tab
        self.output.setReadOnly(True)
        self.output.setMaximumBlockCount(2000)
        self.output.setFont(QFontDatabase.systemFont(QFontDatabase.FixedFont))
        self.doing, self.bar = style.Line(colour=style.MUTED), QProgressBar()
        self.bar.setTextVisible(False)
        self.go_on = button("Go on", lambda: self._job.tell("go"))
        self.pause = button("Pause", lambda: self._job.tell("pause"))
        self.console = button("Show the console", lambda: self._job.tell("console"))
        self.cancel = button("Cancel", self._stop)
        for each in (self.go_on, self.pause, self.console, self.cancel):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # Space is meant for the cues
            self.heading.addWidget(each)
        self.body.addWidget(self.bar)
        self.body.addWidget(self.doing)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self.hide()

    def follow(self, job: Job, command: Command) -> None:
        self._job, self._command = job, command
        self._started_s, self._stopped_s = time.perf_counter(), 0.0
        job.printed.connect(self.output.appendPlainText)
        job.moved.connect(self._move)
        job.ended.connect(self._timer.stop)
        job.ended.connect(self.hide)
        self.output.setPlainText(" ".join(["bci-online", *command.arguments]) + "\n")
        self.cancel.setText("Stop" if command.is_live else "Cancel")
        self.cancel.setEnabled(True)
        for each in (self.go_on, self.pause, self.console):
            each.hide()
        self._move("Starting…", 0, 0)
        self._tick()
        self._timer.start(500)
        self.show()

    def _move(self, text: str, done: int, total: int) -> None:
        self.doing.setText(text)
        self.bar.setRange(0, total)  # with no total, it only shows that it is busy
        self.bar.setValue(min(done, total))
        if " | " in text and self._command.is_live:
            is_held = not {"waiting", "paused"}.isdisjoint(text.split(" | "))
            has_cues = self._command.out is not None
            self.go_on.setVisible(has_cues and is_held)
            self.pause.setVisible(has_cues and not is_held)
            self.console.show()

    def _tick(self) -> None:
        now_s = time.perf_counter()
        minutes, seconds = divmod(int(now_s - self._started_s), 60)
        doing = "Stopping; what is recorded is kept" if self._stopped_s else self._command.doing
        self.title.say(f"{doing}  {minutes}:{seconds:02}", style.TEXT)
        if self._stopped_s and now_s - self._stopped_s > _PATIENCE_S:
            self.cancel.setText("Force it to end")
            self.cancel.setEnabled(True)

    def _stop(self) -> None:
        if self._stopped_s:
            self._job.kill()
        else:
            self._job.stop()
            self._stopped_s = time.perf_counter()
            self.cancel.setEnabled(False)


class Footer(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.activity, self.warnings, self.message = Activity(), Warnings(), style.Chip()
        self.message.setWordWrap(True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignLeft)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.message.hide()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (self.warnings, self.message, self.activity):
            column.addWidget(widget)

    def say(self, text: str, level: style.Level) -> None:
        self.message.say(text[:700], level)
        self.message.setVisible(bool(text))
