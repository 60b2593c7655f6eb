"""Clocks, jitter and the signal's age, with simulated arrival."""

import numpy as np
import pytest

from drivers.amplifier import Chunk
from drivers.live.timing import Timing
from drivers.source_settings import SourceSettings
from tests.drivers.lab_streams import START_S, Played, amplifier, counted, markers


def in_chunks(times_s, size=10):
    return np.repeat(times_s[size - 1 :: size], size)


@pytest.mark.parametrize("jitter_s", [0.002, 0.02, 0.06])
@pytest.mark.parametrize("size", [5, 50])
@pytest.mark.parametrize("each_sample", [True, False])
def test_jitter_alone_is_no_gap(jitter_s, size, each_sample, caplog):
    true_s = counted(120)
    delays_s = np.repeat(np.random.default_rng(size).exponential(jitter_s, 30000 // size), size)
    sent_s = np.maximum.accumulate(in_chunks(true_s, size) + delays_s)
    stamps = sent_s if each_sample else sent_s + true_s - in_chunks(true_s, size)
    played = Played(amplifier(stamps, arrivals=sent_s))
    assert (played.gaps, played.rate_hz, caplog.text) == ({}, 250, "")


def test_stamps_counted_at_twice_the_true_rate_are_found_out_by_their_arrival(caplog):
    eeg = amplifier(counted(15), arrivals=in_chunks(counted(30, 125)))
    played = Played(eeg, markers([1], [START_S + 20]))
    assert "declares 250 Hz but sends 125" in caplog.text
    assert played.markers == [(pytest.approx(2500, abs=10), "1")]


def test_markers_on_another_clock_are_placed_by_their_arrival(caplog):
    times_s = START_S + np.array([3.0, 9.0])
    cues = markers([1, 2], times_s + 300, arrivals=times_s)
    played = Played(amplifier(counted(12), arrivals=in_chunks(counted(12))), cues)
    assert played.markers == [(750, "1"), (2250, "2")] and "different clocks" in caplog.text


def test_stamps_that_leap_while_samples_keep_coming_lose_no_hour():
    stamps = counted(20) + 3600 * (counted(20) >= START_S + 10)
    played = Played(
        amplifier(stamps, arrivals=in_chunks(counted(20))), markers([1], [START_S + 15])
    )
    assert sum(played.gaps.values()) < 250
    assert played.markers == [(pytest.approx(3750, abs=2), "1")]


def ages_s(true_s, arrivals_s, stamps):
    """Return the age that the reader gives each piece, and its true age."""
    timing = Timing("amp", 250, SourceSettings(), stamped=stamps is not None, exact=False)
    found, count = [], 0
    for at in range(0, len(true_s), 10):
        times = None if stamps is None else stamps[at : at + 10]
        now_s = float(arrivals_s[at + 9])
        for piece, lost, measured_s in timing.feed(Chunk(np.empty((0, 10)), None, times), now_s):
            count += piece.data.shape[1]
            assert not lost
            found.append((now_s - measured_s, now_s - true_s[count - 1]))
    return np.array(found).T


@pytest.mark.parametrize("origin_s", [0, 1.79e9, None], ids=["lsl", "unix", "unstamped"])
@pytest.mark.parametrize("catch_up", [1.5, 1000])
def test_a_backlog_is_as_old_as_its_signal(origin_s, catch_up):
    true_s = counted(60)
    backlog_s = START_S + 23 + (true_s - START_S - 10) / catch_up
    arrivals_s = np.where(true_s < START_S + 10, true_s, np.maximum(true_s, backlog_s))
    given, true = ages_s(true_s, arrivals_s, None if origin_s is None else true_s + origin_s)
    assert true.max() > 9 or origin_s is None
    np.testing.assert_allclose(given, true, atol=0.1)


def test_a_slow_crystal_does_not_age_the_signal():
    true_s = START_S + np.arange(150_000) / 250 * 1.0005
    assert ages_s(true_s, true_s, None)[0].max() < 0.01


@pytest.mark.parametrize(("speed", "lost"), [(80, 60 * 250), (1, 2 * 250)])
def test_stamps_count_the_loss_over_a_reconnection_unless_no_such_time_passed(speed, lost):
    timing = Timing("amp", 250, SourceSettings(check_rate=False), stamped=True, exact=False)
    for stamps in counted(10).reshape(-1, 10):
        now_s = START_S + (stamps[-1] - START_S) / speed
        timing.feed(Chunk(np.empty((0, 10)), None, stamps), now_s)
    timing.interrupt()
    (piece,) = timing.feed(Chunk(np.empty((0, 10)), None, stamps + 60.04), now_s + 2.04)
    assert piece.lost == pytest.approx(lost, abs=1)
