"""What a session relies on in a source."""

import time
from typing import Any

import numpy as np

from drivers.amplifier import Amplifier, Chunk, Found, chunk_problem
from drivers.source import StreamInfo

_WAIT_S = 0.05
_SLACK_S = 1.0  # how much longer than asked a call may take on a busy computer
_SIGNAL_S, _PATIENCE_S = 0.5, 20.0


def check(part_class: type[Amplifier], **settings: Any) -> None:
    """Connect twice with these settings, as a session does after a break, and read a moment.

    The amplifier must be on.
    """
    assert issubclass(part_class, Amplifier), "Derive the class from Amplifier."
    assert part_class.receive is not Amplifier.receive, "Write `receive`."
    keys = part_class.Settings(**settings)
    first, second = (_use(part_class(keys)) for _ in range(2))
    assert first == second, f"A second connection must have the same `info`, but has {second}."
    for found in part_class.discover(keys):
        assert isinstance(found, Found), "`discover` must give a list of Found."
        part_class.Settings(**settings | {k: v for k, v in found.keys.items() if k != "kind"})


def _use(source: Amplifier) -> StreamInfo:
    try:
        info = getattr(source, "info", None)
        assert isinstance(info, StreamInfo), "`__init__` must set self.info to a StreamInfo."
        assert len(info.kinds) == len(info.channels), "`info` needs a kind for each channel."
        assert len(set(info.channels)) == len(info.channels), "Each label must be unique."
        source.expect({"1": "left", "2": "right"})
        source.hear("a marker that means nothing")
        _read(source, info)
    finally:
        source.close()
    return info


def _read(source: Amplifier, info: StreamInfo) -> None:
    chunks: list[tuple[Chunk, np.ndarray]] = []
    deadline_s, count = time.perf_counter() + _PATIENCE_S, 0
    while count < _SIGNAL_S * info.rate_hz:
        called_s = time.perf_counter()
        assert called_s < deadline_s, f"Only {count} samples came in {_PATIENCE_S:g} s."
        chunk = source.receive(_WAIT_S)
        took_s = time.perf_counter() - called_s
        assert took_s < _WAIT_S + _SLACK_S, f"`receive({_WAIT_S})` took {took_s:.1f} s."
        if chunk is not None:
            assert not (problem := chunk_problem(chunk, source)), f"`receive` {problem}."
            chunks.append((chunk, chunk.data.copy()))
            count += chunk.data.shape[1]
    for chunk, copy in chunks:
        is_kept = np.array_equal(chunk.data, copy, equal_nan=True)
        assert is_kept, "A later call changed an earlier chunk. Return a copy of your buffer."
    eeg = np.hstack([copy for _, copy in chunks])[np.array(info.kinds) == "eeg"]
    peak = np.abs(np.nan_to_num(eeg)).max(initial=0)
    assert not 0 < peak < 0.5, f"The EEG peaks at {peak:.2g}. Give microvolts, not volts."
