"""The operator's choices, and the command-line options that they stand for."""

from collections.abc import Sequence
from pathlib import Path

import tomli_w
from PyQt5.QtWidgets import (
    QCheckBox,
    QComboBox,
    QCompleter,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QSpinBox,
    QWidget,
)

from bci_online.config.load import DEFAULT_PRESET, load_config, preset_names
from bci_online.console.launcher import places
from bci_online.console.launcher.fields import Chooser, SourceField, row
from bci_online.console.style import Line
from drivers.errors import InputError


class Form(QWidget):
    """It starts the same every time: yesterday's participant or model is never preselected."""

    def __init__(self, config: str | None, overrides: Sequence[str]) -> None:
        super().__init__()
        self._overrides = overrides
        self.root, browse = QLineEdit(str(Path.home() / "bci-online-data")), QPushButton("Other…")
        browse.clicked.connect(self._ask_for_root)
        self.participant = QLineEdit(load_config(config, overrides).participant.id)
        self.participant.setMaxLength(200)
        self.participant.setPlaceholderText("A code such as P01")
        self.preset = Chooser("Configs (*.toml)")
        self.preset.offer(preset_names())
        config = config or DEFAULT_PRESET
        self.preset.choose(config if config in preset_names() else Path(config).absolute())
        self.source = SourceField()
        self.model = Chooser(f"Models (*{places.MODEL_SUFFIX});;All files (*)")
        self.model.box.setPlaceholderText("None yet: calibrate first")
        self.trials, self.speed = QSpinBox(), QComboBox()
        self.trials.setRange(0, 9999)
        self.trials.setSpecialValueText("All")
        self.no_stimulus = QCheckBox("Cues come from another computer")
        for text, speed in (
            ("Real time", "1"),
            ("4 times", "4"),
            ("16 times", "16"),
            ("Fastest", "max"),
        ):
            self.speed.addItem(text, speed)
        options = row(self.trials, self.no_stimulus, Line("Replay speed"), self.speed, stretch=1)
        layout = QFormLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addRow("Data folder", row(self.root, browse))
        layout.addRow("Participant", self.participant)
        layout.addRow("Preset", self.preset)
        layout.addRow("Source", self.source)
        layout.addRow("Model", self.model)
        layout.addRow("Trials", options)
        self.root.textChanged.connect(self._suggest_participants)
        self._suggest_participants()

    def folder(self) -> Path:
        """Return the participant's folder, which may not exist yet."""
        if not self.participant.text().strip():
            raise InputError("Enter the participant first.")
        if not self.root.text().strip():
            raise InputError("Choose a data folder first.")
        return self._root() / places.folder_name(self.participant.text())

    def options(self, *, live: bool, with_model: bool = False) -> list[str]:
        """A model carries its own preset, so beside one only a config file is passed on."""
        options = []
        if not (with_model and self.preset.value in preset_names()):
            options.append(f"--config={self.preset.value}")
        if with_model:
            if not self.model.value:
                raise InputError("There is no model. Calibrate first, or choose one with Other.")
            options.append(f"--model={self.model.value}")
        settings = self.source.settings() if live else {}
        settings["participant.id"] = self.participant.text().strip()
        typed = [
            key + tomli_w.dumps({"_": value}).strip().replace("_ = ", "=", 1)
            for key, value in settings.items()
        ]
        return options + [f"--set={each}" for each in (*self._overrides, *typed)]

    def cue_options(self) -> list[str]:
        trials = [f"--trials={self.trials.value()}"] if self.trials.value() else []
        return trials + ["--no-stimulus"] * self.no_stimulus.isChecked()

    def _root(self) -> Path:
        typed = self.root.text().strip()
        return Path.home() / typed.removeprefix("~/")  # an absolute path replaces the home

    def _ask_for_root(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Choose the data folder"):
            self.root.setText(str(Path(name)))

    def _suggest_participants(self) -> None:
        self.participant.setCompleter(QCompleter(places.participants(self._root()), self))
