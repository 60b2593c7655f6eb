"""The row that says whether the system is working."""

import math
import statistics
from collections import deque

from PyQt5.QtWidgets import QHBoxLayout, QWidget

from bci_online.console.messages import Setup, Update
from bci_online.console.style import Chip, Level

_LOW_DISK_S = 1800
_SLOW_MS = 100

Statement = tuple[str, Level]


class HealthBar(QWidget):
    """One chip for each thing that can go wrong in this kind of session."""

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.chips: dict[str, Chip] = {}
        self._setup = setup
        self._latencies_ms: deque[float] = deque(maxlen=500)
        self._row = QHBoxLayout(self)
        self._row.setContentsMargins(0, 0, 0, 0)
        self.setMinimumSize(1, 28)

    def take(self, update: Update) -> None:
        self._latencies_ms += [x.latency_ms for x in update.outcomes if math.isfinite(x.latency_ms)]
        for name, statement in self._statements(update).items():
            if name not in self.chips:
                self.chips[name] = Chip()
                self._row.addWidget(self.chips[name])
            self.chips[name].say(*statement)

    def _statements(self, update: Update) -> dict[str, Statement]:
        status, info, kind = update.status, self._setup.info, self._setup.kind
        records = kind in ("run", "calibration")
        said: dict[str, Statement] = {}
        if records and status.recording and not status.connected:
            said["recording"] = ("Nothing to record", "idle")
        elif records:
            said["recording"] = _either(status.recording, "Recording", "NOT RECORDING")
        else:
            said["recording"] = ("Nothing is recorded", "idle")
        said["signal"] = _either(status.connected, "Signal", "NO SIGNAL")
        if status.connected and (amplifier := status.amplifier):
            said["cms"] = _either(amplifier.cms_in_range, "CMS in range", "CMS OUT OF RANGE")
            said["battery"] = _either(
                not amplifier.battery_low, "Battery", "BATTERY LOW", "warning"
            )
        else:
            said |= {"cms": ("CMS unknown", "idle"), "battery": ("Battery unknown", "idle")}
        lost = f"Gaps: {status.gaps}, {status.samples_lost / info.rate_hz:.1f} s lost"
        said["gaps"] = _either(not (status.gaps or status.samples_lost), "No gaps", lost, "warning")
        if not status.connected and said["gaps"][1] == "good":
            said["gaps"] = ("Gap under way", "idle")
        if records:
            lost = f"Codes lost: {status.codes_lost}"
            said["codes"] = (lost, "warning" if status.codes_lost else "idle")
        if self._setup.features is not None:
            said["latency"] = ("DECODER STOPPED", "alarm") if status.decoder_failed else self._lag()
        if (free := status.disk_free_bytes) is not None:
            room_s = free / (3 * (len(info.channels) + 1) * info.rate_hz) if records else math.inf
            low = f"Disk full in {room_s / 60:.0f} min"
            said["disk"] = _either(room_s >= _LOW_DISK_S, f"Disk {free / 1e9:.1f} GB free", low)
        return said

    def _lag(self) -> Statement:
        if not self._latencies_ms:
            return "No latency yet", "idle"
        last, median = self._latencies_ms[-1], statistics.median(self._latencies_ms)
        text = f"Latency {last:.1f} ms, median {median:.1f}"
        return text, "good" if last < _SLOW_MS else "warning"


def _either(is_well: bool, well: str, otherwise: str, level: Level = "alarm") -> Statement:
    return (well, "good") if is_well else (otherwise, level)
