"""Several recordings as one: the parts of a resumed session, or the runs of a visit."""

import bisect
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.actions import Action, action_of, from_outside, join_gap
from drivers.channels import stored_label
from drivers.errors import InputError
from drivers.files.bdf_format import MISSING_UV
from drivers.files.bdf_tail import with_tail
from drivers.files.recording import read_recording
from drivers.files.recording_file import RecordingFile
from drivers.source import Marker, Samples, StatusWords, StreamInfo
from drivers.source_settings import SourceSettings

Recordings = Path | str | Sequence[Path | str]
IsCue = Callable[[str], bool]

_PART_NAME = re.compile(r"eeg(_\d+)?\.bdf")


def read_session(
    recordings: Recordings, source: SourceSettings | None = None, is_cue: IsCue | None = None
) -> RecordingFile:
    """Open recordings and session folders as one recording, end to end."""
    return join([read_part(path, source, is_cue) for path in files_of(recordings)])


def files_of(recordings: Recordings) -> list[Path]:
    """Return the files meant. A session folder, or its eeg.bdf, stands for all its parts."""
    paths = [Path(each) for each in _listed(recordings)]
    if not paths:
        raise InputError("No recording was given. Give at least one.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A recording is listed twice, which would count its trials twice.")
    whole = {path: _parts_of(path) for path in paths}
    covered = {part.resolve() for path in paths for part in whole[path] if part != path}
    return [part for path in paths if path.resolve() not in covered for part in whole[path]]


def folder_of(recording: Path) -> SessionFolder | None:
    """Return the session that made this file, if the file is still in its folder."""
    if _PART_NAME.fullmatch(recording.name):
        with suppress(InputError):
            folder = SessionFolder(recording.parent)
            return folder if folder.description().kind != "replay" else None
    return None


def read_part(
    path: Path, source: SourceSettings | None = None, is_cue: IsCue | None = None
) -> RecordingFile:
    """Open one file. Only the recorder's own format can hold a session's actions."""
    file = read_recording(path, source, is_cue)
    if path.suffix.lower() == ".bdf":
        return with_tail(path, file)
    return replace(file, markers=list(map(from_outside, file.markers)))


def join(files: Sequence[RecordingFile]) -> RecordingFile:
    """Lay files end to end, with a gap and a `part` action at each join.

    The channels are those of the first file. One that a later file lacks reads as missing there.
    """
    first = files[0]
    if len(files) == 1:
        return first
    rows = [rows_of(first.info, file.info) for file in files]
    *starts, total = accumulate((file.n_samples for file in files), initial=0)
    has_status = any(file.info.has_status for file in files)
    markers: list[Marker] = []
    gaps: dict[int, int] = {}
    for file, start in zip(files, starts, strict=True):
        own = [marker for marker in file.markers if marker.sample < file.n_samples]
        if start and not any(action.name == "part" for action in filter(None, map(action_of, own))):
            markers.append(Action(start, "part").marker())
        markers += [marker._replace(sample=max(marker.sample, 0) + start) for marker in own]
        gaps |= {sample + start: lost for sample, lost in file.gaps.items()}
        if start:
            gaps[start] = join_gap(first.info.rate_hz)

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        data, status = [], []
        for n in range(bisect.bisect(starts, start) - 1, bisect.bisect_left(starts, stop)):
            span = max(start - starts[n], 0), min(stop - starts[n], files[n].n_samples)
            values, words = files[n].read(*span)
            data.append(in_rows(values, rows[n]))
            status.append(np.zeros(values.shape[1], np.int32) if words is None else words)
        return np.hstack(data), np.hstack(status) if has_status else None

    name = f"{first.info.name} and {len(files) - 1} more"
    simulated = any(file.info.simulated for file in files)
    info = replace(
        first.info, name=name, has_status=has_status, n_samples=total, simulated=simulated
    )
    return replace(first, info=info, markers=markers, gaps=gaps, read=read)


def losses(file: RecordingFile) -> dict[int, int]:
    """Return the gaps of a recording, without the joins between its parts."""
    joins = {a.sample for a in filter(None, map(action_of, file.markers)) if a.name == "part"}
    return {sample: lost for sample, lost in file.gaps.items() if sample not in joins}


def rows_of(first: StreamInfo, later: StreamInfo) -> list[int] | None:
    """Return where `later` has each channel of `first` (-1: nowhere); None if they are alike."""
    if abs(later.rate_hz / first.rate_hz - 1) > 1e-4:
        raise InputError(
            f"{later.name} is sampled at {later.rate_hz:g} Hz and {first.name} at "
            f"{first.rate_hz:g} Hz, so they cannot be one session. Use one rate throughout."
        )
    wanted, found = ([stored_label(c).casefold() for c in i.channels] for i in (first, later))
    if wanted == found:
        return None
    rows = [found.index(name) if name in found else -1 for name in wanted]
    if 2 * rows.count(-1) > len(rows):
        missing = [name for name, row in zip(first.channels, rows, strict=True) if row < 0]
        raise InputError(
            f"{later.name} lacks most channels of {first.name} ({', '.join(missing[:8])}), so "
            "they cannot be one session. Use one cap throughout, or set source.channels."
        )
    return rows


def in_rows(data: Samples, rows: list[int] | None) -> Samples:
    """Rearrange (channels, samples) as `rows_of` says."""
    if rows is None:
        return data
    arranged = data[rows]
    arranged[np.array(rows) < 0] = MISSING_UV
    return arranged


def _listed(recordings: Recordings) -> Sequence[Path | str]:
    return [recordings] if isinstance(recordings, Path | str) else recordings


def _parts_of(path: Path) -> list[Path]:
    if (path / "session.json").is_file():
        return SessionFolder(path).recordings()
    folder = folder_of(path) if path.name == "eeg.bdf" else None
    return folder.recordings() if folder else [path]
