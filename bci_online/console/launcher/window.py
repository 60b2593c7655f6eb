"""The launcher's window."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PyQt5.QtCore import Qt, QUrl
from PyQt5.QtGui import QCloseEvent, QDesktopServices, QFontDatabase, QTextCursor
from PyQt5.QtWidgets import (
    QComboBox,
    QFileDialog,
    QGridLayout,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from bci_online.console import style
from bci_online.console.launcher import places
from bci_online.console.launcher.fields import row
from bci_online.console.launcher.form import Form
from bci_online.console.launcher.job import Job
from drivers.errors import InputError
from drivers.files.recording import SUFFIXES

_RECORDINGS = f"Recordings ({' '.join(f'*{suffix}' for suffix in SUFFIXES)});;All files (*)"


class Launcher(QWidget):
    """Runs one command at a time, and shows what it prints."""

    def __init__(self, config: str | None = None, overrides: Sequence[str] = ()) -> None:
        super().__init__()
        self.setWindowTitle("bci-online")
        self.job: Job | None = None
        self.form = Form(config, overrides)
        actions = {
            "Check the signal": self._monitor,
            "Calibrate": self._calibrate,
            "Run a session": self._run,
            "Stop": self._stop,
            "Calibrate from recordings…": self._train,
            "Replay a recording…": self._replay,
            "Open the report": self._report,
        }
        self.buttons = {text: QPushButton(text) for text in actions}
        grid = QGridLayout()
        for place, (text, button) in enumerate(self.buttons.items()):
            button.clicked.connect(partial(self._attempt, actions[text]))
            button.setProperty("primary", place < 3)
            if place < 6:
                grid.addWidget(button, *divmod(place, 3))
                grid.setColumnStretch(place % 3, 1)
        self.results = QComboBox()
        self.results.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLength)
        self.results.setPlaceholderText("No sessions yet")
        self.message = style.Chip()
        self.message.setWordWrap(True)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.output = QPlainTextEdit()
        self.output.setReadOnly(True)
        self.output.setMaximumBlockCount(2000)
        self.output.setFont(QFontDatabase.systemFont(QFontDatabase.FixedFont))
        page = QVBoxLayout(self)
        page.setSpacing(10)
        page.addWidget(style.Panel("Set-up", self.form))
        page.addLayout(grid)
        report = self.buttons["Open the report"]
        page.addWidget(row(style.Line("Results"), self.results, report, stretch=1))
        page.addWidget(self.message)
        page.addWidget(self.output, 1)
        self.resize(780, 660)
        self.form.participant.textChanged.connect(self._change_participant)
        self.form.root.textChanged.connect(self._change_participant)
        self._change_participant()
        self.form.participant.setFocus()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and self.job:
            event.ignore()
            self.message.say("A job is running. Stop it before you close this window.", "warning")

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (InputError, OSError) as error:
            self.message.say(str(error), "alarm")

    def _monitor(self) -> None:
        self._start("Checking the signal", ["monitor", *self.form.options(live=True)])

    def _calibrate(self) -> None:
        out = places.new_path(self.form.folder(), "model", places.MODEL_SUFFIX)
        options = self.form.options(live=True) + self.form.cue_options()
        self._start("Calibrating", ["calibrate", *options], out)

    def _train(self) -> None:
        folder, options = self.form.folder(), self.form.options(live=False)
        names, _ = QFileDialog.getOpenFileNames(self, "Train on", str(folder), _RECORDINGS)
        if names:
            out = places.new_path(folder, "model", places.MODEL_SUFFIX)
            self._start("Training", ["calibrate", *names, *options], out)

    def _run(self) -> None:
        out = places.new_path(self.form.folder(), "session")
        options = self.form.options(live=True, with_model=True) + self.form.cue_options()
        self._start("Running a session", ["run", *options], out)

    def _replay(self) -> None:
        folder, options = self.form.folder(), self.form.options(live=False, with_model=True)
        name, _ = QFileDialog.getOpenFileName(self, "Replay", str(folder), _RECORDINGS)
        if name:
            options.append(f"--speed={self.form.speed.currentData()}")
            self._start("Replaying", ["replay", name, *options], places.new_path(folder, "replay"))

    def _report(self) -> None:
        result = self.results.currentData()
        if places.report_of(result).exists():
            self._open_report(result)
        elif result.is_dir():
            job = self._start("Writing the report", ["report", str(result)])
            job.ended.connect(lambda: self._open_report(result) if job.succeeded else None)
        else:
            raise InputError(f"{result.name} has no report. Calibrate again to get one.")

    def _open_report(self, result: Path) -> None:
        report = places.report_of(result)
        if QDesktopServices.openUrl(QUrl.fromLocalFile(str(report))):
            self.message.say(f"Opening {report}", "good")
        else:
            self.message.say(f"No browser opened. The report is {report}", "warning")

    def _stop(self) -> None:
        if self.job:
            self.job.stop()
            self.message.say("Stopping. What has been recorded is kept.", "idle")

    def _start(self, doing: str, arguments: list[str], out: Path | None = None) -> Job:
        self.job = job = Job([*arguments, f"--out={out}"] if out else arguments)
        job.printed.connect(self._print)
        job.ended.connect(partial(self._finish, job, out))
        self.output.clear()
        self.message.say(f"{doing}…", "idle")
        self._enable()
        return job

    def _print(self, text: str) -> None:
        self.output.moveCursor(QTextCursor.End)
        self.output.insertPlainText(text)
        self.output.ensureCursorVisible()

    def _finish(self, job: Job, out: Path | None) -> None:
        self.job = None
        if job.succeeded:
            self.message.say(f"Done. Saved as {out.name}" if out else "Done.", "good")
        else:
            self.message.say(job.message, "warning" if job.was_stopped else "alarm")
        if out:
            self._list_results(out.parent)
            self.results.setCurrentIndex(max(0, self.results.findText(out.name)))
            if out.is_file():
                self.form.model.offer(places.models(out.parent))
                self.form.model.choose(out)
        self._enable()

    def _change_participant(self) -> None:
        try:
            folder = self.form.folder()
        except InputError as error:
            self.form.model.offer(())
            self.results.clear()
            self.message.say(str(error), "idle")
        else:
            self.form.model.offer(places.models(folder))
            self._list_results(folder)
            self.message.say(f"Results go to {folder}", "idle")
        self._enable()

    def _list_results(self, folder: Path) -> None:
        self.results.clear()
        for result in places.results(folder):
            self.results.addItem(result.name, result)
        self.results.setCurrentIndex(0)

    def _enable(self) -> None:
        is_idle = self.job is None
        self.form.setEnabled(is_idle)
        for text, button in self.buttons.items():
            button.setEnabled(is_idle != (text == "Stop"))
        self.buttons["Open the report"].setEnabled(is_idle and self.results.count() > 0)
