"""An evaluation from its flags to its results."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bci_online.analysis.evaluation.bids import lists_cues
from bci_online.analysis.evaluation.dataset import find_recordings, natural_order
from bci_online.analysis.evaluation.job import Harvest, Job, Outcome
from bci_online.analysis.evaluation.pseudo_online import check_task_length
from bci_online.analysis.evaluation.ranking import Ranking, rank_rows
from bci_online.analysis.evaluation.rows import Row, make_rows
from bci_online.analysis.evaluation.scores import Record, of_row, summary_record
from bci_online.analysis.evaluation.splits import Failure, Split, make_splits
from bci_online.analysis.evaluation.workers import Finished, on_cluster, on_cores
from bci_online.session.journal import Journal
from drivers.errors import InputError, RunError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    """What was asked for, and what came of it."""

    rows: list[Row]
    splits: list[Split]
    outcomes: list[Outcome]
    failures: list[Failure]
    warnings: list[str]

    @cached_property
    def summary(self) -> dict[str, Record]:
        """The line of summary.tsv for each row that has a result, by its label."""
        records = {}
        for saw_cue, ranking in self.rankings.items():
            ranks = ranking.mean_ranks if ranking else {}
            for row in self.rows_that(saw_cue=saw_cue):
                records[row.label] = summary_record(row, self.outcomes)
                records[row.label]["mean_rank"] = ranks.get(row.label, math.nan)
        return records

    @cached_property
    def rankings(self) -> dict[bool, Ranking | None]:
        """By whether the rows saw the cue: the two kinds are never ranked together."""
        return {saw: rank_rows(self.rows_that(saw_cue=saw), self.outcomes) for saw in (False, True)}

    def rows_that(self, *, saw_cue: bool) -> list[Row]:
        """Return the rows of one kind that have a result."""
        return [row for row in self.rows if row.saw_cue == saw_cue and of_row(self.outcomes, row)]


def evaluate(
    data: Path | str,
    *,
    train: str | None = None,
    test: str | None = None,
    people: str | None = None,
    task: str | None = None,
    leave_one_out: bool = False,
    configs: Sequence[str] = (),
    decoders: str | None = None,
    methods: str | None = None,
    overrides: Sequence[str] = (),
    permutations: int = 0,
    pseudo_online_s: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Take the flags of `bci-online evaluate`. Raise only if there is no result at all."""
    rows = make_rows(configs, decoders, methods, overrides)
    if jobs and scheduler:
        raise InputError("--jobs is for this computer and --scheduler for a cluster. Give one.")
    if pseudo_online_s is not None:
        for row in rows:
            check_task_length(pseudo_online_s, row.config)
    with Journal(None) as journal:
        dataset = find_recordings(Path(data), task, lambda path: lists_cues(path, rows[0].config))
    splits, failures = make_splits(
        dataset, people=people, train=train, test=test, leave_one_out=leave_one_out
    )
    if not splits:
        raise InputError(failures[0].message)

    sharing = defaultdict(list)  # alignment is all that a method changes in training
    for row in rows:
        sharing[row.pipeline, row.config.adaptation.aligns].append(row)
    work = [
        Job(split, tuple(group), permutations, pseudo_online_s)
        for split in splits
        for group in sharing.values()
    ]
    harvests = _gather(work, on_cluster(work, scheduler) if scheduler else on_cores(work, jobs))
    failures += [failure for harvest in harvests for failure in harvest.failures]
    outcomes = [outcome for harvest in harvests for outcome in harvest.outcomes]
    if not outcomes:
        raise (InputError if failures[0].is_bad_input else RunError)(failures[0].message)
    labels = [row.label for row in rows]
    outcomes.sort(key=lambda outcome: labels.index(outcome.row.label))
    warnings = [note.text for note in journal.recent]
    warnings += _by_text(warning for harvest in harvests for warning in harvest.warnings)
    return Study(rows, splits, outcomes, _merged(failures, labels), warnings)


def _gather(work: Sequence[Job], finished: Finished) -> list[Harvest]:
    """Return the harvests in the jobs' order. Ctrl-C keeps those that are done."""
    done: dict[int, Harvest] = {}
    try:
        for index, harvest in finished:
            done[index] = harvest
            job = work[index]
            labels = ", ".join(row.label for row in job.rows)
            log.info("%d of %d done: person %s; %s", len(done), len(work), job.split.person, labels)
    except KeyboardInterrupt:
        log.warning("Stopped. Keeping the results so far.")
    stopped = RunError("Stopped by Ctrl-C.")
    return [done.get(n) or Harvest(failures=[job.failure(stopped)]) for n, job in enumerate(work)]


def _merged(failures: Sequence[Failure], labels: Sequence[str]) -> list[Failure]:
    """Say once what struck several rows."""
    struck: dict[Failure, set[str]] = defaultdict(set)
    for failure in failures:
        struck[failure._replace(rows=())].update(failure.rows or labels)
    merged = [
        failure._replace(rows=tuple(label for label in labels if label in rows))
        for failure, rows in struck.items()
    ]
    return sorted(merged, key=lambda failure: natural_order(failure.person))


def _by_text(warnings: Iterable[tuple[str, str]]) -> list[str]:
    people = defaultdict(list)
    for person, text in dict.fromkeys(warnings):
        people[text].append(person)
    return [f"Person {', '.join(names)}: {text}" for text, names in people.items()]
