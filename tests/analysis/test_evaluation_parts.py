"""A lab's own decoder and adaptation method, from a file, in `evaluate` and in reports."""

import subprocess
import sys

import pytest

from bci_online import calibrate, replay
from bci_online.analysis.evaluation.study import evaluate
from bci_online.analysis.evaluation.text import describe
from tests.analysis.evaluation_data import SHORT_WARMUP, answers, recording, simulated_study
from tests.analysis.visit_data import Page

PARTS = """
import numpy as np
from pydantic import BaseModel

from bci_online.adaptation.base import Adaptation
from bci_online.decoding.base import Decoder


class Power(Decoder):
    name = "lab-power"

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        self.means_ = np.array([self.transform(X[y == k]).mean(axis=0) for k in self.classes_])
        return self

    def transform(self, X):
        return np.log(X.var(axis=-1)).reshape(len(X), -1)

    def classify(self, features):
        odds = np.exp(-((features[:, None] - self.means_) ** 2).sum(axis=2))
        return odds / odds.sum(axis=1, keepdims=True)

    def to_arrays(self):
        return {"classes": self.classes_, "means": self.means_}

    def load_arrays(self, arrays):
        self.classes_, self.means_ = arrays["classes"], arrays["means"]
        return self


class Stubborn(Adaptation):
    name = "lab-stubborn"
    refits = True

    class Settings(BaseModel):
        answer: int = 0

    def classify(self, window, features):
        return np.eye(2)[self.settings.part_settings.answer]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = simulated_study(tmp_path_factory.mktemp("study"))
    (folder / "lab_parts.py").write_text(PARTS)
    (folder / "lab.toml").write_text('extends = "motor-imagery"\nparts = ["lab_parts.py"]\n')
    return folder


def compare(folder, **flags):
    return evaluate(
        folder,
        configs=[str(folder / "lab.toml")],
        decoders="csp-lda,LAB-power",
        methods="none,botda-s,lab-stubborn",
        overrides=[*SHORT_WARMUP, "adaptation.answer=1"],
        **flags,
    )


def test_they_are_rows_like_any_other_and_get_their_own_keys(folder):
    study = compare(folder, jobs=1)
    assert not study.failures
    assert study.summary["lab-power: botda-s"]["accuracy"] > 0.8
    assert study.summary["lab-power: lab-stubborn"]["gain"] < -0.2
    stubborn = [each for each in study.outcomes if each.row.method == "lab-stubborn"]
    assert {d.decoded for each in stubborn for d in each.played.scored} == {"right"}
    assert "Refitted the classifier during each session: csp-lda: lab-stubborn" in describe(study)


def test_workers_that_began_before_the_file_was_named_find_them(folder):
    evaluate(folder, methods="none", overrides=SHORT_WARMUP, jobs=2)
    assert answers(compare(folder, jobs=2)) == answers(compare(folder, jobs=1))


def test_a_dask_worker_in_another_process_finds_them(folder, distributed):
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=scheduler
    ) as cluster:
        study = compare(folder, scheduler=cluster.scheduler_address)
    assert answers(study) == answers(compare(folder, jobs=1))


def test_a_new_process_opens_the_model_with_the_config_that_names_its_file(
    folder, tmp_path, spawn, monkeypatch
):
    config, model = folder / "lab.toml", tmp_path / "m.bci"
    keys = [*SHORT_WARMUP, "decoder.kind=lab-power"]
    calibrate(recording(folder, 1, 1), config, model, overrides=keys)
    (tmp_path / "parts.toml").write_text(f"parts = ['{folder / 'lab_parts.py'}']")
    monkeypatch.setenv("BCI_ONLINE_PART_FILES", "")
    flags = ["--model", model, "--config", tmp_path / "parts.toml", "--out", tmp_path / "out"]
    process = spawn("replay", recording(folder, 1, 2), *flags, "--speed", "max", "--headless")
    assert "Accuracy (cue-blind)" in process.communicate()[0]


def test_the_report_names_the_refit_and_is_written_where_the_parts_are_missing(
    folder, tmp_path, cli, monkeypatch
):
    keys = [*SHORT_WARMUP, "decoder.kind=lab-power", "adaptation.method=lab-stubborn"]
    calibrate(recording(folder, 1, 1), folder / "lab.toml", tmp_path / "m.bci", overrides=keys)
    replay(recording(folder, 1, 2), tmp_path / "m.bci", tmp_path / "out")
    assert cli("report", tmp_path / "out")[0] == 0
    text = Page(tmp_path / "out/report.html").text
    assert "lab-stubborn refitted it" in text
    assert "Not shown" not in text

    monkeypatch.setenv("BCI_ONLINE_PART_FILES", "")
    subprocess.run([sys.executable, "-m", "bci_online", "report", tmp_path / "out"], check=True)
    text = Page(tmp_path / "out/report.html").text
    assert "no decoder named 'lab-power'" in text
    assert "cue-blind accuracy" in text
