"""The list of participants, and what is shown until one is chosen."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QLineEdit, QListWidget, QVBoxLayout, QWidget

from bci_online.config.schema import Config
from bci_online.console import style
from bci_online.console.launcher.fields import button, paragraph, plain_tip, row
from bci_online.console.launcher.lab import Lab
from bci_online.console.launcher.people import Person, people_in


class Sidebar(style.Panel):
    def __init__(
        self,
        select: Callable[[Person], None],
        admit: Callable[[str], None],
        set_up: Callable[[], None],
    ) -> None:
        super().__init__("Participants")
        self.setFixedWidth(250)
        self._people: list[Person] = []
        self.code, self.list = QLineEdit(), QListWidget()
        self.code.setPlaceholderText("New code, such as P01")
        self.code.setMaxLength(200)
        self.add = button("Add", lambda: admit(self.code.text()))
        self.code.returnPressed.connect(self.add.click)
        self.list.setStyleSheet("font-size: 15px;")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

        def select_chosen() -> None:
            for item in self.list.selectedItems():
                select(self._people[self.list.row(item)])

        self.list.itemSelectionChanged.connect(select_chosen)
        self.simulated = style.Chip()
        self.simulated.say("SIMULATED signal", "notice")
        self.facts = [style.Line(size=12, colour=style.MUTED) for _ in range(4)]
        self.set_up = button("Set-up…", set_up)
        self.body.setSpacing(6)
        self.body.addWidget(row(self.code, self.add, stretch=0))
        self.body.addWidget(self.list, 1)
        for widget in (self.simulated, *self.facts, self.set_up):
            self.body.addWidget(widget)

    def list_people(self, root: Path, selected: Person | None = None) -> None:
        self.code.clear()
        self.list.blockSignals(True)
        self.list.clear()
        self._people = people_in(root)
        for place, person in enumerate(self._people):
            self.list.addItem(" ".join(person.id.split()))
            if selected and person.id == selected.id:
                self._people[place] = selected
                self.list.setCurrentRow(place)
        self.list.blockSignals(False)

    def describe(self, lab: Lab, config: Config) -> None:
        is_known = "source.kind" in lab.keys or lab.config_file or config.source.part.simulated
        cues = f"screen {config.display.screen}, {config.feedback.display}"
        texts = (
            f"Task: {Path(lab.task).name if lab.task else 'left or right hand'}",
            f"Amplifier: {config.source.kind if is_known else 'as in the model'}",
            f"Cues: {cues if lab.own_cues else 'from another computer'}",
            f"Data: {lab.data_folder}",
        )
        for line, text in zip(self.facts, texts, strict=True):
            line.setText(text)
            line.setToolTip(plain_tip(text))
        self.simulated.setVisible(config.source.part.simulated)


class Welcome(QWidget):
    def __init__(self, set_up: Callable[[], None]) -> None:
        super().__init__()
        self._title, self._text = style.Line(size=24, bold=True), paragraph()
        self.set_up = button("Set up this computer…", set_up, primary=True)
        column = QVBoxLayout(self)
        column.setSpacing(14)
        column.addStretch(2)
        for label in (self._title, self._text):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            column.addWidget(label)
        column.addWidget(self.set_up, alignment=Qt.AlignmentFlag.AlignCenter)
        column.addStretch(3)

    def show_state(self, *, is_set_up: bool) -> None:
        self._title.setText("Who is here today?" if is_set_up else "Welcome to bci-online")
        self._text.setText(
            "Choose a participant on the left, or type a new code above the list."
            if is_set_up
            else "Choose the amplifier, the screen and the data folder once. They are remembered."
        )
        self.set_up.setVisible(not is_set_up)
