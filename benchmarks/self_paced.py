"""`motor-imagery-self-paced` on real EEG: either hand's imagery against rest, at the defaults.

PhysioNet: each person's runs 4 and 8 train, and run 12 is replayed. The defaults were chosen on
the people numbered 1, 5, 9 and so on, so only those numbered 3, 7, 11 and so on are reported.
seven-days: each day after the first is replayed with a model of all the days before it.
"Late" is from 2 s after a cue until its trial ends. Each figure is a mean over the replays.
"""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import stats

from bci_online import calibrate, replay
from bci_online.session.evidence_summary import read_course, read_endings
from benchmarks.bench import scratch
from benchmarks.table import as_table

LATE_S = 2.0
PHYSIONET = ['events.classes={move=["T1", "T2"], rest="T0"}']
SEVEN_DAYS = ["events.classes={move=[1, 2], rest=3}"]
COLUMNS = (
    *("Data", "Active late in an attempt", "Active late in a rest", "Difference (95% interval)"),
    *("Attempts hit", "Hit by chance", "False activations a minute", "Delay (s)"),
)
_KEYS = ("hit_rate", "chance_hit_rate", "false_activations_per_min", "median_delay_s")


def report() -> str:
    data = Path(os.environ["BCI_ONLINE_DATA"])
    people = [
        figures
        for number in range(3, 100, 4)
        for runs in [sorted((data / "physionet-many").glob(f"S{number:03}R*.edf"))]
        for figures in _test(runs[:2], runs[2:], PHYSIONET, trial_s=4.1)
    ]
    days = [sorted((data / "seven-days").glob(f"*_ses-{day}_*.bdf")) for day in range(1, 8)]
    runs = [
        figures
        for day in range(1, len(days))
        for earlier in [[path for each in days[:day] for path in each]]
        for figures in _test(earlier, days[day], SEVEN_DAYS, trial_s=5.0)
    ]
    rows = [
        _row(f"PhysioNet, {len(people)} people", people),
        _row(f"seven-days, {len(runs)} runs of one person", runs),
    ]
    return as_table(rows, COLUMNS)


def _test(
    training: Sequence[Path], tests: Sequence[Path], keys: list[str], trial_s: float
) -> Iterator[list[float | None]]:
    with scratch() as folder:
        calibrate(training, "motor-imagery-self-paced", folder / "model.bci", overrides=keys)
        for recording in tests:
            out = folder / recording.stem
            scores = replay(recording, folder / "model.bci", out)["self_paced"]
            yield [*_active_late(out, trial_s), *(scores[key] for key in _KEYS)]


def _active_late(folder: Path, trial_s: float) -> Iterator[float]:
    """Give the share for attempts, then for rests. An unusable window counts as not active."""
    course, endings = read_course(folder, ["move", "rest"]), read_endings(folder)
    active = np.array([name == "move" for name in course.active])
    for cue in ("move", "rest"):
        since_s = course.times_s[:, None] - [each.onset for each in endings if each.cue == cue]
        yield float(active[((since_s >= LATE_S) & (since_s <= trial_s)).any(axis=1)].mean())


def _row(name: str, replays: list[list[float | None]]) -> list[str]:
    table = np.array(replays, float)
    attempt, rest, hit, chance, false, delay_s = np.nanmean(table, axis=0)
    low, high = stats.ttest_rel(table[:, 0], table[:, 1]).confidence_interval()
    difference = f"{attempt - rest:.2f} ({low:.2f} to {high:.2f})"
    return [
        *(name, f"{attempt:.2f}", f"{rest:.2f}", difference),
        *(f"{hit:.2f}", f"{chance:.2f}", f"{false:.1f}", f"{delay_s:.1f}"),
    ]
