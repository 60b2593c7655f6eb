"""One tab of the set-up: rows of a name, an editor and a sentence of help."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from pydantic.fields import FieldInfo
from PyQt5.QtWidgets import QGridLayout, QLineEdit, QScrollArea, QWidget

from bci_online.config.schema import SECTIONS, Config
from bci_online.console import style
from bci_online.console.launcher.fields import Choice, as_text, editor, from_text, paragraph
from bci_online.console.launcher.lab import Keys

_UNITS = {"s": "s", "ms": "ms", "hz": "Hz"}
_NAMES = {"exg": "EXG", "serial": "Serial port", "parallel": "Parallel port", "device": "Box"}


class Sheet(QScrollArea):
    """Edits go into `keys`. A key that is not there shows its value in `base`."""

    def __init__(self) -> None:
        super().__init__()
        self.editors: dict[str, QWidget] = {}
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.NoFrame)

    def begin(self, keys: Keys, base: Config) -> None:
        self._keys, self._base, self.editors = keys, base, {}
        if old := self.takeWidget():
            old.deleteLater()  # one of its editors may be what asked for this
        page = QWidget()
        self._grid = QGridLayout(page)
        self._grid.setContentsMargins(14, 14, 14, 14)
        self._grid.setHorizontalSpacing(14)
        self._grid.setColumnMinimumWidth(0, 150)
        self._grid.setColumnStretch(1, 4)
        self._grid.setColumnStretch(2, 5)
        self._grid.setRowStretch(999, 1)
        self.setWidget(page)

    def add(self, key: str, name: str, widget: QWidget, about: str = "") -> None:
        place = len(self.editors)
        self.editors[key] = widget
        widget.setObjectName(key)
        self._grid.addWidget(style.Line(name), place, 0)
        self._grid.addWidget(widget, place, 1, 1, 1 if about else 2)
        if about:
            self._grid.addWidget(paragraph(about), place, 2)

    def value(self, key: str, default: Any = None) -> Any:
        if key in self._keys:
            return default if self._keys[key] is None else self._keys[key]
        value: Any = self._base
        for name in key.split("."):
            value = dict(value).get(name)
        return default if value is None else value

    def add_keys(
        self,
        section: str,
        names: Iterable[str],
        fields: Mapping[str, FieldInfo] | None = None,
        offers: Mapping[str, Mapping[str, str]] = {},
    ) -> None:
        for name in names:
            field, key = (fields or SECTIONS[section].model_fields)[name], f"{section}.{name}"
            value = self.value(key, None if field.is_required() else field.default)
            widget = editor(
                field, value, partial(self._keys.__setitem__, key), offers.get(name, {})
            )
            self.add(key, _title(name), widget, field.description or " ")

    def add_choice(
        self,
        key: str,
        name: str,
        texts: Mapping[Any, str],
        about: str,
        chosen: Callable[[Any], None] | None = None,
    ) -> None:
        box = Choice(chosen or partial(self._keys.__setitem__, key))
        self.add(key, name, box.offer(texts, self.value(key)), about)

    def add_codes(self, table: str, name: str, about: str) -> None:
        """Add a row for each class. Several codes or marker texts are parted by commas."""
        for place, each in enumerate(self._base.events.classes):
            key = f"{table}.{each}"
            line = QLineEdit(as_text(self.value(key)))
            line.textChanged.connect(lambda text, k=key: self._keys.update({k: from_text(text)}))
            self.add(key, f"{name} for {each}", line, " " if place else about)


def _title(name: str) -> str:
    *words, last = name.split("_")
    plain = " ".join([*words, f"({_UNITS[last]})" if words and last in _UNITS else last])
    return _NAMES.get(name, plain[0].upper() + plain[1:])
