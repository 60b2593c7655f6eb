"""Decisions depend on past samples and past cues, and on nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from bci_online import load_config, load_model
from drivers.source import Marker
from tests.signals import Signal, decide, outcomes


@pytest.fixture(scope="module")
def model(trained):
    return load_model(trained)


@pytest.fixture(scope="module")
def day(days):
    signal = Signal.read(days[1])
    return signal.until(signal.cue_samples[30] - 1)


@pytest.fixture(scope="module")
def usual(model, day):
    return decide(model, day.info, day.blocks())


@pytest.mark.parametrize("size", [1, 7, 256, 5000, "ragged"])
def test_decisions_do_not_depend_on_chunk_size(model, day, usual, size):
    length = day.data.shape[1]
    ragged = np.random.default_rng(0).integers(1, length, 900).tolist()
    edges = ragged if size == "ragged" else range(length - 3000 if size == 1 else 0, length, size)
    chunked = decide(model, day.info, day.blocks(edges))
    assert outcomes(chunked) == outcomes(usual)
    np.testing.assert_allclose([d.moved for d in chunked], [d.moved for d in usual], atol=1e-9)


@pytest.mark.parametrize("trial", [3, 24])
def test_samples_after_the_window_never_change_a_decision(model, day, usual, trial):
    changed, end = day.but(), day.cue_samples[trial] + round(2.5 * day.rate_hz)
    changed.data[:, end:] = np.random.default_rng(0).normal(0, 500, changed.data[:, end:].shape)
    decisions = decide(model, day.info, changed.blocks())
    assert outcomes(decisions)[: trial + 1] == outcomes(usual)[: trial + 1]
    np.testing.assert_array_equal(decisions[trial].moved, usual[trial].moved)
    assert decisions[trial + 1].artifact


@pytest.mark.parametrize("mode", ["decoded", "assisted"])
@pytest.mark.parametrize("trial", [19, 20, 27])
def test_the_current_cue_never_changes_decoded(model, day, usual, trial, mode):
    changed = day.but()
    changed.set_cue(day.cue_samples[trial], 2 if usual[trial].cue == "left" else 1)
    config = load_config(model.config, [f"feedback.mode={mode}"])
    decision = decide(model, day.info, changed.blocks(), config)[trial]
    assert decision.cue != usual[trial].cue
    assert (decision.decoded, decision.confidence) == (
        usual[trial].decoded,
        usual[trial].confidence,
    )


def test_shuffled_cues_score_at_chance(model, days):
    day, rng, hits = Signal.read(days[1]), np.random.default_rng(0), []
    for _ in range(8):
        for sample, code in zip(day.cue_samples, rng.permutation([1, 2] * 30), strict=True):
            day.set_cue(sample, code)
        decisions = decide(model, day.info, day.blocks())
        hits += [d.decoded == d.cue for d in decisions if d.status == "ok"]
    assert binomtest(sum(hits), len(hits)).pvalue > 0.01


@pytest.mark.parametrize("delay_s", [-3, 0, 6])
def test_a_marker_before_or_after_its_eeg_cuts_the_same_trial(model, day, usual, delay_s):
    markers = [Marker(sample, str(day.status[sample] & 0xFF)) for sample in day.cue_samples]
    blocks = list(day.but(status=day.status * 0).blocks(range(0, day.data.shape[1], 256)))
    for marker in markers:
        at = np.clip(marker.sample // 256 + delay_s, 0, len(blocks) - 1)
        blocks[at] = replace(blocks[at], markers=(*blocks[at].markers, marker))
    assert outcomes(decide(model, day.info, blocks)) == outcomes(usual)
