"""A person of set 2b decoded by a model of the others, as `evaluate --leave-one-out` does."""

import numpy as np

from benchmarks.set2b import TESTS, TRAINING, decode, fit, people
from benchmarks.table import as_table

PRESET = "motor-imagery"
DECODERS = {
    "`dwt-forest`, map selection": ["decoder.kind=dwt-forest", "decoder.forest.selection=som"],
    "`dwt-forest`": ["decoder.kind=dwt-forest"],
    "`csp-lda`": [],
}
ADAPTATIONS = {
    "None": ("none", []),
    "BOTDA-S": ("botda-s", []),
    "Discriminant cost": ("botda-s", ["adaptation.cost=discriminant", "adaptation.entropy=0.3"]),
}


def report() -> str:
    rows = []
    for name, decoder in DECODERS.items():
        scores = []
        for person in people():
            others = [each[n] for each in people() if each != person for n in TRAINING]
            model = fit(others, PRESET, decoder)
            scores += [
                [
                    decode(model, person[n], PRESET, method, [*decoder, *keys]).accuracy
                    for method, keys in ADAPTATIONS.values()
                ]
                for n in TESTS
            ]
        rows.append([name, *(f"{mean:.3f}" for mean in np.mean(scores, axis=0))])
    return as_table(rows, ("Decoder", *ADAPTATIONS))
