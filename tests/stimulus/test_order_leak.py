"""Balancing makes a cue a little predictable. No adaptation may score from that."""

from random import Random

import numpy as np
import pytest

from drivers.parts import registry
from stimulus.order import balanced_order
from tests.adaptation.simulated import adapter, play, session

READERS = [
    name
    for name in registry.names("adaptation")
    for part in [registry.find("adaptation", name)]
    if part.reads_cues and not part.comparison_only
]


def accuracy_on_noise(method, n_sessions):
    hits = []
    for seed in range(n_sessions):
        cues = np.array(balanced_order([0, 1], [24], None, Random(seed)))
        windows, _ = session(len(cues), seed=seed + 1, effect=0, cues=cues)
        answers = play(adapter(method=method, warmup_trials=4), windows, cues)
        hits += list(np.equal([answer.label for answer in answers], cues)[4:])
    return np.mean(hits)


@pytest.mark.parametrize("method", READERS)
def test_a_method_that_reads_earlier_cues_stays_at_chance_on_noise(method):
    assert accuracy_on_noise(method, 25) < 0.56  # guessing from the order alone gives 0.63
