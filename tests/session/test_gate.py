"""The gate's rules against an independent account of a random day, on a simulated clock."""

import random
from collections import deque
from typing import NamedTuple

import numpy as np
import pytest

from bci_online.session.gate.conditions import Gate, Span
from bci_online.session.gate.control import Control, Request
from bci_online.session.gate.movements import Movements
from bci_online.streaming.actions import Action
from drivers.outputs.commands import CommandSettings
from drivers.source import Block

RATE_HZ, TICK, WINDOW = 100, 5, 50  # samples
TICK_S = TICK / RATE_HZ
GOOD, CMS_OUT = 0x980000, 0x880000
FAULTS = ("link", "decoder", "thread", "paused", "cms", "gap", "artifact", "broken")


class Seen(NamedTuple):
    """A window, as the day really was."""

    request: Request
    measured_s: float
    status: str
    cue: str
    confidence: float


class Day:
    """The amplifier, its link, the decoder, the operator and the output each fail at random."""

    def __init__(self, seed, mode):
        self.random, self.mode, self.now_s = random.Random(seed), mode, 0.0
        self.settings = CommandSettings(
            codes={"left": 1, "right": 2}, max_on_s=1.02, min_off_s=0.42, cued_only=seed % 2 == 1
        )
        self.gate = Gate(self.settings.max_age_s, live=True, clock=lambda: self.now_s)
        self.gate.rate_hz, self.rows, self.calls = RATE_HZ, [], []
        self.control = Control(
            self.settings,
            self.gate,
            self.rows.append,
            lambda name: None,
            sustained=mode != "pulse",
            window_s=TICK_S if mode == "windows" else None,
        )
        self.until_s = dict.fromkeys(FAULTS, 0.0)
        self.in_link, self.in_ring, self.seen, self.heard = deque(), deque(), {}, []
        self.active, self.cue, self.asked, self.paused_s = None, "left", 0, -1.0
        self.on, self.on_s, self.off_s, self.beat_s, self.latest = None, 0.0, -9.0, 0.0, None

    def has(self, fault):
        return self.now_s < self.until_s[fault]

    def tick(self, calm=False):
        self.now_s += TICK_S
        for fault in () if calm else FAULTS:
            if self.random.random() < 0.004:
                self.until_s[fault] = self.now_s + self.random.choice([0.06, 0.3, 0.8, 3])
        if self.has("paused"):
            self.gate.shut("paused")
            self.paused_s = self.now_s
        else:
            self.gate.open("paused")
        self.measure()
        while self.in_ring and not self.has("decoder"):
            self.decode(*self.in_ring.popleft())
        if not self.has("thread"):
            self.drive()

    def measure(self):
        self.in_link.append((self.now_s, self.has("cms"), self.has("gap")))
        while self.in_link and not self.has("link"):
            measured_s, cms_out, gap = self.in_link.popleft()
            status = np.full(TICK, GOOD, np.int32)
            status[self.random.randrange(TICK)] = CMS_OUT if cms_out else GOOD
            block = Block(np.zeros((1, TICK)), status, (), int(gap), age_s=self.now_s - measured_s)
            self.gate.hear(block, len(self.heard) * TICK)
            self.heard.append((measured_s, cms_out, gap))
            self.in_ring.append((len(self.heard) * TICK, measured_s))

    def decode(self, end, measured_s):
        if self.random.random() < 0.07:
            self.active = self.random.choice([None, "left", "right"])
        if self.random.random() < 0.02:
            self.cue = self.random.choice(["left", "right"])
        request = Request(self.active, Span(end - WINDOW, end), end)
        status = "artifact" if self.has("artifact") else "ok"
        seen = self.seen[end] = Seen(request, measured_s, status, self.cue, self.random.random())
        self.latest = seen
        self.control.window(request, status=status, cue=self.cue)
        if self.active and end % 60 == 0:
            self.control.trial(request, status=status, confidence=seen.confidence, cue=self.cue)
            self.asked += 1

    def drive(self):
        self.control.set_available(not self.has("broken") or bool(self.on))
        while call := self.control.next_call():
            self.judge(call)
            self.control.done("unplugged" if self.has("broken") else None)
            if self.has("broken"):
                self.on = None
        if self.on:
            self.assert_it_may_be_on()
            assert self.now_s - self.beat_s < self.settings.heartbeat_s + TICK_S + 1e-6

    def judge(self, call):
        self.calls.append(call.command)
        if call.command == "stop":
            self.on, self.off_s = None, self.now_s
        elif call.command == "heartbeat":
            self.assert_it_may_be_on()
            self.beat_s = self.now_s
        else:
            seen = self.seen[call.request.span.end]
            self.assert_sound(seen, self.settings.max_age_s)
            assert self.paused_s <= seen.measured_s + 1e-6
            assert self.mode == "windows" or seen.confidence >= self.settings.min_confidence
            if call.command == "start":
                assert not self.on and self.now_s - self.off_s >= self.settings.min_off_s
                self.on, self.on_s, self.beat_s = seen.request.name, self.now_s, self.now_s

    def assert_sound(self, seen, max_age_s):
        first, end = (max(edge // TICK, 0) for edge in seen.request.span)
        assert not self.has("paused") and seen.status == "ok"
        assert self.now_s - seen.measured_s <= max_age_s + 1e-6
        assert not any(cms_out for _, cms_out, _ in self.heard[first:])
        assert not any(gap for _, _, gap in self.heard[first + 1 : end])
        assert not self.settings.cued_only or seen.request.name == seen.cue

    def assert_it_may_be_on(self):
        measured_s, cms_out, gap = self.heard[-1]
        assert self.on and self.paused_s < self.on_s and not (cms_out or gap)
        assert self.now_s - measured_s <= self.settings.max_age_s + 1e-6
        assert self.now_s - self.on_s < self.settings.max_on_s
        if self.mode == "windows":
            self.assert_sound(self.latest, self.settings.max_age_s + TICK_S)
            assert self.latest.request.name == self.on


@pytest.mark.parametrize("mode", ["pulse", "trials", "windows"])
def test_through_random_faults_no_command_passes_that_should_not(mode):
    reasons, sent = set(), 0
    for seed in range(20):
        day = Day(seed, mode)
        for _ in range(1200):
            day.tick()
        calls = len(day.calls)
        for _ in range(600):
            day.tick(calm=True)
        assert len(day.calls) > calls, "the gate opens again"
        commands = [row for row in day.rows if row.command != "stop"]
        made = sum(call in ("pulse", "start") for call in day.calls)
        assert sum(row.outcome != "withheld" for row in commands) == made
        assert mode == "windows" or len(commands) == day.asked
        assert all(row.reason for row in day.rows if row.outcome != "sent")
        reasons |= {reason for row in day.rows for reason in row.reason.split("; ")}
        sent += made
    assert sent > 200
    assert reasons >= {"paused", "stale", "CMS out of range", "gap", "artifact", "not cued"}
    assert reasons >= {"amplifier lost", "output failed"}
    assert mode == "pulse" or reasons >= {"longest on-time", "pause between activations"}


def test_an_activation_that_was_stopped_or_withheld_does_not_start_later():
    day = Day(0, "windows")
    day.random.random = lambda: 0.5
    day.active = "left"
    for _ in range(100):
        day.tick()
    assert [row.reason for row in day.rows] == ["", "longest on-time"]
    day.active, day.until_s["paused"] = "right", day.now_s + 0.2
    for _ in range(100):
        day.tick()
    assert [(row.outcome, row.reason) for row in day.rows[2:]] == [("withheld", "paused")]


def test_status_words_of_other_makers_say_nothing_about_cms():
    gate = Gate(0.5, live=True)
    gate.hear(Block(np.zeros((1, 3)), np.array([0, 7, 0x1FFFF], np.int32)), 0)
    assert gate.refusal(Span(0, 3)) is None


def test_a_window_counts_as_moved_if_it_shares_a_sample_with_an_activation():
    movements = Movements()
    actions = [(100, "device", "left"), (200, "device", None), (300, "device", "right")]
    movements.follow(Action(*action).marker() for action in actions)
    spans = [(0, 100), (0, 101), (120, 130), (199, 250), (200, 300), (900, 950)]
    assert [movements.overlap(*span) for span in spans] == [False, True, True, True, False, True]
    movements.follow([Action(400, "part", 7).marker()])  # killed with the device on, and resumed
    assert not movements.overlap(400, 450)
