"""The switch, the referee and the scores, against values worked out on paper."""

import math

import numpy as np
import pytest

from bci_online.continuous.referee import Ending, Referee
from bci_online.continuous.scores import Course, cued_scores, self_paced_scores
from bci_online.continuous.settings import EvidenceSettings
from bci_online.continuous.switch import switch_for

PLAIN = {"smoothing_s": 0, "dwell_s": 0, "refractory_s": 0, "hysteresis": 0, "rejection": 0}


def states(firsts, **keys):
    """The switch's states, given the first class's probabilities at 4 Hz."""
    switch = switch_for(EvidenceSettings(**{**PLAIN, "rate_hz": 4, "threshold": 0.7, **keys}), "ab")
    steps = (switch.step(None if p is None else [p, 1 - p]) for p in firsts)
    return "".join("." if on is None else "ab"[on] for on in steps)


def test_evidence_accumulates_with_its_time_constant_and_unsure_windows_change_nothing():
    switch = switch_for(EvidenceSettings(smoothing_s=1, rejection=0.55), "ab")
    for probabilities in [[1, 0], [0.45, 0.55]] * 16:
        switch.step(probabilities)
    assert switch.evidence[0] == pytest.approx(1 - 0.5 / math.e)


@pytest.mark.parametrize(
    ("keys", "firsts", "expected"),
    [
        ({"thresholds": {"b": 0.9}}, [0.75, 0.25, 0.05], "a.b"),
        ({"hysteresis": 0.1}, [0.65, 0.7, 0.61, 0.59, 0.65], ".aa.."),
        ({"dwell_s": 0.5}, [0.9, 0.9, 0.6, 0.9, 0.9, 0.9], ".....a"),
        ({"refractory_s": 0.5}, [0.9, 0.5, 0.9, 0.1, 0.9], "a...a"),
        ({"refractory_s": 0.5}, [0.9, None, 0.9, 0.9, 0.9], "a...a"),
        ({"rest": "b"}, [0.1, 0.9, 0.1], ".a."),
    ],
    ids=str,
)
def test_each_rule_of_the_switch(keys, firsts, expected):
    assert states(firsts, **keys) == expected


def judged(cue, course, **keys):
    """The ending of a trial cued at 0, given one letter a second: x is an unusable window."""
    referee = Referee(EvidenceSettings(start_s=1.5, timeout_s=5, **keys))
    referee.step(0, None if course[0] in ".x" else course[0], usable=True)
    referee.cued(0, cue)
    for time_s, letter in enumerate(course[1:], start=1):
        referee.step(time_s, None if letter in ".x" else letter, usable=letter != "x")
    return referee.ending[3:]


@pytest.mark.parametrize(
    ("cue", "course", "keys", "ending"),
    [
        ("a", "...ab..", {}, ("hit", "a", 3)),
        ("a", "..ba...", {}, ("miss", "b", 2)),
        ("a", ".a....a", {}, ("timeout", None, None)),
        ("a", "..xxx..", {}, ("unscored", None, None)),
        ("a", "aaaaaaa", {"rest": "b"}, ("timeout", "b", None)),
        ("b", "aaaaaaa", {"rest": "b"}, ("miss", "a", None)),
        ("b", ".......", {"rest": "b"}, ("hit", "b", None)),
    ],
    ids=str,
)
def test_a_trial_ends_with_the_first_class_to_switch_on(cue, course, keys, ending):
    assert judged(cue, course, **keys) == ending


def test_a_switch_that_always_goes_one_way_scores_its_own_chance_level():
    endings = [
        Ending(n, 8.0 * n, cue, "hit" if cue == "a" else "miss", "a", 2.0)
        for n, cue in enumerate("aaab" * 5)
    ]
    scores = cued_scores(endings)
    assert scores["hit_rate"] == scores["chance_hit_rate"] == scores["chance_threshold"] == 0.75


def test_self_paced_figures_and_their_curve():
    settings = EvidenceSettings(**PLAIN, rate_hz=1, rest="rest", timeout_s=5, threshold=0.7)
    times_s, move = np.arange(1.0, 81), np.full(80, 0.1)
    move[[2, 11, 29, 59]] = 0.9, 0.9, 0.77, 0.77  # before any cue, in an attempt, and at rest
    active = ["move" if each >= 0.7 else None for each in move]
    course = Course(times_s, np.ones(80, bool), active, np.column_stack([move, 1 - move]))
    cues = [(10, "move", "hit"), (28, "rest", "miss"), (40, "move", "timeout")]
    endings = [Ending(1, *each, None, None) for each in cues]
    scores = self_paced_scores(course, endings, ["move", "rest"], settings)
    keys = ("hit_rate", "false_activations_per_min", "median_delay_s")
    curve = {point["threshold"]: [point[key] for key in keys] for point in scores["curve"]}
    assert [scores[key] for key in keys] == curve[0.7] == [0.5, 2, 2]
    assert (curve[0.8], curve[0.95]) == ([0.5, 0, 2], [0, 0, None])
    assert scores["chance_hit_rate"] == pytest.approx((3 + 5 + 5 + 5) / 80)
