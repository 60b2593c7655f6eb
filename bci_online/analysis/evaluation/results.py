"""The folder that an evaluation writes."""

import json
from collections.abc import Sequence
from contextlib import closing
from importlib import metadata
from pathlib import Path

import matplotlib

from bci_online.analysis.evaluation import figures, scores
from bci_online.analysis.evaluation.study import Study
from bci_online.analysis.evaluation.text import describe
from bci_online.config.load import as_table
from bci_online.storage.folder import claim_folder
from bci_online.storage.tables import TableWriter

FORMAT_VERSION = 1


def write_results(study: Study, out: Path) -> None:
    """Fill a new or empty folder: the tables first, since a figure is likelier to fail."""
    folder, outcomes = claim_folder(out), study.outcomes
    tables = {
        "summary": list(study.summary.values()),
        "sessions": [scores.session_record(each) for each in outcomes],
        "blocks": [record for each in outcomes for record in scores.block_records(each)],
        "trials": [record for each in outcomes for record in scores.trial_records(each)],
    }
    for name, records in tables.items():
        _write_table(folder / f"{name}.tsv", records)
    texts = {"summary.txt": describe(study), "evaluation.json": _as_json(study)}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="replace")
    with matplotlib.rc_context(figures.STYLE):
        for name, figure in figures.draw(study):
            figure.savefig(folder / f"{name}.png", dpi=150)


def _write_table(path: Path, records: Sequence[scores.Record]) -> None:
    with closing(TableWriter(path, list(records[0]))) as table:
        for record in records:
            table.write(round(x, 6) if isinstance(x, float) else x for x in record.values())


def _as_json(study: Study) -> str:
    installed = metadata.distributions(name="bci-online")
    document = {
        "format_version": FORMAT_VERSION,
        "version": next((each.version for each in installed), None),
        "people": {
            split.person: {"training": split.training, "tests": split.tests}
            for split in study.splits
        },
        "rankings": {
            "saw_cue" if saw_cue else "cue_blind": ranking and ranking._asdict()
            for saw_cue, ranking in study.rankings.items()
        },
        "failures": [
            {key: getattr(failure, key) for key in ("person", "session", "rows", "message")}
            for failure in study.failures
        ],
        "warnings": study.warnings,
        "configs": {row.label: as_table(row.config) for row in study.rows},
    }
    return json.dumps(document, indent=2, default=str) + "\n"
