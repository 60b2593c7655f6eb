"""Cue-blind accuracy of each step from the published pipeline to the tuned one.

Needs BCI Competition IV set 2b in $BCI_ONLINE_DATA/bci-iv-2b, as sub-NN_ses-N.bdf. Choices are
made by leaving one of sessions 1-3 out; sessions 4 and 5 are the test.
"""

import logging
import os
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from bci_online.analysis.evaluation.playback import play
from bci_online.analysis.evaluation.rows import make_rows
from bci_online.config.load import load_config
from bci_online.session.calibration import calibrate, fit_model
from bci_online.session.replay import replay
from bci_online.session.trials import RecordedTrials, read_trials
from benchmarks.table import Row, print_table

PUBLISHED, TUNED = "motor-imagery", "motor-imagery-tuned"
ROWS = {
    "Published features, no adaptation": (PUBLISHED, ["method=none"]),
    "Published features, alignment": (PUBLISHED, ["method=ea"]),
    "Published features, BOTDA-S, uniform masses": (PUBLISHED, ["masses=uniform"]),
    "Published features, BOTDA-S, informed masses": (PUBLISHED, ["masses=informed"]),
    "Published features, BOTDA-S, block-wise": (PUBLISHED, ["update=block"]),
    "Published features, BOTDA-S, selection": (PUBLISHED, ["selection=true"]),
    f"`{PUBLISHED}`": (PUBLISHED, []),
    "Tuned features, no adaptation": (TUNED, ["method=none"]),
    "Tuned features, alignment": (TUNED, ["method=ea"]),
    "Tuned features, Euclidean cost": (TUNED, ["cost=euclidean", "entropy=0.1"]),
    "Tuned features, alignment, then Euclidean cost": (
        TUNED,
        ["align=true", "cost=euclidean", "entropy=0.1"],
    ),
    "Tuned features, alignment, then discriminant cost": (TUNED, ["align=true"]),
    f"`{TUNED}`": (TUNED, []),
}

Split = tuple[Sequence[int], Sequence[int]]  # the sessions to train on, and those to decode
CHOICE: list[Split] = [((2, 3), (1,)), ((1, 3), (2,)), ((1, 2), (3,))]
TEST: Split = ((1, 2, 3), (4, 5))


def people() -> list[dict[int, Path]]:
    """Return each person's recordings by session."""
    folder = Path(os.environ.get("BCI_ONLINE_DATA", ""), "bci-iv-2b")
    names = sorted(path.name.split("_")[0] for path in folder.glob("sub-*_ses-5.bdf"))
    if not names:
        sys.exit(f"No recordings in {folder}. Set BCI_ONLINE_DATA to the folder that holds it.")
    return [{n: folder / f"{name}_ses-{n}.bdf" for n in range(1, 6)} for name in names]


def replayed(preset: str, overrides: Sequence[str], split: Split, *scores: str) -> np.ndarray:
    """Calibrate and replay as the commands do; return the summaries' (scores, people)."""
    logging.disable(logging.WARNING)  # some people are at chance, as the figures show
    means = []
    for paths in people():
        with tempfile.TemporaryDirectory() as scratch:
            model = Path(scratch, "model")
            calibrate([paths[n] for n in split[0]], preset, model, overrides=overrides)
            summaries = [replay(paths[n], model, Path(scratch, str(n))) for n in split[1]]
        means.append([np.mean([summary[score] for summary in summaries]) for score in scores])
    logging.disable(logging.NOTSET)
    return np.transpose(means)


@cache
def _trials(path: Path, preset: str) -> RecordedTrials:
    return read_trials(path, load_config(preset))


def _accuracy(paths: dict[int, Path], preset: str, keys: Sequence[str], split: Split) -> float:
    """Decide as replay does, on trials that are cut once for all rows."""
    overrides = [f"adaptation.{key}" for key in keys]
    config = load_config(preset, overrides)
    (row,) = make_rows([preset], None, config.adaptation.method, overrides)
    training, tests = ([_trials(paths[n], preset) for n in sessions] for sessions in split)
    model = fit_model(training, config, {}, cross_validate=False)
    first = training[0].windows, training[0].labels
    return float(np.mean([play(row, model, first, [test]).accuracy for test in tests]))


def ablation() -> list[Row]:
    """Return rows of pipeline, accuracy on sessions 1-3, and accuracy on sessions 4 and 5."""
    rows = []
    for name, row in ROWS.items():
        choice = [_accuracy(paths, *row, split) for paths in people() for split in CHOICE]
        test = [_accuracy(paths, *row, TEST) for paths in people()]
        rows.append((name, f"{np.mean(choice):.3f}", _mean_and_each(test)))
    return rows


def measure() -> list[Row]:
    """Return rows of measure, target and result."""
    [published] = replayed(PUBLISHED, [], TEST, "accuracy")
    tuned, unadapted = replayed(TUNED, [], TEST, "accuracy", "unadapted_accuracy")
    [plain] = replayed(PUBLISHED, ["adaptation.method=none"], TEST, "accuracy")
    gains = {"its own features": tuned - unadapted, "the published features": tuned - plain}
    return [
        (f"`{PUBLISHED}` on set 2b", "at least 0.765", _mean_and_each(published)),
        (f"`{TUNED}` on set 2b", "at least 0.83", _mean_and_each(tuned)),
        *(
            (f"Its least gain over {name}, unadapted", "at least -0.02", f"{gain.min():+.3f}")
            for name, gain in gains.items()
        ),
    ]


def _mean_and_each(scores: Sequence[float] | np.ndarray) -> str:
    return f"{np.mean(scores):.3f} ({', '.join(f'{score:.3f}' for score in scores)})"


if __name__ == "__main__":
    print_table([*measure(), ("Pipeline", "Sessions 1-3", "Sessions 4-5 (by person)"), *ablation()])
