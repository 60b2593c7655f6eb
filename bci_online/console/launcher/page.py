"""One participant's page: the next step, and their visits and models."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor
from PyQt5.QtWidgets import (
    QHeaderView,
    QMenu,
    QPushButton,
    QTabWidget,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from bci_online.console import style
from bci_online.console.launcher.course import Course
from bci_online.console.launcher.fields import Choice, button, paragraph, plain_tip, row
from bci_online.console.launcher.history import Entry
from bci_online.storage.starter import STARTER

OTHER_MODEL = "\0"
MORE = ("Update the model", "Calibrate", "Calibrate from recordings…", "Replay a recording…")

_SIDES = {"": "Not given", "left": "Left", "right": "Right", "both": "Both"}
_COLUMNS = ("", "Date", "Trials", "Result", "Remarks")


class ParticipantPage(QWidget):
    """`actions` has what each button does, by its text."""

    def __init__(self, actions: Mapping[str, Callable[..., None]], output: QWidget) -> None:
        super().__init__()
        self.buttons = buttons = {text: button(text, action) for text, action in actions.items()}
        self.name = style.Line(size=24, bold=True)
        self.side, self.model = Choice(actions["side"]), Choice(actions["model"])
        self.model.setMinimumContentsLength(34)
        self.next, self.visit = buttons["next"], buttons["visit"]
        self.next.setProperty("primary", True)
        self.next.setStyleSheet("font-size: 17px; padding: 13px 26px; min-width: 200px;")
        self.reason, self.caution = paragraph(), style.Chip()
        self.caution.setWordWrap(True)
        self.more, menu = QPushButton("More…"), QMenu(self)
        for text in MORE:
            menu.addAction(text, actions[text])
        self.more.setMenu(menu)
        self.step = step = style.Panel("Next step")
        step.body.setContentsMargins(14, 10, 14, 14)
        step.body.setSpacing(10)
        step.body.addWidget(row(self.next, self.reason, stretch=1))
        checks = (buttons["Check the signal"], buttons["Pre-flight check"])
        choice = (style.Line("Model"), self.model)
        step.body.addWidget(row(*choice, None, self.visit, *checks, self.more))
        step.body.addWidget(self.caution)

        self.table = QTreeWidget()
        self.table.setHeaderLabels(_COLUMNS)
        self.table.setRootIsDecorated(False)
        self.table.currentItemChanged.connect(self._enable_for_entry)
        self.table.itemDoubleClicked.connect(lambda: buttons["Open the report"].click())
        header = self.table.header()
        assert header
        header.setSectionResizeMode(QHeaderView.ResizeToContents)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.table, "Visits and models")
        self.tabs.addTab(output, "Output")
        of_entry = [
            buttons[x] for x in ("Open the report", "Resume", "Add a note…", "Show the files")
        ]
        self.tools = row(*of_entry, None, buttons["Progress report"], buttons["Export to BIDS"])
        self.about = row(self.name, style.Line("Affected side"), self.side, stretch=0)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(10)
        for widget in (self.about, step, self.tabs, self.tools):
            column.addWidget(widget, int(widget is self.tabs))
        self._entries: list[Entry] = []

    @property
    def entry(self) -> Entry | None:
        """The row that is selected."""
        place = self.table.currentIndex().row()
        return self._entries[place] if 0 <= place < len(self._entries) else None

    def set_busy(self, is_busy: bool) -> None:
        for widget in (self.about, self.step, self.tools):
            widget.setEnabled(not is_busy)

    def show_course(self, course: Course, selected: Path | None = None) -> None:
        self.name.setText(course.person.id)
        self.side.offer(_SIDES, course.person.settings.affected_side)
        self.show_step(course)
        self._entries = course.entries[::-1]
        self.table.clear()
        for entry in self._entries:
            self.table.addTopLevelItem(_item(entry))
        paths = [entry.path for entry in self._entries]
        first = self.table.topLevelItem(paths.index(selected) if selected in paths else 0)
        self.table.setCurrentItem(first)
        self._enable_for_entry()
        for text in ("Progress report", "Export to BIDS"):
            self.buttons[text].setEnabled(bool(course.visits))

    def show_step(self, course: Course) -> None:
        step, visit = course.next_step(), course.visit_step()
        self.next.setText(step.title)
        self.next.setEnabled(step.action != "wait")
        self.reason.setText(step.reason)
        self.visit.setText(visit.title)
        self.visit.setVisible(step.action not in (visit.action, "wait"))
        models: dict[str | None, str] = {None: "None yet"} if course.model is None else {}
        for entry in reversed(course.models):
            fault = " ▲" * bool(entry.warnings)
            models[str(entry.path)] = f"Their own, {entry.date:%d %b %Y, %H:%M}{fault}"
        if course.starter:
            name = "Starter" if course.starter == STARTER else Path(course.starter).name
            models[course.starter] = f"{name} (trained on other people)"
        self.model.offer(models | {OTHER_MODEL: "Another model file…"}, course.model)
        cautions = course.model_warnings()
        if not cautions and course.models and (newest := course.models[-1]).warnings:
            cautions = ("The newest model is not selected.", *newest.warnings)
        self.caution.say(" ".join(cautions), "warning")
        self.caution.setVisible(bool(cautions))

    def _enable_for_entry(self) -> None:
        entry = self.entry
        is_session = entry is not None and entry.kind not in ("model", "damaged")
        self.buttons["Open the report"].setEnabled(entry is not None and entry.kind != "damaged")
        self.buttons["Add a note…"].setEnabled(is_session)
        self.buttons["Resume"].setVisible(entry is not None and entry.can_resume)


def _item(entry: Entry) -> QTreeWidgetItem:
    marked = [f"▲ {warning}" for warning in entry.warnings]
    remarks = ["SIMULATED"] * entry.simulated + marked + entry.notes.splitlines()
    cells = (f"{entry.title:.40}", f"{entry.date:%d %b %Y, %H:%M}", entry.trials, entry.result)
    item = QTreeWidgetItem([*cells, "  ".join(remarks)[:160]])
    item.setToolTip(0, plain_tip(str(entry.path)))
    item.setToolTip(4, plain_tip("\n".join(remarks)) if remarks else "")
    for column in range(len(_COLUMNS)):
        colour = {"visit": style.TEXT, "model": style.SKY}.get(entry.kind, style.MUTED)
        item.setForeground(column, QColor(style.YELLOW if column == 4 and marked else colour))
        item.setTextAlignment(column, Qt.AlignmentFlag.AlignVCenter)
    return item
