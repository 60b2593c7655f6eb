"""What a decision on 64 channels costs with the starter, beside `motor-imagery-tuned`.

All decode one simulated session, trial by trial in turn, so that a busy machine slows them alike.
Times are mean CPU times.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_online import calibrate
from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.session.trials import read_trials
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.storage.parts import read_session
from bci_online.storage.starter import open_starter
from benchmarks.table import Row

TUNED, ADAPTIVE = "motor-imagery-tuned", "motor-imagery-adaptive"
TRIALS, WARMUP = 120, 20
TARGET = "at most 2 times"


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        first, second = (
            simulate_recording(
                Path(scratch, f"day{day}.bdf"),
                Participant(cap="biosemi64", day=day),
                classes={"left": 1, "right": 2},
                n_trials=TRIALS,
                seed=day,
            )
            for day in (1, 2)
        )
        file, starter = read_session(second), open_starter("starter")
        models = {name: calibrate(first, name) for name in (TUNED, ADAPTIVE)}
        models["starter"] = starter.fitted_to(file.info, starter.config)
        sessions, filtering_ms = [], []
        for model in models.values():
            began = time.process_time()
            sessions.append(read_trials(file, model.config, model.plan).trials)
            filtering_ms.append(1e3 * (time.process_time() - began) / TRIALS)
        decoders = [
            AdaptiveDecoder(each.decoder, each.source, each.config.adaptation, each.config.feedback)
            for each in models.values()
        ]
        stamps = np.zeros((TRIALS, len(models), 3))
        for number, trials in enumerate(zip(*sessions, strict=True)):
            for decoder, trial, own in zip(decoders, trials, stamps[number], strict=True):
                own[0] = time.process_time()
                decoder.decode(trial.window.values, clean=True)
                own[1] = time.process_time()
                decoder.learn(trial.cue)
                own[2] = time.process_time()
    deciding_ms, learning_ms = 1e3 * np.diff(stamps[WARMUP:]).mean(axis=0).T
    parts = {
        "decision, from its window": deciding_ms,
        "trial, with its filtering and learning": deciding_ms + learning_ms + filtering_ms,
    }
    return [
        (
            f"`{name}` against `{TUNED}`: one {part}",
            TARGET,
            f"{ms[n] / ms[0]:.2f} times ({ms[n]:.2f} against {ms[0]:.2f} ms)",
        )
        for part, ms in parts.items()
        for n, name in enumerate(models)
        if n
    ]
