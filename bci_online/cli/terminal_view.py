"""A session's live status in the terminal."""

import logging
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bci_online.cli.terminal import scribe
from bci_online.cli.terminal_keys import Keys
from bci_online.console.launched import is_launched, marked
from bci_online.session.runtime import Session
from bci_online.session.status import SessionStatus
from bci_online.streaming.quality import COLUMNS, Quality, measure_quality

log = logging.getLogger(__name__)

_QUALITY_S = 3.0
_LAST_WORDS_S = 1.0
_LINE_EVERY_S = 10.0  # where the output is a file or a pipe


def status_line(status: SessionStatus) -> str:
    minutes, seconds = divmod(int(status.position_s), 60)
    planned = f"/{status.trials_planned}" if status.trials_planned else ""
    parts = [f"{minutes}:{seconds:02}"]
    if status.trials or planned:
        parts.append(f"trial {status.trials}{planned}")
    if status.accuracy is not None:
        chance = status.chance_threshold
        parts.append(f"cue-blind accuracy {status.accuracy:.2f} (chance threshold {chance:.2f})")
    return " | ".join(parts + _flags(status))


def _flags(status: SessionStatus) -> list[str]:
    amplifier = status.amplifier
    device = status.device if status.device and status.device.output else None
    without = ", ".join(f"{name} ({reason})" for name, reason in status.electrodes.items())
    flags = {
        "SIMULATED": status.simulated,
        "recording": status.recording and status.connected,
        status.state: status.state in ("waiting", "paused"),
        "NO SIGNAL": not status.connected,
        "CMS OUT OF RANGE": amplifier and not amplifier.cms_in_range,
        "BATTERY LOW": amplifier and amplifier.battery_low,
        "DECODER STOPPED": status.decoder_failed,
        "NO CUE WINDOW": status.cue_window == "closed",
        f"without {without}": without,
        "DEVICE ON": device and device.on is not None,
        f"gate shut: {device and device.shut}": device and device.shut,
        f"gaps {status.gaps}": status.gaps,
        f"codes lost {status.codes_lost}": status.codes_lost,
    }
    flags |= {f"ALARM: {text}": True for text in status.alarms[:1]}
    return [text for text, shown in flags.items() if shown]


