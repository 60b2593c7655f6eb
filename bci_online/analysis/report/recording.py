"""Find a session's recording, and its events, without reading all of its signal."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path, PureWindowsPath

import numpy as np

from bci_online.config.schema import Config
from bci_online.storage.parts import files_of, join, read_part
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.cues import Cue, CueQueue
from bci_online.streaming.events import Event, EventDetector
from drivers.errors import InputError
from drivers.files.bdf_format import Layout
from drivers.files.formats import reading_again
from drivers.files.recording_file import RecordingFile
from drivers.source import Block, StatusWords

_PIECE_VALUES = 1 << 22
_BRIDGED_SHARE = 0.05  # of a stretch: fewer lost samples hardly change its power


@dataclass(frozen=True)
class Recording:
    """The files of one session. `file` is all of them, end to end."""

    parts: dict[Path, RecordingFile]

    @classmethod
    def open(cls, path: Path, config: Config) -> "Recording":
        """Open a file, or a session folder."""
        if path.is_dir():
            return cls.of(SessionFolder(path))
        return cls.read(files_of(path), config)

    @classmethod
    def of(cls, folder: SessionFolder) -> "Recording":
        """Open a session's signal. A replayed file that has moved is sought in and beside it."""
        description, paths = folder.description(), []
        is_replay = description.kind == "replay"
        mend = (
            "Put it back, or copy it into the session's folder."
            if is_replay
            else "Restore it from a copy."
        )
        for stated in folder.recordings():
            name = PureWindowsPath(stated).name  # splits at either kind of slash
            nearby = [folder.path / name, folder.path.resolve().parent / name] if is_replay else []
            if not (path := next(filter(Path.exists, [stated, *nearby]), None)):
                raise InputError(f"The recording {stated} is missing. {mend}")
            paths.append(path)
        recording = cls.read(paths, folder.config().needing(description.channels, as_read=True))
        info = recording.file.info
        if is_replay and (info.channels, info.rate_hz) != (
            description.channels,
            description.rate_hz,
        ):
            raise InputError(
                f"{recording.path} has other channels or another rate than the session. {mend}"
            )
        return recording

    @classmethod
    def read(cls, paths: Sequence[Path], config: Config) -> "Recording":
        with reading_again():
            parts = {path: read_part(path, config.source, config.events.is_cue) for path in paths}
        return cls(parts)

    @property
    def path(self) -> Path:
        return next(iter(self.parts))

    @cached_property
    def file(self) -> RecordingFile:
        return join(list(self.parts.values()))

    @cached_property
    def _gap_samples(self) -> list[int]:
        return sorted(self.file.gaps)

    @cached_property
    def _joins(self) -> list[int]:
        return list(accumulate((part.n_samples for part in self.parts.values()), initial=0))

    def gaps_in(self, start: int, stop: int) -> list[int]:
        """Return the first sample after each gap inside a span."""
        gaps = self._gap_samples
        return gaps[bisect.bisect(gaps, start) : bisect.bisect_left(gaps, stop)]

    def is_whole(self, start: int, stop: int) -> bool:
        """Whether a span lies in one file, and lost no more than a wireless link usually does."""
        lost = sum(self.file.gaps[sample] for sample in self.gaps_in(start, stop))
        inside = any(first <= start < stop <= last for first, last in pairwise(self._joins))
        return inside and lost <= _BRIDGED_SHARE * (stop - start)

    def pieces(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int]]:
        """Split a span into stretches of one file each that are small enough to read."""
        stop = self.file.n_samples if stop is None else stop
        step = max(1, _PIECE_VALUES // len(self.file.info.channels))
        joins = (sample for sample in self._joins if start < sample < stop)
        return pairwise(sorted({*range(start, stop, step), *joins, stop}))

    def events(self, config: Config) -> tuple[list[Event], list[Cue]]:
        """Return every event and every cue, as the engine finds them."""
        file, detector = self.file, EventDetector(config.events)
        classes, window_s = tuple(config.events.classes), config.trial.window
        queue = CueQueue(config.events, classes, window_s, file.info.rate_hz)
        events, end, cues = [], round(window_s[1] * file.info.rate_hz), []
        for start, block in self._blocks():
            events += detector.push(block, start, after_gap=start in file.gaps)
        events.sort()
        for event in events:
            while queue.next_sample is not None and queue.next_sample + end < event.sample:
                cues.append(queue.pop())
            queue.add(event)
        while queue.next_sample is not None:
            cues.append(queue.pop())
        return events, [cue for cue in cues if cue and cue.sample < file.n_samples]

    def _blocks(self) -> Iterator[tuple[int, Block]]:
        """Give the Status words and the markers, with no signal, in blocks that hold no gap."""
        file, told = self.file, 0
        for first, last in self.pieces():
            words = self._status(first, last) if file.info.has_status else None
            for start, stop in pairwise([first, *self.gaps_in(first, last), last]):
                due = bisect.bisect_left(file.markers, stop, told, key=lambda each: each.sample)
                due = len(file.markers) if stop == file.n_samples else due
                status = None if words is None else words[start - first : stop - first]
                nothing = np.empty((0, stop - start), np.float32)
                markers, told = tuple(file.markers[told:due]), due
                yield start, Block(nothing, status, markers, file.gaps.get(start, 0))

    def _status(self, start: int, stop: int) -> StatusWords | None:
        number = bisect.bisect(self._joins, start) - 1
        path, offset = list(self.parts)[number], self._joins[number]
        layout = Layout.read(path) if path.suffix.lower() == ".bdf" else None
        if layout and "Status" in layout.labels and not layout.has_mixed_rates:
            return layout.read_words("Status", start - offset, stop - offset)
        return self.file.read(start, stop)[1]
