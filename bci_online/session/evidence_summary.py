"""The part of a session's summary that follows from continuous.tsv and outcomes.tsv."""

import math
from pathlib import Path
from typing import Any, cast

import numpy as np

from bci_online.config.schema import Config
from bci_online.continuous.referee import Ending
from bci_online.continuous.scores import Course, cued_scores, onsets, self_paced_scores
from bci_online.session.sliding import OUTCOMES_FILE, WINDOWS_FILE
from bci_online.storage.tables import read_table
from stimulus.evidence import Outcome


def summarise_evidence(folder: Path, config: Config) -> dict[str, Any]:
    """Return `activations` with `online` or `self_paced`; nothing if no evidence was gathered."""
    if not all((folder / name).is_file() for name in (WINDOWS_FILE, OUTCOMES_FILE)):
        return {}
    classes = list(config.events.classes)
    endings, course = read_endings(folder), read_course(folder, classes)
    summary: dict[str, Any] = {"activations": len(onsets(course.active))}
    if config.evidence.rest:
        summary["self_paced"] = self_paced_scores(course, endings, classes, config.evidence)
    else:
        summary["online"] = cued_scores(endings)
    return summary


def read_endings(folder: Path) -> list[Ending]:
    return [
        Ending(
            int(row["trial"] or 0),
            float(row["onset"] or 0),
            row["cue"] or "",
            cast(Outcome, row["outcome"]),
            row["reached"],
            float(row["delay_s"]) if row["delay_s"] else None,
        )
        for row in read_table(folder / OUTCOMES_FILE)
    ]


def read_course(folder: Path, classes: list[str]) -> Course:
    columns = ["time", *(f"raw_{name}" for name in classes)]
    numbers: list[float] = []
    usable, active = [], []
    for row in read_table(folder / WINDOWS_FILE):
        numbers += (float(row[column] or math.nan) for column in columns)
        usable.append(row["status"] == "ok")
        active.append(row["active"])
    table = np.array(numbers).reshape(-1, len(columns))
    return Course(table[:, 0], np.array(usable, bool), active, table[:, 1:])
