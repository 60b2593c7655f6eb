"""Reports as a user gets them: from whole, crashed and damaged folders."""

import json
import shutil

import pytest

from bci_online import calibrate, load_model, replay
from bci_online.analysis.report import write_calibration_report, write_session_report
from drivers.parts import registry
from tests.analysis.visit_data import Page, edit_json

HOSTILE = '<script>alert("x")</script><img src=//example.invalid/a>'


def percent(share):
    return f"{round(100 * share, 1):g}%"


@pytest.fixture(scope="module")
def replayed(days, trained, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "day2"
    replay(days[1], trained, folder)
    (folder / "report.html").unlink(missing_ok=True)
    return folder


@pytest.fixture
def folder(replayed, tmp_path):
    return shutil.copytree(replayed, tmp_path / "day2")


def test_the_report_has_every_part_and_the_summarys_scores(folder, cli):
    assert cli("report", folder)[0] == 0
    page, summary = Page(folder / "report.html"), json.loads((folder / "summary.json").read_text())
    for part in (
        *("Cue by decoded class", "without adaptation", "Before transport", "After transport"),
        *("CSP patterns", "ERD maps", "Signal quality", "Decision latency"),
        f"{percent(summary['accuracy'])} cue-blind accuracy",
        f"{percent(summary['unadapted_accuracy'])} without adaptation",
        f"{percent(summary['chance_threshold'])} chance threshold",
    ):
        assert part in page.text
    assert "Not shown" not in page.text
    assert "no test of it" not in page.text


def test_markup_stays_text_and_nothing_is_fetched(days, tmp_path):
    names = [f"participant.id='{HOSTILE}'", f"events.classes={{'{HOSTILE}'=1, '</svg><i>'=2}}"]
    model = calibrate(days[0], None, tmp_path / "model.bci", overrides=names)
    replay(days[1], tmp_path / "model.bci", tmp_path / "out")
    with (tmp_path / "out" / "session.log").open("a") as log:
        log.write(f"2030-01-01 10:00:00,000 WARNING A marker said {HOSTILE}\n")
    session = Page(write_session_report(tmp_path / "out"))
    assert f"A marker said {HOSTILE}" in session.text
    for page in (session, Page(write_calibration_report(model, tmp_path / "c.html", days[:1]))):
        assert HOSTILE in page.text
        assert not page.tags & {"script", "img", "i", "iframe"}
        addresses = [value for name, value in page.attributes if name in ("href", "src")]
        assert addresses
        assert all(address.startswith(("#", "data:")) for address in addresses)


@pytest.mark.parametrize("kept", [0, 0.01, 0.2, 0.77])
def test_a_crashed_session_is_reported_from_its_whole_rows(folder, kept):
    (folder / "summary.json").unlink()
    for path in (folder / "trials.tsv", folder / "features.tsv"):
        content = path.read_bytes()
        path.write_bytes(content[: int(kept * len(content))] + b"\0" * 40)
    rows = [line.split("\t") for line in (folder / "trials.tsv").read_text().splitlines()]
    hits = [row[2] == row[3] for row in rows if len(row) == len(rows[0]) and "ok" in row]
    text = Page(write_session_report(folder)).text
    assert "crashed" in text
    assert (f"right in {sum(hits)} of {len(hits)} scored" if hits else "has no accuracy") in text


@pytest.mark.parametrize("name", ["model.bci", "features.tsv", "summary.json"])
def test_a_damaged_file_is_named_and_the_scores_still_stand(folder, name):
    accuracy = json.loads((folder / "summary.json").read_text())["accuracy"]
    (folder / name).write_text("trial\tx\n1\tjunk\n")
    text = Page(write_session_report(folder)).text
    assert f"{name} is damaged" in text
    assert f"{percent(accuracy)} cue-blind accuracy" in text


def test_a_moved_recording_costs_only_its_figures_and_is_found_in_the_folder(folder, days):
    whole = write_session_report(folder).read_bytes()
    edit_json(folder / "session.json", recording="D:\\elsewhere\\day2.bdf", recordings=[])
    text = Page(write_session_report(folder)).text
    assert "is missing" in text
    assert "After transport" in text
    assert (folder / "report-earlier.html").read_bytes() == whole
    shutil.copy(days[1], folder)
    assert write_session_report(folder).read_bytes() == whole


def test_a_calibration_run_shows_its_signal_and_triggers_and_no_accuracy(folder, days):
    for name in ("model.bci", "trials.tsv", "features.tsv", "summary.json"):
        (folder / name).unlink()
    shutil.copy(days[1], folder / "eeg.bdf")
    edit_json(folder / "session.json", kind="calibration", recording="eeg.bdf")
    (folder / "triggers.tsv").write_text("code\tsent\tdelay_ms\n1\t2\t1\n2\t6\tn/a\n1\t10\t3\n")
    (folder / "stimulus.tsv").write_text("phase\tdropped_frames\ncue\t2\nrest\t3\nrest\tn")
    text = Page(write_session_report(folder)).text
    assert "from all 60 trials" in text
    assert "Trigger delay 2 2.00 1.00" in text
    assert "2 of 3 trigger codes" in text
    assert "dropped 5 frames" in text
    assert "cue-blind accuracy" not in text


def test_the_assisted_hit_rate_stands_beside_the_sham_rate_even_after_a_crash(
    days, trained, tmp_path
):
    summary = replay(
        days[1], trained, tmp_path, overrides=["feedback.mode=assisted", "feedback.selection=false"]
    )
    (tmp_path / "summary.json").unlink()
    text = Page(write_session_report(tmp_path)).text
    assert f"{percent(summary['assisted_hit_rate'])} assisted hit rate" in text
    assert f"{percent(summary['sham_hit_rate'])} sham rate" in text
    assert f"{percent(summary['accuracy'])} cue-blind accuracy" in text


@pytest.mark.parametrize("method", ["botda-s", "ea"])
def test_replaying_the_calibration_recording_is_called_no_test(days, tmp_path, caplog, method):
    calibrate(days[0], None, tmp_path / "model", overrides=[f"adaptation.method={method}"])
    renamed = shutil.copy(days[0], tmp_path / "another name.bdf")
    replay(renamed, tmp_path / "model", tmp_path / "out")
    assert "its accuracy is no test" in caplog.text
    assert "no test of it" in Page(write_session_report(tmp_path / "out")).text


@pytest.mark.parametrize(
    "kind", [kind for kind in registry.names("decoder") if kind not in ("csp-lda", "deep-convnet")]
)
def test_every_family_of_decoder_gets_all_its_figures(kind, days, tmp_path):
    if "convnet" in kind:
        pytest.importorskip("torch")
    quick = [f"decoder.kind={kind}", "decoder.convnet.epochs=1", "signal.channels=['C3','Cz','C4']"]
    model = calibrate(days[0], None, tmp_path / "model.bci", overrides=quick)
    replay(days[1], tmp_path / "model.bci", tmp_path / "out")
    text = Page(write_session_report(tmp_path / "out")).text
    assert "After transport" in text
    text += Page(write_calibration_report(model, tmp_path / "c.html", days[:1])).text
    assert text.count("Hz, no. 1") >= 2
    assert "Not shown" not in text


def test_the_calibration_report_gives_the_cross_validated_score(days, trained, tmp_path):
    model = load_model(trained)
    text = Page(write_calibration_report(model, tmp_path / "c.html", [days[0], "gone.bdf"])).text
    assert f"{percent(model.calibration.accuracy)} cross-validated accuracy" in text
    assert "gone.bdf does not exist" in text
    assert "Not shown" not in text


def test_progress_is_in_order_of_time_and_names_what_it_left_out(folder, cli):
    study = folder.parent
    worse, broken = (shutil.copytree(folder, study / name) for name in ("a-later", "broken"))
    edit_json(worse / "session.json", started="2999-01-01T10:00:00Z", visit="b", fingerprints=["b"])
    header, *rows = [line.split("\t") for line in (worse / "trials.tsv").read_text().splitlines()]
    rows = [[*row[:3], "left", *row[4:]] for row in rows]
    (worse / "trials.tsv").write_text("".join("\t".join(row) + "\n" for row in [header, *rows]))
    (broken / "session.json").write_text("{")
    assert cli("report", study, folder)[0] == 0
    text = Page(study / "progress.html").text
    assert "The latest session was not shown to be better than guessing" in text
    assert text.index("1 day2") < text.index("2 a-later")
    assert "2 visits" in text
    assert "A session was left out" in text
    assert "dated by when it was replayed" in text


def test_progress_keeps_participants_apart(folder, cli, tmp_path):
    other = shutil.copytree(folder, tmp_path / "other")
    config = (other / "config.toml").read_text().replace('id = ""', f"id = '{HOSTILE}'", 1)
    (other / "config.toml").write_text(config)
    assert cli("report", folder, other, "--out", tmp_path / "both.html")[0] == 0
    page = Page(tmp_path / "both.html")
    assert "2 participants" in page.text
    assert HOSTILE in page.text
    assert "script" not in page.tags


def test_bad_input_gets_one_message_and_overwrites_nothing(folder, cli, tmp_path):
    (tmp_path / "empty").mkdir()
    (folder / "report.html").write_text("my notes")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for arguments, cause in (
        ([tmp_path / "nowhere"], "does not exist"),
        ([tmp_path / "empty"], "holds no session"),
        ([folder], "is not a bci-online report"),
        ([folder, "--out", folder / "trials.tsv"], "is not a bci-online report"),
        ([folder, "--set", "adaptation.method=none"], "settings stand"),
    ):
        status, _, error = cli("report", *arguments)
        assert status == 2
        assert cause in error
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
