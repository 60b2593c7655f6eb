"""The text files of BrainFlow and of the OpenBCI GUI. They are read whole."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.brainflow.board_source import BrainFlowBoard
from drivers.brainflow.boards import (
    PLAYBACK,
    STREAMING,
    Board,
    Rows,
    board_number,
    board_numbers,
    numbered_labels,
)
from drivers.brainflow.counter import PacketCounter
from drivers.brainflow.settings import BrainFlowSettings
from drivers.brainflow.table import cells_of, parse_rows
from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile
from drivers.source_settings import SourceSettings

# The GUI saves no labels. These are the ones that BrainFlow gives the same boards live.
_CYTON = "Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4"
_SYNTHETIC = "Fz C3 Cz C4 Pz PO7 Oz PO8 F5 F7 F3 F1 F2 F4 F6 F8"
_UNIX_S = (1e9, 1e10)
_RATE_TOLERANCE, _RATE_TIE = 0.2, 0.01
_HOW_TO_NAME = 'Name it, as in --set source.kind=brainflow --set source.board="cyton".'


def read_board_file(path: Path, source: SourceSettings) -> RecordingFile:
    """Open a file by the `[source]` keys that would read its board live."""
    settings = _settings_of(source)
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        first = file.readline(1 << 16)
        lines = chain([first], file)
        if first.startswith("%OpenBCI"):
            board, rows = _read_gui(path, lines)
        elif re.fullmatch(r"[-+.\deEna]+([\t,] ?[-+.\deEna]+){3,}\s*", first):
            rows = parse_rows(path, lines)
            board = _board_of(path, rows, settings)
        else:
            raise InputError(
                f"{path.name} is not in a known format: of text files, only those of BrainFlow and "
                "the OpenBCI GUI are read. Give a recording, such as eeg.bdf."
            )
    board = board.set_by(settings)
    counter = PacketCounter.learned(board, rows)
    return RecordingFile(
        board.info(path.name, rows.shape[1]),
        list(board.markers(rows)),
        counter.gaps(rows, whole_file=True) if counter else {},
        lambda start, stop: board.samples(rows[:, start:stop]),
    )


def _settings_of(source: SourceSettings) -> BrainFlowSettings:
    if source.kind == BrainFlowBoard.name:
        return source.part_settings
    labels = "auto" if isinstance(source.channels, str) else source.channels
    return BrainFlowSettings(channels=labels, unit=source.unit)


def _board_of(path: Path, rows: Rows, settings: BrainFlowSettings) -> Board:
    """A BrainFlow file has no header: take the named board, or the one that fits its shape."""
    if settings.board != "":
        number = board_number(settings.board, "board")
        if number in (PLAYBACK, STREAMING):
            number = board_number(settings.master_board, "master_board")
        if (board := Board.numbered(number)).n_rows != len(rows):
            raise InputError(
                f"{path.name} has {len(rows)} columns, but the board {board.name} writes "
                f"{board.n_rows}. Set source.board to the board that recorded it."
            )
        return board
    boards = (Board.numbered(number) for number in board_numbers().values())
    errors = {board: _rate_error(board, rows) for board in boards if board.eeg}
    limit = min(min(errors.values()) + _RATE_TIE, _RATE_TOLERANCE)
    fitting = [board for board, error in errors.items() if error <= limit]
    names_matter = settings.channels == "auto"
    shapes = {replace(each, name="", labels=each.labels * names_matter) for each in fitting}
    if len(shapes) != 1:
        names = " or ".join(board.name for board in fitting) or "a board that it does not show"
        raise InputError(f"{path.name} seems to be BrainFlow's, from {names}. {_HOW_TO_NAME}")
    return fitting[0]


def _rate_error(board: Board, rows: Rows) -> float:
    """Return how far the file's pace is from the board's, or infinity if it has another shape."""
    if board.n_rows != len(rows) or board.time is None:
        return math.inf
    times_s, lag = rows[board.time], min(round(board.rate_hz), rows.shape[1] - 1)
    if not (lag and _UNIX_S[0] < np.median(times_s) < _UNIX_S[1]):
        return math.inf
    return float(abs(np.median(times_s[lag:] - times_s[:-lag]) * board.rate_hz / lag - 1))


def _read_gui(path: Path, lines: Iterator[str]) -> tuple[Board, Rows]:
    """Version 5 and later name their columns; earlier ones have 3 or so after the EEG."""
    header, line = "", next(lines)
    while line.startswith("%"):
        header, line = header + line, next(lines, "")
    names = cells_of(line) if line[:1].isalpha() else []
    rows = parse_rows(path, lines if names else chain([line], lines))

    def fact(name: str) -> float | None:
        found = re.search(rf"%{name} = (\d+(\.\d+)?)", header, re.IGNORECASE)
        return float(found[1]) if found else None

    def columns(pattern: str) -> list[int]:
        return [at for at, name in enumerate(names[: len(rows)]) if re.match(pattern, name)]

    count = fact("Number of channels") or max(n for n in (0, 4, 8, 16) if n < len(rows))
    eeg = columns("EXG Channel") or list(range(1, 1 + int(count)))
    if not (rate_hz := fact("Sample Rate")) or not eeg or eeg[-1] >= len(rows):
        raise InputError(f"The header of {path.name} is damaged. Use another copy of the file.")
    simulated = "synthetic" in header.lower()
    name = "synthetic" if simulated else "ganglion" if len(eeg) == 4 else "cyton"
    sites = tuple({"synthetic": _SYNTHETIC, "cyton": _CYTON}.get(name, "").split()[: len(eeg)])
    labels = sites if len(sites) == len(eeg) else numbered_labels(len(eeg))
    time = next(iter(columns("Timestamp$") if names else [len(rows) - 1]), None)
    if time and (middle := np.median(rows[time])) > _UNIX_S[1]:
        rows[time] /= 1000  # earlier versions wrote milliseconds
    elif time and not (names or middle > _UNIX_S[0]):
        time = None
    trigger = None
    # A Cyton's digital pins, lowest first, are the bits of a trigger code.
    if (pins := columns("Digital Channel")) and np.isin(rows[pins], (0, 1)).all():
        rows[pins[0]], trigger = 2 ** np.arange(len(pins)) @ rows[pins], pins[0]
    marker = next(iter(columns("Marker")), None)
    board = Board(name, rate_hz, len(rows), tuple(eeg), labels, 0, time, marker, trigger)
    return replace(board, simulated=simulated), rows
