"""The USB source, through real ctypes calls to a stand-in for BioSemi's library."""

import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

from bci_online.config.load import load_config
from bci_online.contracts import check_part
from bci_online.streaming.events import TriggerDetector
from drivers.biosemi.caps import CAPS, EXG, SENSORS
from drivers.biosemi.status import decode_status
from drivers.biosemi.usb import BioSemiUsb
from drivers.biosemi.usb_decimation import Decimator
from drivers.errors import InputError
from drivers.live.source import open_source
from tests.drivers.usb_stand_in import MK1, MK2, build, codes, microvolts, switch_on


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stand-in")
    found = {age: build(folder, old=age == "old") for age in ("new", "old")}
    if not all(found.values()):
        pytest.skip("needs gcc, or the stand-in's DLLs in BCI_ONLINE_STAND_INS")
    return found


@pytest.fixture
def library(libraries, request, monkeypatch):
    path = libraries[getattr(request, "param", "new")]
    monkeypatch.setenv("BIOSEMI_LIBRARY", str(path))
    return path


both_libraries = pytest.mark.parametrize("library", ["new", "old"], indirect=True)


def opened(*keys):
    keys = ("kind=biosemi", "markers=false", "connect_timeout_s=0.1", *keys)
    return closing(open_source(load_config(None, [f"source.{key}" for key in keys]).source))


def read(source, count):
    """Return the number that each sample has by the losses reported, the samples, and Status."""
    blocks, deadline_s = [], time.perf_counter() + 60
    while sum(block.data.shape[1] for block in blocks) < count:
        assert time.perf_counter() < deadline_s
        blocks += filter(None, [source.read(0.1)])
    steps = [[1 + block.lost_before] + [1] * (block.data.shape[1] - 1) for block in blocks]
    data, status = ([getattr(block, name) for block in blocks] for name in ("data", "status"))
    return np.cumsum(np.concatenate(steps)) - 1, np.hstack(data), np.concatenate(status)


@pytest.mark.parametrize("mode", range(9))
@pytest.mark.parametrize("mk2", [True, False])
def test_every_mode_is_recognised_and_its_samples_arrive_exactly(library, mk2, mode):
    amplifier = switch_on(library, mode, mk2=mk2)
    words, eeg, rate_hz = (MK2 if mk2 else MK1)[mode]
    with opened() as source:
        assert amplifier.stride_ms == 2
        amplifier.ahead_ms = 300
        frames, data, status = read(source, 700)
    assert not (amplifier.is_open or amplifier.is_running)
    info, has_exg = source.info, mk2 or 4 <= mode <= 7
    places = [*range(2, 2 + eeg + 8 * has_exg)]
    if mk2 and mode < 4:
        places = [place + 152 * box for box in range(4) for place in places]
    places += range(words - 32, words) if mode == 8 else ()
    assert (info.rate_hz, info.kinds.count("eeg")) == (rate_hz, eeg)
    assert f"Mk{1 + mk2} in speed mode {mode}" in info.name
    assert info.channels[eeg : eeg + 8] == EXG or not has_exg
    assert np.array_equal(frames, np.arange(len(frames)))
    assert np.array_equal(data, microvolts(frames, places))
    assert np.array_equal(status & 0xFFFF, codes(frames))
    assert decode_status(status[-1]) == (True, False, mode, mk2)


def test_it_keeps_the_contract_of_a_source(library):
    switch_on(library, 6)
    check_part(BioSemiUsb, rate=512)


def test_only_fitted_modules_are_read_unless_a_cap_is_named(library):
    switch_on(library, 4, empty_from=66, empty_to=258)
    with opened() as source:
        assert source.info.channels == CAPS["biosemi64"] + EXG
    with opened("channels=biosemi32", "exg=false", "sensors=true") as source:
        assert source.info.channels == CAPS["biosemi32"] + SENSORS
        frames, data, _ = read(source, 50)
    assert np.array_equal(data, microvolts(frames, [*range(2, 34), *range(266, 273)]))


@both_libraries
def test_frames_that_straddle_the_rings_end_are_whole(library):
    amplifier = switch_on(library, 0)
    with opened("channels=biosemi16", "exg=false") as source:
        pieces = []
        for amplifier.ahead_ms in (2500, 5000, 7500):
            pieces.append(read(source, 5000)[1])
    data = np.hstack(pieces)
    assert data.shape[1] * 610 * 4 > 32 << 20
    assert np.array_equal(data, microvolts(range(data.shape[1]), range(2, 18)))


@pytest.mark.parametrize("cut_words", [1, 100, 281])
def test_after_lost_sync_no_misaligned_sample_is_delivered(library, cut_words):
    amplifier = switch_on(library, 4, empty_from=34, empty_to=258)
    amplifier.cut_frame, amplifier.cut_words = 300, cut_words
    with opened() as source:
        frames, data, _ = read(source, 400)
    # With one word left of the cut frame, the frame before it cannot be vouched for either.
    assert 300 not in frames and frames[-1] - len(frames) < 2
    assert np.array_equal(data, microvolts(frames, [*range(2, 34), *range(258, 266)]))


