"""Any of BrainFlow's boards as a source."""

import logging
import time
from collections import deque
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.amplifier import Amplifier, Chunk, largest_chunk
from drivers.brainflow.boards import PLAYBACK, STREAMING, Board, Rows, board_number, load_brainflow
from drivers.brainflow.counter import LEARN_SAMPLES, PacketCounter
from drivers.brainflow.settings import BrainFlowSettings, Connection
from drivers.brainflow.table import read_rows
from drivers.errors import InputError

log = logging.getLogger(__name__)

_BUFFER_S = 120
_POLL_S = 0.002
_FIRST_SAMPLES_S = 5.0
_GONE_S = 5.0  # BrainFlow reports no lost connection, so this much silence stands for one
_HOPELESS = ("INVALID_ARGUMENTS_ERROR", "UNSUPPORTED_BOARD_ERROR")


class BrainFlowBoard(Amplifier):
    """Any board that BrainFlow reads, such as OpenBCI's, a Unicorn or a Muse."""

    name = "brainflow"
    Settings = BrainFlowSettings
    extra = "brainflow"
    counts_losses = True

    def __init__(self, settings: BrainFlowSettings) -> None:
        shim = load_brainflow()
        self._error = shim.BrainFlowError
        self._number = own = board_number(settings.board, "board")
        parameters = shim.BrainFlowInputParams()
        vars(parameters).update(settings.model_dump(include=set(Connection.model_fields)))
        if own in (PLAYBACK, STREAMING):
            parameters.master_board = own = board_number(settings.master_board, "master_board")
        board = self._board = Board.numbered(own).set_by(settings)
        self.info = board.info(f"BrainFlow board {board.name}")
        self._ready: deque[Chunk] = deque()
        self._played = 0
        self._marks = _markers_of(settings.file, board) if self._number == PLAYBACK else None
        # BoardShim's finaliser would release a later connection to the same board.
        session = type("Session", (shim.BoardShim,), {"__del__": lambda _: None})
        self._session = session(self._number, parameters)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            try:
                self._session.prepare_session()
                for command in settings.setup:
                    self._session.config_board(command)
                self._session.start_stream(round(_BUFFER_S * board.rate_hz))
                self._begin()
            except self._error as error:
                kind = InputError if str(error).startswith(_HOPELESS) else ConnectionError
                raise kind(
                    f"BrainFlow cannot open the board {board.name} ({error}). Switch it on, close "
                    "other programs that use it, and check the keys that it needs, such as "
                    "source.serial_port or source.mac_address."
                ) from error
            on_failure.pop_all()

    def receive(self, timeout_s: float) -> Chunk | None:
        deadline_s = time.perf_counter() + timeout_s
        try:
            while not self._ready:
                if self._session.get_board_data_count():
                    self._take(self._session.get_board_data(largest_chunk(self._board.rate_hz)))
                # Opened again, the playback board would play its file a second time.
                elif time.perf_counter() - self._heard_s > _GONE_S and self._number != PLAYBACK:
                    raise ConnectionError("it sends nothing. Check its battery and its distance")
                elif time.perf_counter() >= deadline_s:
                    return None
                else:
                    time.sleep(_POLL_S)
        except self._error as error:
            raise ConnectionError(str(error)) from error
        return self._ready.popleft()

    def close(self) -> None:
        with suppress(self._error):
            self._session.release_session()

    def _begin(self) -> None:
        deadline_s = time.perf_counter() + _FIRST_SAMPLES_S
        while (count := self._session.get_board_data_count()) < LEARN_SAMPLES:
            if time.perf_counter() > deadline_s:
                break
            time.sleep(0.01)
        if not count:
            raise ConnectionError(f"The board {self._board.name} sends nothing. Switch it on.")
        rows = self._session.get_board_data()
        self._counter = PacketCounter.learned(self._board, rows)
        if self._counter is None:
            log.warning("This board has no packet counter, so only longer losses will be seen.")
            vars(self)["counts_losses"] = False
        self._take(rows)

    def _take(self, rows: Rows) -> None:
        self._heard_s, length = time.perf_counter(), rows.shape[1]
        waiting = self._session.get_board_data_count()
        if self._marks is not None:
            places = np.arange(self._played, self._played + length)
            rows[self._board.marker] = self._marks.take(places, mode="wrap")
            self._played += length
        gaps = self._counter.gaps(rows) if self._counter else {}
        for start, stop in pairwise(np.union1d([0, length], list(gaps)).astype(int).tolist()):
            piece = rows[:, start:stop]
            later = waiting + length - stop + sum(n for at, n in gaps.items() if at >= stop)
            measured_s = self._heard_s - later / self._board.rate_hz
            markers = self._board.markers(piece)
            self._ready.append(
                Chunk(*self._board.samples(piece), measured_s, gaps.get(start, 0), markers)
            )


def _markers_of(file: str, board: Board) -> Rows:
    """The playback board blanks its file's markers, so they are read here and put back."""
    if not Path(file).is_file():
        raise InputError(f"There is no file {file!r} to play. Set source.file.")
    rows = read_rows(Path(file))
    if len(rows) != board.n_rows:
        raise InputError(
            f"{file} has {len(rows)} columns, but the board {board.name} writes {board.n_rows}. "
            "Set source.master_board to the board that recorded it."
        )
    return rows[board.marker].copy()
