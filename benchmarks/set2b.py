"""BCI Competition IV set 2b, in $BCI_ONLINE_DATA/bci-iv-2b as sub-NN_ses-N.bdf."""

import os
import sys
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from bci_online.analysis.evaluation.measures import mean_interval
from bci_online.analysis.evaluation.playback import Played, play
from bci_online.analysis.evaluation.rows import make_rows
from bci_online.config.load import load_config
from bci_online.session.calibration import fit_model
from bci_online.session.trials import RecordedTrials, read_trials
from bci_online.storage.model import Model

Person = dict[int, Path]  # the recordings, by session

TRAINING, TESTS = (1, 2, 3), (4, 5)


def data_folder(name: str) -> Path:
    folder = Path(os.environ.get("BCI_ONLINE_DATA", ""), name)
    if not folder.is_dir():
        sys.exit(f"There is no folder {folder}. Set BCI_ONLINE_DATA to the one that holds {name}.")
    return folder


def people() -> list[Person]:
    folder = data_folder("bci-iv-2b")
    names = sorted(path.name.split("_")[0] for path in folder.glob("sub-*_ses-5.bdf"))
    return [{n: folder / f"{name}_ses-{n}.bdf" for n in (*TRAINING, *TESTS)} for name in names]


@lru_cache(maxsize=30)
def trials(path: Path, preset: str, kind: str) -> RecordedTrials:
    """Cut a recording once for all the rows that share its filters."""
    return read_trials(path, load_config(preset, [f"decoder.kind={kind}"]))


def fit(training: Sequence[Path], preset: str, overrides: Sequence[str] = ()) -> Model:
    config = load_config(preset, overrides)
    recorded = [trials(path, preset, config.decoder.kind) for path in training]
    return fit_model(recorded, config, {}, cross_validate=False)


def decode(model: Model, test: Path, preset: str, method: str, overrides: Sequence[str]) -> Played:
    """Decide as `replay` does. `method` is one of `evaluate`'s."""
    (row,) = make_rows([preset], None, method, overrides)
    unused = np.empty(0), np.empty(0, np.int64)
    return play(row, model, unused, [trials(test, preset, row.config.decoder.kind)])


def with_interval(by_person: Sequence[float] | np.ndarray, form: str = ".3f") -> str:
    """Return the mean with Student's 95 % interval over people."""
    low, high = np.clip(mean_interval(list(by_person)), -1, 1)
    interval = "" if np.isnan(low) else f" ({low:{form}} to {high:{form}})"
    return f"{np.mean(by_person):{form}}{interval}"
