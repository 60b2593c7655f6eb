"""How much of assisted feedback's hit rate is the cue: set 2b, train on session 3, decode 4."""

import numpy as np

from benchmarks.set2b import decode, fit, people
from benchmarks.table import as_table

PRESET = "motor-imagery"


def report() -> str:
    sessions = [
        decode(fit([person[3]], PRESET), person[4], PRESET, "botda-gl+cue", ())
        for person in people()
    ]
    means = np.mean([(each.hit_rate, each.sham_hit_rate, each.accuracy) for each in sessions], 0)
    return as_table(
        [[f"{mean:.3f}" for mean in means]],
        ("Assisted hit rate", "Sham rate", "Cue-blind accuracy"),
    )
