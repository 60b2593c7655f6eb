"""The earlier parts of a resumed session, decoded again so that adaptation goes on from them."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from bci_online.config.schema import Config
from bci_online.session.clerk import Clerk, Row
from bci_online.session.engine import Engine
from bci_online.session.journal import Journal
from bci_online.session.outputs import Outputs
from bci_online.storage.parts import in_rows, losses
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.acquisition import Acquisition
from bci_online.streaming.actions import action_of
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.events import EventDetector
from bci_online.streaming.ring import Chunk, Reader, RingBuffer
from bci_online.streaming.worker import Worker
from drivers.errors import RunError
from drivers.files.recording import RecordingSource
from drivers.files.recording_file import RecordingFile
from drivers.source import StreamInfo, blocks_of

Interruption = dict[str, Any]  # `time` in seconds of signal, and `reason`

INTERRUPTION = "interruption"  # the action that records one
STOPPED, KILLED = "the operator stopped it", "it was killed, or the power failed"


@dataclass(frozen=True)
class Past:
    """A session's counts at the end of a part. The next part counts on from them."""

    part: int = 1
    info: StreamInfo | None = None  # of the signal so far, if there is any
    n_samples: int = 0
    duration_s: float = 0.0
    trials: int = 0
    gaps: int = 0
    samples_lost: int = 0
    sent: int = 0  # commands, as in `DeviceState`
    withheld: int = 0
    interruptions: tuple[Interruption, ...] = ()
    ending: str | None = None  # why the last part ended

    @classmethod
    def of(cls, folder: SessionFolder, file: RecordingFile | None, trials: int) -> "Past":
        summary = folder.last_summary()
        ending = (
            summary.get("stopped_early") or summary.get("error") or STOPPED if summary else KILLED
        )
        commands = [row for row in folder.rows("commands.tsv") if row["command"] != "stop"]
        sent = sum(row["outcome"] == "sent" for row in commands)
        past = cls(
            folder.n_parts + 1,
            trials=trials,
            sent=sent,
            withheld=len(commands) - sent,
            ending=ending,
        )
        if file is None:
            return past
        lost = losses(file).values()
        return replace(
            past,
            info=file.info,
            n_samples=file.n_samples,
            duration_s=file.n_samples / file.info.rate_hz,
            gaps=len(lost),
            samples_lost=sum(lost),
            interruptions=interruptions_in(file),
        )


def interruptions_in(file: RecordingFile) -> tuple[Interruption, ...]:
    return tuple(
        {"time": round(action.sample / file.info.rate_hz, 3), "reason": str(action.value)}
        for action in filter(None, map(action_of, file.markers))
        if action.name == INTERRUPTION
    )


def scan_cues(
    file: RecordingFile, config: Config, is_enough: Callable[[CueQueue], bool] = lambda _: False
) -> CueQueue:
    """Read a recording's cues without decoding it, to its end or until there are enough."""
    cues = CueQueue(
        config.events, tuple(config.events.classes), config.trial.window, file.info.rate_hz
    )
    detector, position = EventDetector(config.events), 0
    for block in blocks_of(RecordingSource(file, speed=None)):
        for event in detector.push(block, position, after_gap=block.lost_before > 0):
            cues.add(event)
        position += block.data.shape[1]
        if is_enough(cues):
            break
    return cues


def catch_up(
    engine: Engine,
    config: Config,
    file: RecordingFile,
    folder: SessionFolder,
    on_trial: Callable[[Row], None] | None,
) -> None:
    """Run the engine over what was recorded, with its outputs silent.

    Rows that a crash kept from the tables are added to them.
    """
    ring, outputs = RingBuffer(file.info), engine.outputs
    reader = ring.reader(lossless=True)
    acquisition = Acquisition(RecordingSource(file, speed=None), ring, live=False)
    clerk = Clerk(folder.path, on_trial=on_trial, catching_up=True)
    workers = [Worker("acquisition", acquisition.run), Worker("clerk", clerk.run)]
    silent = Outputs(config, engine.model.classes, lsl=False, command=False)
    # Its warnings were given at the time.
    with Journal(None), threadpool_limits(1, "blas"), closing(silent):
        for worker in workers:
            worker.start()
        try:
            engine.outputs = silent
            engine.run(reader, clerk.table)
        except (Exception, SystemExit) as error:
            raise RunError(
                f"The decoder fails on what {folder.path} has recorded ({error}), so that session "
                "cannot go on. Start a new one."
            ) from error
        finally:
            engine.outputs = outputs
            acquisition.stop()
            clerk.finish()
            for worker in workers:
                worker.join()
    for worker in workers:
        if worker.error:
            raise worker.error


class Rearranged:
    """A reader that gives the decoder a later part's channels in the order of the first part's."""

    def __init__(self, reader: Reader, rows: list[int]) -> None:
        self.due: float = reader.due
        self._reader, self._rows = reader, rows

    def read(self, timeout_s: float, **amounts: Any) -> Chunk | None:
        self._reader.due = self.due
        chunk = self._reader.read(timeout_s, **amounts)
        return chunk and replace(chunk, data=in_rows(chunk.data, self._rows))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)
