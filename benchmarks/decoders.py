"""The quick decoders on set 2b: `motor-imagery` with the kind's defaults, session 4."""

import time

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


def table(*, with_extra: bool) -> str:
    """Measure the built-in decoders that need an extra, or those that need none."""
    names = (each.name for each in registry.entries("decoder") if each.origin == registry.BUILT_IN)
    kinds = [name for name in names if bool(registry.find("decoder", name).extra) == with_extra]
    return as_table(map(measure_kind, kinds), ("Decoder", *ADAPTATIONS, "Training (CPU s)"))


def report() -> str:
    return table(with_extra=False)
