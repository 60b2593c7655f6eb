"""An evaluation's results in words and plain tables."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from bci_online.analysis.evaluation.ranking import ALPHA, Ranking
from bci_online.analysis.evaluation.rows import Row
from bci_online.analysis.evaluation.scores import Record, by_person, of_row
from bci_online.analysis.evaluation.study import Study

_Columns = dict[str, Callable[[Record], str]]


def _number(column: str, form: str = ".3f") -> Callable[[Record], str]:
    return lambda record: "" if math.isnan(record[column]) else format(record[column], form)


def _interval(low: str, high: str, form: str) -> Callable[[Record], str]:
    return lambda r: "" if math.isnan(r[low]) else f"{r[low]:{form}} to {r[high]:{form}}"


_SHARED: _Columns = {
    "ms/trial": _number("trial_ms", ".2f"),
    "Rank": _number("mean_rank", ".2f"),
    "Sessions": _number("sessions", "d"),
}
_BLIND: _Columns = {
    "Accuracy": _number("accuracy"),
    "95% interval": _interval("ci_low", "ci_high", ".3f"),
    "Kappa": _number("kappa"),
    "Bits/min": _number("bits_per_min", ".2f"),
    **_SHARED,
}
_CUE_SEEING: _Columns = {
    "Hit rate": _number("hit_rate"),
    "Sham rate": _number("sham_hit_rate"),
    "Cue-blind accuracy": _number("accuracy"),
    **_SHARED,
}
_FURTHER: dict[str, _Columns] = {
    "Gain over no adaptation": {
        "Gain": _number("gain", "+.3f"),
        "95% interval": _interval("gain_low", "gain_high", "+.3f"),
    },
    "With permuted labels": {
        "Accuracy": _number("permuted_accuracy"),
        "p": _number("permutation_p", ".3g"),
    },
    "Pseudo-online, window by window": {
        "Accuracy": _number("window_accuracy"),
        "ms/prediction": _number("window_ms", ".2f"),
    },
}


def describe(study: Study) -> str:
    """Return all that is printed, and kept in summary.txt."""
    return "\n\n".join("\n".join(part) for part in _parts(study) if part) + "\n"


def _parts(study: Study) -> Iterator[list[str]]:
    plans = defaultdict(list)
    for split in study.splits:
        plans[f"trained on {split.trained_on}; tested on {', '.join(split.tests)}"].append(split)
    yield [f"Person {', '.join(s.person for s in each)}: {plan}." for plan, each in plans.items()]

    blind = study.rows_that(saw_cue=False)
    yield _table("Cue-blind, mean over people", study, blind, _BLIND)
    if refitting := [row.label for row in blind if row.config.adaptation.part.refits]:
        yield [f"Refitted the classifier during each session: {', '.join(refitting)}."]
    yield _tests(study.rankings[False])
    for title, columns in _FURTHER.items():
        yield _table(title, study, blind, columns)
    yield _people(study, blind)
    title = "Given the current cue: these hit rates are not accuracy"
    yield _table(title, study, study.rows_that(saw_cue=True), _CUE_SEEING)
    yield _tests(study.rankings[True])

    yield [f"Warning: {warning}" for warning in study.warnings]
    if len({record["sessions"] for record in study.summary.values()}) > 1:
        yield ["Warning: the means cover different sessions; gains and ranks use the shared ones."]
    yield list(_failures(study))


def _table(title: str, study: Study, rows: Sequence[Row], columns: _Columns) -> list[str]:
    """Leave out the rows and the columns that have nothing to say."""
    lines = []
    for row in rows:
        record = study.summary[row.label]
        if any(cells := [show(record) for show in columns.values()]):
            lines.append([row.label, *cells])
    return _aligned(title, ["Method", *columns], lines)


def _people(study: Study, rows: Sequence[Row]) -> list[str]:
    people = [split.person for split in study.splits]
    lines = []
    for row in rows:
        own = of_row(study.outcomes, row)
        means = by_person(own, (outcome.played.accuracy for outcome in own))
        lines.append([row.label, *(f"{means[p]:.3f}" if p in means else "failed" for p in people)])
    fits = 1 < len(people) <= 14  # sessions.tsv has them all
    return _aligned("Cue-blind accuracy by person", ["Method", *people], lines) if fits else []


def _aligned(title: str, heading: list[str], lines: list[list[str]]) -> list[str]:
    if not lines:
        return []
    columns = [column for column in zip(heading, *lines, strict=True) if any(column[1:])]
    padded = [
        [(cell.rjust if n else cell.ljust)(max(map(len, column))) for cell in column]
        for n, column in enumerate(columns)
    ]
    return [title, *("  " + "  ".join(line).rstrip() for line in zip(*padded, strict=True))]


def _tests(ranking: Ranking | None) -> list[str]:
    if ranking is None:
        return []
    is_pair = len(ranking.mean_ranks) == 2
    name = "Sign test" if is_pair else "Friedman test"
    verdict = "the rows differ" if ranking.friedman_p < ALPHA else "no difference is shown"
    lines = [f"{name} over {ranking.people} people: p = {ranking.friedman_p:.3g}; {verdict}."]
    if ranking.friedman_p < ALPHA and not is_pair:
        lines.append(
            f"Nemenyi test: ranks must differ by {ranking.critical_difference:.2f}"
            + (":" if ranking.differing else ", and no pair does.")
        )
        lines += [f"  {a} beats {b} (p = {p:.3g})" for a, b, p in ranking.differing]
    return lines


def _failures(study: Study) -> Iterator[str]:
    for failure in study.failures:
        place = [f"person {failure.person}"]
        place += [f"session {failure.session}"] * bool(failure.session)
        place += failure.rows if len(failure.rows) < len(study.rows) else ()
        yield f"FAILED ({', '.join(place)}): {failure.message}"
