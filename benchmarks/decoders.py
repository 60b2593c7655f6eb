"""Every built-in decoder on set 2b: `motor-imagery` with the kind's defaults, session 4."""

import time
from importlib.util import find_spec

import numpy as np

from benchmarks.set2b import TRAINING, decode, fit, people, trials
from benchmarks.table import as_table
from benchmarks.transfer import ADAPTATIONS, PRESET
from drivers.parts import registry


def measure_kind(kind: str) -> list[str]:
    decoder, scores, train_s = [f"decoder.kind={kind}"], [], []
    for person in people():
        training = [person[n] for n in TRAINING]
        for path in training:  # so that reading is not timed
            trials(path, PRESET, kind)
        start_s = time.process_time()
        model = fit(training, PRESET, decoder)
        train_s.append(time.process_time() - start_s)
        scores.append(
            [
                decode(model, person[4], PRESET, method, [*decoder, *keys]).accuracy
                for method, keys in ADAPTATIONS.values()
            ]
        )
    means = (f"{mean:.3f}" for mean in np.mean(scores, axis=0))
    return [f"`{kind}`", *means, f"{np.median(train_s):.1f}"]


def report() -> str:
    rows = []
    for entry in registry.entries("decoder"):
        module = registry.find("decoder", entry.name).needs_module
        if entry.origin == registry.BUILT_IN and (module is None or find_spec(module)):
            rows.append(measure_kind(entry.name))
    return as_table(rows, ("Decoder", *ADAPTATIONS, "Training (CPU s)"))
