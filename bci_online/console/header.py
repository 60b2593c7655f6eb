"""The console's top row: whose session it is, how far it has come, and its two buttons."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QVBoxLayout, QWidget

from bci_online.console import style
from bci_online.console.messages import Setup
from bci_online.session.status import SessionStatus

_TITLES = {"run": "Session", "replay": "Replay", "calibration": "Calibration", "monitor": "Monitor"}


class Header(QWidget):
    def __init__(self, setup: Setup) -> None:
        super().__init__()
        info, self._counts_trials = setup.info, setup.kind != "monitor"
        title = _TITLES[setup.kind] + (f": {setup.participant}" if setup.participant else "")
        self.title = style.Line(title, size=18, bold=True)
        source = f"{info.name}, {len(info.channels)} channels at {info.rate_hz:g} Hz"
        self.state, self.position, self._bar = style.Chip(), style.Line(), QProgressBar()
        self._bar.setTextVisible(False)
        self.simulated, self.device = style.Chip(), style.Chip()
        self.simulated.say("SIMULATED", "notice")
        self.go, self.stop = QPushButton("Start (Space)"), QPushButton("Stop (Esc)")
        self.go.setProperty("primary", True)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(12)
        for upper, lower, stretch in (
            (self.title, style.Line(source, colour=style.MUTED), 3),
            (self.position, self._bar, 2),
        ):
            column = QVBoxLayout()
            column.setSpacing(0)
            column.addWidget(upper)
            column.addWidget(lower)
            row.addLayout(column, stretch)
        for widget in (self.simulated, self.device, self.state, self.go, self.stop):
            widget.setMinimumWidth(100 if widget is self.simulated else 140)
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            row.addWidget(widget, alignment=Qt.AlignmentFlag.AlignVCenter)
        self.simulated.setVisible(info.simulated)
        self.device.hide()
        self.go.setVisible(setup.kind != "monitor")

    def show_status(self, status: SessionStatus) -> None:
        self.state.say(*_state(status))
        action = {"waiting": "Start", "paused": "Resume"}.get(status.state, "Pause")
        self.go.setText(f"{'Reopen the cues' if status.cue_window == 'closed' else action} (Space)")
        can_go_on = status.connected and status.cue_window != "opening"
        self.go.setEnabled(status.state == "running" or (can_go_on and status.state != "ended"))
        if status.simulated:
            self.simulated.show()
        self._show_device(status)
        parts = [_clock(status.position_s)]
        if status.duration_s:
            parts[0] += f" of {_clock(status.duration_s)}"
        if self._counts_trials:
            planned = f" of {status.trials_planned}" if status.trials_planned else ""
            parts.append(f"trial {status.trials}{planned}")
        self.position.setText(", ".join(parts + ["resumed"] * (status.part > 1)))
        done = status.position_s if status.duration_s else status.trials
        total = status.duration_s or status.trials_planned
        self._bar.setVisible(bool(total))
        self._bar.setValue(min(100, round(100 * done / total)) if total else 0)

    def _show_device(self, status: SessionStatus) -> None:
        if not ((device := status.device) and device.output):
            return
        if device.on is not None:
            self.device.say(f"DEVICE ON: {device.on:.20}", "notice")
        elif device.shut:
            self.device.say(f"Gate shut: {device.shut:.30}", "warning")
        else:
            self.device.say("Gate open", "good")
        self.device.setToolTip(f"Commands sent: {device.sent}. Withheld: {device.withheld}.")
        self.device.show()


def _state(status: SessionStatus) -> tuple[str, style.Level]:
    if status.state == "ended":
        return "Ended", "idle"
    if not status.connected:
        return "NO SIGNAL", "alarm"
    if status.cue_window == "closed":
        return "NO CUE WINDOW", "alarm"
    if status.cue_window == "opening":
        return "Opening the cues…", "warning"
    if status.state == "running":
        is_well = not (status.alarms or status.decoder_failed)
        return ("Running", "good") if is_well else ("Running, with an alarm", "alarm")
    return ("Waiting for Start" if status.state == "waiting" else "Paused"), "warning"


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(int(seconds), 60))