class TerminalView:
    """A progress bar on standard error, with the session's warnings above it.

    A monitor also gets a table of electrode quality, unless a window is showing it. A terminal
    that takes no output is skipped until it does.
    """

    def __init__(self, *, why_no_window: str | None = None, wait_for_start: bool = False) -> None:
        self.beside_window = False
        self.reopen_window: Callable[[], None] | None = None
        self._keys: Keys | None = None
        self._why_no_window, self._waits_for_start = why_no_window, wait_for_start

    @property
    def attended(self) -> bool:
        """Whether an operator can answer here."""
        keys = self._keys
        return keys is not None and keys.can_hear and (keys.is_terminal or is_launched())

    def stand_in(self) -> "TerminalView":
        return TerminalView(wait_for_start=True)

    def open(self, session: Session) -> None:
        if self._why_no_window:  # said only now, so that refused input gets one message
            log.info("%s, so the status is shown in the terminal.", self._why_no_window)
        self._session = session
        self._console = _Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        if self._console.is_terminal:
            scribe.write(self._live.start)
        self._last_note = 0
        self._line_s = time.perf_counter()
        self._flags: list[str] | None = None
        self._has_asked = False
        self._electrodes = _Electrodes(session) if session.kind == "monitor" else None
        self._keys = Keys(self._hear, lambda: self._has_asked or is_launched())
        # Python prints a library's warning from whichever thread raised it.
        self._show_warning = show = warnings.showwarning
        warnings.showwarning = lambda *a, **k: scribe.write(partial(show, *a, **k))
        if not (self.beside_window or self._waits_for_start):
            session.resume()

    def update(self, session: Session) -> None:
        is_held = session.state in ("waiting", "paused") and not self.beside_window
        if is_held and not self._has_asked:
            log.log(logging.INFO if is_launched() else logging.WARNING, "%s", self._question())
        self._has_asked = is_held
        if not scribe.is_busy:
            scribe.write(partial(self._draw, session.status()))

    def close(self) -> None:
        if self._keys:
            self._keys.close()
        warnings.showwarning = self._show_warning
        scribe.write(partial(self._draw, self._session.status()))
        scribe.write(self._live.stop, patience_s=_LAST_WORDS_S)

    def _question(self) -> str:
        if is_launched():
            return "The session waits for you. Go on from the launcher, or show the console."
        if not (self._keys and self._keys.can_hear):
            return "The session waits for the operator, and has no keyboard. Ctrl-C ends it."
        reopen = ", or c and Enter to open the console" if self.reopen_window else ""
        return f"The session waits for you. Press Enter to go on{reopen}. Ctrl-C ends it."

    def _hear(self, line: str) -> None:
        word = line.casefold()
        if word == "go" or (not word and self._has_asked):
            self._session.resume()
        elif word in ("p", "pause"):
            self._session.pause()
        elif word in ("c", "console") and self.reopen_window:
            self.reopen_window()

    def _draw(self, status: SessionStatus) -> None:
        console, electrodes = self._console, None if self.beside_window else self._electrodes
        for note in self._session.journal.recent.copy():
            if note.number > self._last_note:
                self._last_note = note.number
                is_warning = note.level >= logging.WARNING
                text = marked("Warning", note.text) if is_warning and is_launched() else note.text
                console.print(text, style="yellow" if is_warning else None, soft_wrap=True)
        has_changed = electrodes is not None and electrodes.poll()
        flags, age_s = _flags(status), time.perf_counter() - self._line_s
        if is_launched():
            if flags != self._flags or age_s >= 1:
                self._flags, self._line_s = flags, time.perf_counter()
                console.print(marked("Status", status_line(status)), soft_wrap=True)
        elif console.is_terminal:
            shown = electrodes.render(console.height - 6) if electrodes and status.connected else []
            self._live.update(Group(*shown, _progress(status)), refresh=True)
        elif has_changed or age_s >= _LINE_EVERY_S:
            self._line_s = time.perf_counter()
            if electrodes and status.connected:
                console.print(Group(*electrodes.render(len(self._session.info.channels))))
            console.print(status_line(status), soft_wrap=True)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit, but a session outlives whoever was reading its status."""
        self.quiet = True


def _progress(status: SessionStatus) -> Table:
    done = status.position_s if status.duration_s else status.trials
    total = status.duration_s or status.trials_planned
    row = Table.grid(padding=(0, 1))
    row.add_row(*([ProgressBar(total, done, width=20)] if total else []), status_line(status))
    return row


class _Electrodes:
    """Judges the signal every few seconds."""

    def __init__(self, session: Session) -> None:
        self._info, self._ring = session.info, session.ring
        self._reader = session.ring.reader()
        self._quality: Quality | None = None

    def poll(self) -> bool:
        """Return whether a verdict has changed."""
        info, reader, before = self._info, self._reader, self._quality
        wanted = round(_QUALITY_S * info.rate_hz)
        if self._ring.head - reader.position < wanted:
            return False
        reader.position = self._ring.head - wanted
        with suppress(EOFError):
            # A chunk ends at a gap, and a scrap from before one is not worth judging.
            if (chunk := reader.read(0)) and chunk.data.shape[1] >= info.rate_hz:
                self._quality = measure_quality(chunk.data, info.rate_hz, info.kinds)
        return self._quality is not None and self._quality.verdicts != (before and before.verdicts)

    def render(self, most_rows: int) -> list[Table | Text]:
        """Return the table, bad electrodes first, and a line that sums it up."""
        quality, names = self._quality, self._info.channels
        if quality is None:
            return []
        bad = quality.bad_rows()
        table = Table(*COLUMNS, box=None)
        for column in table.columns[2:]:
            column.justify = "right"
        rows = sorted(range(len(names)), key=lambda row: row not in bad)
        for row in rows[: max(1, most_rows)]:
            table.add_row(*quality.cells(row, names[row]), style="yellow" if row in bad else None)
        good = quality.verdicts.count("good")
        advice = f" Check {', '.join(names[row] for row in bad)}." if bad else ""
        return [table, Text(f"{good} of {good + len(bad)} electrodes are good.{advice}")]
