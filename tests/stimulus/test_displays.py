"""Displays, without a window."""

import threading

import numpy as np
import pytest

from bci_online import load_config
from bci_online.contracts.display import check
from drivers.errors import InputError
from drivers.parts import registry
from stimulus.displays.bar import Bar
from stimulus.displays.base import Canvas, Display, Frame
from stimulus.displays.canvas import Polygon
from stimulus.displays.guard import GuardedDisplay
from stimulus.displays.hands import Hands
from stimulus.settings import DisplayChoice

SIDES = {"left": "left", "right": "right"}


class Still(Display):
    name = "still"

    def draw(self, frame, canvas):
        canvas.standard()


class Careless(Still):
    def draw(self, frame, canvas):
        canvas.circle(0, 0, frame.levels[frame.cue])


class Endless(Still):
    def draw(self, frame, canvas):
        while True:
            pass


class Quitting(Still):
    def __init__(self, settings):
        raise SystemExit("no licence")


def drawn(part, **levels):
    canvas = Canvas()
    part(part.Settings()).draw(Frame("task", "left", levels, directions=SIDES), canvas)
    return [shape for shape in canvas.shapes if isinstance(shape, Polygon)]


@pytest.mark.parametrize("name", ["cue", "bar", "hands"])
def test_the_built_in_displays_keep_the_contract(name):
    check(registry.find("display", name))


@pytest.mark.parametrize(("part", "fault"), [(Still, "does not change"), (Careless, "KeyError")])
def test_the_contract_names_a_fault(part, fault):
    with pytest.raises(AssertionError, match=fault):
        check(part)


def test_the_bar_grows_to_its_classs_side_and_meets_the_mark_at_the_threshold():
    shapes = drawn(Bar, right=0.0, left=1.0)
    fill, mark = ([s.points for s in shapes if s.color == c] for c in ("#4c9aff", "#3fb96b"))
    assert fill[0][:, 0].max() == pytest.approx(0)
    assert fill[0][:, 0].min() == pytest.approx(mark[0][:, 0].mean())


def test_only_the_hand_with_evidence_closes():
    def fingertips(level):
        points = np.vstack(
            [s.points for s in drawn(Hands, left=level, right=0.0) if s.color[1] > "c"]
        )
        return [points[side * points[:, 0] > 0, 1].max() for side in (-1, 1)]

    left, right = np.transpose([fingertips(level) for level in (0, 0.3, 0.6, 1)])
    assert (np.diff(left) < 0).all() and np.ptp(right) == 0


@pytest.mark.parametrize(
    ("part", "reason"), [(Careless, "KeyError"), (Endless, "over 1 s"), (Quitting, "no licence")]
)
def test_a_display_that_raises_or_hangs_is_named_and_stopped(monkeypatch, part, reason):
    monkeypatch.setattr(DisplayChoice, "part", part)
    warnings, before = [], set(threading.enumerate())
    guard = GuardedDisplay(DisplayChoice(), Canvas, warnings.append)
    while not guard.failed:
        assert guard.draw(Frame("ready", None, {}), 0.01) is None
    assert len(warnings) == 1 and reason in warnings[0]
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_display_brings_its_keys_and_its_need_of_evidence():
    assert not load_config("motor-imagery").slides
    config = load_config("motor-imagery", ["feedback.display=hands", "feedback.skin='#603010'"])
    assert config.accumulates and config.feedback.part_settings.skin == "#603010"
    with pytest.raises(InputError, match="skin"):
        load_config("motor-imagery", ["feedback.display=bar", "feedback.skin='#603010'"])
