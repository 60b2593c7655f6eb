"""Cue-blind accuracy on set 2b of each kind of adaptation, on the same bands and window."""

import numpy as np

from bci_online.config.load import load_config
from benchmarks.set2b import TESTS, TRAINING, decode, fit, people, with_interval
from benchmarks.table import as_table

PRESETS = ("motor-imagery", "motor-imagery-tuned")
_EUCLIDEAN = ("method=botda-s", "cost=euclidean", "entropy=0.1")
ROWS = {  # the first is what the others gain over
    "None": ("method=none",),
    "Alignment": ("method=ea",),
    "BOTDA-S, nearest published": (*_EUCLIDEAN, "masses=uniform", "selection=true"),
    "BOTDA-S, balanced masses": _EUCLIDEAN,
    "BOTDA-S, discriminant cost": ("method=botda-s", "cost=discriminant", "entropy=1.0"),
}


def accuracies(preset: str, overrides: list[str]) -> np.ndarray:
    """Return each person's mean over the test sessions."""
    method, means = load_config(preset, overrides).adaptation.method, []
    for person in people():
        model = fit([person[n] for n in TRAINING], preset, overrides)
        tests = (decode(model, person[n], preset, method, overrides) for n in TESTS)
        means.append(np.mean([played.accuracy for played in tests]))
    return np.array(means)


def report() -> str:
    rows = []
    for preset in PRESETS:
        own, scores = load_config(preset), {}
        start_s, end_s = own.trial.window
        features = f"{len(own.signal.bands or [0])}, {start_s:g}-{end_s:g} s"
        for name, keys in ROWS.items():
            overrides = [f"adaptation.{key}" for key in keys]
            scores[name] = each = accuracies(preset, overrides)
            gain = with_interval(each - scores["None"], "+.3f") if len(scores) > 1 else ""
            is_preset = load_config(preset, overrides) == own
            rows.append((features, name + f" (`{preset}`)" * is_preset, with_interval(each), gain))
    return as_table(rows, ("Bands, window", "Adaptation", "Accuracy", "Gain over none"))
