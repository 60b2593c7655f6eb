"""The launcher's window: the participants, and the one command that runs at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import Qt, QTimer, QUrl
from PyQt5.QtGui import QCloseEvent, QDesktopServices
from PyQt5.QtWidgets import (
    QFileDialog,
    QHBoxLayout,
    QInputDialog,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from bci_online.config.load import preset_names
from bci_online.console.launcher.activity import Footer
from bci_online.console.launcher.course import Command, Course
from bci_online.console.launcher.job import Job
from bci_online.console.launcher.lab import Lab
from bci_online.console.launcher.page import OTHER_MODEL, ParticipantPage
from bci_online.console.launcher.people import Person, admit
from bci_online.console.launcher.set_up import SetUp
from bci_online.console.launcher.sidebar import Sidebar, Welcome
from bci_online.storage.session_folder import SessionFolder
from drivers.errors import InputError
from drivers.files.recording import SUFFIXES

_RECORDINGS = f"Recordings ({' '.join(f'*{suffix}' for suffix in SUFFIXES)});;All files (*)"
_SPEEDS = {"Real time": "1", "4 times": "4", "16 times": "16", "Fastest": "max"}


class Launcher(QWidget):
    """Nobody is selected at the start, so that a visit never goes to yesterday's participant."""

    def __init__(self, config: str | None = None, overrides: Sequence[str] = ()) -> None:
        super().__init__()
        self.setWindowTitle("bci-online")
        self.job: Job | None = None
        self.course: Course | None = None
        self._overrides, self._warnings = overrides, 0
        self.footer = Footer()
        guard, set_up = self._guarded, self._guarded(self._set_up)
        self.sidebar = Sidebar(guard(self._select), guard(self._admit), set_up)
        self.welcome = Welcome(set_up)
        actions = {text: guard(action) for text, action in self._actions().items()}
        self.page = ParticipantPage(actions, self.footer.activity.output)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.welcome)
        self._pages.addWidget(self.page)
        right = QVBoxLayout()
        right.addWidget(self._pages, 1)
        right.addWidget(self.footer)
        whole = QHBoxLayout(self)
        whole.setContentsMargins(12, 12, 12, 12)
        whole.setSpacing(14)
        whole.addWidget(self.sidebar)
        whole.addLayout(right, 1)
        self.resize(1180, 660)
        self.lab, self._is_set_up = Lab(), False
        guard(self._recall)()
        guard(self._begin)(config)
        # A session that outlived an earlier launcher ends without a word to this one.
        self._watch = QTimer(self)
        self._watch.timeout.connect(guard(self._notice_an_end))
        self._watch.start(2000)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and self.job:
            event.ignore()
            self.footer.say("A step is running. Stop it before you close this window.", "warning")

    def _actions(self) -> dict[str, Callable[..., None]]:
        def command(make: Callable[[Course], Command]) -> Callable[[], None]:
            return lambda: self._start(make(self._course))

        return {
            "next": lambda: self._take(self._course.next_step().action),
            "visit": lambda: self._take(self._course.visit_step().action),
            "side": self._choose_side,
            "model": self._choose_model,
            "Check the signal": command(Course.monitor),
            "Pre-flight check": command(Course.preflight),
            "Update the model": command(Course.update),
            "Calibrate": command(Course.calibrate),
            "Calibrate from recordings…": self._train,
            "Replay a recording…": self._replay,
            "Open the report": self._report,
            "Resume": self._resume,
            "Add a note…": self._note,
            "Show the files": lambda: self._open(self._course.person.folder),
            "Progress report": command(Course.progress),
            "Export to BIDS": command(Course.export),
        }

    def _guarded(self, action: Callable[..., None]) -> Callable[..., None]:
        def attempt(*arguments: Any) -> None:
            try:
                action(*arguments)
            except (InputError, OSError) as error:
                self.footer.say(str(error), "alarm")

        return attempt

    @property
    def _course(self) -> Course:
        if not self.course:
            raise InputError("Choose a participant first.")
        return self.course

    def _recall(self) -> None:
        if lab := Lab.remembered():
            self.lab, self._is_set_up = lab, True

    def _begin(self, config: str | None) -> None:
        task = config if config in (None, *preset_names()) else str(Path(str(config)).absolute())
        if task and task != self.lab.task:  # a config that is asked for holds as it is written
            self.lab = self.lab.model_copy(update={"task": task, "keys": {}})
            self._is_set_up = True
        self._show_lab()
        if code := self.lab.config(self._overrides).participant.id:
            self._admit(code)

    def _show_lab(self) -> None:
        self.course = None
        self._pages.setCurrentWidget(self.welcome)
        self.welcome.show_state(is_set_up=self._is_set_up)
        self.sidebar.list_people(self.lab.data_folder)
        self.sidebar.describe(self.lab, self.lab.config(self._overrides))

    def _set_up(self) -> None:
        self.set_up = window = SetUp(self, self.lab, self._overrides)
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.accepted.connect(self._guarded(partial(self._adopt, window)))
        window.open()

    def _adopt(self, window: SetUp) -> None:
        stays = self.course if window.lab.data_folder == self.lab.data_folder else None
        self.lab, self._is_set_up = window.lab, True
        self._show_lab()
        if stays:
            self._admit(stays.person.id)
        self.footer.say("The set-up is saved.", "good")

    def _admit(self, code: str) -> None:
        person = admit(self.lab.data_folder, code)
        self.sidebar.list_people(self.lab.data_folder, person)
        self._select(person)

    def _select(self, person: Person, selected: Path | None = None) -> None:
        self.course = None  # if the folder cannot be read, nothing of the last person's remains
        self._pages.setCurrentWidget(self.welcome)
        self.course = Course(person, self.lab, self._overrides)
        self.page.show_course(self.course, selected)
        self.page.tabs.setCurrentIndex(0)
        self._pages.setCurrentWidget(self.page)
        self.footer.say("", "idle")

    def _notice_an_end(self) -> None:
        if self.course and not self.job:
            running = [entry.path for entry in self.course.entries if entry.is_running]
            if not all(SessionFolder(path).is_running() for path in running):
                self._select(self.course.person)

    def _take(self, action: str) -> None:
        course = self._course
        self._start(
            course.resume(course.visits[-1]) if action == "resume" else getattr(course, action)()
        )

    def _resume(self) -> None:
        if entry := self.page.entry:
            self._start(self._course.resume(entry))

    def _choose_side(self, side: str) -> None:
        person = self._course.person
        person.settings = person.settings.model_copy(update={"affected_side": side})
        person.save()

    def _choose_model(self, model: str | None) -> None:
        course = self._course
        if model == OTHER_MODEL:
            where, kinds = str(self.lab.data_folder), "Models (*.bci);;All files (*)"
            name = QFileDialog.getOpenFileName(self, "Choose a model", where, kinds)[0]
            model = str(Path(name)) if name else course.model
        course.model = model
        self.page.show_step(course)

    def _train(self) -> None:
        folder = str(self._course.person.folder)
        if names := QFileDialog.getOpenFileNames(self, "Train on", folder, _RECORDINGS)[0]:
            self._start(self._course.calibrate(names))

    def _replay(self) -> None:
        folder = str(self._course.person.folder)
        if name := QFileDialog.getOpenFileName(self, "Replay", folder, _RECORDINGS)[0]:
            speed, is_chosen = QInputDialog.getItem(self, "Replay", "Speed", _SPEEDS, 0, False)
            if is_chosen:
                self._start(self._course.replay(name, _SPEEDS[speed]))

    def _note(self) -> None:
        if entry := self.page.entry:
            text, is_kept = QInputDialog.getMultiLineText(self, "Add a note", "For the reports:")
            if is_kept and text.strip():
                SessionFolder(entry.path).add_note(text)
                self._select(self._course.person, entry.path)

    def _report(self) -> None:
        if not (entry := self.page.entry):
            return
        notes, report = entry.path / "notes.txt", entry.report
        if report.exists() and not (entry.notes and _is_newer(notes, report)):
            self._open(report)
        elif entry.path.is_dir():
            self._start(Command("Writing the report", ["report", str(entry.path)], report))
        else:
            raise InputError(f"{entry.path.name} has no report. Update the model to get one.")

    def _open(self, path: Path) -> None:
        if QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
            self.footer.say(f"Opening {path}", "good")
        else:
            self.footer.say(f"Nothing here opens it, but it is saved as {path}", "warning")

    def _start(self, command: Command) -> None:
        self.job = job = Job(command.arguments)
        self._warnings = 0
        self.footer.activity.follow(job, command)
        job.warned.connect(self._warn)
        job.ended.connect(self._guarded(partial(self._finish, job, command)))
        self.footer.say("", "idle")
        self._set_busy(True)
        self.page.tabs.setCurrentIndex(int(command.arguments[0] == "doctor"))

    def _warn(self, text: str) -> None:
        self._warnings += 1
        self.footer.warnings.add(f"{self._course.person.id}: {text}")

    def _finish(self, job: Job, command: Command) -> None:
        self.job, out, tab = None, command.out, self.page.tabs.currentIndex()
        self._set_busy(False)
        course = self._course
        self._select(course.person, out)
        if not (out and out.suffix == ".bci"):  # the operator's own choice of a model holds
            self._choose_model(course.model)
        self.page.tabs.setCurrentIndex(tab)
        faults = [text for x in self._course.entries if x.path == out for text in x.warnings]
        if not job.succeeded:
            self.footer.say(job.message, "warning" if job.was_stopped else "alarm")
        elif out and out.suffix == ".html":
            self._open(out)
        elif faults or self._warnings:
            self.footer.say(f"{command.doing}: ended with warnings. {' '.join(faults)}", "warning")
        else:
            self.footer.say(
                f"{command.doing}: done." + (f" Saved as {out.name}" if out else ""), "good"
            )
        if command.is_live:
            self.raise_()

    def _set_busy(self, is_busy: bool) -> None:
        self.sidebar.setEnabled(not is_busy)
        self.page.set_busy(is_busy)


def _is_newer(one: Path, other: Path) -> bool:
    return one.stat().st_mtime > other.stat().st_mtime
