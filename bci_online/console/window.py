"""The operator's console."""

import ctypes
import logging
import sys
import time
from collections.abc import Callable
from functools import partial

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QCloseEvent, QColor, QKeySequence, QTextCharFormat
from PyQt5.QtWidgets import (
    QApplication,
    QComboBox,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QMessageBox,
    QPlainTextEdit,
    QShortcut,
    QVBoxLayout,
    QWidget,
)

from bci_online.console import style
from bci_online.console.alarms import AlarmBanner
from bci_online.console.decisions import AccuracyPanel, CuePanel, DecisionPanel
from bci_online.console.electrodes import ElectrodePanel, ElectrodeTable
from bci_online.console.evidence import EvidencePanel
from bci_online.console.feature_plane import FeaturePanel
from bci_online.console.header import Header
from bci_online.console.health import HealthBar
from bci_online.console.messages import Setup, Update
from bci_online.console.recent_signal import RecentSignal
from bci_online.console.screens import screen_beside
from bci_online.console.traces import TracePanel
from bci_online.session.status import SessionStatus, State

_QUALITY_EVERY_S = 0.5
_SILENCE_MS = 3000
_COVERED_MS = 1000
_ANY_PROCESS = -1


class ConsoleWindow(QWidget):
    """Shows the updates that it is given, and passes the operator's commands to `send`."""

    def __init__(self, setup: Setup, send: Callable[..., None]) -> None:
        super().__init__()
        self._setup, self._send = setup, send
        self._is_live = setup.kind in ("run", "calibration")
        self._status: SessionStatus | None = None
        self._shares_cue_screen = False
        self._judged_s, self._judged_end = 0.0, 0
        self._signal = RecentSignal(setup.info)
        self.signal_panel = TracePanel(self._signal)
        self.health, self.header, self.banner = HealthBar(setup), Header(setup), AlarmBanner()
        self.setWindowTitle(f"bci-online console - {self.header.title.text()}")
        self.state, self.go, self.stop = self.header.state, self.header.go, self.header.stop
        self.go.clicked.connect(self._go)
        self.stop.clicked.connect(self._ask_to_stop)
        self.evidence = EvidencePanel(setup.classes, partial(send, "set_threshold"))
        self.note = QLineEdit()
        self.note.setPlaceholderText("Click here to type a note for the report; Enter keeps it")
        self.note.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.note.returnPressed.connect(self._keep_note)
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setMaximumBlockCount(200)
        self.log.setFixedHeight(66)
        self.log.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.question = QMessageBox(self)
        self.question.setWindowTitle("Stop the session?")
        self.question.setText("Stop the session? What has been recorded is kept.")
        self.confirm = self.question.addButton("Stop", QMessageBox.AcceptRole)
        self.question.addButton(QMessageBox.Cancel)
        self.question.setDefaultButton(self.confirm)
        self.question.buttonClicked.connect(self._answered)
        # Old figures must not pass for present ones when the session's own process hangs.
        self._silence = QTimer(self)
        self._silence.timeout.connect(self._report_silence)
        self._covered = QTimer(self)
        self._covered.setSingleShot(True)
        self._covered.timeout.connect(self._minimise_if_in_front)

        left = QVBoxLayout()
        left.addWidget(self.signal_panel, 1)
        left.addWidget(self.evidence)
        left.addWidget(self.log)
        left.addWidget(self.note)
        middle = QHBoxLayout()
        middle.addLayout(left, 11)
        middle.addLayout(self._panels(), 10)
        page = QVBoxLayout(self)
        page.setContentsMargins(10, 8, 10, 8)
        page.addWidget(self.header)
        page.addWidget(self.banner)
        page.addLayout(middle, 1)
        page.addWidget(self.health)
        self.note.setVisible(self._is_live)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)  # or else the note would take Space
        self.setFocus()
        self._bind_keys()

    @property
    def _state(self) -> State | None:
        return self._status.state if self._status else None

    def place(self) -> None:
        """Fill a screen, if possible not the participant's."""
        screen, self._shares_cue_screen = screen_beside(self._setup.cue_screen)
        self.setGeometry(screen.availableGeometry())
        stays_behind = self._setup.stay_behind and self._shares_cue_screen
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating, stays_behind)
        self.showMaximized()
        if stays_behind:
            self.lower()

    def take(self, update: Update) -> None:
        self._silence.start(_SILENCE_MS)
        for piece in update.pieces:
            self._signal.add(piece)
        self.signal_panel.traces.marks += update.marks
        self.header.show_status(update.status)
        self.banner.take(update)
        self.evidence.take(update)
        self.electrodes.show_out_of_use(update.status.electrodes)
        self._follow(update.status)
        self._judge(update.status)
        self.health.take(update)
        if self.cue:
            self.cue.show_status(update.status)
        if self.accuracy:
            self.accuracy.show_status(update.status)
        if update.outcomes and self.features and isinstance(self.cue, DecisionPanel):
            self.cue.show_outcomes(update.outcomes)
            self.features.show_outcomes(update.outcomes)
        for note in update.notes:
            is_warning = note.level >= logging.WARNING
            look = QTextCharFormat()
            look.setForeground(QColor(style.YELLOW if is_warning else style.MUTED))
            self.log.setCurrentCharFormat(look)
            self.log.appendPlainText(f"{time.strftime('%H:%M:%S')}  {'▲ ' * is_warning}{note.text}")

    def closeEvent(self, event: QCloseEvent | None) -> None:
        """Closing a held session's console would leave nobody to start it, so offer to stop."""
        if event and self._is_live and self._state in ("waiting", "paused"):
            event.ignore()
            self.question.open()

    def _panels(self) -> QGridLayout:
        setup, grid = self._setup, QGridLayout()
        self.electrodes = ElectrodePanel(setup.info.channels, setup.droppable, self._send)
        self.cue: CuePanel | None = None
        self.accuracy: AccuracyPanel | None = None
        self.features: FeaturePanel | None = None
        self.table: ElectrodeTable | None = None
        if setup.features is not None and setup.labels is not None:
            self.cue, self.accuracy = DecisionPanel(setup), AccuracyPanel(setup)
            self.features = FeaturePanel(setup.features, setup.labels, setup.classes, setup.weights)
            for place, panel in enumerate(
                (self.electrodes, self.cue, self.features, self.accuracy)
            ):
                grid.addWidget(panel, *divmod(place, 2))
            rows, columns = (6, 5), (1, 1)
        else:
            self.table = ElectrodeTable(setup.info.channels)
            self.cue = CuePanel(setup) if setup.kind == "calibration" else None
            grid.addWidget(self.electrodes, 0, 0, 1, 2)
            grid.addWidget(self.table, 1, 0, 1, 1 if self.cue else 2)
            if self.cue:
                grid.addWidget(self.cue, 1, 1)
            rows, columns = (3, 1), (3, 1)
        for place in range(2):
            grid.setRowStretch(place, rows[place])
            grid.setColumnStretch(place, columns[place])
        return grid

    def _bind_keys(self) -> None:
        page, scale = self.signal_panel.page, self.signal_panel.scale
        keys: dict[str, Callable[[], None]] = {
            "Esc": self.stop.click,
            "PgUp": partial(_step, page, -1),
            "PgDown": partial(_step, page, 1),
            "+": partial(_step, scale, -1),
            "-": partial(_step, scale, 1),
        }
        if self._setup.kind != "monitor":
            keys["Space"] = self.go.click
        for key, action in keys.items():
            shortcut = QShortcut(QKeySequence(key), self)
            shortcut.setAutoRepeat(False)
            shortcut.activated.connect(action)

    def _report_silence(self) -> None:
        self.state.say("NO NEWS FROM THE SESSION", "alarm")
        for chip in self.health.chips.values():
            chip.say("Unknown", "idle")

    def _ask_to_stop(self) -> None:
        """A device must not go on moving while the question is open."""
        if not self._is_live:
            self._send("stop")
            return
        if self._state != "waiting":
            self._send("pause")
        self.question.open()

    def _keep_note(self) -> None:
        if text := self.note.text().strip():
            self._send("add_note", text)
        self.note.clear()
        self.setFocus()

    def _answered(self, button: object) -> None:
        if button is self.confirm:
            self._keep_note()
            self._send("stop")

    def _uncover_cues(self) -> None:
        """On a computer with one screen, the participant needs it from Start on."""
        if self._shares_cue_screen and self._setup.give_way == "minimise":
            # The cues come forward by themselves, and Tab there finds the console just beneath.
            self._covered.start(_COVERED_MS)
        elif self._shares_cue_screen and self._setup.give_way == "lower":
            self.lower()

    def _minimise_if_in_front(self) -> None:
        if self._state == "running" and self.isActiveWindow():
            self.showMinimized()  # which also hands over the keyboard

    def _go(self) -> None:
        if self._state == "running":
            self._send("pause")
            return
        if sys.platform == "win32":  # only the window in front may let another take its place
            ctypes.windll.user32.AllowSetForegroundWindow(_ANY_PROCESS)
        self._send("resume")

    def _follow(self, status: SessionStatus) -> None:
        """Make way for the cues when they run, and come forward when the operator is needed."""
        before, self._status = self._status, status
        if status.state == "running" and not (before and before.state == "running"):
            self._uncover_cues()
        troubles = _troubles(status)
        if troubles > (_troubles(before) if before else 0):
            # Cues that fill the only screen show the alarm themselves.
            is_covered = self._shares_cue_screen and self._setup.give_way == "minimise"
            if not is_covered or status.cue_window == "closed":
                self.showMaximized()
                self.raise_()
            QApplication.alert(self)

    def _judge(self, status: SessionStatus) -> None:
        is_new = self._signal.end != self._judged_end or not status.connected
        if not is_new or time.perf_counter() - self._judged_s < _QUALITY_EVERY_S:
            return
        quality = self._signal.quality() if status.connected else None
        if quality is None and status.connected:
            return
        self._judged_s, self._judged_end = time.perf_counter(), self._signal.end
        self.electrodes.show_quality(quality)
        if self.table:
            self.table.show_quality(quality)
        if quality:
            self.signal_panel.traces.judge(quality.verdicts)


def _step(box: QComboBox, by: int) -> None:
    box.setCurrentIndex(min(max(box.currentIndex() + by, 0), box.count() - 1))


def _troubles(status: SessionStatus) -> int:
    return len(status.alarms) + (not status.connected) + (status.cue_window == "closed")
