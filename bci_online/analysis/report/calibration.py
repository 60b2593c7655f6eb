"""The report of a calibration: what the model learned, and how far to trust it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from bci_online.analysis.report.cautions import SIMULATED, recording_cautions
from bci_online.analysis.report.details import model_rows
from bci_online.analysis.report.electrodes import Survey, quality_parts
from bci_online.analysis.report.features import calibration_feature_parts
from bci_online.analysis.report.page import (
    Figures,
    Part,
    Table,
    Tile,
    Verdict,
    check_replaceable,
    listed,
    section,
    write_page,
)
from bci_online.analysis.report.record import SessionRecord
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.rhythms import rhythm_parts
from bci_online.analysis.report.sampling import spread
from bci_online.analysis.report.scalp import pattern_parts
from bci_online.analysis.report.scores import Score, class_table, confusion_drawing
from bci_online.analysis.report.verdict import judge, score_tiles
from bci_online.analysis.report.visits import visit_date
from bci_online.session.visits import Visit, find_visits, is_folder
from bci_online.storage.model import Model
from bci_online.storage.parts import files_of, folder_of
from drivers.errors import InputError

_MOST_RECORDINGS = 4


def write_calibration_report(model: Model, path: Path, recordings: Sequence[Path]) -> Path:
    """Write the report of a model that was trained on `recordings`."""
    path, result = Path(path), model.calibration
    check_replaceable(path)
    score = _score(model)
    verdict = _verdict(model, score)
    visits, surveyed = _visits(model, recordings), []
    for index in spread(len(visits), _MOST_RECORDINGS):
        config = (visits[index].config or model.config).needing(model.plan.inputs)
        try:
            recording = Recording.read(files_of(visits[index].paths), config)
            surveyed.append((recording, Survey.take(recording.file), config))
        except (ValueError, OSError) as error:
            verdict.cautions.append(str(error))
    for recording, survey, _ in surveyed:
        verdict.cautions += [f"{recording.path.name}: {each}" for each in survey.cautions()]

    dates, is_simulated = [], False
    for record in _records(visits):
        dates.append(f"{visit_date(record):%Y-%m-%d}")
        is_simulated |= record.description.simulated
        name = record.folder.path.resolve().name
        verdict.cautions += [f"{name}: {each}" for each in recording_cautions(record)]
    if is_simulated := is_simulated or any(each.file.info.simulated for each, *_ in surveyed):
        verdict.cautions.insert(0, SIMULATED)

    def rhythms() -> Iterator[Part]:
        for recording, survey, config in surveyed[-1:]:
            yield from rhythm_parts(recording, recording.events(config)[1], config, survey.bad)

    def quality() -> Iterator[Part]:
        if len(visits) > _MOST_RECORDINGS:
            yield f"A sample of {_MOST_RECORDINGS} of the {len(visits)} recordings was checked."
        for _, survey, _ in surveyed:
            yield from quality_parts(survey)

    stream = surveyed[0][1].info.channels if surveyed else ()
    return write_page(
        path,
        title="Calibration" + ", simulated" * is_simulated,
        subtitle=(
            model.config.participant.id,
            f"{datetime.now():%Y-%m-%d %H:%M}",
            listed(result.recordings, 4),
            f"recorded on {listed(sorted(set(dates)), 4)}" if dates else "",
        ),
        verdict=verdict,
        tiles=[
            *(score_tiles(score, "cross-validated accuracy") if score else ()),
            Tile(str(sum(result.trials.values())), "trials used", f"{result.rejected} rejected"),
            Tile(str(len(model.plan.channels)), "channels", f"{len(result.bad_channels)} bad"),
        ],
        sections=[
            section("Accuracy", lambda: _accuracy_parts(score, result.folds) if score else ()),
            section("Features", lambda: calibration_feature_parts(model)),
            section("CSP patterns", lambda: pattern_parts(model, stream)),
            section("ERD maps", rhythms),
            section("Signal quality", quality),
            section("Details", lambda: [Table((), model_rows(model))]),
        ],
    )


def _visits(model: Model, recordings: Sequence[Path]) -> list[Visit]:
    """Return those that the model was trained on: a folder may hold other sessions too."""
    paths = [Path(each) for each in recordings]
    if not any(map(is_folder, paths)):
        return find_visits(paths)
    used: dict[str, Visit] = {}
    for visit in sorted(find_visits(paths), key=lambda each: not folder_of(each.paths[0])):
        with suppress(ValueError, OSError):
            used.setdefault(visit.read(model.config)[0].fingerprint(), visit)
    return [visit for mark, visit in used.items() if mark in model.calibration.fingerprints]


def _records(visits: Sequence[Visit]) -> Iterator[SessionRecord]:
    """Give the sessions that made the recordings, which know what was lost on the way."""
    for folder in filter(None, (folder_of(visit.paths[0]) for visit in visits)):
        with suppress(InputError):
            yield SessionRecord(folder.path)


def _score(model: Model) -> Score | None:
    result = model.calibration
    confusion = np.array(result.confusion)
    return Score(model.classes, confusion, result.chance_threshold) if result.folds else None


def _verdict(model: Model, score: Score | None) -> Verdict:
    result = model.calibration
    if not score:
        return Verdict("none", "The model was not cross-validated, so it has no accuracy.")
    verdict = judge(score, "held-out trial")
    verdict.findings.append(
        "This is an estimate from the calibration recordings; another day usually scores lower."
        if score.above_chance
        else "Check the electrodes, the event codes and the window, or record more trials."
    )
    if result.rejected:
        verdict.cautions.append(
            f"{result.rejected} of {result.rejected + score.trials} trials were rejected as "
            "artifacts, gaps or incomplete, and the accuracy leaves them out."
        )
    bad = [
        f"{name} ({fault}, {'kept' if name in model.plan.inputs else 'left out'})"
        for name, fault in result.bad_channels.items()
    ]
    if bad:
        verdict.cautions.append(f"Training found bad channels: {listed(bad)}.")
    return verdict


def _accuracy_parts(score: Score, folds: int) -> Iterator[Part]:
    yield Figures(
        [confusion_drawing(score)],
        f"Rows are cues and columns are answers. Each of {folds} stretches of trials was decoded "
        "by a model fitted to the other stretches.",
    )
    yield class_table(score)
