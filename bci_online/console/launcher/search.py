"""Look for amplifiers of every kind, without holding up the window."""

import queue
import threading
from collections.abc import Callable

from PyQt5.QtCore import QObject, QTimer

from drivers.amplifier import Found
from drivers.parts import registry
from drivers.source_settings import SourceSettings


class Search(QObject):
    """Calls `heard(kind, found, kinds still searching)` as each kind answers."""

    def __init__(
        self,
        parent: QObject,
        settings: SourceSettings,
        heard: Callable[[str, list[Found], int], None],
    ) -> None:
        super().__init__(parent)
        self._answers: queue.SimpleQueue[tuple[str, list[Found]]] = queue.SimpleQueue()
        self._heard, self._left = heard, len(registry.names("source"))
        for kind in registry.names("source"):
            # Daemons, because a driver that hangs cannot be cancelled.
            arguments = (kind, settings, self._answers)
            threading.Thread(target=_look, args=arguments, name="search", daemon=True).start()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._collect)
        self._timer.start(100)

    def cancel(self) -> None:
        self._timer.stop()

    def _collect(self) -> None:
        while not self._answers.empty():
            self._left -= 1
            self._heard(*self._answers.get(), self._left)


def _look(
    kind: str, chosen: SourceSettings, answers: "queue.SimpleQueue[tuple[str, list[Found]]]"
) -> None:
    try:
        settings = chosen if chosen.kind == kind else SourceSettings(kind=kind)
        answers.put((kind, list(settings.part.discover(settings.part_settings))))
    except Exception:  # a kind that is not installed finds nothing; pre-flight says why
        answers.put((kind, []))
