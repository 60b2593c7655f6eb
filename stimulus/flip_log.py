"""The record of what was shown and when: a table, and a JSON file that describes the session."""

import csv
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from drivers.errors import InputError
from stimulus.schedule import Step

FORMAT_VERSION = 1
COLUMNS = ("lsl_time", "phase", "code", "run", "trial", "cue", "response", "dropped_frames")


def check_log_path(path: Path) -> None:
    """Refuse a log that would replace a file."""
    if not path.name or path.suffix == ".json" or path.is_dir():
        raise InputError(f"The stimulus log cannot be {path}. Name a new .tsv file.")
    for each in (path, path.with_suffix(".json")):
        if each.exists():
            raise InputError(f"{each} already exists. Give the stimulus log another name.")


class FlipLog:
    """A row for each change of picture, handed to the system as it happens."""

    def __init__(
        self, path: Path, description: dict[str, object], warn: Callable[[str], None]
    ) -> None:
        self._path, self._warn = path, warn
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.with_suffix(".json").open("x", encoding="utf-8") as file:
                json.dump({"format_version": FORMAT_VERSION, **description}, file, indent=2)
            self._file = path.open("x", encoding="utf-8", newline="", buffering=1)
        except OSError as error:
            raise InputError(
                f"Cannot create the stimulus log {path}: {error.strerror}. Choose another place."
            ) from error
        self._writer = csv.writer(self._file, delimiter="\t", lineterminator="\n")
        self._write_row(COLUMNS)

    def write(self, step: Step, lsl_time: float, response: str | None, dropped: int) -> None:
        phase, cue, response = map(_as_text, (step.phase, step.cue, response))
        cells = (f"{lsl_time:.6f}", phase, step.code, step.run, step.trial, cue, response, dropped)
        self._write_row("n/a" if cell is None else cell for cell in cells)

    def close(self) -> None:
        with suppress(OSError):  # The failed write has been reported.
            self._file.close()

    def _write_row(self, cells: Iterable[object]) -> None:
        try:
            self._writer.writerow(cells)
        except OSError as error:
            self._warn(f"Cannot write {self._path}: {error.strerror}. The cues go on unlogged.")


def _as_text(name: str | None) -> str | None:
    """Keep a name in one cell, and stop a spreadsheet from running it as a formula."""
    if name is None:
        return None
    name = " ".join(name.split())
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
