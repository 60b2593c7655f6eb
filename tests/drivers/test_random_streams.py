"""Streams with random clocks, jitter, bursts, losses, restarts, rates and forms of marker."""

import json

import numpy as np
import pytest

from bci_online.streaming.event_settings import EventSettings
from drivers.errors import InputError
from drivers.files.recording import read_recording
from drivers.source_settings import SourceSettings
from tests.drivers.lab_streams import START_S, Played, amplifier, counted, markers, write_xdf

SECONDS = 40
SEEDS = range(40)
CLOCKS = {"lsl": 0.0, "unix": 1.79e9, "zero": -START_S, "minutes": 400.0}


def draw_markers(rng, codes, times_s):
    """Return the stream, the `[events]` and the `[source]` keys for one form of marker."""
    form = rng.choice(["text", "int", "float", "rated", "json", "pattern", "columns", "line"])
    numbered = list(enumerate(codes, start=1))
    if form == "json":
        rows = [json.dumps({"trial": trial, "cue": code}) for trial, code in numbered]
        return markers(rows, times_s), {"field": "cue"}, {}
    if form == "pattern":
        rows = [f"trial,{trial},{'left' if code == 1 else 'right'}" for trial, code in numbered]
        classes = {"left": "trial,*,left", "right": "trial,*,right"}
        return markers(rows, times_s), {"classes": classes}, {}
    if form == "columns":
        return markers([list(each) for each in numbered], times_s), {}, {"marker_channel": 2}
    if form == "line":
        stamps, level = counted(SECONDS, 200), np.zeros(SECONDS * 200, int)
        for code, start in zip(codes, np.searchsorted(stamps, times_s - 1e-6), strict=True):
            level[start : start + 80] = code
        return markers(level.tolist(), stamps, rate_hz=rng.choice([0, 200])), {}, {}
    if form == "text":
        return markers([f"{code}.0" for code in codes], times_s, type="Marker"), {}, {}
    more = {"format": "float32"} if form == "float" else {"rate_hz": 100 * (form == "rated")}
    return markers(codes, times_s, **more), {}, {}


class Draw:
    """An amplifier sends packets, of which some are lost and the others come late."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.rate_hz = rate_hz = rng.choice([125, 250, 256, 500, 1000])
        self.stamping = rng.choice(["counted", "each sample", "each chunk"])
        self.clock = rng.choice(["lsl", "lsl", "lsl", *CLOCKS])
        self.unit = rng.choice([1, 1, 1, 1000])
        self.restart = rng.choice(["none", "none", "pause", "anew"])
        self.jitter_s = rng.choice([0.0005, 0.003, 0.012])
        size = round(rng.choice([0.02, 0.05, 0.1]) * rate_hz)
        declared_hz = rate_hz * (2 if rng.random() < 0.15 and self.stamping != "each chunk" else 1)
        true_s = START_S + np.arange(SECONDS * rate_hz // size * size) / rate_hz * (1 + 5e-5)
        packets = true_s.reshape(-1, size)
        # A loss is drawn only where the stamps can show it: well beyond their jitter.
        run = 1 if self.stamping == "counted" else int(np.ceil(20 * self.jitter_s * rate_hz / size))
        kept = np.ones(len(packets), bool)
        step_s = rng.choice([1.6, 5.0, np.inf])
        for at in np.searchsorted(packets[:, 0], START_S + np.arange(5, SECONDS - 4, step_s)):
            kept[at : at + run] = False
        if self.restart != "none":
            kept[(packets[:, 0] > START_S + 20) & (packets[:, 0] < START_S + 23)] = False
        packets = packets[kept]
        sent_s = np.maximum.accumulate(
            packets[:, -1] + rng.exponential(self.jitter_s, len(packets))
        )
        stamps = {
            "counted": packets,
            "each sample": sent_s[:, None] + np.arange(size) * 1e-5,
            "each chunk": sent_s[:, None] + np.arange(1 - size, 1) / declared_hz,
        }[self.stamping].ravel()
        self.true_s, self.lost = packets.ravel(), int((~kept).sum()) * size
        self.codes = rng.integers(1, 3, 11).tolist()
        self.cues_s = START_S + 3 + 3 * np.arange(11) + rng.integers(0, 100, 11) / 200
        self.cues, events, self.keys = draw_markers(rng, self.codes, self.cues_s)
        self.events = EventSettings(**events)
        if self.restart == "anew":
            stamps = stamps - 900 * (self.true_s > START_S + 21)
        stamps = (stamps + CLOCKS[self.clock]) * self.unit
        self.eeg = amplifier(stamps, declared_hz, arrivals=np.repeat(sent_s + 0.001, size))

    def check(self, found, count=None):
        keys = [(sample, self.events.key_of(text)) for sample, text in found]
        cues = [(sample, self.events.cues()[key]) for sample, key in keys if key != "0"]
        names = ["left" if code == 1 else "right" for code in self.codes]
        assert [name for _, name in cues] == names[:count]
        samples = np.array([sample for sample, _ in cues])
        true = np.searchsorted(self.true_s, self.cues_s[:count] - 0.5 / self.rate_hz)
        assert np.abs(samples - true).max() <= max(0.02 * self.rate_hz, 1)
        return samples


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_stream_gives_its_true_cues_live_and_from_a_file(seed, tmp_path, caplog):
    draw = Draw(seed)
    live = Played(draw.eeg, draw.cues, **draw.keys)
    assert live.rate_hz == draw.rate_hz
    live_samples = draw.check(live.markers)
    slack = 0 if draw.stamping == "counted" and draw.restart != "anew" else 0.012 * draw.rate_hz
    assert sum(live.gaps.values()) == pytest.approx(draw.lost, abs=slack * (len(live.gaps) + 2))
    assert draw.lost or not live.gaps

    path = write_xdf(tmp_path / "drawn.xdf", draw.eeg, draw.cues, seconds=SECONDS)
    keys = draw.keys
    if draw.clock != "lsl":
        with pytest.raises(InputError, match=r"different clocks.*source\.clock_offset_s"):
            read_recording(path, SourceSettings(**keys))
        keys = keys | {"clock_offset_s": -CLOCKS[draw.clock]}
    file = read_recording(path, SourceSettings(**keys))
    assert file.info.rate_hz == draw.rate_hz
    if draw.stamping == "counted":
        assert file.gaps.keys() == live.gaps.keys()
    if draw.restart != "anew":
        assert sum(file.gaps.values()) == pytest.approx(draw.lost, abs=slack * (len(live.gaps) + 2))
    count = None
    if draw.restart == "anew":  # only arrival places the later cues, and a file has none
        assert "stamps begin anew" in caplog.text
        count = int((draw.cues_s < START_S + 20).sum())
    samples = draw.check(file.markers, count)
    assert np.abs(samples - live_samples[:count]).max() <= 0.02 * draw.rate_hz
