"""The launcher's small widgets, and an editor for any config key."""

import html
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QWidget,
)

from bci_online.console.style import MUTED
from drivers.settings import choices


def button(text: str, action: Callable[[], None], *, primary: bool = False) -> QPushButton:
    made = QPushButton(text)
    made.setAutoDefault(False)
    made.setProperty("primary", primary)
    made.clicked.connect(lambda: action())
    return made


def row(*widgets: QWidget | None, stretch: int = -1) -> QWidget:
    """Put widgets side by side. The spare room goes to a None, or to the index `stretch`."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for place, widget in enumerate(widgets):
        if widget is None:
            layout.addStretch(1)
        else:
            layout.addWidget(widget, int(place == stretch))
    return holder


def paragraph(text: str = "", colour: str = MUTED) -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setText(text)
    label.setWordWrap(True)
    label.setStyleSheet(f"color: {colour};")
    return label


def plain_tip(text: str) -> str:
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>"


class Choice(QComboBox):
    """Calls `chosen` with the value when the operator picks one, and never for the wheel."""

    def __init__(self, chosen: Callable[[Any], None]) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLength)
        self.setMinimumContentsLength(12)
        self.activated.connect(lambda index: chosen(self.itemData(index)))

    def offer(self, texts: Mapping[Any, str], current: object) -> "Choice":
        self.clear()
        texts = dict(texts) | ({} if current in texts else {current: str(current)})
        for value, text in texts.items():
            self.addItem(text, value)
        self.setCurrentIndex(list(texts).index(current))
        return self

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


def folder_field(path: Path, changed: Callable[[Path], None]) -> QWidget:
    line = QLineEdit(str(path))
    # An absolute path replaces the home folder.
    line.textChanged.connect(lambda text: changed(Path.home() / text.strip().removeprefix("~/")))

    def ask() -> None:
        if name := QFileDialog.getExistingDirectory(line, "Choose a folder", line.text()):
            line.setText(str(Path(name)))

    return row(line, button("Choose…", ask), stretch=0)


def editor(
    field: FieldInfo, value: Any, changed: Callable[[Any], None], offers: Mapping[str, str]
) -> QWidget:
    """Return the widget that suits a key's type. Emptying one reports None, the default."""
    if field.annotation is bool:
        box = QCheckBox()
        box.setChecked(bool(value))
        box.toggled.connect(changed)
        return box
    if allowed := choices(field.annotation):
        return Choice(changed).offer({each: str(each) for each in allowed}, value)
    widget: QWidget
    if offers:
        widget = typed = Choice(lambda _: None)
        typed.setEditable(True)
        for place, (text, about) in enumerate(offers.items()):
            typed.addItem(text)
            typed.setItemData(place, plain_tip(about or text), Qt.ItemDataRole.ToolTipRole)
        line = typed.lineEdit()
        assert line
    else:
        widget = line = QLineEdit()
    line.setText(as_text(value))
    line.setCursorPosition(0)
    line.setPlaceholderText(as_text(None if field.is_required() else field.default) or "none")
    line.textChanged.connect(lambda text: changed(from_text(text, field.annotation)))
    return widget


def as_text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(as_text, value))
    return "" if value is None else str(value).removesuffix(".0" * isinstance(value, float))


def from_text(text: str, annotation: Any = None) -> Any:
    """Read what was typed. The config's own validation then says what is wrong with it."""
    if not (text := text.strip()):
        return None
    kinds = {get_origin(each) or each for each in (annotation, *get_args(annotation))}
    is_list = annotation is None or bool(kinds & {tuple, list})
    if is_list and ("," in text or get_origin(annotation) in (tuple, list)):
        return [from_text(each, object) for each in text.split(",") if each.strip()]
    if str not in kinds:
        for number in (int, float):
            with suppress(ValueError):
                return number(text)
    return text
