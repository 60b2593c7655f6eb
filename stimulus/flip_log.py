"""The record of what was shown and when: a table, and a JSON file that describes the session."""

import csv
import json
import os
import queue
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from drivers.errors import InputError
from stimulus.schedule import Step

FORMAT_VERSION = 1
COLUMNS = ("lsl_time", "phase", "code", "run", "trial", "cue", "response", "dropped_frames")
EVIDENCE_COLUMNS = ("time", "lsl_time", "delay_ms")
_CLOSE_S = 2.0


def check_log_path(path: Path) -> None:
    """Refuse a log that would replace a file."""
    if not path.name or path.suffix == ".json" or path.is_dir():
        raise InputError(f"The stimulus log cannot be {path}. Name a new .tsv file.")
    for each in (path, path.with_suffix(".json")):
        if each.exists():
            raise InputError(f"{each} already exists. Give the stimulus log another name.")


class FlipLog:
    """A row for each change of picture, and in a second table one for each evidence shown.

    A thread writes them as they come, so a slow disk holds up no flip and no key.
    """

    def __init__(
        self, path: Path, description: dict[str, object], warn: Callable[[str], None]
    ) -> None:
        self._path, self._warn = path, warn
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.with_suffix(".json").open("x", encoding="utf-8") as file:
                json.dump({"format_version": FORMAT_VERSION, **description}, file, indent=2)
                file.flush()
                os.fsync(file.fileno())  # Resuming after a power cut needs the seed.
            self._files = {path: _create(path, COLUMNS)}
        except OSError as error:
            raise InputError(
                f"Cannot create the stimulus log {path}: {error.strerror}. Choose another place."
            ) from error
        self._rows: queue.SimpleQueue[tuple[Path, Sequence[object]] | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def write(self, step: Step, lsl_time: float, response: str | None, dropped: int) -> None:
        phase, cue, response = map(_as_text, (step.phase, step.cue, response))
        cells = (f"{lsl_time:.6f}", phase, step.code, step.run, step.trial, cue, response, dropped)
        self._rows.put((self._path, ["n/a" if cell is None else cell for cell in cells]))

    def write_evidence(self, time_s: float, lsl_time: float, delay_s: float) -> None:
        cells = (f"{time_s:.6f}", f"{lsl_time:.6f}", f"{1e3 * delay_s:.2f}")
        self._rows.put((evidence_log_path(self._path), cells))

    def close(self) -> None:
        self._rows.put(None)
        self._writer.join(_CLOSE_S)

    def _write(self) -> None:
        for path, cells in iter(self._rows.get, None):
            try:
                if path not in self._files:
                    self._files[path] = _create(path, EVIDENCE_COLUMNS)
                _write_row(self._files[path], cells)
            except OSError as error:
                self._warn(f"Cannot write {path}: {error.strerror}. The cues go on unlogged.")
        for file in self._files.values():
            with suppress(OSError):  # The failed write has been reported.
                file.close()


def evidence_log_path(path: Path) -> Path:
    """Return the table of evidence shown that goes with a stimulus log."""
    return path.with_name(f"shown-{path.name}")


def _create(path: Path, columns: Sequence[str]) -> TextIO:
    file = path.open("x", encoding="utf-8", newline="", buffering=1)
    _write_row(file, columns)
    return file


def _write_row(file: TextIO, cells: Sequence[object]) -> None:
    csv.writer(file, delimiter="\t", lineterminator="\n").writerow(cells)


def _as_text(name: str | None) -> str | None:
    """Keep a name in one cell, and stop a spreadsheet from running it as a formula."""
    if name is None:
        return None
    name = " ".join(name.split())
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
