"""Play any Source into a mock outlet."""

import math
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import Protocol

from drivers.source import Block, Marker, Source, blocks_of


class Outlet(Protocol):
    top_speed: float  # times real time, beyond which a consumer could lose samples

    def wait_for_consumer(self, timeout_s: float) -> bool: ...

    def push(self, block: Block) -> None:
        """Markers count the samples pushed so far."""

    def linger(self) -> None:
        """Give consumers time to take the last samples."""

    def close(self) -> None: ...


def publish(sources: Iterable[Source], outlet: Outlet, *, speed: float | None = 1.0) -> int:
    """Wait for a consumer, play the sources end to end, and return the number of samples sent.

    `speed` is a multiple of real time; None is as fast as the outlet allows. Each source is
    closed when it ends. The outlet is left open.
    """
    while not outlet.wait_for_consumer(0.2):  # short waits let Ctrl-C through
        pass
    speed = min(speed or math.inf, outlet.top_speed)
    due_s = time.perf_counter()
    sent = 0
    for source in sources:
        first = sent
        with closing(source):
            for block in blocks_of(source):
                n_samples = block.data.shape[1]
                due_s += (block.lost_before + n_samples) / source.info.rate_hz / speed
                if (early_s := due_s - time.perf_counter()) > 0:
                    time.sleep(early_s)
                markers = tuple(Marker(first + sample, text) for sample, text in block.markers)
                outlet.push(replace(block, markers=markers))
                sent += n_samples
    outlet.linger()
    return sent
