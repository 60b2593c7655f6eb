import math

import pytest

from stimulus.pacing import Pacer


class SimulatedScreen:
    def __init__(self, refresh_hz, drawing_s):
        self.refresh_hz, self.drawing_s = refresh_hz, drawing_s
        self.time, self.flips = 0.0, 0
        self.pacer = Pacer(self.flip, lambda: self.time, self.sleep)

    def sleep(self, seconds):
        self.time += seconds

    def flip(self):
        self.flips += 1
        self.time += self.drawing_s
        if self.refresh_hz:
            self.time = math.ceil(self.time * self.refresh_hz) / self.refresh_hz

    def phase(self, seconds, stall_s=0.0):
        start, _ = self.pacer.flip()
        self.sleep(stall_s)
        self.pacer.hold(start + seconds, lambda: False)
        end, dropped = self.pacer.flip()
        return end - start, dropped


@pytest.mark.parametrize("refresh_hz", [60, 144])
@pytest.mark.parametrize("seconds", [0.5, 1.26, 2.507])
def test_with_vertical_sync_a_phase_ends_on_the_nearest_frame(refresh_hz, seconds):
    screen = SimulatedScreen(refresh_hz, 0.002)
    assert screen.pacer.refresh_hz == pytest.approx(refresh_hz)
    assert screen.phase(seconds) == (pytest.approx(round(seconds * refresh_hz) / refresh_hz), 0)


@pytest.mark.parametrize("drawing_s", [0.0002, 1 / 60, 0.05])
def test_without_it_phases_keep_their_lengths_and_flips_are_few(drawing_s):
    screen = SimulatedScreen(None, drawing_s)
    before = screen.flips
    assert screen.pacer.refresh_hz is None
    assert screen.phase(4.0) == (pytest.approx(4.0, abs=0.001), 0)
    assert screen.flips - before < 8


def test_missed_frames_are_counted():
    assert SimulatedScreen(60, 0.002).phase(1.0, stall_s=3 / 60)[1] == 3
    assert SimulatedScreen(None, 0.002).phase(1.0, stall_s=1 + 3 / 60)[1] == 3


def test_waiting_for_an_answer_is_not_counted_as_dropped_frames():
    screen = SimulatedScreen(None, 0.002)
    screen.pacer.hold(screen.time + 0.05, lambda: False)
    screen.pacer.hold(math.inf, lambda: screen.time > 10)
    assert screen.pacer.flip()[1] == 0


@pytest.mark.parametrize("refresh_hz", [60, 144])
def test_an_animation_draws_every_frame_as_late_as_is_safe(refresh_hz):
    screen, leads = SimulatedScreen(refresh_hz, 0.002), []

    def frame():
        leads.append(-screen.time + screen.pacer.repaint())

    start, _ = screen.pacer.flip()
    screen.pacer.animate(start + 1, lambda: False, frame)
    end, dropped = screen.pacer.flip()
    assert (end - start, dropped, len(leads)) == (pytest.approx(1), 0, refresh_hz - 1)
    # So news waits a frame and a half at most.
    assert max(leads) == pytest.approx(0.5 / refresh_hz)


def test_an_animation_that_is_slow_to_draw_starts_earlier():
    screen = SimulatedScreen(60, 0.002)
    screen.drawing_s = 0.011
    screen.pacer.animate(screen.time + 5, lambda: False, screen.pacer.repaint)
    assert screen.pacer.flip()[1] == 1
