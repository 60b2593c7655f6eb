"""Cue-blind accuracy of each step from the published pipeline to the tuned one.

Needs BCI Competition IV set 2b in $BCI_ONLINE_DATA/bci-iv-2b, as sub-NN_ses-N.bdf.
"""

import argparse
import logging
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bci_online.session.calibration import calibrate
from bci_online.session.replay import replay
from bci_online.session.summary import Summary

PUBLISHED, TUNED = "motor-imagery", "motor-imagery-tuned"
NONE, EA = "adaptation.method=none", "adaptation.method=ea"
ROWS = {
    "Published, no adaptation": (PUBLISHED, [NONE]),
    "Published, alignment": (PUBLISHED, [EA]),
    "`motor-imagery`": (PUBLISHED, []),
    "Tuned, one segment, no adaptation": (TUNED, [NONE, "decoder.segments=1"]),
    "Tuned, no adaptation": (TUNED, [NONE]),
    "Tuned, alignment": (TUNED, [EA]),
    "Tuned, Euclidean cost": (TUNED, ["adaptation.cost=euclidean", "adaptation.entropy=0.1"]),
    "Tuned, alignment then transport": (TUNED, ["adaptation.align=true"]),
    "Tuned, one segment": (TUNED, ["decoder.segments=1"]),
    "`motor-imagery-tuned`": (TUNED, []),
}
# Each split is the sessions to train on, and the sessions to replay.
CHOICE = [((2, 3), (1,)), ((1, 3), (2,)), ((1, 2), (3,))]
TEST = [((1, 2, 3), (4, 5))]

Split = tuple[Sequence[int], Sequence[int]]


def run(preset: str, overrides: Sequence[str], splits: Sequence[Split]) -> list[list[Summary]]:
    """Calibrate and replay as the commands do; return each person's summaries."""
    folder = Path(os.environ.get("BCI_ONLINE_DATA", ""), "bci-iv-2b")
    people = sorted(path.name.split("_")[0] for path in folder.glob("sub-*_ses-5.bdf"))
    if not people:
        sys.exit(f"No recordings in {folder}. Set BCI_ONLINE_DATA to the folder that holds it.")
    logging.disable(logging.WARNING)  # some people are at chance, as the table shows
    summaries: dict[str, list[Summary]] = {person: [] for person in people}
    for person in people:
        paths = {session: folder / f"{person}_ses-{session}.bdf" for session in range(1, 6)}
        for training, testing in splits:
            with tempfile.TemporaryDirectory() as scratch:
                model = Path(scratch, "model")
                calibrate([paths[n] for n in training], preset, model, overrides=overrides)
                summaries[person] += [
                    replay(paths[n], model, Path(scratch, str(n))) for n in testing
                ]
    return list(summaries.values())


def by_person(summaries: list[list[Summary]], score: str) -> np.ndarray:
    return np.array([np.mean([summary[score] for summary in person]) for person in summaries])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--choice", action="store_true", help="leave one of sessions 1-3 out")
    splits = CHOICE if parser.parse_args().choice else TEST
    print("Pipeline | Mean | By person")
    for name, (preset, overrides) in ROWS.items():
        scores = by_person(run(preset, overrides, splits), "accuracy")
        people = " ".join(f"{score:.3f}" for score in scores)
        print(name, f"{scores.mean():.3f}", people, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
