import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.streaming.ring import RingBuffer
from drivers.source import Block, Marker, StreamInfo

INFO = StreamInfo("ramp", 100, ("a", "b"), ("eeg", "eeg"), True)


def ramp(start, length, **more):
    """Every value is its own sample index."""
    indices = np.arange(start, start + length)
    return Block(np.stack([indices, -indices]).astype(np.float32), indices.astype(np.int32), **more)


steps = st.lists(
    st.tuples(st.integers(1, 70), st.integers(0, 3), st.integers(0, 1), st.integers(0, 40)),
    max_size=30,
)


@given(st.integers(2, 50), steps)
def test_every_sample_is_read_at_its_index_or_counted_as_an_overrun(capacity, steps):
    ring = RingBuffer(INFO, capacity=capacity)
    readers = [ring.reader(), ring.reader()]
    chunks, lost_at = [[], []], {}
    for length, lost, who, at_most in steps:
        lost_at[ring.head] = lost
        ring.write(ramp(ring.head, length, lost_before=lost, markers=(Marker(ring.head, "m"),)))
        if at_most:
            chunks[who].append(readers[who].read(0, at_most=at_most))
    for reader, read in zip(readers, chunks, strict=True):
        while chunk := reader.read(0):
            read.append(chunk)
        position = 0
        for chunk in read:
            assert chunk.start == position + chunk.overrun
            position = chunk.start + len(chunk.status)
            np.testing.assert_array_equal(chunk.status, np.arange(chunk.start, position))
            np.testing.assert_array_equal(chunk.data, [chunk.status, -chunk.status])
            assert not any(lost_at.get(index) for index in range(chunk.start + 1, position))
        assert sum(len(chunk.status) for chunk in read) + reader.overruns == ring.head
        assert sum(chunk.lost_before for chunk in read) == sum(lost_at.values())
        assert [marker.sample for chunk in read for marker in chunk.markers] == list(lost_at)


def test_the_writer_waits_for_a_lossless_reader_and_for_no_other():
    ring = RingBuffer(INFO, capacity=16)
    lossless, idle = ring.reader(lossless=True), ring.reader()
    threading.Thread(target=lambda: (ring.write(ramp(0, 1000)), ring.close()), daemon=True).start()
    read = []
    with pytest.raises(EOFError):
        while True:
            read += lossless.read(30, at_most=7).status.tolist()
    assert read == list(range(1000))
    assert idle.read(0).overrun == 1000 - 16


def test_the_writer_is_told_how_long_its_most_urgent_reader_can_wait():
    ring = RingBuffer(StreamInfo("one", 100, ("C3",), ("eeg",), False), capacity=16)
    _, urgent = ring.reader(), ring.reader()
    assert ring.spare_samples() == np.inf
    urgent.due = 10
    ring.write(Block(np.zeros((1, 4), np.float32)))
    assert ring.spare_samples() == 6
    urgent.close()
    assert ring.spare_samples() == np.inf
