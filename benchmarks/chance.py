"""How often calibration is called above chance, with shuffled cues and with the true ones.

Each draw is one real recording, cut once, and cross-validated and judged as `calibrate` does it.
"""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from bci_online.adaptation.calibration import Session
from bci_online.config.load import load_config
from bci_online.decoding.chance import chance_threshold, cross_validated_threshold
from bci_online.session.calibration import predict_held_out
from bci_online.session.trials import read_trials
from bci_online.streaming.plan import SignalPlan
from benchmarks.set2b import data_folder, people
from benchmarks.table import as_table

SHUFFLES = 1000
CONFIG = load_config("motor-imagery", ["events.classes={left=[1, 'T1'], right=[2, 'T2']}"])


def verdicts(session: Session, plan: SignalPlan) -> tuple[bool, bool]:
    """Return whether the calibration passes our test, and whether it passes a binomial limit."""
    labels, confusion = session[1], np.zeros((2, 2), int)
    answers = predict_held_out([session], CONFIG, plan, CONFIG.decoder.part.folds)
    np.add.at(confusion, (labels, answers), 1)
    accuracy, binomial = confusion.trace() / len(labels), chance_threshold(np.bincount(labels), 2)
    return accuracy > cross_validated_threshold(confusion), accuracy > (binomial or 1)


def row(name: str, sessions: Sequence[Session], plan: SignalPlan) -> list[str]:
    rng = np.random.default_rng(0)
    draws = islice(cycle(sessions), SHUFFLES)
    shuffled = np.mean([verdicts((x, rng.permutation(y)), plan) for x, y in draws], axis=0)
    true = np.sum([verdicts(session, plan) for session in sessions], axis=0)
    return [
        name,
        "{:.1%} ({:.1%})".format(*shuffled),
        "{} ({}) of {}".format(*true, len(sessions)),
    ]


def unbalanced(session: Session) -> Session:
    """Keep the first class whole, and every fourth trial of the second."""
    windows, labels = session
    kept = (labels == 0) | (np.cumsum(labels) % 4 == 0)
    return windows[kept], labels[kept]


def report() -> str:
    days = [read_trials(path, CONFIG) for person in people() for path in person.values()]
    sessions = [(day.windows, day.labels) for day in days]
    runs = sorted(data_folder("physionet-many").glob("S*R*.edf"))
    cut = [read_trials(path, CONFIG) for path in runs]
    visits = [
        (np.concatenate([run.windows for run in own]), np.concatenate([run.labels for run in own]))
        for own in (cut[first : first + 3] for first in range(0, len(cut), 3))
    ]
    rows = [
        row("Set 2b, 120 trials", sessions, days[0].plan),
        row("Set 2b, 60 against 15 trials", list(map(unbalanced, sessions)), days[0].plan),
        row("PhysioNet, 45 trials", visits, cut[0].plan),
    ]
    return as_table(rows, ("Calibration", "Passed, cues shuffled", "Passed, true cues"))
