"""Find a session's recording, and its events, without reading all of its signal."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from bci_online.config.schema import Config
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.cues import Cue, CueQueue
from bci_online.streaming.events import Event, EventDetector
from drivers.errors import InputError
from drivers.files.bdf_format import Layout
from drivers.files.recording import read_recording
from drivers.files.recording_file import RecordingFile
from drivers.source import Block, StatusWords

_PIECE_VALUES = 1 << 22


class Recording(NamedTuple):
    path: Path
    file: RecordingFile

    @classmethod
    def of(cls, folder: SessionFolder) -> "Recording":
        """Open a session's signal. A replayed file that has moved is sought in and beside it."""
        description, stated = folder.description(), folder.recording()
        name = PureWindowsPath(description.recording).name  # splits at either kind of slash
        places, mend = [stated], "Restore it from a copy."
        if description.kind == "replay":
            places += [folder.path / name, folder.path.resolve().parent / name]
            mend = "Put it back, or copy it into the session's folder."
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise InputError(f"The recording {stated} is missing. {mend}")
        file = read_recording(path)
        if description.kind == "replay" and (
            file.info.channels != description.channels or file.info.rate_hz != description.rate_hz
        ):
            raise InputError(f"{path} has other channels or another rate than the session. {mend}")
        return cls(path, file)

    def pieces(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int]]:
        """Split a span into stretches that are small enough to read, and that hold no gap."""
        stop = self.file.n_samples if stop is None else stop
        step = max(1, _PIECE_VALUES // len(self.file.info.channels))
        gaps = (sample for sample in self.file.gaps if start < sample < stop)
        edges = sorted({*range(start, stop, step), *gaps})
        return zip(edges, [*edges[1:], stop], strict=True)

    def events(self, config: Config) -> tuple[list[Event], list[Cue]]:
        """Return every event and every cue, as the engine finds them."""
        info, detector = self.file.info, EventDetector(config.events)
        nothing = np.empty((0, 0), np.float32)
        events = detector.push(Block(nothing, None, tuple(self.file.markers)), 0, after_gap=False)
        for start, words in self._status() if info.has_status else ():
            events += detector.push(Block(nothing, words), start, after_gap=start in self.file.gaps)
        events.sort()

        classes, window_s = tuple(config.events.classes), config.trial.window
        queue = CueQueue(config.events, classes, window_s, info.rate_hz)
        end, cues = round(window_s[1] * info.rate_hz), []
        for event in events:
            while queue.next_sample is not None and queue.next_sample + end < event.sample:
                cues.append(queue.pop())
            queue.add(event)
        while queue.next_sample is not None:
            cues.append(queue.pop())
        return events, [cue for cue in cues if cue and cue.sample < self.file.n_samples]

    def _status(self) -> Iterator[tuple[int, StatusWords | None]]:
        layout = Layout.read(self.path) if self.path.suffix.lower() == ".bdf" else None
        for start, stop in self.pieces():
            if layout and "Status" in layout.labels and not layout.has_mixed_rates:
                yield start, layout.read_words("Status", start, stop)
            else:
                yield start, self.file.read(start, stop)[1]
