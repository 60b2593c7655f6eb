"""The launcher's compound fields."""

from collections.abc import Iterable
from pathlib import Path

from PyQt5.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QSpinBox,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from bci_online.console.style import MUTED, Line
from drivers.biosemi.caps import CAPS
from drivers.source_settings import SourceSettings

_RATES_HZ = (256, 512, 1024, 2048, 4096, 8192, 16384)


def row(*widgets: QWidget, stretch: int = 0, into: QWidget | None = None) -> QWidget:
    """Put widgets side by side; the one at the index `stretch` takes the spare room."""
    holder = into or QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for place, widget in enumerate(widgets):
        layout.addWidget(widget, int(place == stretch))
    return holder


class Chooser(QWidget):
    """A list of names or files, and a button for any other file."""

    def __init__(self, file_filter: str) -> None:
        super().__init__()
        self.box, self.browse = QComboBox(), QPushButton("Other…")
        self.box.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLength)
        self.browse.clicked.connect(lambda: self._ask(file_filter))
        row(self.box, self.browse, into=self)

    @property
    def value(self) -> str | None:
        return self.box.currentData()

    def offer(self, values: Iterable[str | Path]) -> None:
        self.box.clear()
        for value in values:
            self.box.addItem(Path(value).name, str(value))
        self.box.setCurrentIndex(0)

    def choose(self, value: str | Path) -> None:
        if self.box.findData(str(value)) < 0:
            self.box.addItem(str(value), str(value))
        self.box.setCurrentIndex(self.box.findData(str(value)))

    def _ask(self, file_filter: str) -> None:
        if name := QFileDialog.getOpenFileName(self, "Choose a file", "", file_filter)[0]:
            self.choose(Path(name))


class SourceField(QWidget):
    """Where the signal comes from."""

    def __init__(self) -> None:
        super().__init__()
        usual = SourceSettings()
        self.kind = QComboBox()
        self.kind.addItem("As in the preset or the model", None)
        self.kind.addItem("BioSemi ActiView", "actiview")
        self.kind.addItem("LSL stream", "lsl")
        self.host, self.port = QLineEdit(usual.host), QSpinBox()
        self.port.setRange(1, 65535)
        self.port.setValue(usual.port)
        self.port.setPrefix("port ")
        self.cap, self.rate = QComboBox(), QComboBox()
        self.cap.addItems(CAPS)
        self.cap.setCurrentText(str(usual.channels))
        for rate_hz in _RATES_HZ:
            self.rate.addItem(f"{rate_hz} Hz", rate_hz)
        self.rate.setCurrentIndex(self.rate.findData(round(usual.rate)))
        self.exg, self.sensors = QCheckBox("EXG"), QCheckBox("Sensors")
        self.stream = QLineEdit()
        self.stream.setPlaceholderText("The stream's name; empty takes the only EEG stream")
        details = QStackedWidget()
        details.addWidget(Line("Choose ActiView or LSL to give the details here.", colour=MUTED))
        details.addWidget(row(self.host, self.port, self.cap, self.rate, self.exg, self.sensors))
        details.addWidget(self.stream)
        details.setFixedHeight(self.kind.sizeHint().height())
        self.kind.currentIndexChanged.connect(details.setCurrentIndex)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.kind)
        layout.addWidget(details)

    def settings(self) -> dict[str, object]:
        """Return the config keys that the choice sets."""
        kind = self.kind.currentData()
        if kind is None:
            return {}
        if kind == "lsl":
            return {"source.kind": kind, "source.name": self.stream.text().strip()}
        return {
            "source.kind": kind,
            "source.host": self.host.text().strip(),
            "source.port": self.port.value(),
            "source.channels": self.cap.currentText(),
            "source.rate": self.rate.currentData(),
            "source.exg": self.exg.isChecked(),
            "source.sensors": self.sensors.isChecked(),
        }
