"""The report of one session's folder."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath

from bci_online.analysis.report import control
from bci_online.analysis.report import verdict as words
from bci_online.analysis.report.cautions import electrode_change_parts, session_cautions
from bci_online.analysis.report.details import model_rows
from bci_online.analysis.report.electrodes import Survey, quality_parts
from bci_online.analysis.report.features import transport_parts
from bci_online.analysis.report.page import (
    Part,
    Section,
    Table,
    Tile,
    Verdict,
    check_replaceable,
    counted,
    listed,
    percent,
    section,
    write_page,
)
from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.rhythms import rhythm_parts
from bci_online.analysis.report.scalp import pattern_parts
from bci_online.analysis.report.scores import accuracy_parts
from bci_online.analysis.report.timing import timing_parts
from bci_online.storage.session_folder import TrialRow

_TITLES = {"run": "Live session", "replay": "Replayed session", "calibration": "Calibration run"}
_QUALITY = "Signal quality"
_LOG_LINES = 40
_MOST_TRIALS_LISTED = 1000
_LOG_PROBLEM = re.compile(r"\S+ (\S+),\d+ (?:WARNING|ERROR) (.*)")


def write_session_report(
    folder: Path, path: Path | None = None, *, overrides: Sequence[str] | None = ()
) -> Path:
    """Write report.html into a session's folder, or to `path`, from whatever the folder holds."""
    record = SessionRecord(folder, overrides)
    path = Path(path or record.folder.path / "report.html")
    check_replaceable(path)
    recording = record.attempt(lambda: Recording.of(record.folder))
    survey = record.attempt(lambda: Survey.take(recording.file)) if recording else None
    sections = _sections(record, recording, survey)
    verdict = _verdict(record)
    control.add_control_findings(verdict, record)
    verdict.cautions[:0] = session_cautions(record)
    verdict.cautions += [*(survey.cautions() if survey else ()), *record.damage]
    if not survey:
        verdict.cautions.append("Without the signal there are no ERD maps and no quality check.")
        _keep_fuller_report(path)
    description = record.description
    return write_page(
        path,
        title=_TITLES[description.kind] + ", simulated" * description.simulated,
        subtitle=(
            record.config.participant.id,
            f"{description.started:%Y-%m-%d %H:%M}",
            description.source,
        ),
        verdict=verdict,
        tiles=list(_tiles(record)),
        sections=sections,
    )


def _keep_fuller_report(path: Path) -> None:
    """An earlier report's figures of the signal cannot be drawn again without the recording."""
    kept = path.with_stem(f"{path.stem}-earlier")
    if path.exists() and not kept.exists() and f"<h2>{_QUALITY}<".encode() in path.read_bytes():
        path.rename(kept)


def _sections(
    record: SessionRecord, recording: Recording | None, survey: Survey | None
) -> list[Section]:
    rows, score, model, description = record.rows, record.score, record.model, record.description
    sections = [section("Operator's notes", lambda: record.folder.notes().splitlines())]
    if score:
        sections.append(
            section(
                "Accuracy",
                lambda: accuracy_parts(score, rows, adapts=record.adapts, sham=record.sham),
            )
        )
    sections += [
        section("Adaptation", lambda: words.adaptation_parts(rows, record.classes)),
        section("Moving feedback", lambda: control.feedback_parts(record)),
        section("Self-paced control", lambda: control.self_paced_parts(record)),
        section("Continuous decoding", lambda: control.window_parts(record)),
        section("Device commands", lambda: control.command_parts(record)),
        section("Electrodes dropped and restored", lambda: electrode_change_parts(record)),
    ]
    if model:
        sections += [
            section(
                "Features and transport", lambda: transport_parts(model, rows, record.features)
            ),
            section("CSP patterns", lambda: pattern_parts(model, description.channels)),
        ]
    if recording and survey:
        sections += [
            section(
                "ERD maps",
                lambda: rhythm_parts(recording, record.cues(recording), record.config, survey.bad),
            ),
            section(_QUALITY, lambda: quality_parts(survey)),
        ]
    live = description.kind != "replay"
    return [
        *sections,
        section("Latency and trigger timing", lambda: timing_parts(record.folder, rows, live=live)),
        section("Details", lambda: _detail_parts(record)),
    ]


