"""Every kind of decoder on real EEG.

Needs BCI Competition IV set 2b in $BCI_ONLINE_DATA/bci-iv-2b, as sub-NN_ses-N.bdf. Models are
trained on sessions 1-3 and tested on session 4, with the `motor-imagery` preset.
"""

import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from bci_online import load_config, replay
from bci_online.analysis.evaluation.playback import Played, play
from bci_online.analysis.evaluation.rows import make_rows
from bci_online.decoding.kinds import KINDS
from bci_online.session.calibration import fit_model
from bci_online.session.trials import RecordedTrials, read_trials
from bci_online.storage.model import Model, save_model
from bci_online.storage.session_folder import SessionFolder
from benchmarks.table import Row, print_table

Person = tuple[list[RecordedTrials], RecordedTrials]  # sessions 1-3, and session 4
Results = dict[str, Played]  # by adaptation

FEATURED = "sub-04"
TARGETS = dict.fromkeys(("fbcsp-lda", "fbcsp-elm", "shallow-convnet"), "at least 0.85")
ADAPTATIONS = {
    "none": ["adaptation.method=none"],
    "BOTDA-S": [],
    "discriminant cost": ["adaptation.cost=discriminant", "adaptation.entropy=0.3"],
}


def read_people(folder: Path, kind: str) -> dict[str, Person]:
    config, people = load_config(overrides=[f"decoder.kind={kind}"]), {}
    for name in sorted(path.name.split("_")[0] for path in folder.glob("sub-*_ses-4.bdf")):
        *training, test = (read_trials(folder / f"{name}_ses-{n}.bdf", config) for n in range(1, 5))
        people[name] = training, test
    return people


def train_and_test(person: Person, overrides: Sequence[str]) -> tuple[Model, float, Results]:
    """Return the model, the CPU seconds of its training, and the test session."""
    training, test = person
    start = time.process_time()
    model = fit_model(training, load_config(overrides=overrides), {}, cross_validate=False)
    train_s = time.process_time() - start
    played = {}
    for name, changes in ADAPTATIONS.items():
        changes = [*overrides, *changes]
        (row,) = make_rows([], None, load_config(overrides=changes).adaptation.method, changes)
        played[name] = play(row, model, (training[0].windows, training[0].labels), [test])
    return model, train_s, played


def replay_saved(model: Model, recording: Path) -> list[str | None]:
    """Return the decisions of the live engine, with the model as its file gives it back."""
    with TemporaryDirectory() as scratch:
        file, session = Path(scratch, "model.bci"), Path(scratch, "session")
        save_model(model, file)
        replay(recording, file, session)
        return [row.decoded for row in SessionFolder(session).trials()]


def means(results: Sequence[Results]) -> str:
    return ", ".join(
        f"{name} {np.mean([played[name].accuracy for played in results]):.3f}"
        for name in ADAPTATIONS
    )


def measure_kind(folder: Path, kind: str) -> Iterator[Row]:
    people = read_people(folder, kind)
    models, train_s, results = zip(
        *(train_and_test(person, [f"decoder.kind={kind}"]) for person in people.values()),
        strict=True,
    )
    index = list(people).index(FEATURED)
    featured = results[index]["BOTDA-S"]
    loaded = replay_saved(models[index], folder / f"{FEATURED}_ses-4.bdf")
    same = sum(a == b.decoded for a, b in zip(loaded, featured.decisions, strict=True))
    yield (
        f"{kind}, {FEATURED}",
        f"{TARGETS.get(kind, 'above chance')}; every decision the same",
        f"accuracy {featured.accuracy:.3f} on {len(featured.scored)} trials; "
        f"{same} of {len(loaded)} the same after saving and loading",
    )
    decide_ms = np.median([played["BOTDA-S"].decide_ms for played in results])
    yield (
        f"{kind}, {len(people)} people",
        "above chance",
        f"{means(results)}; training {np.median(train_s):.2f} s; {decide_ms:.2f} ms a decision",
    )


def measure() -> list[Row]:
    """Return rows of measure, target and result."""
    folder = Path(os.environ.get("BCI_ONLINE_DATA", ""), "bci-iv-2b")
    if not folder.is_dir():
        return [("Decoders on real EEG", "", "skipped: set BCI_ONLINE_DATA")]
    import torch  # noqa: F401  # only a library that is loaded can be held to one thread

    with threadpool_limits(1):
        return [row for kind in KINDS for row in measure_kind(folder, kind)]


if __name__ == "__main__":
    print_table(measure())
