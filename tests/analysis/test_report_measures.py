"""The numbers behind a report's figures and words, against planted signals and paper."""

from pathlib import Path

import numpy as np
import pytest

from bci_online import load_model
from bci_online.analysis.report.electrodes import Survey
from bci_online.analysis.report.features import Plane
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.rhythms import measure_rhythms
from bci_online.analysis.report.scalp import Head, spatial_patterns
from bci_online.analysis.report.scores import Score
from bci_online.analysis.report.verdict import adaptation_finding, judge
from bci_online.storage.session_folder import TrialRow
from bci_online.streaming.cues import Cue
from drivers.files.recording_file import RecordingFile
from drivers.source import StreamInfo


def recording(read, n_channels, rate_hz, n_samples):
    names = tuple(f"E{row}" for row in range(n_channels))
    info = StreamInfo("planted", rate_hz, names, ("eeg",) * n_channels, False, n_samples)
    return Recording({Path("planted"): RecordingFile(info, [], {}, read)})


def held(data, rate_hz):
    data = data.astype(np.float32)
    return recording(lambda a, b: (data[:, a:b], None), len(data), rate_hz, data.shape[1])


@pytest.mark.parametrize(
    ("confusion", "level"),
    [
        ([[29, 21], [21, 29]], "bad"),  # 58 of 100 is the threshold itself
        ([[30, 20], [21, 29]], "weak"),
        ([[90, 0], [10, 0]], "bad"),  # 90%, by always naming the commoner class
        ([[2, 0], [0, 2]], "bad"),
        ([[7, 0], [0, 7]], "weak"),
        ([[37, 13], [13, 37]], "weak"),
        ([[45, 5], [5, 45]], "good"),
    ],
)
def test_the_verdict_does_not_flatter(confusion, level):
    assert judge(Score(("a", "b"), np.array(confusion)), "trial").level == level


def test_the_interval_and_kappa_match_values_worked_out_on_paper():
    score = Score(("a", "b"), np.array([[20, 5], [10, 15]]))
    assert score.kappa == pytest.approx(0.4)
    assert score.interval == pytest.approx((0.5625, 0.8090), abs=1e-4)


@pytest.mark.parametrize(
    ("mended", "spoiled", "effect"),
    [(5, 0, "no clear difference"), (6, 0, "helped"), (1, 9, "did harm"), (0, 0, "no clear")],
)
def test_adaptation_is_credited_only_beyond_luck(mended, spoiled, effect):
    answers = [("a", "b")] * mended + [("b", "a")] * spoiled + [("a", "a")] * 30
    rows = [
        TrialRow.model_construct(cue="a", status="ok", decoded=decoded, unadapted=unadapted)
        for decoded, unadapted in answers
    ]
    assert effect in adaptation_finding(rows, "botda-s")


@pytest.mark.parametrize("rate_hz", [160, 2048])
def test_halving_a_rhythm_shows_as_a_quarter_of_the_power_in_its_class_and_channel(rate_hz):
    times_s = np.arange(42 * rate_hz) / rate_hz
    data = np.tile(20 * np.sin(2 * np.pi * 11 * times_s), (2, 1))
    cues = [Cue((2 + 4 * trial) * rate_hz, trial % 2) for trial in range(10)]
    for cue in cues:
        data[cue.label, cue.sample : cue.sample + 3 * rate_hz] /= 2
    found = measure_rhythms(held(data + 20_000, rate_hz), cues, 2.5)
    at_11_hz = np.array(list(found.change.values()))[:, :, found.frequencies_hz == 11]
    ratios = np.exp(at_11_hz[..., found.times_s > 0.5].mean(axis=(2, 3)))
    np.testing.assert_allclose(ratios, [[0.25, 1], [1, 0.25]], rtol=0.02)


def test_patterns_recover_the_mixing_of_independent_sources():
    mixing = np.random.default_rng(0).standard_normal((6, 6))
    covariance = mixing @ np.diag([1, 2, 3, 4, 5, 6]) @ mixing.T
    found = spatial_patterns(np.linalg.inv(mixing)[:2], covariance)
    np.testing.assert_allclose(found, mixing.T[:2], atol=1e-9)


@pytest.mark.parametrize(("names", "discs"), [("C3 Cz C4", True), ("C3 Cz C4 FC2 CP2", False)])
def test_electrodes_are_drawn_as_discs_only_where_none_hides_another(names, discs):
    names = names.split()
    drawing = Head(names, names).map("title", np.ones(len(names)))
    assert ("<circle" in drawing) == discs
    assert all(f">{name}<" in drawing for name in names)


def test_the_drawn_boundary_is_the_classifiers_own(trained):
    model = load_model(trained)
    source, plane = model.source.features, Plane(model)
    features = source + np.random.default_rng(0).standard_normal(source.shape)
    sides = plane.project(features)[:, 0] > plane.boundary
    np.testing.assert_array_equal(sides, model.decoder.classify(features).argmax(axis=1))


def test_an_electrode_that_fails_half_way_is_named():
    data = 10 * np.random.default_rng(0).standard_normal((4, 200 * 250))
    data[1, 100 * 250 :] = np.nan
    data[2] += 100 * np.sin(2 * np.pi * 50 * np.arange(data.shape[1]) / 250)
    assert Survey.take(held(data, 250).file).bad == {"E1": "flat", "E2": "mains"}


def test_no_more_is_read_of_eight_hours_than_of_one():
    def samples_read(hours):
        spans = []

        def read(start, stop):
            spans.append(stop - start)
            return np.ones((4, stop - start), np.float32), None

        long = recording(read, 4, 256, hours * 3600 * 256)
        cues = [Cue(sample, sample // 1280 % 2) for sample in range(1280, hours * 900_000, 1280)]
        Survey.take(long.file)
        measure_rhythms(long, cues, 2.5)
        return sum(spans)

    assert 0 < samples_read(8) == samples_read(1)
