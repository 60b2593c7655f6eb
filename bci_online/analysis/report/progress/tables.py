"""The progress report's figures as tables: on the page, and in a file for a spreadsheet."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from bci_online.analysis.report.control import number
from bci_online.analysis.report.page import Table, percent
from bci_online.analysis.report.progress.course import Course, fall_text
from bci_online.analysis.report.progress.visit import Visit
from bci_online.storage.folder import check_new_file
from bci_online.storage.tables import TableWriter
from drivers.errors import InputError, RunError

Line = dict[str, object]

_FIRST_COLUMNS = b"participant\tsimulated\taffected_side\tvisit\t"


def visit_table(course: Course) -> Table:
    return _table(
        {
            "Visit": n,
            "Folder": visit.folder,
            "Date": f"{visit.date:%Y-%m-%d %H:%M}",
            "Remarks": visit.remarks,
            "Operator's notes": visit.notes,
        }
        for n, visit in enumerate(course.visits, 1)
    )


def erd_table(course: Course) -> Table:
    return _table(
        {
            "Movement": label,
            "Visit": n,
            "Attempts measured": erd.trials,
            "ERD, opposite side": fall_text(erd.opposite) if erd.same else None,
            "ERD, same side": fall_text(erd.same),
            "ERD, both sides": None if erd.same else fall_text(erd.opposite),
            "Laterality": None if erd.laterality is None else f"{erd.laterality:+z.2f}",
            "Electrodes": ", ".join(erd.electrodes),
        }
        for movement, label in course.movements.items()
        for n, visit in enumerate(course.visits, 1)
        if (erd := visit.erd.get(movement))
    )


def dose_table(course: Course) -> Table:
    lines: list[dict[str, float | None]] = [
        {f"Attempts, {label}": visit.attempts.get(m) for m, label in course.movements.items()}
        | {
            "Minutes in trials": visit.training_minutes,
            "Minutes recorded": visit.minutes,
            "Activations": visit.activations,
            "Device movements": visit.commands,
        }
        for visit in course.visits
    ]
    known = {key: [x for line in lines if (x := line[key]) is not None] for key in lines[0]}
    total = {key: sum(values) if values else None for key, values in known.items()}
    return _table(
        {"Visit": n} | {key: number(x) if isinstance(x, float) else x for key, x in line.items()}
        for n, line in [*enumerate(lines, 1), ("All", total)]
    )


def accuracy_table(course: Course) -> Table:
    return _table(
        {
            "Visit": n,
            "Scored": score.trials if score else 0,
            "Cue-blind accuracy": score and f"{percent(score.accuracy)} ({score.interval_text})",
            "Chance threshold": percent(score.threshold if score else None),
            "Without adaptation": percent(visit.unadapted),
            "Assisted hit rate": percent(visit.assisted),
            "Sham rate": percent(visit.sham),
            "Hit rate": percent(visit.control.get("hit_rate")),
            "Hit rate by chance": percent(visit.control.get("chance_hit_rate")),
            "False activations a minute": number(visit.control.get("false_activations_per_min")),
            "Median delay": number(visit.control.get("median_delay_s"), " s"),
        }
        for n, visit in enumerate(course.visits, 1)
        for score in [visit.score]
    )


def _table(lines: Iterable[Mapping[str, object]]) -> Table:
    """Leave out the columns that have nothing to say."""
    lines = list(lines)
    columns = [key for key in lines[0] if any(line[key] not in (None, "", "n/a") for line in lines)]
    return Table(columns, [[line[key] for key in columns] for line in lines])


def check_table_replaceable(path: Path) -> None:
    """The table may replace an earlier one, and nothing else."""
    if path.is_file() and not path.is_symlink():
        with path.open("rb") as file:
            if file.read(len(_FIRST_COLUMNS)) == _FIRST_COLUMNS:
                return
        raise InputError(f"{path} is not a bci-online table, so it is kept. Move it away.")
    check_new_file(path)


def write_table(path: Path, courses: Sequence[Course]) -> None:
    """Write a row for each visit, whole or not at all."""
    lines = [
        {
            "participant": course.participant,
            "simulated": course.simulated,
            "affected_side": course.affected_side,
            "visit": n,
            **_line(visit),
        }
        for course in courses
        for n, visit in enumerate(course.visits, 1)
    ]
    columns = list(dict.fromkeys(key for line in lines for key in line))
    draft = path.with_name(f".table-{os.getpid()}.part")
    try:
        with closing(TableWriter(draft, columns)) as table:
            for line in lines:
                table.write(
                    round(x, 4) if isinstance(x, float) else x for x in map(line.get, columns)
                )
        draft.replace(path)
    except OSError as error:
        raise RunError(
            f"Cannot write {path} ({error.strerror}). Close it elsewhere, or free some space."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def _line(visit: Visit) -> Line:
    score, control = visit.score, visit.control
    low, high = map(float, score.interval) if score else (None, None)
    line: Line = {
        "folder": visit.folder,
        "date": visit.date.isoformat(timespec="seconds"),
        "remarks": visit.remarks,
        "notes": visit.notes,
        "attempts": sum(visit.attempts.values()),
        "minutes": visit.minutes,
        "minutes_in_trials": visit.training_minutes,
        "activations": visit.activations,
        "device_movements": visit.commands,
        "scored": score.trials if score else 0,
        "accuracy": score and score.accuracy,
        "accuracy_low": low,
        "accuracy_high": high,
        "chance_threshold": score and score.threshold,
        "unadapted_accuracy": visit.unadapted,
        "assisted_hit_rate": visit.assisted,
        "sham_hit_rate": visit.sham,
    }
    for key in ("hit_rate", "chance_hit_rate", "false_activations_per_min", "median_delay_s"):
        line[key] = control.get(key)
    for movement, attempts in visit.attempts.items():
        figures: Line = {"attempts": attempts}
        if erd := visit.erd.get(movement):
            figures |= zip(("erd", "erd_low", "erd_high"), erd.opposite, strict=True)
            figures |= {"erd_same_side": erd.same and erd.same.size, "laterality": erd.laterality}
        line |= {f"{key}_{movement.name}": value for key, value in figures.items()}
    return line
