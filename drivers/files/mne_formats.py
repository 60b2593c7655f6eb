"""The continuous EEG formats that MNE reads."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from drivers.channels import is_trigger, kind_of
from drivers.errors import InputError, require
from drivers.files import bdf_format as bdf
from drivers.files.bdf_notes import sort_notes, with_overflow
from drivers.files.recording_file import RecordingFile
from drivers.source import ChannelKind, Samples, StatusWords, StreamInfo, to_words

# By suffix, the end of the name of MNE's `read_raw_*` function.
MNE_READERS = {
    **{f".{name}": name for name in ("bdf", "edf", "gdf", "fif", "cnt", "nedf")},
    **dict.fromkeys((".vhdr", ".ahdr"), "brainvision"),
    **dict.fromkeys((".cdt", ".dat", ".dap", ".rs3", ".cef"), "curry"),
    **dict.fromkeys((".mff", ".raw"), "egi"),
    **dict.fromkeys((".ns2", ".ns3", ".ns5"), "nsx"),
    ".fif.gz": "fif",
    ".set": "eeglab",
    ".eeg": "nihon",
    ".data": "nicolet",
    ".lay": "persyst",
    ".nxe": "eximia",
    ".mefd": "mef",
    ".mat": "fieldtrip",
}
_PACKAGES = {
    "ant": "antio",
    "curry": "curryreader",
    "mff": "mffpy",
    "nedf": "defusedxml",
    "fieldtrip": "pymatreader",
    "mef": "pymef",
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "nicolet": {"ch_type": "eeg"},
    "egi": {"events_as_annotations": True},
    "fieldtrip": {"info": None},
}


def read_with_mne(path: Path, suffix: str, layout: bdf.Layout | None) -> RecordingFile:
    """Open a recording, with its `layout` if it is EDF or BDF.

    Where the format allows, samples are read when asked for.
    """
    import mne

    # MNE resamples slower channels, which is free of edge effects only when done all at once.
    raw = _open(path, suffix, preload=layout is not None and layout.has_mixed_rates)

    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    triggers = [name for name in raw.ch_names if types[name] == "stim" or is_trigger(name)]
    trigger = next((n for n in ("Status", "STI101", "STI 014", *triggers) if n in triggers), None)
    rows = [row for row, name in enumerate(raw.ch_names) if name not in triggers]
    names = tuple(raw.ch_names[row] for row in rows)
    in_volts = [ch["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for ch in raw.info["chs"]]
    scale = np.where(in_volts, 1e6, 1.0)[:, None]
    unscaled = layout and layout.sample_bytes == 3 and not layout.has_mixed_rates

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        values = raw.get_data(picks=np.arange(len(types)), start=start, stop=stop, verbose="error")
        status = None
        if layout and unscaled and trigger in layout.labels:
            status = layout.read_words(trigger, start, stop)
        elif trigger:
            codes = values[raw.ch_names.index(trigger)]
            # A trigger channel that claims to be in microvolts comes out of MNE in volts.
            in_counts = types[trigger] == "stim" or np.array_equal(codes, codes.round())
            status = to_words(codes if in_counts else codes * 1e6)
        values *= scale
        return values[rows].astype(np.float32), status

    texts = map(str, raw.annotations.description)
    notes = zip((raw.annotations.onset - raw.first_time).tolist(), texts, strict=True)
    markers, gaps, n_samples = sort_notes(notes, raw.info["sfreq"], int(raw.n_times))
    if layout and layout.is_ours:  # a power cut leaves records of zeros
        n_samples = min(n_samples, layout.written_records() * layout.samples_per_record[0])
        markers = with_overflow(path, markers)
    transducers = dict(zip(layout.labels, layout.transducers, strict=True)) if layout else {}
    kinds = tuple(_kind(name, types[name], transducers.get(name, "")) for name in names)
    info = StreamInfo(
        path.name,
        raw.info["sfreq"],
        names,
        kinds,
        trigger is not None,
        n_samples,
        simulated=bool(layout and layout.simulated),
    )
    return RecordingFile(info, markers, gaps, read)


def _open(path: Path, suffix: str, *, preload: bool) -> Any:
    import mne

    name = MNE_READERS[suffix]
    if name == "cnt":  # Neuroscan and ANT share the suffix
        with path.open("rb") as file:
            name = "ant" if file.read(4) in (b"RIFF", b"RF64") else name
    if package := _PACKAGES.get("mff" if suffix == ".mff" else name):
        require(package, extra="formats", purpose=f"Reading {path.name} as {name.upper()} data")
    reader = getattr(mne.io, f"read_raw_{name}")
    options = _OPTIONS.get(name, {}) | ({"preload": True} if preload else {})
    try:
        with mne.use_log_level("error"):
            return reader(path, **options)
    except Exception as error:
        if isinstance(error.__cause__, UnicodeDecodeError):
            return reader(path, encoding="latin1", verbose="error", **options)
        if name in ("fif", "eeglab") and (content := _other_content(path, name)):
            raise InputError(
                f"{path.name} holds {content}, and no continuous recording. Open the raw file "
                "that it was made from."
            ) from error
        raise


def _other_content(path: Path, name: str) -> str | None:
    import mne

    with suppress(Exception), mne.use_log_level("error"):
        if name == "eeglab":
            return f"{len(mne.read_epochs_eeglab(path))} epochs"
        kind = mne.what(path)
        return {"unknown": None, "raw": None, "epochs": "MNE epochs"}.get(kind, f"MNE {kind} data")
    return None


def _kind(label: str, mne_type: str, transducer: str) -> ChannelKind:
    if transducer in bdf.KIND_OF_TRANSDUCER:
        return bdf.KIND_OF_TRANSDUCER[transducer]
    if mne_type == "eeg":
        return kind_of(label)
    return "exg" if mne_type in ("eog", "emg", "ecg") else "other"
