import pytest

from stimulus.controls import AbortedError, Controls
from stimulus.monitors import Rect, ordered


@pytest.fixture
def reports():
    return []


@pytest.fixture
def controls(reports):
    controls = Controls(reports.append)
    controls.command("begin")
    return controls


@pytest.mark.parametrize("answer", ["y", "escape"])
def test_escape_pauses_at_once_and_ends_only_on_an_answer(controls, reports, answer):
    controls.key("escape", 10.0)
    assert controls.break_off and [report.kind for report in reports] == ["pausing"]
    for key in ("escape", "return", "a"):
        controls.key(key, 10.1)
    with pytest.raises(AbortedError):
        controls.key(answer, 11.0)


def test_space_declines_to_end(controls):
    controls.key("escape", 0.0)
    controls.key("space", 1.0)
    controls.key("y", 2.0)
    assert not controls.pause_wanted and controls.resumed_by == "space"


def test_no_key_ends_a_pause_until_the_signal_is_back(controls):
    controls.command("pause signal")
    controls.paused = True
    for key in ("space", "escape", "space"):
        controls.key(key, 0.0)
    assert controls.break_off and controls.pause_wanted
    controls.command("pause operator")
    controls.key("space", 0.0)
    assert not controls.pause_wanted


def test_space_at_the_instructions_means_ready_and_not_pause(controls, reports):
    controls.awaits_ready = True
    controls.key("space", 0.0)
    assert not (controls.awaits_ready or controls.pause_wanted or reports)


def test_screens_have_the_same_numbers_however_a_toolkit_lists_or_scales_them():
    pyglet = [Rect(1920, 0, 1280, 1024), Rect(-2560, 0, 2560, 1440), Rect(0, 0, 1920, 1080)]
    qt = [Rect(0, 0, 1280, 720), Rect(1920, 0, 1280, 1024), Rect(-2560, 0, 1280, 720)]
    assert [r.x for r in ordered(pyglet)] == [r.x for r in ordered(qt)] == [0, -2560, 1920]
