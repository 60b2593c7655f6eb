"""How many trials are scored, and how well, when one of 11 electrodes fails.

Needs one person's seven days in $BCI_ONLINE_DATA/seven-days. Each of days 2 to 7 is decoded with
`motor-imagery-tuned`, calibrated on the days before it. The faults are simulated, on real EEG.
"""

import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_online.config.load import load_config
from bci_online.config.schema import Config
from bci_online.session.calibration import fit_model
from bci_online.session.decider import Decider, Decision, make_electrodes
from bci_online.session.trials import read_trials
from bci_online.storage.model import Model
from bci_online.storage.parts import read_session
from bci_online.streaming.trials import TrialCutter
from benchmarks.table import as_table
from drivers.files.recording import RecordingSource
from drivers.files.recording_file import RecordingFile
from drivers.source import blocks_of

PRESET = "motor-imagery-tuned"
ELECTRODES = ("C3", "C4", "FC1")
FAILS_AT_TRIAL = 31
RAIL_UV = 262_143.0

Spoil = Callable[[np.ndarray, np.random.Generator], np.ndarray]
FAULTS: dict[str, Spoil] = {
    "Flat": lambda row, rng: np.zeros_like(row),
    "Railed": lambda row, rng: np.full_like(row, RAIL_UV),
    "Noise of 100 µV": lambda row, rng: row + rng.normal(0, 100, len(row)),
    "Noise of 20 µV": lambda row, rng: row + rng.normal(0, 20, len(row)),
}


def report() -> str:
    folder = Path(os.environ.get("BCI_ONLINE_DATA", ""), "seven-days")
    days = [sorted(folder.glob(f"*ses-{day}_*.bdf")) for day in range(1, 8)]
    if not all(days):
        sys.exit(f"No recordings in {folder}. Set BCI_ONLINE_DATA to the folder that holds it.")
    config, files = load_config(PRESET), [read_session(day) for day in days[1:]]
    models = list(_models(days, config))
    clean = [_decode(model, config, file) for model, file in zip(models, files, strict=True)]
    keys = ["artifacts.drop_electrodes=false"]
    unwatched = [
        _decode(m, load_config(PRESET, keys), f) for m, f in zip(models, files, strict=True)
    ]

    results: dict[str, list[list[Decision]]] = {}
    for name in ELECTRODES:
        without = load_config(PRESET, [f'signal.exclude=["{name}"]'])
        for model, peer, file, day in zip(
            models, _models(days, without), files, clean, strict=True
        ):
            onset = round(day[FAILS_AT_TRIAL - 1].onset * file.info.rate_hz)
            cases = {"Absent": _absent(file, name)}
            for fault, spoil in FAULTS.items():
                cases[f"{fault}, all day"] = _spoiled(file, name, spoil, 0)
                cases[f"{fault}, from trial {FAILS_AT_TRIAL}"] = _spoiled(file, name, spoil, onset)
            for case, spoiled in cases.items():
                results.setdefault(case, []).append(_decode(model, config, spoiled))
            results.setdefault("", []).append(_decode(peer, without, file))

    peers, first = results.pop(""), slice(len(files))
    rows = [
        (
            case,
            f"{len(_hits(runs)) / len(_hits(clean)) / len(ELECTRODES):.3f}",
            f"{_accuracy(runs):.3f}",
            f"{_accuracy(runs) - _accuracy(peers):+.3f}",
            f"{_accuracy(runs[first]) - _accuracy(peers[first]):+.3f}",
        )
        for case, runs in results.items()
    ]
    columns = ("Fault", "Trials scored, to the unspoiled days'", "Accuracy")
    columns += ("Against calibrating without it", f"The same for {ELECTRODES[0]} alone")
    days_text = [
        f"on day {number} it drops {', '.join(dropped)}, and {sum(_hits([day]))} of "
        f"{len(_hits([day]))} scored trials are right, against {sum(_hits([plain]))} of "
        f"{len(_hits([plain]))} with dropping off"
        for number, (day, plain) in enumerate(zip(clean, unwatched, strict=True), start=2)
        if (dropped := sorted({name for each in day for name in each.without.split()}))
    ]
    same = sum(_hits([day]) == _hits([plain]) for day, plain in zip(clean, unwatched, strict=True))
    return (
        f"{as_table(rows, columns)}\n\nEach row pools {', '.join(ELECTRODES)}. Unspoiled, "
        f"{len(_hits(clean))} trials are scored with an accuracy of {_accuracy(clean):.3f}. "
        f"Watching the electrodes changes nothing on {same} of {len(files)} days"
        f"{''.join(f'; {text}' for text in days_text)}."
    )


def _models(days: list[list[Path]], config: Config) -> Iterator[Model]:
    """Give a model for each day after the first, from the days before it."""
    recorded = []
    for day in days[:-1]:
        recorded += [read_trials(path, config) for path in day]
        yield fit_model(recorded, config, {}, cross_validate=False)


def _spoiled(file: RecordingFile, name: str, spoil: Spoil, start: int) -> RecordingFile:
    data, status = file.read(0, file.n_samples)
    row = data[file.info.channels.index(name), start:]
    row[:] = spoil(row, np.random.default_rng(0))
    return _holding(file, data, status)


def _absent(file: RecordingFile, name: str) -> RecordingFile:
    data, status = file.read(0, file.n_samples)
    kept = [row for row, each in enumerate(file.info.channels) if each != name]
    channels, kinds = (tuple(x[row] for row in kept) for x in (file.info.channels, file.info.kinds))
    file = replace(file, info=replace(file.info, channels=channels, kinds=kinds))
    return _holding(file, data[kept], status)


def _holding(file: RecordingFile, data: np.ndarray, status: np.ndarray) -> RecordingFile:
    return replace(file, read=lambda start, stop: (data[:, start:stop], status[start:stop]))


def _decode(model: Model, config: Config, file: RecordingFile) -> list[Decision]:
    """Run the engine's stages, without its threads and files."""
    cutter = TrialCutter(
        file.info,
        model.plan,
        events=config.events,
        classes=model.classes,
        window_s=config.trial.window,
        artifacts=config.artifacts,
        absent_ok=True,
    )
    electrodes = make_electrodes(model, config, cutter.absent)
    decider, decisions = Decider(model, config, file.info.rate_hz, electrodes=electrodes), []
    for block in blocks_of(RecordingSource(file, speed=None)):
        for trial in cutter.push(block):
            decisions.append(decider.decide(trial))
            decider.learn(trial)
    return decisions


def _hits(runs: list[list[Decision]]) -> list[bool]:
    return [each.decoded == each.cue for run in runs for each in run if each.status == "ok"]


def _accuracy(runs: list[list[Decision]]) -> float:
    return float(np.mean(_hits(runs)))
