"""Tell a recording's format from its name, and open it with the reader of that format."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.brainflow.files import read_board_file
from drivers.errors import InputError
from drivers.files.bci2000 import is_bci2000, read_bci2000
from drivers.files.bdf_format import Layout
from drivers.files.bdf_reader import is_as_written, read_own
from drivers.files.mne_formats import MNE_READERS, read_with_mne
from drivers.files.recording_file import RecordingFile
from drivers.files.xdf import read_xdf
from drivers.reader.labels import relabelled_file
from drivers.source_settings import SourceSettings

log = logging.getLogger(__name__)

_XDF = (".xdf", ".xdfz", ".xdf.gz")
_TABLES = (".txt", ".csv")
_FOLDERS = (".mff", ".mefd")
# A file that is only one part of a recording, and the part to open if that lies beside it.
_HEADERS_OF = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
}
_KNOWN = (*_XDF, *MNE_READERS, *_TABLES)
# Other files have these suffixes too, so a search of a folder does not go by them.
_AMBIGUOUS = (".eeg", ".dat", ".data", ".mat", ".raw", ".dap", ".rs3", ".cef", *_TABLES)

SUFFIXES = tuple(suffix for suffix in _KNOWN if suffix not in _AMBIGUOUS)


def is_recording(path: Path) -> bool:
    """Whether a search of a folder should take this entry."""
    suffix = _suffix(path)
    if suffix == ".dat":
        return path.is_file() and is_bci2000(path)
    return suffix in SUFFIXES and (path.is_file() or suffix in _FOLDERS)


def read_recording(
    path: Path | str,
    source: SourceSettings | None = None,
    is_cue: Callable[[str], bool] | None = None,
) -> RecordingFile:
    """Open a recording for random access, or say why it cannot be read.

    `source` chooses and describes the stream of an XDF file, as it does live, and may relabel
    another program's file. With `is_cue`, two marker streams that both hold cues are noticed.
    """
    path, settings = Path(path), source or SourceSettings()
    suffix = _suffix(path)
    if not (path.is_file() or (path.is_dir() and suffix in _FOLDERS)):
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a recording, such as eeg.bdf.")
    headers = [path.with_suffix(each) for each in _HEADERS_OF.get(path.suffix.lower(), ())]
    if headers := [each for each in headers if each.exists() or suffix is None]:
        raise InputError(f"{path.name} is one part of a recording. Open {headers[0].name} instead.")
    if suffix is None:
        raise InputError(f"{path.name} is not in a known format. Use {', '.join(_KNOWN)}.")
    try:
        if suffix in _XDF:
            return read_xdf(path, settings, is_cue)
        if suffix in _TABLES:
            return read_board_file(path, settings)
        layout = _checked_layout(path) if suffix in (".bdf", ".edf") else None
        if layout and is_as_written(layout):
            return read_own(layout)
        if suffix == ".dat" and is_bci2000(path):
            file = read_bci2000(path)
        else:
            file = read_with_mne(path, suffix, layout)
        if layout and layout.is_ours:
            return file
        return replace(file, info=relabelled_file(file.info, settings))
    except InputError:
        raise
    except Exception as error:  # the readers have no error type of their own for a bad file
        raise InputError(
            f"{path.name} is damaged or is not a {suffix} recording "
            f"({str(error) or type(error).__name__}). Use another copy of it."
        ) from error


@contextmanager
def reading_again() -> Iterator[None]:
    """Leave out the warnings about a stream, which its first reading has given."""
    names = ("drivers.reader", "drivers.files.xdf", "drivers.files.xdf_timing")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _checked_layout(path: Path) -> Layout:
    layout = Layout.read(path)
    records, spare_bytes = layout.written_records(), layout.whole_records()[1]
    if records < 1:
        raise InputError(f"{path.name} holds no whole data record. Choose another recording.")
    if records != layout.declared_records or spare_bytes:
        log.warning(
            "%s was not closed properly or was cut: its header declares %d records. Reading all "
            "%d whole records; %d bytes of a cut record are left out.",
            *(path.name, layout.declared_records, records, spare_bytes),
        )
    return layout


def _suffix(path: Path) -> str | None:
    return next((each for each in _KNOWN if path.name.lower().endswith(each)), None)
