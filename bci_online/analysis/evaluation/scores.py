"""From decisions to the tables. A row that saw the cue has a hit rate beside its accuracy."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bci_online.analysis.evaluation import measures
from bci_online.analysis.evaluation.job import Outcome
from bci_online.analysis.evaluation.rows import Row
from bci_online.decoding.chance import chance_threshold

Record = dict[str, Any]  # a line of a table, by column

_AVERAGED = (
    *("kappa", "bits_per_trial", "bits_per_min", "hit_rate", "sham_hit_rate"),
    *("permuted_accuracy", "window_accuracy", "window_ms", "decide_ms", "trial_ms", "train_s"),
)


def ranked_score(outcome: Outcome) -> float:
    """Return what a row is ranked and drawn by."""
    return outcome.played.hit_rate if outcome.row.saw_cue else outcome.played.accuracy


def by_person(outcomes: Iterable[Outcome], values: Iterable[float]) -> dict[str, float]:
    """Average over each person's sessions, so that every person weighs the same afterwards."""
    grouped = defaultdict(list)
    for outcome, value in zip(outcomes, values, strict=True):
        grouped[outcome.person].append(value)
    return {person: float(np.mean(each)) for person, each in grouped.items()}


def of_row(outcomes: Iterable[Outcome], row: Row) -> list[Outcome]:
    return [outcome for outcome in outcomes if outcome.row.label == row.label]


def session_record(outcome: Outcome) -> Record:
    """Return a line of sessions.tsv."""
    played, slid, scored = outcome.played, outcome.slid, outcome.played.scored
    cues, classes = [each.cue for each in scored], outcome.row.config.events.classes
    low, high = measures.wilson_interval(round(played.accuracy * len(scored)), len(scored))
    bits = measures.bits_per_trial(played.accuracy, len(classes))
    return _heading(outcome) | {
        "trials": len(played.decisions),
        "scored": len(scored),
        "accuracy": played.accuracy,
        "ci_low": low,
        "ci_high": high,
        "chance_threshold": chance_threshold([cues.count(name) for name in classes], len(classes)),
        "kappa": measures.kappa(cues, [each.decoded for each in scored]),
        "bits_per_trial": bits,
        "bits_per_min": bits * 60 / (outcome.cue_interval_s or math.nan),
        "hit_rate": played.hit_rate if outcome.row.saw_cue else math.nan,
        "sham_hit_rate": played.sham_hit_rate,
        "permuted_accuracy": float(np.mean(outcome.permuted or math.nan)),
        "permutation_p": measures.permutation_p(played.accuracy, outcome.permuted),
        "windows": slid and slid.windows,
        "window_accuracy": slid.accuracy if slid else math.nan,
        "window_ms": slid.window_ms if slid else math.nan,
        "decide_ms": played.decide_ms,
        "trial_ms": played.trial_ms,
        "train_s": outcome.train_s,
    }


def summary_record(row: Row, outcomes: Sequence[Outcome]) -> Record:
    """Return a line of summary.tsv, for a row with at least one outcome."""
    own = of_row(outcomes, row)
    records = [session_record(outcome) for outcome in own]

    def people(column: str) -> list[float]:
        return list(by_person(own, (record[column] for record in records)).values())

    accuracies, scored = people("accuracy"), sum(record["scored"] for record in records)
    accuracy = float(np.mean(accuracies))
    if len(accuracies) > 1:
        low, high = np.clip(measures.mean_interval(accuracies), 0, 1).tolist()
    else:
        # The trials that would give a mean of sessions its variance, however unequal they are.
        effective = round(len(records) ** 2 / sum(1 / record["scored"] for record in records))
        low, high = measures.wilson_interval(round(accuracy * effective), effective)
    gains = _gains(own, outcomes)
    gain_low, gain_high = measures.mean_interval(gains)
    permuted = [
        float(np.mean(list(by_person(own, draw).values())))
        for draw in zip(*(outcome.permuted for outcome in own), strict=False)
    ]
    return {
        **_names(row),
        "people": len(accuracies),
        "sessions": len(own),
        "scored": scored,
        "accuracy": accuracy,
        "ci_low": low,
        "ci_high": high,
        "gain": float(np.mean(gains or math.nan)),
        "gain_low": gain_low,
        "gain_high": gain_high,
        "permutation_p": measures.permutation_p(accuracy, permuted),
        **{column: float(np.mean(people(column))) for column in _AVERAGED},
    }


def block_records(outcome: Outcome) -> list[Record]:
    """Return lines of blocks.tsv. Block 1 starts after the warm-up."""
    settings, blocks = outcome.row.config.adaptation, defaultdict(list)
    for each in outcome.played.scored:
        block = (each.trial - settings.warmup_trials - 1) // settings.block_trials + 1
        blocks[block].append((each.decoded == each.cue, each.feedback == each.cue))
    return [
        _heading(outcome)
        | {
            "block": block,
            "scored": len(hits),
            "accuracy": accuracy,
            "hit_rate": hit_rate if outcome.row.saw_cue else math.nan,
            "sham_hit_rate": outcome.played.sham_hit_rate,  # the whole session's
        }
        for block, hits in blocks.items()
        for accuracy, hit_rate in [np.mean(hits, axis=0).tolist()]
    ]


def block_curve(own: Sequence[Outcome], column: str) -> dict[int, float]:
    """Return each block's mean over people, for the outcomes of one row."""
    blocks: dict[int, list[tuple[Outcome, float]]] = defaultdict(list)
    for outcome in own:
        for record in block_records(outcome):
            blocks[record["block"]].append((outcome, record[column]))
    return {
        block: float(np.mean(list(by_person(*zip(*pairs, strict=True)).values())))
        for block, pairs in sorted(blocks.items())
    }


def trial_records(outcome: Outcome) -> list[Record]:
    """Return lines of trials.tsv."""
    columns = ("trial", "cue", "decoded", "feedback", "confidence", "status")
    return [
        _heading(outcome) | {column: getattr(decision, column) for column in columns}
        for decision in outcome.played.decisions
    ]


def _gains(own: Sequence[Outcome], outcomes: Sequence[Outcome]) -> list[float]:
    """Return each person's gain over the same pipeline without adaptation, on the same sessions."""
    row = own[0].row
    plain = {
        (each.person, each.session): each.played.accuracy
        for each in outcomes
        if each.row.pipeline == row.pipeline and each.row.is_unadapted
    }
    if row.is_unadapted or row.saw_cue:
        return []
    paired = [each for each in own if (each.person, each.session) in plain]
    gains = (each.played.accuracy - plain[each.person, each.session] for each in paired)
    return list(by_person(paired, gains).values())


def _names(row: Row) -> Record:
    return {"pipeline": row.pipeline, "method": row.method, "saw_cue": row.saw_cue}


def _heading(outcome: Outcome) -> Record:
    return _names(outcome.row) | {"person": outcome.person, "session": outcome.session}
