"""Recordings as arrays that a test can spoil, and what the engine then makes of them."""

import time
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from bci_online.session.decider import Decider
from bci_online.session.trials import make_cutter
from bci_online.storage.session_folder import SessionFolder
from drivers.channels import kind_of
from drivers.files.bdf_writer import BdfWriter
from drivers.files.recording import read_recording
from drivers.source import Block, StreamInfo


@dataclass
class Signal:
    data: np.ndarray
    status: np.ndarray
    channels: tuple
    rate_hz: float
    markers: tuple = ()
    gaps: dict = field(default_factory=dict)

    @classmethod
    def read(cls, path):
        file = read_recording(path)
        data, status = file.read(0, file.n_samples)
        info = file.info
        return cls(data, status, info.channels, info.rate_hz, tuple(file.markers), file.gaps)

    @property
    def info(self):
        kinds = tuple(map(kind_of, self.channels))
        return StreamInfo("signal", self.rate_hz, tuple(self.channels), kinds, True)

    @property
    def cue_samples(self):
        return np.flatnonzero(np.diff(self.status & 0xFF) > 0) + 1

    def but(self, **changes):
        copies = {"data": self.data.copy(), "status": self.status.copy()}
        return replace(self, **copies | changes)

    def until(self, stop):
        return self.but(data=self.data[:, :stop], status=self.status[:stop])

    def set_cue(self, sample, code):
        pulse = self.status[sample : sample + 20]
        pulse[:] = np.where(pulse & 0xFF, pulse & ~0xFF | code, pulse)

    def blocks(self, edges=()):
        edges = sorted({0, *edges, *self.gaps, self.data.shape[1]})
        for start, stop in pairwise(edges):
            markers = tuple(m for m in self.markers if start <= m.sample < stop)
            span = slice(start, stop)
            yield Block(self.data[:, span], self.status[span], markers, self.gaps.get(start, 0))

    def write(self, path):
        with BdfWriter(path, self.info) as writer:
            for block in self.blocks():
                writer.write(block)
        return path


def decide(model, info, blocks, config=None):
    """The engine's stages, without its threads."""
    config = config or model.config
    decider = Decider(model, config, info.rate_hz)
    cutter = make_cutter(info, model.plan, config, model.classes)
    decisions = []
    for block in blocks:
        for trial in cutter.push(block):
            decisions.append(decider.decide(trial))
            decider.learn(trial)
    return decisions


def outcomes(decisions):
    """What must be the same whenever the same signal is decoded."""
    return [(d.onset, d.cue, d.status, d.decoded, d.feedback) for d in decisions]


def stored_outcomes(folder):
    return [row.model_dump(exclude={"latency_ms"}) for row in SessionFolder(folder).trials()]


def wait_for(condition, patience_s=120):
    deadline_s = time.perf_counter() + patience_s
    while not condition():
        assert time.perf_counter() < deadline_s, "waited in vain"
        time.sleep(0.02)


def actiview_settings(signal, port):
    """The `--set` values that read a signal from a mock ActiView, at any speed."""
    source = {"port": port, "rate": signal.rate_hz, "channels": list(signal.channels)}
    source |= {"check_rate": "false", "markers": "false"}
    return [f"source.{key}={value}" for key, value in source.items()]
