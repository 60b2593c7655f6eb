"""Export sessions to a BIDS dataset, through MNE-BIDS."""

import json
import logging
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any, NamedTuple

import mne
import mne_bids

from bci_online.analysis.bids import events as bids_events
from bci_online.analysis.bids.root import SIDECAR_KEY, BidsRoot, checked_label, safe_label
from bci_online.analysis.bids.signal import MayKeep, stage_signal
from bci_online.analysis.report.electrodes import Survey
from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.recording import Recording
from bci_online.config.load import PRESET_FOLDER, as_table
from drivers.errors import InputError, RunError
from drivers.source import ChannelKind

log = logging.getLogger(__name__)

FORMAT_VERSION = 1

# The others hold names, paths, ports and hosts.
_SHARED_SECTIONS = (
    *("events", "signal", "trial", "artifacts"),
    *("decoder", "adaptation", "feedback", "continuous"),
)
_EXTERNAL_TYPES = {"EOG": "eog", "EMG": "emg", "E[CK]G": "ecg"}


class Exported(NamedTuple):
    folder: Path
    place: Path  # ROOT/sub-X/ses-Y
    is_new: bool  # False: an earlier export had put it there


@dataclass(frozen=True)
class _Job:
    """A session that has been checked. Only an anonymised one has `may_keep`."""

    record: SessionRecord
    recording: Recording
    may_keep: MayKeep | None
    events: list[bids_events.Row]

    @classmethod
    def of(cls, record: SessionRecord, anonymise: bool) -> "_Job":
        recording = Recording.of(record.folder)
        if "eeg" not in recording.file.info.kinds:
            raise InputError(
                f"{recording.path} has no scalp channel, which an EEG dataset needs. Leave "
                f"{record.folder.path} out."
            )
        may_keep = bids_events.configured_markers(record.config.events) if anonymise else None
        return cls(record, recording, may_keep, bids_events.event_rows(record, recording, may_keep))

    @property
    def person(self) -> object:
        """What tells participants apart: with no id, a model is taken to be one person's."""
        record = self.record
        return record.config.participant.id or record.description.model_sha256 or record.folder


def export_sessions(
    folders: Sequence[Path],
    root: Path,
    *,
    anonymise: bool = False,
    subject: str | None = None,
    session: str | None = None,
    overrides: Sequence[str] | None = (),
) -> Iterator[Exported]:
    """Add the sessions, oldest first, each whole or not at all. All are checked before any is."""
    dataset = BidsRoot(Path(root))
    subject = None if subject is None else dataset.spelling(checked_label(subject, "sub"))
    session = None if session is None else checked_label(session, "ses")
    if session and len(folders) > 1:
        raise InputError("--session names one session. Leave it out, or export one at a time.")
    jobs = [_Job.of(SessionRecord(folder, overrides), anonymise) for folder in folders]
    jobs.sort(key=lambda job: job.record.description.started.timestamp())
    if subject and len({job.record.config.participant.id for job in jobs} - {""}) > 1:
        raise InputError(
            "These sessions are of several participants, and --subject would merge them. Export "
            "each participant apart."
        )
    if any(each.get("anonymised") != anonymise for each in dataset.sidecars()):
        log.warning("Warning: %s will hold both anonymised and identifiable sessions.", root)
    try:
        dataset.path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create {root} ({error.strerror}). Choose another place."
        ) from error
    subjects: dict[object, str] = {}
    for job in jobs:
        name = "" if anonymise else job.record.config.participant.id
        label = subject or subjects.get(job.person) or dataset.subject_for(name)
        try:
            exported = _export(job, dataset, label, dataset.session_for(label, session))
        except OSError as error:
            raise RunError(
                f"Cannot export {job.record.folder.path} to {root} ({error.strerror or error}). "
                "It needs write permission, and room for twice the recording."
            ) from error
        subjects[job.person] = exported.place.parent.name.removeprefix("sub-")
        yield exported


