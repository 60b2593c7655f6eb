import socket
import time
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest

from drivers.amplifier import Chunk
from drivers.lsl.streams import ClockOffset
from drivers.reader.gaps import GapFinder
from drivers.reader.sample_clock import SampleClock

RATE_HZ = 1000


def gaps_in(times, *, stamped, size=10, arrivals=None):
    """{sample: lost before it}, having checked that every sample came out once and in order."""
    finder = GapFinder(RATE_HZ, stamped=stamped)
    arrivals = np.maximum.accumulate(times) if arrivals is None else arrivals
    ramp = np.arange(len(times), dtype=np.float32)[None]
    pieces = []
    for start in range(0, len(times), size):
        span = slice(start, start + size)
        chunk = Chunk(ramp[:, span], None, times[span] if stamped else float(times[span][-1]))
        pieces += finder.feed(chunk, arrivals[span][-1])
    pieces += finder.feed(None, arrivals[-1] + 1)
    np.testing.assert_array_equal(np.hstack([chunk.data for chunk, _ in pieces]), ramp)
    return {int(chunk.data[0, 0]): lost for chunk, lost in pieces if lost}


def even(seconds=10):
    return 500 + np.arange(seconds * RATE_HZ) / RATE_HZ


def jittered(times, late_s):
    return times + np.repeat(np.random.default_rng(0).uniform(0, late_s, len(times) // 10), 10)


@pytest.mark.parametrize("size", [1, 10, 256])
def test_exact_stamps_show_each_gap_to_the_sample(size):
    times = even()
    times[4003:] += 1 / RATE_HZ
    times[4100:] += 2.5
    assert gaps_in(times, stamped=True, size=size) == {4003: 1, 4100: 2500}


@pytest.mark.parametrize("stamped", [True, False])
def test_a_gap_is_found_through_jitter(stamped):
    times = jittered(even(), 0.008)
    times[5000:] += 2
    assert gaps_in(times, stamped=stamped) == {5000: pytest.approx(2000, abs=20)}


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("catch_up", [1.5, 1000])
def test_a_stall_with_a_backlog_is_no_gap(stamped, catch_up):
    times = jittered(even(20), 0.003)
    backlog = times[3000] + 3 + np.arange(17000) / RATE_HZ / catch_up
    times[3000:] = np.maximum(times[3000:], backlog)
    assert gaps_in(times, stamped=stamped) == {}


@pytest.mark.parametrize("stamped", [True, False])
def test_bursts_faster_than_real_time_are_no_gap(stamped):
    sample = np.arange(30000)
    assert gaps_in(500 + sample / 50_000 + 2 * (sample // 5000), stamped=stamped) == {}


def test_stamps_that_step_back_or_glitch_forward_are_no_gap():
    times = even()
    times[3000:3500] -= 0.4
    times[7000:7010] += 5
    assert gaps_in(times, stamped=True, arrivals=even()) == {}


@pytest.mark.parametrize("stamped", [True, False])
def test_markers_stay_within_a_sample_for_an_hour_at_a_slightly_wrong_rate(stamped):
    true_hz, size = 1000.012, 25
    rng = np.random.default_rng(0)
    ends = np.arange(size - 1, 3600 * RATE_HZ, size)
    if stamped:
        error_s = rng.normal(0, 0.001, len(ends)) - 0.3 * (rng.random(len(ends)) < 0.01)
    else:
        error_s = rng.exponential(0.003, len(ends))
    clock = SampleClock(RATE_HZ, stamped=stamped)
    markers = list(range(3_590_001, 5000, -17_001))
    errors = []
    for time_s in (ends / true_hz + error_s).tolist():
        clock.advance(size, time_s, after_gap=False)
        if markers and clock.has_reached(markers[-1] / true_hz):
            errors.append(clock.sample_at(markers[-1] / true_hz) - markers.pop())
    assert not markers
    assert np.abs(errors).max() <= 1


def test_markers_keep_their_side_of_a_gap_and_those_inside_it_follow_it():
    clock = SampleClock(100, stamped=True)
    clock.advance(100, 10.99, after_gap=False)
    clock.advance(100, 13.99, after_gap=True)
    times_s = [9, 10.5, 10.99, 11.2, 13.0, 13.5]
    assert [clock.sample_at(time_s) for time_s in times_s] == [-100, 50, 99, 100, 100, 150]


def test_markers_follow_a_clock_that_was_set_back():
    clock = SampleClock(100, stamped=True)
    for chunk in range(1, 401):
        clock.advance(10, (10 * chunk - 1) / 100 - 20 * (chunk > 300), after_gap=False)
    assert clock.sample_at(19.0) == 3900


def test_another_computers_clock_is_corrected_and_noise_on_this_one_is_not():
    def offset_s(correction_s, host):
        return ClockOffset(SimpleNamespace(time_correction=lambda _: correction_s), host)()

    here_s = offset_s(0.0, socket.gethostname())
    assert pylsl.local_clock() + here_s == pytest.approx(time.perf_counter(), abs=0.5)
    assert offset_s(0.0003, socket.gethostname()) == here_s
    assert offset_s(-1234.5, "stimulus-pc") == pytest.approx(here_s - 1234.5)
