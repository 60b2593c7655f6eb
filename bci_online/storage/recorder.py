"""Copy the ring buffer to a BDF file, whatever the rest of the session does."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from bci_online.streaming.ring import Reader
from drivers.errors import RunError
from drivers.files.bdf_writer import BdfWriter
from drivers.source import Block, Marker, StreamInfo

log = logging.getLogger(__name__)

_SYNC_EVERY_S = 1.0
_WAIT_S = 0.5


class Recorder:
    """The job of the recorder thread."""

    def __init__(self, path: Path, info: StreamInfo, reader: Reader) -> None:
        self._reader = reader
        self._path = path
        self._writer = BdfWriter(path, info)

    def run(self) -> None:
        try:
            with self._writer, suppress(EOFError):
                self._copy()
        except OSError as error:
            raise RunError(
                f"Cannot write {self._path} ({error.strerror or error}). What was recorded until "
                "now is whole. Free some disk space, and start a new session."
            ) from error
        finally:
            self._reader.close()

    def _copy(self) -> None:
        record = self._writer.record_samples
        synced_s = time.perf_counter()
        while True:
            to_fill = record - self._writer.n_samples % record
            if chunk := self._reader.read(_WAIT_S, at_least=to_fill, at_most=4 * record):
                if chunk.overrun:
                    log.error("The disk fell behind: %d samples were not stored.", chunk.overrun)
                # Samples that were not stored take no room in the file.
                markers = [Marker(m.sample - self._reader.overruns, m.text) for m in chunk.markers]
                lost = chunk.lost_before + chunk.overrun
                self._writer.write(Block(chunk.data, chunk.status, tuple(markers), lost))
            if time.perf_counter() - synced_s >= _SYNC_EVERY_S:
                self._writer.sync()
                synced_s = time.perf_counter()