def _export(job: _Job, dataset: BidsRoot, subject: str, session: str) -> Exported:
    folder = job.record.folder.path
    with tempfile.TemporaryDirectory(dir=dataset.path, prefix=".export-") as name:
        scratch = Path(name)
        signal = stage_signal(job.recording, scratch, job.may_keep)
        events = scratch / "events.tsv"
        if job.events:
            bids_events.write_events(events, job.events)
        samples = signal.with_suffix(".eeg") if signal.suffix == ".vhdr" else signal
        if earlier := dataset.copy_of(samples, events):
            return Exported(folder, earlier.parents[1], is_new=False)
        place = mne_bids.BIDSPath(
            subject=subject, session=session, task=_task(job), datatype="eeg", root=scratch / "bids"
        )
        with mne.use_log_level("error"):
            place = _write(job, signal, place)
        if job.events:
            table = place.copy().update(suffix="events", extension=".tsv").fpath
            events.rename(table)
            _write_json(table.with_suffix(".json"), bids_events.COLUMNS)
        dataset.adopt(scratch / "bids", subject, session)
    return Exported(folder, dataset.path / f"sub-{subject}" / f"ses-{session}", is_new=True)


def _task(job: _Job) -> str:
    name = job.record.config.protocol.name
    if name in (path.stem for path in PRESET_FOLDER.glob("protocols/*.toml")):
        return safe_label(name)
    return ("" if job.may_keep else safe_label(Path(name).stem)) or "bci"


def _write(job: _Job, signal: Path, place: Any) -> Any:
    description, info = job.record.description, job.recording.file.info
    raw = mne.io.read_raw(signal)
    raw.set_annotations(None)
    kinds = dict(zip(info.channels, info.kinds, strict=True))
    types = {name: _channel_type(name, kinds.get(name)) for name in raw.ch_names}
    raw.set_channel_types(types, on_unit_change="ignore")
    mains_hz = {50, 60} & set(job.record.config.signal.notch)
    raw.info["line_freq"] = mains_hz.pop() if len(mains_hz) == 1 else None
    if job.may_keep:
        raw.set_meas_date(None)
    elif description.kind != "replay":  # a BDF header has no time zone
        raw.set_meas_date(description.started.astimezone(UTC))
    place = mne_bids.write_raw_bids(raw, place)
    mne_bids.make_dataset_description(path=place.root, name="BCI sessions", overwrite=True)
    if bad := Survey.take(job.recording.file).bad:
        mne_bids.mark_channels(
            place, ch_names=list(bad), status="bad", descriptions=[*bad.values()]
        )
    sidecar = place.copy().update(extension=".json").fpath
    _write_json(sidecar, json.loads(sidecar.read_text(encoding="utf-8")) | _sidecar(job))
    return place


def _channel_type(name: str, kind: ChannelKind | None) -> str:
    if kind == "exg":
        matches = (each for part, each in _EXTERNAL_TYPES.items() if re.search(part, name.upper()))
        return next(matches, "misc")
    return {"eeg": "eeg", "other": "misc", None: "stim"}[kind]


def _sidecar(job: _Job) -> dict[str, Any]:
    config, description = job.record.config, job.record.description
    table = as_table(config)
    notes: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": description.kind,
        "anonymised": job.may_keep is not None,
        "config": {section: table[section] for section in _SHARED_SECTIONS},
        "versions": description.versions,
    }
    # Decoding the trials that a model was trained on is no test of it.
    if (score := job.record.score) and not job.record.replays_calibration:
        notes |= {"accuracy": score.accuracy, "chance_threshold": score.threshold}
        if assisted := job.record.assisted:
            notes |= {"assisted_hit_rate": assisted.accuracy, "sham_hit_rate": job.record.sham}
    if not job.may_keep:
        notes |= {
            "participant": config.participant.id,
            "source": description.source,
            "model_sha256": description.model_sha256,
        }
    # MNE-BIDS takes the maker from the file's format, which here says nothing of the amplifier.
    is_biosemi = description.kind != "replay" and config.source.kind == "actiview"
    return {
        "Manufacturer": "BioSemi" if is_biosemi else "n/a",
        "EEGReference": "CMS" if is_biosemi else "n/a",
        "RecordingType": "discontinuous" if job.recording.file.gaps else "continuous",
        SIDECAR_KEY: notes,
    }


def _write_json(path: Path, document: dict[str, Any]) -> None:
    path.write_text(json.dumps(document, indent=4) + "\n", encoding="utf-8")