@both_libraries
def test_a_lapped_ring_is_a_gap_of_the_right_length(library, monkeypatch):
    amplifier = switch_on(library, 4)
    with opened("channels=biosemi16", "exg=false") as source:
        before = read(source, 100)[0][-1] + 1
        clock = time.perf_counter
        monkeypatch.setattr(time, "perf_counter", lambda: clock() + 31)
        amplifier.ahead_ms = 31_000
        frames, data, _ = read(source, 1000)
    assert frames[0] > 16 * 2048
    assert np.array_equal(data, microvolts(frames + before, range(2, 18)))


def test_a_ring_that_laps_before_the_first_read_is_no_gap(library):
    amplifier = switch_on(library, 0)
    with opened("channels=biosemi16") as source:
        amplifier.ahead_ms = 8000
        assert read(source, 10)[0][0] == 0


def test_a_short_break_in_the_fibre_is_a_gap(library):
    switch_on(library, 4, dark_from=1024, dark_to=2048)
    with opened("channels=biosemi16") as source:
        frames, _, _ = read(source, 1200)
    (at,) = np.flatnonzero(np.diff(frames) > 1)
    assert at == pytest.approx(1023, abs=2)
    assert frames[at + 1] - frames[at] == pytest.approx(1024, rel=0.3)


def test_a_replugged_cable_is_a_gap_and_the_stream_goes_on(library):
    amplifier = switch_on(library, 5)
    with opened() as source:
        read(source, 100)
        amplifier.unplugged = True
        while source.connected:
            source.read(0.1)
        amplifier.unplugged = False
        frames, data, _ = read(source, 200)
        assert source.connected
    assert frames[0] > 0
    assert np.array_equal(data, microvolts(frames - frames[0], range(2, 138)))


@pytest.mark.parametrize(
    ("knobs", "key", "mend"),
    [
        ({"busy": 1}, "exg=true", "Close ActiView"),
        ({"unplugged": 1}, "exg=true", "USB cable"),
        ({"off": 1}, "exg=true", "Switch the box on"),
        ({"mode": 9}, "exg=true", "speed dial"),
        ({}, "channels=biosemi64", "has 64 electrodes.*sends 32"),
        ({}, "rate=500", "16384, 8192, 4096"),
    ],
)
def test_a_refusal_gives_the_mend_and_frees_the_driver(library, knobs, key, mend):
    amplifier = switch_on(library, 7)
    for name, value in knobs.items():
        setattr(amplifier, name, value)
    with pytest.raises(InputError, match=mend):
        opened(key)
    assert not amplifier.is_open


@pytest.mark.parametrize(("content", "mend"), [(None, "comes with ActiView"), (b"", "64-bit copy")])
def test_a_missing_or_broken_library_is_named(tmp_path, monkeypatch, content, mend):
    monkeypatch.setenv("BIOSEMI_LIBRARY", str(path := tmp_path / "RingBuffer.dll"))
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=mend):
        opened()


def test_decimation_keeps_codes_far_shorter_than_a_new_sample(library):
    amplifier = switch_on(library, 7)
    with opened("rate=256") as source:
        amplifier.ahead_ms = 1000
        _, _, status = read(source, 256)
    events = TriggerDetector().push(status, 0)[:30]
    assert source.info.rate_hz == 256
    assert events == [(-(-(100 + 500 * n) // 64), n + 1) for n in range(30)]
    assert {decode_status(word) for word in status} == {(True, False, 7, True)}


@given(st.sampled_from([3, 5, 9]), st.lists(st.integers(1, 599), max_size=30, unique=True))
def test_decimation_is_five_running_means_whatever_the_chunks(factor, cuts):
    values = (20_000 + np.random.default_rng(0).normal(0, 50, (600, 2))).astype(np.float32)
    status = np.full(600, 0x980000, np.int32)
    status[100:111] |= np.array([16, *[17] * 5, *[3] * 5])  # 16 is only on the way to 17
    status[400] &= ~(1 << 20)
    decimator, cuts = Decimator(factor), sorted(cuts)
    pieces = zip(np.split(values, cuts), np.split(status, cuts), strict=True)
    data, words, _ = zip(*(decimator.push(*piece, 0) for piece in pieces), strict=True)
    data, words = np.vstack(data), np.concatenate(words)
    expected = np.pad(values.astype(float), ((90, 0), (0, 0)), "edge")
    for _ in range(5):
        expected = uniform_filter1d(expected, factor, axis=0)
    assert len(data) >= 600 // factor - 3
    np.testing.assert_allclose(data, expected[90::factor][: len(data)], atol=2e-3)
    assert [code for _, code in TriggerDetector().push(words, 0)] == [17, 3]
    assert not decode_status(words[400 // factor]).cms_in_range


def test_decimation_accounts_for_every_sample_across_a_gap():
    decimator, ramp = Decimator(8), np.arange(1000, dtype=np.float32)[:, None]
    status = np.zeros(1000, np.int32)
    before, _, _ = decimator.push(ramp[:300], status[:300], 0)
    after, _, lost = decimator.push(ramp[505:], status[505:], 205)
    assert after[10, 0] == pytest.approx(8 * (len(before) + lost + 10), abs=0.5)
