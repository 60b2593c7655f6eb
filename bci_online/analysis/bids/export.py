"""Export sessions to a BIDS dataset, through MNE-BIDS."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import mne
import mne_bids

from bci_online.analysis.bids import events as bids_events
from bci_online.analysis.bids.root import SIDECAR_KEY, BidsRoot, checked_label, safe_label
from bci_online.analysis.bids.signal import MayKeep, stage_signal
from bci_online.analysis.report.cautions import SIMULATED
from bci_online.analysis.report.electrodes import Survey
from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.visits import choose_visits, visit_date
from bci_online.config.load import PRESET_FOLDER, as_table
from bci_online.config.participant import person_key
from drivers.errors import InputError, RunError
from drivers.source import ChannelKind

log = logging.getLogger(__name__)

FORMAT_VERSION = 1

# The others hold names, paths, ports and hosts.
_SHARED_SECTIONS = (
    *("events", "signal", "trial", "artifacts"),
    *("decoder", "adaptation", "feedback", "continuous", "evidence"),
)
_EVIDENCE = ("online", "self_paced")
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

    @cached_property
    def fingerprints(self) -> list[str]:
        """A hash of some samples of each part."""
        return [part.fingerprint() for part in self.recording.parts.values()]

    @property
    def person(self) -> object:
        """What tells participants apart: with no id, a calibrated model is one person's."""
        record = self.record
        if name := person_key(record.config.participant.id):
            return name, record.description.simulated
        is_personal = bool(record.model and record.model.calibration.recordings)
        return record.description.model_sha256 if is_personal else record.folder


def export_sessions(
    folders: Sequence[Path],
    root: Path,
    *,
    anonymise: bool = False,
    subject: str | None = None,
    session: str | None = None,
    overrides: Sequence[str] | None = (),
    false_starts: bool = False,
) -> Iterator[Exported]:
    """Add the visits, oldest first, each whole or not at all. All are checked before any is."""
    dataset = BidsRoot(Path(root))
    subject = None if subject is None else dataset.spelling(checked_label(subject, "sub"))
    session = None if session is None else checked_label(session, "ses")
    records = [SessionRecord(folder, overrides) for folder in folders]
    visits, left_out = choose_visits(records, false_starts=false_starts)
    reasons = [f"{folder} is left out: {reason}." for folder, reason in left_out]
    if not visits:
        raise InputError(" ".join([*reasons, "To export it all the same, add --false-starts."]))
    if session and len(visits) > 1:
        raise InputError("--session names one session. Leave it out, or export one at a time.")
    jobs = [_Job.of(record, anonymise) for record in visits]
    if subject and len({person_key(each.config.participant.id) for each in visits} - {""}) > 1:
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
    for reason in reasons:
        log.warning("%s", reason)
    if (
        not subject
        and len({job.person for job in jobs if not job.record.config.participant.id}) > 1
    ):
        log.warning(
            "Warning: some sessions name no participant, so they become different subjects. If "
            "they are one person's, export them to a new dataset with --subject."
        )
    subjects: dict[object, str] = {}
    for number, job in enumerate(jobs, 1):
        log.info("%d of %d: %s", number, len(jobs), job.record.folder.path)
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
    if earlier_place := _earlier_export(job, dataset):
        return Exported(folder, earlier_place, is_new=False)
    with dataset.scratch() as scratch:
        signal = stage_signal(job.recording, scratch, job.may_keep)
        events = scratch / "events.tsv"
        if job.events:
            bids_events.write_events(events, job.events)
        samples = signal.with_suffix(".eeg") if signal.suffix == ".vhdr" else signal
        if earlier := dataset.copy_of(samples):
            return Exported(folder, earlier.parents[1], is_new=False)
        place = mne_bids.BIDSPath(
            subject=subject,
            session=session,
            task=_task(job),
            acquisition="simulated" if job.record.description.simulated else None,
            datatype="eeg",
            root=scratch / "bids",
        )
        with mne.use_log_level("error"):
            place = _write(job, signal, place)
        if job.events:
            table = place.copy().update(suffix="events", extension=".tsv").fpath
            events.rename(table)
            _write_json(table.with_suffix(".json"), bids_events.COLUMNS)
        dataset.adopt(scratch / "bids", subject, session)
    return Exported(folder, dataset.path / f"sub-{subject}" / f"ses-{session}", is_new=True)


def _earlier_export(job: _Job, dataset: BidsRoot) -> Path | None:
    """Return where the dataset has this recording, or the parts that it had before a resume."""
    for notes in dataset.sidecars():
        theirs, is_anonymised = notes.get("fingerprints", ()), job.may_keep is not None
        if notes.get("anonymised") == is_anonymised and set(theirs) & set(job.fingerprints):
            if set(job.fingerprints) - set(theirs):
                log.warning(
                    "Warning: %s holds only a part of %s. To export the whole, remove it first.",
                    *(notes["place"], job.record.folder.path),
                )
            return Path(notes["place"])
    return None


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
    elif description.kind != "replay" or description.recorded:  # a BDF header has no time zone
        raw.set_meas_date(visit_date(job.record).astimezone(UTC))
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
        "simulated": description.simulated,
        "fingerprints": job.fingerprints,
        "stopped_early": not job.record.summary or bool(job.record.summary.get("stopped_early")),
        "config": {section: table[section] for section in _SHARED_SECTIONS},
        "versions": description.versions,
    }
    # Decoding the trials that a model was trained on is no test of it.
    if (score := job.record.score) and not job.record.replays_calibration:
        notes |= {"accuracy": score.accuracy, "chance_threshold": score.threshold}
        if assisted := job.record.assisted:
            notes |= {"assisted_hit_rate": assisted.accuracy, "sham_hit_rate": job.record.sham}
        notes["refits"] = job.record.refits
    if not job.record.replays_calibration:
        notes |= {
            key: job.record.evidence[key] for key in _EVIDENCE if job.record.evidence.get(key)
        }
    if job.record.model and job.record.model.population:
        notes["population"] = job.record.model.population
    if not job.may_keep:
        notes |= {
            "affected_side": config.participant.affected_side,
            "notes": job.record.folder.notes(),
            "participant": config.participant.id,
            "source": description.source,
            "model_sha256": description.model_sha256,
        }
    # MNE-BIDS takes the maker from the file's format, which here says nothing of the amplifier.
    maker = None
    if description.kind != "replay" and not description.simulated:
        with suppress(InputError):  # a lab's source, which this computer lacks
            maker = config.source.part.maker
    return {
        **({"TaskDescription": SIMULATED} if description.simulated else {}),
        "Manufacturer": maker or "n/a",
        "EEGReference": "CMS" if maker == "BioSemi" else "n/a",
        "RecordingType": "discontinuous" if job.recording.file.gaps else "continuous",
        SIDECAR_KEY: notes,
    }


def _write_json(path: Path, document: dict[str, Any]) -> None:
    path.write_text(json.dumps(document, indent=4) + "\n", encoding="utf-8")
