"""The senders and the receiver with which the live sources are tested."""

import threading
import time
from contextlib import contextmanager

import numpy as np
import pylsl

PATIENCE_S = 40


class Reader:
    """Gathers what a source delivers."""

    def __init__(self, source):
        self.source, self.blocks, self.markers, self.gaps, self.count = source, [], [], {}, 0

    def until(self, condition):
        deadline_s = time.perf_counter() + PATIENCE_S
        while not condition():
            assert time.perf_counter() < deadline_s, f"stuck at {self.count}, {self.markers}"
            if (block := self.source.read(0.02)) is not None:
                self.blocks.append(block)
                self.markers += block.markers
                if block.lost_before:
                    self.gaps[self.count] = block.lost_before
                self.count += block.data.shape[1]
        return self

    def take(self, n_samples, n_markers=0):
        return self.until(lambda: self.count >= n_samples and len(self.markers) >= n_markers)

    @property
    def data(self):
        return np.hstack([block.data for block in self.blocks])

    @property
    def status(self):
        return np.hstack([block.status for block in self.blocks])


class Scripted:
    def __init__(self, info, blocks):
        self.info, self._blocks = info, list(blocks)

    def read(self, timeout_s):
        if not self._blocks:
            raise EOFError
        return self._blocks.pop(0)

    def close(self):
        pass


def in_background(function, *args, **keywords):
    thread = threading.Thread(target=function, args=args, kwargs=keywords, daemon=True)
    thread.start()
    return thread


def eeg(n_channels, n_samples):
    rng = np.random.default_rng(n_channels)
    counts = rng.integers(-600_000, 600_000, (n_channels, 1))
    return ((counts + rng.integers(-900, 900, (n_channels, n_samples))) / 32).astype(np.float32)


def idle(n_samples):
    return np.full(n_samples, 0x980000, np.int32)


def outlet(name, n_channels=3, rate_hz=250, *, labels=None, units=None, kind="EEG", form="float32"):
    info = pylsl.StreamInfo(name, kind, n_channels, rate_hz, form, f"id-{name}")
    if labels:
        info.set_channel_labels(labels)
    if units:
        info.set_channel_units(units)
    return pylsl.StreamOutlet(info)


def marker_outlet(name, kind="Markers", form="string"):
    return outlet(name, 1, 0, kind=kind, form=form)


@contextmanager
def sending(send, every_s=0.03):
    done = threading.Event()

    def repeat():
        while not done.wait(every_s):
            send()

    thread = in_background(repeat)
    try:
        yield
    finally:
        done.set()
        thread.join()
