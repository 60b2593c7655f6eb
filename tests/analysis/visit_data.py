"""Session folders as a live session leaves them, made from replays of planted signals."""

import json
import shutil
from html.parser import HTMLParser

import numpy as np

from bci_online import calibrate, replay
from drivers.files.bdf_writer import BdfWriter
from drivers.source import Block, StreamInfo

RATE_HZ, TRIAL_S, TRIALS = 128, 5, 24
INFO = StreamInfo("planted", RATE_HZ, ("C3", "Cz", "C4"), ("eeg",) * 3, True)


class Page(HTMLParser):
    """What a browser would make of a report."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.pieces = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.pieces.append(data)


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def planted(path, seed, *, opposite=0.5, same=0.0, trials=TRIALS):
    """Write noise whose power falls by these shares at the hand areas during each attempt."""
    rng = np.random.default_rng(seed)
    data = rng.normal(0, 10, (3, RATE_HZ * (2 + TRIAL_S * max(trials, 1))))
    status = np.zeros(data.shape[1], np.int32)
    for trial, cue in enumerate(rng.permutation(np.resize([0, 1], trials))):
        onset = RATE_HZ * (2 + TRIAL_S * trial)
        status[onset : onset + 3] = cue + 1
        falls = [same, 0, opposite] if cue == 0 else [opposite, 0, same]
        data[:, onset : onset + 3 * RATE_HZ] *= np.sqrt(1 - np.array(falls))[:, None]
    with BdfWriter(path, INFO) as writer:
        writer.write(Block(data.astype(np.float32), status))
    return path


def planted_model(folder, *overrides):
    changes = ["adaptation.warmup_trials=4", *overrides]
    calibrate(planted(folder / "day0.bdf", 0), None, folder / "model.bci", overrides=changes)
    return folder / "model.bci"


def live_visit(folder, model, day, *overrides, **signal):
    folder.parent.mkdir(parents=True, exist_ok=True)
    recording = planted(folder.with_suffix(".bdf"), day, **signal)
    replay(recording, model, folder, overrides=overrides)
    shutil.move(recording, folder / "eeg.bdf")
    edit_json(
        folder / "session.json",
        kind="run",
        started=f"2030-01-{day:02}T10:00:00Z",
        recording="eeg.bdf",
        recordings=[],
        fingerprints=[],
        visit=f"visit-{day}",
        recorded=None,
    )
    return folder


def false_start(folder, like):
    """A session that was stopped before its first cue."""
    shutil.copytree(like, folder, ignore=shutil.ignore_patterns("eeg.bdf", "features.tsv"))
    planted(folder / "eeg.bdf", 99, trials=0)
    table = folder / "trials.tsv"
    table.write_text(table.read_text().splitlines(keepends=True)[0])
    edit_json(folder / "session.json", visit="false-start", started="2030-01-01T09:00:00Z")
    edit_json(folder / "summary.json", cues=0, trials=0, scored=0)
    return folder
