"""Send codes out through the trigger ports, and find them again on the Status channel."""

import random
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from bci_online.config.schema import Config
from bci_online.preflight.amplifier import connect, first_block
from bci_online.preflight.findings import Finding
from bci_online.preflight.ports import refuse_shared_port
from bci_online.streaming.events import TriggerDetector
from drivers.errors import InputError, RunError
from drivers.outputs.triggers import open_triggers
from drivers.source import Block, Source

# Each line alone finds a broken wire; twice running, a box that does not end its pulse.
CODES = [1 << line for line in range(8) for _ in range(2)] * 2

_SPACING_S = 0.08
_DITHER_S = 0.016  # or every code would leave at the same point of an amplifier's block
_LAST_CODE_S = 2.0
_WARN_DELAY_MS = 100.0
_WARN_JITTER_MS = 4.0


class Sent(NamedTuple):
    code: int
    time_s: float


class Seen(NamedTuple):
    code: int
    time_s: float  # when it was read here
    onset_s: float  # where it lies in the signal


class _StatusReader:
    def __init__(self, source: Source, mask: int | None) -> None:
        self.seen: list[Seen] = []
        self.level = 0
        self._source, self._detector = source, TriggerDetector(mask)
        self._position = 0
        self._take(first_block(source))

    def read_for(self, seconds: float) -> None:
        end_s = time.perf_counter() + seconds
        while (left_s := end_s - time.perf_counter()) > 0:
            if block := self._source.read(left_s):
                self._take(block)

    def _take(self, block: Block) -> None:
        now_s, rate_hz = time.perf_counter(), self._source.info.rate_hz
        assert block.status is not None
        self._position += block.lost_before
        found = self._detector.push(block.status, self._position)
        self.seen += [Seen(code, now_s, sample / rate_hz) for sample, code in found]
        self._position += len(block.status)
        self.level = int(block.status[-1]) & 0xFF


def check_trigger_loop(config: Config) -> Iterator[Finding]:
    if not config.triggers.has_hardware:
        raise InputError("There is no port to test. Set triggers.serial or triggers.parallel.")
    refuse_shared_port(config)
    spacing_s = _SPACING_S + 2 * config.triggers.pulse_ms / 1000
    sent = []
    # The port first: it may take seconds to settle, and ActiView does not wait unread.
    with closing(open_triggers(config.triggers)) as port, closing(connect(config.source)) as source:
        if not source.info.has_status:
            raise InputError(
                f"{source.info.name} has no Status channel for the codes to return on. In "
                "ActiView's TCP tab add Trigger/Status, and set source.status = true."
            )
        reader = _StatusReader(source, config.events.mask)
        for code in CODES:
            reader.read_for(spacing_s + random.uniform(0, _DITHER_S))
            sent.append(Sent(code, time.perf_counter()))
            port.send(code)
        end_s = time.perf_counter() + spacing_s + _LAST_CODE_S
        while (len(reader.seen) < len(sent) or reader.level) and time.perf_counter() < end_s:
            reader.read_for(_SPACING_S)
        if port.error:
            raise RunError(port.error)
    yield from judge_loop(sent, reader.seen, reader.level, source.info.rate_hz)


def judge_loop(
    sent: Sequence[Sent], seen: Sequence[Seen], final_level: int, rate_hz: float
) -> Iterator[Finding]:
    """`final_level` is the state of inputs 1-8 after the last pulse should have ended."""
    codes, returned = [each.code for each in sent], [each.code for each in seen]
    if returned != codes:
        yield Finding("fail", _diagnose(codes, returned, final_level))
        return
    sent_s = np.array([each.time_s for each in sent])
    delays_ms = 1e3 * (np.array([each.time_s for each in seen]) - sent_s)
    # The amplifier's clock has its own origin and pace; what a line leaves is jitter.
    onsets_s, since_s = np.array([each.onset_s for each in seen]), sent_s - sent_s[0]
    jitter_ms = 1e3 * np.std(onsets_s - np.polyval(np.polyfit(since_s, onsets_s, 1), since_s))
    delay_ms = np.median(delays_ms)
    yield Finding(
        "ok",
        f"All {len(codes)} codes returned. Delay {delay_ms:.1f} ms (at most "
        f"{delays_ms.max():.1f}), jitter {jitter_ms:.1f} ms",
    )
    if delay_ms > _WARN_DELAY_MS:
        yield Finding(
            "warn", "Feedback will be this late too. Use a wired network and smaller blocks."
        )
    if jitter_ms > max(_WARN_JITTER_MS, 1e3 / rate_hz):
        yield Finding(
            "warn",
            "This much jitter blurs evoked responses. Close other programs, and plug the trigger "
            "box into the computer, not into a hub.",
        )


def _diagnose(codes: list[int], returned: list[int], final_level: int) -> str:
    if not returned:
        return (
            f"None of {len(codes)} codes reached Status. Check the cable to the amplifier's "
            "trigger input, and that triggers.device names your box."
        )
    if final_level == codes[-1] and not set(returned) - set(codes):
        return (
            "The lines stay high after a code, so a repeated code is lost. Set triggers.device "
            "to your box, or triggers.self_resetting = false."
        )
    if final_level:
        return (
            f"These trigger inputs are high at rest: {_inputs(final_level)}. An unwired input "
            "reads high, so check the cable."
        )
    if strangers := sorted(set(returned) - set(codes)):
        return (
            f"Codes arrived that were not sent: {', '.join(map(str, strangers[:8]))}. Check "
            "triggers.device and triggers.baud, and stop whatever else sends triggers."
        )
    if dead := sum(set(codes) - set(returned)):
        return (
            f"These trigger inputs never rose: {_inputs(dead)}. Check their wires in the cable, "
            "and events.mask."
        )
    if lost := (Counter(codes) - Counter(returned)).total():
        return (
            f"{lost} of {len(codes)} codes were lost. Raise triggers.pulse_ms, and "
            "triggers.settle_s if the box restarts when its port opens."
        )
    return (
        "The codes arrived doubled or out of order. Check for crossed or loose wires, and that "
        "only one port is wired to the amplifier."
    )


def _inputs(bits: int) -> str:
    return ", ".join(str(line + 1) for line in range(8) if bits >> line & 1)
