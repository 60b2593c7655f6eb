"""What one worker does: train one person's model, and play their sessions under each method."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_online.adaptation.calibration import Session
from bci_online.analysis.evaluation.bids import read_with_sidecars
from bci_online.analysis.evaluation.playback import Played, Runs, play
from bci_online.analysis.evaluation.pseudo_online import Slid, slide
from bci_online.analysis.evaluation.rows import Row
from bci_online.analysis.evaluation.shuffling import with_permuted_cues
from bci_online.analysis.evaluation.splits import Failure, Split
from bci_online.session.calibration import clean_sessions, fit_model
from bci_online.session.journal import Journal
from bci_online.session.trials import RecordedTrials, read_trials, usable_plan
from bci_online.storage.model import Model
from bci_online.streaming.plan import SignalPlan
from drivers.errors import InputError, RunError, require
from drivers.parts import registry

_CUES_FOR_EVERY_CLASS = 5  # per class; a shorter session may well lack one
# A Dask worker has several threads, which would share torch's seed, the log and the clock.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """The rows share one trained model."""

    split: Split
    rows: tuple[Row, ...]
    permutations: int
    task_s: float | None  # for pseudo-online evaluation
    # A worker that was started earlier, or elsewhere, has not read the user's config.
    part_files: tuple[Path, ...] = field(default_factory=lambda: tuple(registry.named_files()))

    def failure(self, error: BaseException, session: str = "", row: Row | None = None) -> Failure:
        rows = tuple(each.label for each in ([row] if row else self.rows))
        known = isinstance(error, InputError | RunError)
        message = str(error) if known else f"{type(error).__name__}: {error}"
        return Failure(self.split.person, session, rows, message, isinstance(error, InputError))


@dataclass(frozen=True)
class Outcome:
    """One row on one session of one person."""

    row: Row
    person: str
    session: str
    played: Played
    train_s: float
    cue_interval_s: float  # the median
    permuted: tuple[float, ...] = ()  # the accuracy under each permutation of the labels
    slid: Slid | None = None


@dataclass
class Harvest:
    """All that came of some jobs."""

    outcomes: list[Outcome] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)  # the person, and the text


def run_job(job: Job) -> Harvest:
    """Return failures instead of raising them, so that each costs only its own results."""
    work = _Work(job)
    with _ONE_AT_A_TIME, Journal(None) as journal, work.guard():
        registry.add_files(job.part_files)
        decoder = job.rows[0].config.decoder.part
        if decoder.needs_module:  # only a loaded library can be held to one thread
            require(decoder.needs_module, extra=decoder.extra, purpose=f"Training {decoder.name}")
        with threadpool_limits(1):  # sums must not depend on the cores that a worker has
            work.run()
    notes = (note for note in journal.recent if note.level >= logging.WARNING)
    work.harvest.warnings += [(job.split.person, note.text) for note in notes]
    return work.harvest


class _Work:
    def __init__(self, job: Job) -> None:
        self.harvest = Harvest()
        self._job = job
        self._config = job.rows[0].config
        self._sessions: dict[str, Runs] = {}

    @contextmanager
    def guard(self, session: str = "", row: Row | None = None) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.harvest.failures.append(self._job.failure(error, session, row))

    def run(self) -> None:
        read = self._read(self._job.split.training, None)
        if not read:
            return
        plan, bad = usable_plan(list(read.values()))
        if left_out := [f"{name} ({bad[name]})" for name in bad if name not in plan.inputs]:
            note = f"Channels left out: {', '.join(left_out)}."
            self.harvest.warnings.append((self._job.split.person, note))
            read = self._read(list(read), plan)
        recorded = list(read.values())
        began_s = time.perf_counter()
        model, training = self._fit(recorded, bad)
        train_s = time.perf_counter() - began_s
        if model.population:
            note = f"This is no test of anyone in the model's prior. {model.population}"
            self.harvest.warnings.append((self._job.split.person, note))
        for session, paths in self._job.split.tests.items():
            with self.guard(session):
                if runs := self._read(paths, plan, session):
                    self._check(list(runs.values()), recorded)
                    self._test(session, runs, model, training, train_s)
        if not all(outcome.row.saw_cue for outcome in self.harvest.outcomes):
            for seed in range(self._job.permutations):
                self._permute(recorded, bad, seed)

    def _read(
        self, paths: Sequence[Path], plan: SignalPlan | None, session: str = ""
    ) -> dict[Path, RecordedTrials]:
        read = {}
        for path in paths:
            try:
                read[path] = read_trials(read_with_sidecars(path, self._config), self._config, plan)
                plan = read[path].plan
            except Exception as error:
                failure = self._job.failure(error, session)
                message = f"{failure.message} Left out of {'the test' if session else 'training'}"
                self.harvest.failures.append(failure._replace(message=f"{message}: {path}"))
        return read

    def _fit(self, recorded: Runs, bad: dict[str, str]) -> tuple[Model, Session]:
        model = fit_model(recorded, self._config, bad, cross_validate=False)
        retrains = any(row.config.adaptation.part.needs_training for row in self._job.rows)
        if not retrains:  # nothing else reads the training trials, and they can be large
            return model, (np.empty(0), np.empty(0, np.int64))
        windows, labels = zip(*clean_sessions(recorded, model.limits, self._config), strict=True)
        return model, (np.concatenate(windows), np.concatenate(labels))

    def _check(self, runs: Runs, training: Runs) -> None:
        """Refuse a session whose score would flatter."""
        for run in runs:
            if twin := next((t for t in training if np.array_equal(t.levels, run.levels)), None):
                raise InputError(
                    f"{run.info.name} has the same signal as the training recording "
                    f"{twin.info.name}. Remove the copy."
                )
        cues = [trial.cue for run in runs for trial in run.trials]
        classes = list(self._config.events.classes)
        missing = ", ".join(name for label, name in enumerate(classes) if label not in cues)
        if missing and len(cues) >= _CUES_FOR_EVERY_CLASS * len(classes):
            raise runs[0].cues.refusal(f"No cue for {missing} in {runs[0].info.name}", "the file")

    def _test(
        self,
        session: str,
        read: dict[Path, RecordedTrials],
        model: Model,
        training: Session,
        train_s: float,
    ) -> None:
        job, runs = self._job, list(read.values())
        self._sessions[session] = runs
        steps_s = [np.diff([t.onset_sample for t in run.trials]) / run.info.rate_hz for run in runs]
        interval_s = float(np.median(np.concatenate(steps_s))) if any(map(len, steps_s)) else np.nan
        for row in job.rows:
            with self.guard(session, row):
                played, slid = play(row, model, training, runs), None
                if not played.scored:
                    raise InputError(
                        f"None of the {len(played.decisions)} trials is scored: the first "
                        f"{row.config.adaptation.warmup_trials} are the warm-up, and artifacts do "
                        "not count. Lower it, as in --set adaptation.warmup_trials=4."
                    )
                if job.task_s and row.needs_no_cues:
                    with self.guard(session, row):
                        slid = slide(
                            model, row.config, list(read), runs, played.decisions, job.task_s
                        )
                self.harvest.outcomes.append(
                    Outcome(row, job.split.person, session, played, train_s, interval_s, slid=slid)
                )

    def _permute(self, recorded: Runs, bad: dict[str, str], seed: int) -> None:
        """Train and test again with the cues of every recording shuffled."""
        rng = np.random.default_rng([seed, *self._job.split.person.encode(errors="replace")])
        model, training = self._fit([with_permuted_cues(each, rng) for each in recorded], bad)
        shuffled = {
            session: [with_permuted_cues(run, rng) for run in runs]
            for session, runs in self._sessions.items()
        }
        for n, outcome in enumerate(self.harvest.outcomes):
            if not outcome.row.saw_cue:
                with self.guard(outcome.session, outcome.row):
                    played = play(outcome.row, model, training, shuffled[outcome.session])
                    permuted = (*outcome.permuted, played.accuracy)
                    self.harvest.outcomes[n] = replace(outcome, permuted=permuted)
