from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.streaming.actions import Action
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.event_settings import EventSettings
from bci_online.streaming.events import Event, EventDetector, TriggerDetector
from drivers.source import Block, Marker


def detect(words, edges=(), **options):
    detector, words = TriggerDetector(**options), np.array(words, np.int32)
    edges = sorted({0, *(min(edge, len(words)) for edge in edges), len(words)})
    return [event for a, b in pairwise(edges) for event in detector.push(words[a:b], a)]


pulses = st.lists(st.tuples(st.integers(1, 255), st.integers(2, 9), st.integers(2, 9)), max_size=12)
edges = st.sets(st.integers(0, 220))


@given(pulses, edges, st.sampled_from([0, 0xFF00]), st.randoms())
def test_pulses_are_found_through_system_bits_idle_lines_and_any_chunking(
    pulses, edges, idle, random
):
    levels, expected = [0, 0], []
    for code, high, low in pulses:
        expected.append((len(levels), code))
        levels += [code] * high + [0] * low
    words = [level | idle | random.randrange(256) << 16 for level in levels]
    assert detect(words, edges) == expected


@given(st.lists(st.sampled_from([0, 0, 1, 2, 3]), max_size=60), edges)
def test_even_a_noisy_line_gives_the_same_events_for_any_chunking(words, edges):
    assert detect(words, edges) == detect(words) == detect(words, range(60))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([0, 0, 16, 17, 17, 0, 0], [(3, 17)]),
        ([0, 0, 17, 17, 1, 0, 0], [(2, 17)]),
        ([0, 0, 5, 5, 3, 3, 9, 9, 0], [(2, 5), (4, 3), (6, 9)]),
        ([0, 0, 7, 0, 0], [(2, 7)]),
        ([4, 4, 0, 0, 4, 4], [(4, 4)]),
        ([0, 0, 300, 300, 0], [(2, 300)]),
    ],
)
def test_each_real_code_is_one_event(words, expected):
    assert detect(words) == expected


def test_a_configured_mask_hides_a_response_button():
    assert detect([0, 0, 0x100, 0x100, 0x101, 0x101, 0, 0], mask=0xFF) == [(4, 1)]


def cues_of(events, **settings):
    queue = CueQueue(EventSettings(**settings), ("left", "right"), (0.5, 2.5), 100)
    for event in events:
        queue.add(Event(*event))
    return [queue.pop() for _ in range(queue.count)]


def test_a_cue_on_status_and_as_a_marker_is_one_cue_and_either_alone_will_do():
    events = [(98, "1", False), (100, "1", True), (500, "2", True), (503, "2", False)]
    assert cues_of([*events, (900, "1", False)]) == [(100, 0), (500, 1), (900, 0)]


@pytest.mark.parametrize("routes", [[False], [True], [False, True]])
def test_a_code_that_is_sent_on_every_frame_is_one_cue(routes):
    runs = [(100, "1"), (500, "1"), (900, "2")]
    events = [(at + n, key, on) for at, key in runs for n in range(0, 125, 2) for on in routes]
    assert cues_of(events) == [(100, 0), (500, 0), (900, 1)]


def test_quick_stimuli_with_a_short_window_are_all_cues():
    queue = CueQueue(EventSettings(), ("left", "right"), (0, 0.8), 100)
    for sample in range(0, 100, 10):
        queue.add(Event(sample, "1", True))
    assert queue.count == 10


def test_onsets_take_the_class_that_was_last_announced():
    events = [(50, "9", True), (100, "2", True), (200, "9", True), (600, "9", True)]
    events += [(700, "1", True), (900, "9", True)]
    assert cues_of(events, onsets=(9,)) == [None, (200, 1), (600, 1), (900, 0)]


@pytest.mark.parametrize(
    ("settings", "cues", "others"),
    [
        ({}, ["1", " 1.0", "1.000000e+00", "[1]", "S  1"], ["1.5", "11", "1,2", "trial 1"]),
        ({"field": "a.cue"}, ['{"a": {"cue": 1}, "n": 2}'], ['{"n": 1}', '{"a": 1}', "{", "[]"]),
        (
            {"classes": {"left": "trial,*,left", "right": "*right*"}},
            ["trial,3,left"],
            ["trial,3,left,end", "trial,right,left"],
        ),
    ],
)
def test_markers_match_as_numbers_json_or_patterns_and_nothing_else_does(settings, cues, others):
    events = EventSettings(**settings)
    assert [events.cues()[events.key_of(text)] for text in cues] == ["left"] * len(cues)
    assert not any(map(events.is_cue, others))


def block_of(levels, *markers, lost=0):
    return Block(np.empty((1, len(levels))), np.array(levels, np.int32), markers, lost)


@pytest.mark.parametrize("marker_first", [True, False])
def test_with_the_sessions_own_stimulus_a_code_without_its_marker_is_no_cue(marker_first):
    levels = np.zeros(900, int)
    levels[100:103], levels[490:493], levels[503:506] = 1, 1, 2
    blocks = [block_of([], Marker(500, "2")), block_of(levels)][:: 1 if marker_first else -1]
    detector = EventDetector(EventSettings())
    detector.push(block_of([], Action(0, "cues", "shown").marker()), 0, after_gap=False)
    events = detector.push(blocks[0], 0, after_gap=False)
    events += detector.push(blocks[1], blocks[0].data.shape[1], after_gap=False)
    assert cues_of(events) == [(503, 1)]


@pytest.mark.parametrize(("lost", "expected"), [(12, [(3, "2")]), (500, [])])
def test_a_code_that_began_in_a_short_loss_is_an_event(lost, expected):
    detector = EventDetector(EventSettings())
    detector.push(block_of([0, 0, 0]), 0, after_gap=False)
    events = detector.push(block_of([2, 2, 0], lost=lost), 3, after_gap=True)
    assert [event[:2] for event in events] == expected


@pytest.mark.parametrize("markers_first", [True, False])
def test_each_cue_that_was_sent_during_a_gap_is_a_trial(markers_first):
    levels = np.zeros(100, int)
    levels[90:93] = 1
    lost = (Marker(100, "1"),) * 2
    before = block_of(levels, Marker(91, "1"), *lost * markers_first)
    after = block_of([0] * 10, *lost * (not markers_first), lost=5000)
    detector = EventDetector(EventSettings())
    events = detector.push(before, 0, after_gap=False) + detector.push(after, 100, after_gap=True)
    assert cues_of(events) == [(90, 0), (100, 0), (100, 0)]
