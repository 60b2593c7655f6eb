"""The set-up window. It names no part: the choices and their keys come from the registry."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import (
    QCheckBox,
    QDialog,
    QFileDialog,
    QListWidget,
    QListWidgetItem,
    QSpinBox,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)
from serial.tools.list_ports import comports

from bci_online.config.load import load_config, preset_names
from bci_online.config.schema import SECTIONS
from bci_online.console import style
from bci_online.console.launcher.fields import Choice, button, folder_field, row
from bci_online.console.launcher.lab import BY_CLASS, STARTER_PRESET, Keys, Lab
from bci_online.console.launcher.search import Search
from bci_online.console.launcher.sheet import Sheet
from bci_online.console.screens import numbered_screens, show_numbers
from bci_online.storage.starter import STARTER
from drivers.amplifier import Found
from drivers.biosemi.caps import CAPS
from drivers.errors import InputError
from drivers.parts import registry
from drivers.source_settings import SourceSettings
from stimulus.protocol import languages

_OTHER = "\0"  # stands for a file that is yet to be chosen


class SetUp(QDialog):
    """Edits a copy of the set-up, which is `lab` once the window is accepted."""

    def __init__(self, parent: QWidget, lab: Lab, overrides: Sequence[str] = ()) -> None:
        super().__init__(parent)
        self.setWindowTitle("bci-online set-up")
        self.lab, self._overrides = lab.model_copy(deep=True), overrides
        self.sheets = {name: Sheet() for name in ("Task", "Screen", "Triggers", "Device", "Data")}
        self.source, self.found = Sheet(), QListWidget()
        self.found.setFixedHeight(112)
        self.found.itemClicked.connect(self._take_found)
        self.found.itemActivated.connect(self._take_found)
        self._searching = style.Line(colour=style.MUTED)
        self._search: Search | None = None
        amplifier = QWidget()
        column = QVBoxLayout(amplifier)
        column.addWidget(row(self._searching, None, button("Search again", self._look)))
        column.addWidget(self.found)
        column.addWidget(self.source, 1)
        self.tabs, self.problem = QTabWidget(), style.Chip()
        for name, tab in {"Amplifier": amplifier, **self.sheets}.items():
            self.tabs.addTab(tab, name)
        self.problem.setWordWrap(True)
        self.problem.hide()
        self.save = button("Save", self._save, primary=True)
        page = QVBoxLayout(self)
        page.addWidget(self.tabs, 1)
        page.addWidget(self.problem)
        page.addWidget(row(None, button("Cancel", self.reject), self.save))
        self.resize(960, 620)
        self._fill()
        self._look()

    @property
    def _keys(self) -> Keys:
        return self.lab.keys

    def _fill(self) -> None:
        try:
            self._base = load_config(self.lab.task or STARTER_PRESET)
        except InputError as error:
            self._complain(error)
            self._base = load_config(STARTER_PRESET)
        self._ports = {each.device: each.description for each in sorted(comports())}
        for sheet in (self.source, *self.sheets.values()):
            sheet.begin(self._keys, self._base)
        for fill in (self._amplifier, self._task, self._screen, self._outputs, self._data):
            try:
                fill()
            except InputError as error:  # a part or a protocol that is no longer there
                self._complain(error)

    def _amplifier(self) -> None:
        kinds = {None: "As in the model or the config"} | {x: x for x in registry.names("source")}
        box = Choice(partial(self._choose_part, "source.kind"))
        kind = self._keys.get("source.kind")
        about = "Pick one of those found, or choose its kind and give the details."
        self.source.add("source.kind", "Kind", box.offer(kinds, kind), about)
        if kind:
            self._add_part(self.source, "source", "source", kind)

    def _task(self) -> None:
        sheet, lab = self.sheets["Task"], self.lab
        tasks: dict[str | None, str] = {None: "Left or right hand, with no calibration"}
        tasks |= {name: name for name in preset_names()}
        tasks[_OTHER] = "A config file…"
        about = "Any other preset begins with a calibration run."
        sheet.add("task", "Task", Choice(self._choose_task).offer(tasks, lab.task), about)
        starters = {STARTER: "The starter model", _OTHER: "A starter of the lab's own…"}
        box = Choice(self._choose_starter).offer(starters, lab.starter)
        sheet.add("starter", "First model", box, "For a participant who has no model yet.")
        trials = QSpinBox()
        trials.setRange(0, 9999)
        trials.setSpecialValueText("The whole protocol")
        trials.setValue(lab.trials)
        trials.valueChanged.connect(partial(setattr, lab, "trials"))
        sheet.add("trials", "Trials a visit", trials, " ")
        about = "Turn this off if the cues come from another computer."
        sheet.add("own_cues", "Show the cues here", self._switch("own_cues"), about)
        sheet.add_codes("events.classes", "Cue code", "A code, a marker's text, or several.")

    def _screen(self) -> None:
        sheet = self.sheets["Screen"]
        screens = {
            number: f"{number}: {each.name()}, {each.size().width()} x {each.size().height()}"
            for number, each in enumerate(numbered_screens())
        }
        about = "The console takes another screen, or makes way if there is only this one."
        sheet.add_choice("display.screen", "Participant's screen", screens, about)
        numbers = button("Show each screen's number", lambda: show_numbers(self))
        sheet.add("numbers", "", numbers, " ")
        sheet.add_keys("display", ["fullscreen"])
        displays, key = {name: name for name in registry.names("display")}, "feedback.display"
        about = "What the participant sees during and after an attempt."
        sheet.add_choice(key, "Feedback display", displays, about, partial(self._choose_part, key))
        self._add_part(sheet, "feedback", "display", sheet.value(key))
        spoken = {code: code for code in languages(self._base.protocol.name)}
        sheet.add_choice("protocol.language", "Language", spoken, "Of the participant's words.")
        sheet.add_keys("protocol", ["beeps"])
        sheet.add_keys("display", ["photodiode", "lag_ms"])

    def _outputs(self) -> None:
        names = ["serial", "device", "parallel", "pulse_ms"]
        self.sheets["Triggers"].add_keys("triggers", names, offers={"serial": self._ports})
        sheet, key = self.sheets["Device"], "commands.kind"
        kinds = {name: name for name in registry.names("output")}
        about = "A device is commanded only once it has a port or an address, and a code."
        sheet.add_choice(key, "Output", kinds, about, partial(self._choose_part, key))
        sheet.add_codes("commands.codes", "Code", "A class without a code commands nothing.")
        sheet.add_keys("commands", ["cued_only", "max_on_s"])
        self._add_part(sheet, "commands", "output", sheet.value(key))

    def _data(self) -> None:
        sheet, lab = self.sheets["Data"], self.lab
        for key, name, path in (
            ("data_folder", "Data folder", lab.data_folder),
            ("bids_folder", "BIDS folder", lab.bids_root),
        ):
            sheet.add(key, name, folder_field(path, partial(setattr, lab, key)))
        about = "Leave names, dates, paths and notes out of a BIDS export."
        sheet.add("anonymise", "Anonymise", self._switch("anonymise"), about)

    def _switch(self, name: str) -> QCheckBox:
        box = QCheckBox()
        box.setChecked(getattr(self.lab, name))
        box.toggled.connect(partial(setattr, self.lab, name))
        return box

    def _add_part(self, sheet: Sheet, section: str, kind: registry.Kind, name: str) -> None:
        fields = registry.find(kind, name).Settings.model_fields
        offers = {"channels": dict.fromkeys(CAPS, ""), "serial": self._ports}
        shown = {".".join(key.split(".")[:2]) for key in sheet.editors}
        names = [each for each in fields if f"{section}.{each}" not in shown]
        sheet.add_keys(section, names, fields, offers)

    def _choose_part(self, chooser: str, name: str | None, keys: Keys | None = None) -> None:
        section = chooser.partition(".")[0]
        for key in [x for x in self._keys if x.startswith(f"{section}.")]:
            if not key.startswith(BY_CLASS):
                del self._keys[key]
        if name:
            self._keys[chooser] = name
        if name and section == "source":  # nothing of a model's earlier amplifier stays
            self._keys.update({f"source.{x}": None for x in SECTIONS[section].model_fields})
            self._keys.update({f"source.{x}": value for x, value in (keys or {}).items()})
            self._keys[chooser] = name
        self._fill()

    def _choose_task(self, task: str | None) -> None:
        if task == _OTHER:
            task = self._ask("Configs (*.toml)") or self.lab.task
        if task != self.lab.task:
            self.lab.task = task
            self.lab.keys = {k: v for k, v in self._keys.items() if not k.startswith(BY_CLASS)}
        self._fill()

    def _choose_starter(self, model: str) -> None:
        chosen = self._ask("Models (*.bci)") if model == _OTHER else model
        self.lab.starter = chosen or self.lab.starter
        self._fill()

    def _ask(self, kinds: str) -> str:
        name = QFileDialog.getOpenFileName(self, "Choose a file", "", kinds)[0]
        return name and str(Path(name))

    def _look(self) -> None:
        if self._search:
            self._search.cancel()
        self.found.clear()
        self._searching.setText("Searching for amplifiers…")
        try:
            settings = self.lab.config(self._overrides).source
        except InputError:
            settings = SourceSettings()
        self._search = Search(self, settings, self._list_found)

    def _list_found(self, kind: str, found: list[Found], kinds_left: int) -> None:
        for each in found:
            item = QListWidgetItem(" ".join(each.description.split()), self.found)
            item.setData(Qt.ItemDataRole.UserRole, (kind, Found("", dict(each.keys))))
        if not kinds_left:
            self._searching.setText("Amplifiers found. Click one to use it.")

    def _take_found(self, item: Any) -> None:
        kind, found = item.data(Qt.ItemDataRole.UserRole)
        self._choose_part("source.kind", kind, found.keys)

    def _save(self) -> None:
        try:
            self.lab.config(self._overrides)
            self.lab.remember()
        except (InputError, OSError) as error:
            self._complain(error)
        else:
            self.accept()

    def _complain(self, error: Exception) -> None:
        self.problem.say(str(error).replace(" with --set", "")[:600], "alarm")
        self.problem.show()
