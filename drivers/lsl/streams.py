"""Load liblsl, see which streams are in view, and relate their clocks to ours."""

import socket
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import Any

from drivers.errors import InputError
from drivers.lsl.quiet import quieten
from drivers.reader.description import Channel, Description

# liblsl asks known peers half a second after its broadcast; a shorter look misses their streams.
DISCOVERY_S = 0.7
FORGET_AFTER_S = 3.0
ANSWER_S = 3.0  # how long a stream that is in view may take to answer

_REFRESH_S = 2.0
_FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")


def load_pylsl() -> ModuleType:
    is_first = "pylsl" not in sys.modules  # else the user's script may have set it up
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(
            f"LSL needs pylsl and its library liblsl, which did not load ({reason}). Run: "
            "pip install --upgrade pylsl. If there is no wheel for this computer, install liblsl "
            "(conda install -c conda-forge liblsl) and set PYLSL_LIB to its path."
        ) from error
    if is_first:
        quieten(pylsl)
    return pylsl


def describe(stream: Any) -> Description:
    """Read pylsl's stream info. Only that which an inlet gives has the channels."""
    channels: list[Channel] = []
    node = stream.desc().child("channels").child("channel")
    while not node.empty() and len(channels) < stream.channel_count():
        channels.append(Channel.declared(partial(_readable, node.child_value)))
        node = node.next_sibling("channel")
    return Description(
        _readable(stream.name),
        _readable(stream.type),
        _readable(stream.source_id),
        _readable(stream.hostname),
        stream.channel_count(),
        stream.nominal_srate(),
        _FORMATS[stream.channel_format()],
        tuple(channels),
        _readable(stream.desc().child_value, "simulated") == "true",
    )


def _readable(read: Callable[..., str], *arguments: str) -> str:
    try:
        return read(*arguments)
    except UnicodeDecodeError as error:  # an old Windows program's code page
        return error.object.decode("latin-1")


def list_streams(wait_s: float = 1.0) -> list[Description]:
    """The LSL streams that answer within `wait_s`, by name."""
    return sorted(map(describe, load_pylsl().resolve_streams(wait_s)))


class ClockOffset:
    """What to add to an inlet's time stamps to get `time.perf_counter()`."""

    def __init__(self, inlet: Any, host: str) -> None:
        self._inlet = inlet
        self._same_host = host == socket.gethostname()
        self._due_s = self._correction_s = 0.0
        # The first estimate takes over half a second, which only another computer is worth.
        if not self._same_host:
            self._correction_s = inlet.time_correction(ANSWER_S)
        self()

    def __call__(self) -> float:
        if (now_s := time.perf_counter()) >= self._due_s:
            self._due_s = now_s + _REFRESH_S
            try:
                estimate_s = self._inlet.time_correction(0.0)
            except RuntimeError:  # no estimate yet, or the stream is gone: the last one stands
                estimate_s = self._correction_s
            # One computer has one clock, and a small estimate is only noise.
            self._correction_s = 0.0 if self._same_host and abs(estimate_s) < 0.02 else estimate_s
        return self._correction_s + _lsl_to_counter_s()


@cache
def _lsl_to_counter_s() -> float:
    local_clock = load_pylsl().local_clock
    # A pause between the two readings can only raise their difference.
    return min(-local_clock() + time.perf_counter() for _ in range(20))
