"""Several sessions side by side, participant by participant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from markupsafe import Markup

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import (
    Figures,
    Part,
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
from bci_online.analysis.report.scores import Score
from drivers.errors import InputError


@dataclass(frozen=True)
class _Entry:
    """The little that is kept of each session, so that many fit in memory."""

    name: str
    started: datetime
    replayed: str | None  # the recording's path
    set_up: tuple[object, ...]  # sessions compare like with like only where this is the same
    score: Score | None
    unadapted: float | None
    assisted: float | None
    sham: float | None
    note: str

    @classmethod
    def of(cls, record: SessionRecord) -> "_Entry":
        description, trained_on = record.description, record.replays_calibration
        notes = {
            "calibration run": description.kind == "calibration",
            "replay": description.kind == "replay",
            "not scored: the model was trained on it": trained_on,
            "cut short": not record.summary or bool(record.summary.get("error")),
        }
        return cls(
            record.folder.path.resolve().name,
            description.started,
            description.recording if description.kind == "replay" else None,
            (description.model_sha256, record.config.adaptation),
            None if trained_on else record.score,
            record.unadapted.accuracy if record.unadapted and not trained_on else None,
            record.assisted.accuracy if record.assisted and not trained_on else None,
            None if trained_on else record.sham,
            "; ".join(note for note, applies in notes.items() if applies),
        )


def write_progress_report(
    folders: Sequence[Path], path: Path, *, overrides: Sequence[str] | None = ()
) -> Path:
    """Write one page on the sessions in `folders`, in the order in which they were started."""
    path = Path(path)
    check_replaceable(path)
    people: dict[str, list[_Entry]] = {}
    unreadable = []
    for folder in dict.fromkeys(Path(folder).resolve() for folder in folders):
        try:
            record = SessionRecord(folder, overrides)
            people.setdefault(record.config.participant.id, []).append(_Entry.of(record))
        except InputError as error:
            unreadable.append(str(error))
    if not people:
        raise InputError(unreadable[0] if unreadable else "Give at least one session folder.")
    for entries in people.values():
        entries.sort(key=lambda entry: entry.started.timestamp())
    verdict = _verdict(people)
    verdict.cautions += [f"A session was left out. {problem}" for problem in unreadable]
    entries = [entry for each in people.values() for entry in each]
    scores = [entry.score for entry in entries if entry.score]
    return write_page(
        path,
        title="Progress",
        subtitle=(listed([name for name in people if name], 6),),
        verdict=verdict,
        tiles=[
            Tile(str(len(entries)), "sessions", f"{len(scores)} with an accuracy"),
            Tile(str(sum(score.above_chance for score in scores)), "better than guessing"),
            Tile(f"{sum(score.trials for score in scores):,}", "scored trials"),
        ],
        sections=[
            section(name or "No participant named", partial(_parts, each))
            for name, each in people.items()
        ],
    )


def _verdict(people: dict[str, list[_Entry]]) -> Verdict:
    verdicts = {name: _judge(entries) for name, entries in people.items()}
    if "" in people and len(people[""]) > 1:
        verdicts[""].cautions.append("Sessions with no participant id are taken as one person's.")
    if len(verdicts) == 1:
        return verdicts.popitem()[1]
    named = [(name or "No participant named", each) for name, each in verdicts.items()]
    return Verdict(
        "none",
        f"These sessions are of {len(people)} participants, who are shown apart.",
        [" ".join([f"{name}: {each.headline}", *each.findings]) for name, each in named],
        [f"{name}: {caution}" for name, each in named for caution in each.cautions],
    )


def _judge(entries: Sequence[_Entry]) -> Verdict:
    scores = [entry.score for entry in entries if entry.score]
    if len(scores) < 2:
        return Verdict("none", "Fewer than two sessions have an accuracy to compare.")
    first, last = scores[0], scores[-1]
    if set(first.classes) != set(last.classes):
        return Verdict("none", "The first and latest sessions have different classes.")
    if not last.above_chance:
        verdict = Verdict("bad", "The latest session was not shown to be better than guessing.")
    elif last.interval[0] > first.interval[1]:
        verdict = Verdict("good", "Accuracy was higher in the latest session than in the first.")
    elif last.interval[1] < first.interval[0]:
        verdict = Verdict("bad", "Accuracy was lower in the latest session than in the first.")
    else:
        verdict = Verdict("none", "Accuracy has not clearly changed since the first session.")
    verdict.findings.append(
        f"Cue-blind accuracy went from {percent(first.accuracy)} ({first.interval_text}) to "
        f"{percent(last.accuracy)} ({last.interval_text}), over {counted(len(scores), 'session')}. "
        "A change counts only if these 95% intervals do not overlap, and even then it may be a "
        "good or a bad day and not learning."
    )
    if len({entry.set_up for entry in entries if entry.score}) > 1:
        verdict.cautions.append(
            "The model or the adaptation changed between sessions, so a difference need not come "
            "from the participant."
        )
    if replayed := [entry.replayed for entry in entries if entry.score and entry.replayed]:
        verdict.cautions.append(
            "A replay is dated by when it was replayed, not by when it was recorded."
        )
    if len(set(replayed)) < len(replayed):
        verdict.cautions.append("A recording was replayed more than once, and counts each time.")
    return verdict


def _parts(entries: Sequence[_Entry]) -> Iterator[Part]:
    if any(entry.score for entry in entries):
        yield _figure(entries)
    assisted = any(entry.assisted is not None for entry in entries)
    rows = []
    for number, entry in enumerate(entries, 1):
        score = entry.score
        row = [number, entry.name, f"{entry.started:%Y-%m-%d %H:%M}", score.trials if score else 0]
        row += [score and f"{percent(score.accuracy)} ({score.interval_text})"]
        row += [percent(score.threshold if score else None), percent(entry.unadapted)]
        row += [percent(entry.assisted), percent(entry.sham)] if assisted else []
        rows.append([*row, entry.note])
    columns = ["No.", "Folder", "Started", "Scored", "Cue-blind accuracy", "Chance threshold"]
    columns += ["Without adaptation", *(["Assisted hit rate", "Sham rate"] if assisted else [])]
    yield Table([*columns, "Note"], rows)


def _figure(entries: Sequence[_Entry]) -> Figures:
    span = (0.5, len(entries) + 0.5)
    chart = svg.Chart(
        "Accuracy by session",
        (960, 300),
        span,
        (0, 1.02),
        labels=("Session", ""),
        x_ticks=svg.round_ticks(*span, whole=True),
        y_ticks=svg.PERCENT_TICKS,
    )
    scores = {number: entry.score for number, entry in enumerate(entries, 1) if entry.score}
    bars = [[(n - 0.3, s.threshold), (n + 0.3, s.threshold)] for n, s in scores.items()]
    chart.segments(np.array(bars), svg.INK, width=1, dashed=True)
    keys = [svg.key("cue-blind accuracy, with its 95% interval", svg.BLUE, "circle")]
    for field, name, colour, shape, shift in (
        ("unadapted", "without adaptation", svg.GREY, "square", -0.012),
        ("assisted", "assisted hit rate (told the cue)", svg.ORANGE, "triangle", 0.012),
        ("sham", "sham rate", svg.ORANGE, "cross", 0.012),
    ):
        rates = {n: getattr(entries[n - 1], field) for n in scores}
        if rates := {n: rate for n, rate in rates.items() if rate is not None}:
            chart.points(
                np.add(list(rates), shift * len(entries)), [*rates.values()], colour, shape
            )
            keys.append(svg.key(name, colour, shape))
    intervals = [[(n, edge) for edge in score.interval] for n, score in scores.items()]
    chart.segments(np.array(intervals), svg.BLUE, width=1.5)
    accuracies = [score.accuracy for score in scores.values()]
    chart.line(list(scores), accuracies, svg.BLUE)
    chart.points(list(scores), accuracies, svg.BLUE)
    keys.append(svg.key("chance threshold", svg.INK, "dashes"))
    return Figures([chart.finish()], legend=Markup().join(keys))
