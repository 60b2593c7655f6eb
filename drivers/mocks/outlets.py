"""The two ways to publish samples: as ActiView does, and as LSL streams."""

import time
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from itertools import count

import numpy as np

from drivers.lsl.link import backlog_s
from drivers.lsl.streams import load_pylsl
from drivers.mocks.actiview_server import ActiViewServer
from drivers.source import Block, Marker, Source, StreamInfo, blocks_of

_PULSE_S = 0.008
_RETURN_S = 3.0
_LSL_TYPES = {"eeg": "EEG", "exg": "EXG", "other": "MISC"}


def marker_codes(source: Source) -> dict[str, int]:
    """Read a recording to its end, and choose a trigger code for each marker text.

    A number is its own code, unless Status has that code already and so tells of the same
    events. Other texts get the lowest free codes in alphabetical order.
    """
    texts: set[str] = set()
    on_status: set[int] = set()
    for block in blocks_of(source):
        texts.update(marker.text for marker in block.markers)
        if block.status is not None:
            on_status.update(np.unique(block.status & 0xFF).tolist())
    numbers = {
        text: int(text)
        for text in sorted(texts)
        if text.isdecimal() and len(text) <= 5 and 0 < int(text) <= 0xFFFF
    }
    # A client may look at the low byte alone.
    taken = on_status | {number & 0xFF for number in numbers.values()}
    free = (code for code in count(1) if code not in taken)
    codes = {text: number for text, number in numbers.items() if number not in on_status}
    return codes | dict(zip(sorted(texts - numbers.keys()), free, strict=False))


class ActiViewOutlet:
    """Always sends Status, on which the markers in `codes` become pulses."""

    top_speed = np.inf  # TCP waits for the client

    def __init__(self, server: ActiViewServer, rate_hz: float, codes: Mapping[str, int]) -> None:
        self._server = server
        self._codes = codes
        self._pulse_samples = max(2, round(_PULSE_S * rate_hz))
        self._pulses: deque[tuple[int, int]] = deque()  # first sample, code
        self._sent = self._free_from = 0

    def wait_for_consumer(self, timeout_s: float) -> bool:
        return self._server.wait_for_client(timeout_s)

    def push(self, block: Block) -> None:
        if block.lost_before:
            # The format cannot mark a gap, but a client takes a broken connection for one.
            self._server.drop_clients()
            self._server.wait_for_client(_RETURN_S)
        for marker in sorted(block.markers):
            if marker.text in self._codes:
                # Pulses that would touch are sent one after the other.
                start = max(marker.sample, self._sent, self._free_from)
                self._pulses.append((start, self._codes[marker.text]))
                self._free_from = start + 2 * self._pulse_samples
        n_samples = block.data.shape[1]
        status = np.zeros(n_samples, np.int32) if block.status is None else block.status.copy()
        for start, code in self._pulses:
            offset = start - self._sent
            pulse = status[max(offset, 0) : offset + self._pulse_samples]
            pulse[pulse & 0xFF == 0] |= code  # the recording's own triggers come first
        self._sent += n_samples
        while self._pulses and self._pulses[0][0] + self._pulse_samples <= self._sent:
            self._pulses.popleft()
        self._server.send(block.data, status)

    def linger(self) -> None:
        """TCP delivers what was sent, even after the close."""

    def close(self) -> None:
        self._server.close()


class LslOutlet:
    """An EEG stream `name` with Status as its last channel, and a stream `name`-markers.

    Stamps follow the sample count at any speed, so markers and gaps keep their exact places.
    """

    def __init__(self, info: StreamInfo, name: str) -> None:
        self._pylsl = pylsl = load_pylsl()
        self._rate_hz = info.rate_hz
        self.marker_name = f"{name}-markers"
        labels = [*info.channels, *["Status"] * info.has_status]
        # LSL never waits for a consumer, so stay below what one can take.
        self.top_speed = max(1.0, min(50_000, 4e6 / len(labels)) / info.rate_hz)
        eeg = pylsl.StreamInfo(
            name, "EEG", len(labels), info.rate_hz, "float32", f"bci-online-{name}"
        )
        if info.simulated:
            eeg.desc().append_child_value("simulated", "true")
        eeg.set_channel_labels(labels)
        eeg.set_channel_types(
            [_LSL_TYPES[kind] for kind in info.kinds] + ["STIM"] * info.has_status
        )
        units = ["none" if kind == "other" else "microvolts" for kind in info.kinds]
        eeg.set_channel_units(units + ["none"] * info.has_status)
        self._markers = pylsl.StreamOutlet(
            pylsl.StreamInfo(
                self.marker_name, "Markers", 1, 0, "string", f"bci-online-{self.marker_name}"
            )
        )
        self._eeg = pylsl.StreamOutlet(eeg, max_buffered=backlog_s(len(labels), info.rate_hz))
        self._started_s: float | None = None
        self._sent = 0
        self._gaps = [(0, 0)]  # first sample after a gap, all samples lost before it
        self._pending: list[Marker] = []

    def wait_for_consumer(self, timeout_s: float) -> bool:
        if not self._eeg.wait_for_consumers(timeout_s):
            return False
        self._markers.wait_for_consumers(2.0)  # a client may join the two streams in any order
        return True

    def push(self, block: Block) -> None:
        if block.lost_before:
            self._gaps.append((self._sent, self._gaps[-1][1] + block.lost_before))
        self._sent += block.data.shape[1]
        # A marker ahead of its samples has no time yet: a gap may come first.
        markers = [*self._pending, *block.markers]
        self._pending = [marker for marker in markers if marker.sample >= self._sent]
        for marker in markers:
            if marker.sample < self._sent:
                self._markers.push_sample([marker.text], self._stamp(marker.sample))
        values = block.data
        if block.status is not None:
            values = np.vstack([values, block.status.astype(np.float32)])
        self._eeg.push_chunk(values.T, self._stamp(self._sent - 1))

    def linger(self) -> None:
        # A consumer loses its backlog when the outlet closes, and a fast stream leaves a long one.
        ahead_s = self._stamp(self._sent) - self._pylsl.local_clock()
        deadline_s = time.perf_counter() + 1.0 + np.clip(ahead_s / 30, 0, 9)
        while (eeg := self._eeg) and eeg.have_consumers() and time.perf_counter() < deadline_s:
            time.sleep(0.05)

    def close(self) -> None:
        self._eeg = self._markers = None  # pylsl closes an outlet when it is dropped

    def _stamp(self, sample: int) -> float:
        if self._started_s is None:
            self._started_s = self._pylsl.local_clock() - self._sent / self._rate_hz
        _, lost = self._gaps[max(bisect_right(self._gaps, (sample, np.inf)) - 1, 0)]
        return self._started_s + (sample + lost) / self._rate_hz
