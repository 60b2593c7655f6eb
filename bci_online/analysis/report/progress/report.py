"""Write the progress report, participant by participant."""

import logging
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from bci_online.analysis.report.page import (
    Part,
    Section,
    Tile,
    Verdict,
    check_replaceable,
    listed,
    section,
    write_page,
)
from bci_online.analysis.report.progress import charts, tables
from bci_online.analysis.report.progress.course import Course
from bci_online.analysis.report.progress.visit import Visit
from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.visits import choose_visits
from bci_online.config.participant import person_key
from drivers.errors import InputError

log = logging.getLogger(__name__)


def write_progress_report(
    folders: Sequence[Path], path: Path, *, overrides: Sequence[str] | None = ()
) -> Path:
    """Write one page on the visits in `folders`, and its figures as a .tsv file beside it."""
    path = Path(path)
    table = path.with_name(f"{path.stem}.tsv" if path.suffix != ".tsv" else f"{path.name}.tsv")
    check_replaceable(path)
    tables.check_table_replaceable(table)
    records, problems = [], []
    for folder in dict.fromkeys(Path(folder).resolve() for folder in folders):
        try:
            records.append(SessionRecord(folder, overrides))
        except InputError as error:
            problems.append(str(error))
    visits, left_out = choose_visits(records)
    uncounted = [f"{folder.name} is not counted: {reason}." for folder, reason in left_out]
    if not visits:
        raise InputError(
            problems[0] if problems else " ".join([*uncounted, "Give the folder of a visit."])
        )
    del records
    courses = _courses(visits)
    verdict = _verdict(courses)
    verdict.cautions += [f"A session was left out. {problem}" for problem in problems]
    sections = [each for course in courses for each in _sections(course, len(courses) > 1)]
    side = courses[0].affected_side if len(courses) == 1 else ""
    write_page(
        path,
        title="Progress" + ", simulated" * all(course.simulated for course in courses),
        subtitle=(
            listed([course.name for course in courses if course.participant], 6),
            side and f"affected side: {side}",
            f"written on {datetime.now():%Y-%m-%d}",
        ),
        verdict=verdict,
        tiles=list(_tiles(courses)),
        sections=[*sections, Section("Folders that are no visit", list(uncounted))],
    )
    tables.write_table(table, courses)
    return path


def _courses(records: list[SessionRecord]) -> list[Course]:
    """Use up `records`, so that each one's model is freed when its visit has been measured."""

    def key(record: SessionRecord) -> tuple[str, bool]:
        return person_key(record.config.participant.id), record.description.simulated

    courses: dict[tuple[str, bool], Course] = {}
    for record in records:  # the first spelling of the id counts, and the latest affected side
        given = record.config.participant
        known = courses.get(key(record)) or Course(given.id, "", key(record)[1], [])
        side = given.affected_side or known.affected_side
        courses[key(record)] = Course(known.participant, side, known.simulated, [])
    total = len(records)
    while records:
        record = records.pop(0)
        log.info("%d of %d: %s", total - len(records), total, record.folder.path.name)
        course = courses[key(record)]
        course.visits.append(Visit.of(record, course.affected_side))
    return list(courses.values())


def _verdict(courses: Sequence[Course]) -> Verdict:
    if len(courses) == 1:
        return courses[0].verdict()
    named = [(course.name, course.verdict()) for course in courses]
    return Verdict(
        "none",
        f"These sessions are of {len(courses)} participants, who are shown apart.",
        [" ".join([f"{name}: {each.headline}", *each.findings]) for name, each in named],
        [f"{name}: {caution}" for name, each in named for caution in each.cautions],
    )


def _tiles(courses: Sequence[Course]) -> Iterator[Tile]:
    real = [course for course in courses if not course.simulated]
    visits = [visit for course in real or courses for visit in course.visits]
    scores = [visit.score for visit in visits if visit.score]
    first, last = (end(f"{visit.date:%Y-%m-%d}" for visit in visits) for end in (min, max))
    dates = first if first == last else f"{first} to {last}"
    yield Tile(str(len(visits)), "visit" if len(visits) == 1 else "visits", dates)
    yield Tile(f"{sum(sum(visit.attempts.values()) for visit in visits):,}", "attempts")
    minutes = sum(visit.training_minutes or 0 for visit in visits)
    yield Tile(f"{minutes:,.0f}", "minutes in trials")
    if activations := [visit.activations for visit in visits if visit.activations is not None]:
        yield Tile(f"{sum(activations):,}", "activations")
    if scores:
        above = sum(score.above_chance for score in scores)
        yield Tile(f"{above} of {len(scores)}", "better than guessing")


def _sections(course: Course, is_one_of_several: bool) -> Iterator[Section]:
    def erd() -> Iterator[Part]:
        if any(visit.erd for visit in course.visits):
            yield from (charts.erd_figure(course), tables.erd_table(course))
        for number, visit in enumerate(course.visits, 1):
            if visit.why_no_erd:
                yield f"Visit {number} has no ERD: {visit.why_no_erd}"

    def accuracy() -> Iterator[Part]:
        if any(visit.score for visit in course.visits):
            yield charts.accuracy_figure(course.visits)
        if any(visit.score or visit.control for visit in course.visits):
            yield tables.accuracy_table(course)

    whose = f"{course.name}: " * is_one_of_several
    yield section(f"{whose}Visits and notes", lambda: [tables.visit_table(course)])
    yield section(f"{whose}Motor rhythm (ERD)", erd)
    yield section(f"{whose}Dose", lambda: [charts.dose_figure(course), tables.dose_table(course)])
    yield section(f"{whose}Accuracy", accuracy)
