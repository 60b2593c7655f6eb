"""Cue-blind accuracy of the starter, and of `motor-imagery-adaptive`, with intervals.

Needs bci-iv-2b, physionet-many and seven-days in $BCI_ONLINE_DATA. Every trial counts, flagged or
not. The pipeline was chosen on PhysioNet, on sessions 1-3 of set 2b and on the first four of the
seven days; the other sessions and days are the test.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bci_online.config.load import load_config
from bci_online.config.schema import Config
from bci_online.session.calibration import fit_model
from bci_online.session.decider import Decider
from bci_online.session.population import fit_starter, read_members
from bci_online.session.trials import RecordedTrials, read_trials
from bci_online.session.visits import find_visits
from bci_online.storage.model import Model
from bci_online.storage.parts import read_session
from bci_online.storage.starter import Starter, open_starter
from bci_online.streaming.layouts import MOTOR_LAYOUTS
from benchmarks import set2b
from benchmarks.table import as_table

ADAPTIVE, TUNED = "motor-imagery-adaptive", "motor-imagery-tuned"
PHYSIONET = ['events.classes={left="T1", right="T2"}']
COLUMNS = ("No adaptation", "Recentring", "Transport (default)", "Refit")
FOLDS = 5
TEST_DAYS = (5, 6, 7)

Case = tuple[Model, RecordedTrials]


def decide(model: Model, config: Config, session: RecordedTrials) -> np.ndarray:
    """Return the hits, (3, trials): unadapted, recentred and decoded."""
    decider, hits = Decider(model, config, session.info.rate_hz), []
    for trial in session.trials:
        row = decider.decide(trial)
        decider.learn(trial)
        hits.append([each == row.cue for each in (row.unadapted, row.recentred, row.decoded)])
    return np.transpose(hits)


def hits_of(model: Model, session: RecordedTrials) -> np.ndarray:
    """Return the hits, (columns, trials)."""
    refit = model.session_config(None, ["adaptation.method=refit"])
    return np.vstack([decide(model, model.config, session), decide(model, refit, session)[2]])


def meet(starter: Starter, paths: Sequence, overrides: Sequence[str] = ()) -> Case:
    """Fit the starter to a recording's cap, and cut the recording for it."""
    config, file = starter.session_config(None, overrides), read_session(paths)
    model = starter.fitted_to(file.info, config)
    return model, read_trials(file, config, model.plan)


def physionet(layouts: Sequence[Sequence[str]]) -> Iterator[list[Case]]:
    """Yield for each layout every person, with a starter that was built without them."""
    visits = find_visits([set2b.data_folder("physionet-many")])
    members = list(read_members(visits, load_config(ADAPTIVE, PHYSIONET)))
    for sites in layouts:
        keys = [*PHYSIONET, f"signal.channels={list(sites)}", "evidence.window_s=4"]
        config = load_config(ADAPTIVE, keys)
        starters = [
            fit_starter([each for each in members if each.person % FOLDS != fold], config)
            for fold in range(FOLDS)
        ]
        yield [meet(starters[n % FOLDS], visit.paths) for n, visit in enumerate(visits)]


def in_random_order(case: Case, seed: int) -> Case:
    """PhysioNet's cues tend to alternate, and a running mean profits from that. Undo it."""
    model, session = case
    order = np.random.default_rng(seed).permutation(len(session.trials))
    pairs = zip(session.trials, order, strict=True)
    trials = [
        replace(t, cue=session.trials[n].cue, window=session.trials[n].window) for t, n in pairs
    ]
    return model, replace(session, trials=trials)


def calibrated(preset: str, training: Sequence, tests: Sequence) -> list[Case]:
    config = load_config(preset)
    (*recorded,) = (read_trials(read_session(each), config) for each in (*training, *tests))
    model = fit_model(recorded[: len(training)], config, {}, cross_validate=False)
    return [(model, session) for session in recorded[len(training) :]]


def row(name: str, hits: Sequence[np.ndarray], first: int) -> tuple[str, ...]:
    """`hits` has one (..., columns, trials) for each person."""
    means = [
        each[..., first - 1 :].mean(axis=-1).reshape(-1, len(COLUMNS)).mean(0) for each in hits
    ]
    return (name, *map(set2b.with_interval, np.transpose(means)))


def seven_days(days: Sequence[int]) -> str:
    """Compare the presets trial by trial, each trained on all the days before."""
    folder = set2b.data_folder("seven-days")
    runs = [sorted(folder.glob(f"*_ses-{day}_*.bdf")) for day in range(1, max(days) + 1)]
    ours, tuned = (
        np.concatenate(
            [
                decide(model, model.config, session)[2, 20:]
                for day in days
                for model, session in calibrated(preset, runs[: day - 1], [runs[day - 1]])
            ]
        ).astype(float)
        for preset in (ADAPTIVE, TUNED)
    )
    return (
        f"On days {days[0]} to {days[-1]} of the seven, from trial 21 ({len(ours)} trials), "
        f"`{ADAPTIVE}` scores {ours.mean():.3f} and `{TUNED}` {tuned.mean():.3f}. The difference, "
        f"with its interval over trials, is {set2b.with_interval(ours - tuned, '+.3f')}."
    )


def report() -> str:
    starter, people = open_starter("starter"), set2b.people()
    new = [np.array([hits_of(*meet(starter, [p[n]])) for n in set2b.TESTS]) for p in people]
    rows = [row(f"Starter, set 2b, from trial {first}", new, first) for first in (21, 5)]
    eleven, three = physionet([MOTOR_LAYOUTS[0], ("C3", "Cz", "C4")])
    for name, cases in {
        "11 electrodes": eleven,
        "11 electrodes, trials in random order": list(map(in_random_order, eleven, range(999))),
        "3 electrodes": three,
    }.items():
        hits = [hits_of(*case) for case in cases]
        rows.append(row(f"Starter, PhysioNet people left out, {name}", hits, 5))
    sessions = ([[p[n] for n in each] for each in (set2b.TRAINING, set2b.TESTS)] for p in people)
    known = [
        np.array([hits_of(*case) for case in calibrated(ADAPTIVE, *each)]) for each in sessions
    ]
    rows.append(row(f"`{ADAPTIVE}`, set 2b, from trial 21", known, 21))
    return f"{as_table(rows, ('Model and test', *COLUMNS))}\n\n{seven_days(TEST_DAYS)}"
