from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci_online.streaming.artifacts import Tally, measure
from bci_online.streaming.filter_bank import FilterBank
from bci_online.streaming.filters import SosFilter, design_anti_alias, design_band_pass
from bci_online.streaming.front_end import FrontEnd
from bci_online.streaming.plan import SignalPlan
from drivers.source import StreamInfo

CHANNELS = ("C3", "Cz", "C4", "Pz")
USUAL = {"reference": "none", "bands": [(8, 30)], "filter_order": 4, "notch": (), "rate": 128}


def last_second(data, rate_hz, edges=(), standardise=False, **plan):
    plan = SignalPlan(channels=CHANNELS, standardise=standardise, **USUAL | plan)
    info = StreamInfo("noise", rate_hz, CHANNELS, ("eeg",) * 4, False)
    front_end = FrontEnd(plan, info)
    front_end.prepare(1, keep_s=20)
    for start, stop in pairwise(sorted({0, *edges, data.shape[1]})):
        front_end.push(data[:, start:stop].astype(np.float32), start)
    return front_end.window(data.shape[1], 1)


def noise(n_samples):
    return np.random.default_rng(0).integers(-900, 900, (4, n_samples)) / 32


def tone(hz, rate_hz, length_s=5):
    return np.tile(100 * np.sin(2 * np.pi * hz * np.arange(length_s * rate_hz) / rate_hz), (4, 1))


@given(st.sets(st.integers(0, 400)), st.integers(1, 6))
def test_a_filter_in_pieces_equals_scipy_on_the_whole(edges, order):
    sections, data = design_band_pass((8, 30), order, 128), noise(400)
    stage = SosFilter(sections, 4)
    pieces = [stage.push(piece) for piece in np.split(data, sorted(edges), axis=1)]
    np.testing.assert_array_equal(np.hstack(pieces), signal.sosfilt(sections, data))


@given(st.sets(st.integers(1, 999)), st.sampled_from([128, 160, 250, 512]), st.booleans())
def test_windows_do_not_depend_on_chunking(edges, rate_hz, standardise):
    options = {"notch": (50,), "standardise": standardise}
    whole = last_second(noise(1000), rate_hz, **options)
    np.testing.assert_allclose(
        last_second(noise(1000), rate_hz, edges, **options), whole, atol=1e-9
    )


def test_the_average_reference_removes_what_all_channels_share():
    assert abs(last_second(tone(15, 128), 128, reference="average")).max() < 1e-9


def test_an_offset_of_tens_of_millivolts_causes_no_transient():
    data = noise(128)
    np.testing.assert_allclose(last_second(data + 40_000, 128), last_second(data, 128), atol=1e-6)


def test_decimation_keeps_the_band_and_lets_nothing_alias_into_it():
    assert last_second(tone(16, 2048), 2048).std() == pytest.approx(100 / np.sqrt(2), rel=0.02)
    assert last_second(tone(128 - 16, 2048), 2048).std() < 0.07  # 60 dB down


def test_the_notch_removes_mains():
    options = {"bands": [(8, 80)], "rate": 256}
    assert last_second(tone(50, 256), 256, **options).std() > 60
    assert last_second(tone(50, 256), 256, notch=(50,), **options).std() < 0.01


def test_a_nan_does_not_stay_in_the_filters():
    data = noise(1000)
    spoilt = data.copy()
    spoilt[1, 100:110] = np.nan
    np.testing.assert_allclose(last_second(spoilt, 128), last_second(data, 128), atol=1e-6)


@given(st.sets(st.integers(0, 1500)), st.sampled_from([1, 3, 16]), st.integers(0, 40))
def test_the_filter_bank_equals_scipy_however_it_is_fed(edges, step, start):
    before, data = design_anti_alias(128, 128 * (step + 1)), noise(1500)
    bands = [design_band_pass((0.5, 40), 8, 128), design_band_pass((10, 12), 2, 128)]
    bank, edges = FilterBank(before, step, bands, 4), sorted({0, *edges, 1500})
    pieces = [bank.push(data[:, first:stop], start + first) for first, stop in pairwise(edges)]
    kept = signal.sosfilt(before, data)[:, -start % step :: step]
    expected = [signal.sosfilt(band, kept) for band in bands]
    np.testing.assert_allclose(np.concatenate(pieces, axis=2), expected, atol=1e-8)


@given(st.integers(2, 200), st.sampled_from([3, 12]))
def test_levels_begun_early_equal_those_of_the_whole_window(held, n_channels):
    raw = np.random.default_rng(held).integers(0, 9, (n_channels, 200)).astype(np.float32)
    np.testing.assert_allclose(
        Tally.of(raw[:, :held]).completed(raw).levels(), measure(raw), atol=1e-5
    )
