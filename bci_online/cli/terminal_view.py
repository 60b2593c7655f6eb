"""A session's live status in the terminal."""

import logging
import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from bci_online.session.runtime import Session
from bci_online.session.status import SessionStatus

_LINE_EVERY_S = 10.0  # where the output is a file or a pipe


def status_line(status: SessionStatus) -> str:
    minutes, seconds = divmod(int(status.position_s), 60)
    planned = f"/{status.trials_planned}" if status.trials_planned else ""
    parts = [f"{minutes}:{seconds:02}", f"trial {status.trials}{planned}"]
    if status.accuracy is not None:
        parts.append(f"accuracy {status.accuracy:.2f} (chance {status.chance_threshold:.2f})")
    flags = {
        "recording": status.recording,
        status.state: status.state in ("waiting", "paused"),
        "NO SIGNAL": not status.connected,
        "DECODER STOPPED": status.decoder_failed,
        f"gaps {status.gaps}": status.gaps,
        f"codes lost {status.codes_lost}": status.codes_lost,
    }
    return " | ".join(parts + [text for text, shown in flags.items() if shown])


class TerminalView:
    """A progress bar on standard error, with the session's warnings above it."""

    def __init__(self, *, starts: bool = True) -> None:
        self._starts = starts

    def open(self, session: Session) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._progress = Progress(
            BarColumn(bar_width=20),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._progress.add_task("", total=None)
        self._progress.start()
        self._last_note = 0
        self._line_s = time.monotonic()
        if self._starts:
            session.resume()

    def update(self, session: Session) -> None:
        for note in session.journal.recent:
            if note.number > self._last_note:
                self._last_note = note.number
                style = "yellow" if note.level >= logging.WARNING else None
                self._console.print(note.text, style=style, soft_wrap=True)
        status = session.status()
        if self._console.is_terminal:
            done = status.position_s if status.duration_s else status.trials
            total = status.duration_s or status.trials_planned
            self._progress.update(
                self._task, description=status_line(status), completed=done, total=total
            )
            self._progress.refresh()
        elif time.monotonic() - self._line_s >= _LINE_EVERY_S:
            self._line_s = time.monotonic()
            self._console.print(status_line(status), soft_wrap=True)

    def close(self) -> None:
        if self._console.is_terminal:
            self._progress.stop()