def _verdict(record: SessionRecord) -> Verdict:
    rows, score = record.rows, record.score
    if record.description.kind == "calibration":
        finding = "Nothing was decoded in it. The accuracy is in the report beside the model file."
        return Verdict("none", "This run recorded trials for calibration.", [finding])
    if not score:
        reason = f"Its trials were: {_statuses(record)}." if rows else "It has no trial."
        reasons = [reason, *filter(None, [record.summary.get("nothing_scored")])]
        return Verdict("none", "No trial was scored, so this session has no accuracy.", reasons)
    verdict = words.judge(score, "scored trial")
    if record.replays_calibration:
        verdict.level = "none"
        verdict.headline = "The model was trained on this recording, so this is no test of it."
    method = record.config.adaptation.method
    if record.unadapted:
        verdict.findings.append(words.adaptation_finding(rows, method))
    if record.refits:
        verdict.findings.append(
            f"The classifier was not fixed: {method} refitted it during the session, from the cues "
            "of finished trials."
        )
    if record.assisted:
        verdict.findings.append(words.assisted_finding(record.assisted, record.sham, score))
    later = [row for row in rows if row.status != "warmup"]
    if len(later) > score.trials:
        verdict.cautions.append(
            f"{len(later) - score.trials} of {len(later)} trials after the warm-up were not scored "
            f"({_statuses(record, without=('ok', 'warmup'))}). Counting them as misses, the "
            f"accuracy is {percent(score.hits / len(later))}."
        )
    return verdict


def _statuses(record: SessionRecord, without: Sequence[str] = ()) -> str:
    counts = Counter(row.status for row in record.rows if row.status not in without)
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def _tiles(record: SessionRecord) -> Iterator[Tile]:
    if record.score:
        yield from words.score_tiles(record.score, "cue-blind accuracy")
    if plain := record.unadapted:
        yield Tile(percent(plain.accuracy), "without adaptation", plain.interval_text)
    if plain := record.recentred:
        yield Tile(percent(plain.accuracy), "plain recentring", plain.interval_text)
    yield from control.control_tiles(record)
    if record.assisted:
        yield Tile(percent(record.assisted.accuracy), "assisted hit rate", "told the cue")
        yield Tile(percent(record.sham), "sham rate", "the same, cues shuffled")
    if record.rows:
        yield Tile(f"{len(record.rows):,}", "trials", _statuses(record))
    elif "cues" in record.summary:
        yield Tile(str(record.summary["cues"]), "cues")
    if duration_s := record.summary.get("duration_s"):
        gaps = counted(record.summary.get("gaps", 0), "gap")
        yield Tile(f"{duration_s / 60:.1f} min", "of signal", gaps)


def _detail_parts(record: SessionRecord) -> Iterator[Part]:
    description, config, rows = record.description, record.config, record.rows
    facts = [
        ("Stream", f"{counted(len(description.channels), 'channel')}, {description.rate_hz:g} Hz"),
        ("Classes", ", ".join(record.classes)),
    ]
    if description.kind == "replay" and len(description.recordings) > 1:
        names = [PureWindowsPath(each).name for each in description.recordings]
        facts.append((f"{len(names)} runs as one session", listed(names)))
    if record.model:
        warmup = counted(config.adaptation.warmup_trials, "warm-up trial")
        facts += [
            *model_rows(record.model),
            (
                "Adaptation",
                f"{config.adaptation.method}, {warmup}; {config.feedback.mode} feedback",
            ),
            ("Model's SHA-256", description.model_sha256 or "n/a"),
        ]
    if reasons := Counter(row.artifact for row in rows if row.status == "artifact"):
        facts.append(("Artifacts", listed([f"{why} ({n})" for why, n in reasons.most_common()], 6)))
    versions = ", ".join(f"{name} {version}" for name, version in description.versions.items())
    yield Table((), [*facts, ("Software", versions)])
    if rows:
        shown = rows[:_MOST_TRIALS_LISTED]
        yield Table(
            ("Trial", "Onset (s)", "Cue", "Decoded", "Confidence", "Status", "Note"),
            [
                (
                    *(r.trial, f"{r.onset:.2f}", r.cue, r.decoded),
                    *(percent(r.confidence), r.status, _note(r)),
                )
                for r in shown
            ],
            folded="Every trial" if shown == rows else f"The first {len(shown)} trials",
        )
    log = record.folder.path / "session.log"
    if log.exists():
        with log.open(encoding="utf-8", errors="replace") as file:
            problems = deque(filter(None, map(_LOG_PROBLEM.match, file)), maxlen=_LOG_LINES)
        if problems:
            yield Table(("Time", "Latest warnings"), [problem.groups() for problem in problems])


def _note(row: TrialRow) -> str:
    lost = f"{counted(row.samples_lost, 'sample')} lost" if row.samples_lost else None
    return "; ".join(filter(None, [row.artifact, lost, row.without and f"without {row.without}"]))
