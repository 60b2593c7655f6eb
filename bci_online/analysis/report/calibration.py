"""The report of a calibration: what the model learned, and how far to trust it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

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
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.rhythms import rhythm_parts
from bci_online.analysis.report.sampling import spread
from bci_online.analysis.report.scalp import pattern_parts
from bci_online.analysis.report.scores import Score, class_table, confusion_drawing
from bci_online.analysis.report.verdict import judge, score_tiles
from bci_online.storage.model import Model
from drivers.files.recording import read_recording

_MOST_RECORDINGS = 4


def write_calibration_report(model: Model, path: Path, recordings: Sequence[Path]) -> Path:
    """Write the report of a model that was trained on `recordings`."""
    path, result = Path(path), model.calibration
    check_replaceable(path)
    score = Score(model.classes, np.array(result.confusion)) if result.folds else None
    verdict = _verdict(model, score)
    surveyed = []
    for index in spread(len(recordings), _MOST_RECORDINGS):
        try:
            recording = Recording(Path(recordings[index]), read_recording(recordings[index]))
            surveyed.append((recording, Survey.take(recording.file)))
        except (ValueError, OSError) as error:
            verdict.cautions.append(str(error))
    for recording, survey in surveyed:
        verdict.cautions += [f"{recording.path.name}: {each}" for each in survey.cautions()]

    def rhythms() -> Iterator[Part]:
        for recording, survey in surveyed[-1:]:
            cues = recording.events(model.config)[1]
            yield from rhythm_parts(recording, cues, model.config, survey.bad)

    def quality() -> Iterator[Part]:
        if len(recordings) > _MOST_RECORDINGS:
            yield f"A sample of {_MOST_RECORDINGS} of the {len(recordings)} recordings was checked."
        for _, survey in surveyed:
            yield from quality_parts(survey)

    stream = surveyed[0][1].info.channels if surveyed else ()
    return write_page(
        path,
        title="Calibration",
        subtitle=(model.config.participant.id, listed(result.recordings, 4)),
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
