"""Real PsychoPy on a virtual screen."""

import csv
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import uuid
from contextlib import closing, suppress

import psutil
import pylsl
import pytest
from PIL import ImageGrab

from drivers.children import ask_to_stop
from drivers.errors import InputError
from drivers.mocks.virtual_port import VirtualSerialPort
from drivers.parts import registry
from stimulus.evidence import Evidence
from stimulus.job import Job
from stimulus.supervisor import StimulusProcess, check_available
from tests import signals

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("psychopy"), reason="needs PsychoPy")

NETWORK_WATCH = """\
import os, sys
def watch(event, arguments):
    address = arguments[1] if event in ("socket.connect", "socket.sendto") else None
    host_and_port = arguments if event == "socket.getaddrinfo" else address
    if host_and_port and "socket://%s:%s" % tuple(host_and_port[:2]) == os.environ["TEST_PORT"]:
        return  # On Windows, the virtual serial port is a socket.
    if isinstance(address, tuple) or event == "socket.getaddrinfo":
        open(__file__ + ".calls", "a").write(repr(arguments))
        raise OSError("no network in this test")
sys.addaudithook(watch)
open(__file__ + ".calls", "a").close()
"""

STUCK_DISPLAY = """\
from stimulus.displays.base import Display
class Stuck(Display):
    name = "stuck"
    def draw(self, frame, canvas):
        canvas.polygon([(0, 0), (0.2, 0.2), (0.1, 0), (0.2, -0.2)], "blue")
        while frame.levels["left"] > 1:
            pass
"""

BUTTON = """\
from PyQt5.QtWidgets import QApplication, QPushButton
app = QApplication(["console", "-platform", "xcb"])
button = QPushButton("Start", clicked=app.quit)
button.setGeometry(0, 0, 100, 100)
button.show()
app.exec()
"""


@pytest.fixture
def port():
    with closing(VirtualSerialPort()) as port:
        yield port


@pytest.fixture
def make_job(tmp_path):
    def make(**changes):
        defaults = {
            "classes": {"left": 1, "right": 2},
            "protocol": {"time_scale": 0.02},
            "display": {"fullscreen": False, "size": (400, 300)},
            "marker_source_id": uuid.uuid4().hex,
            "log_path": tmp_path / "stimulus.tsv",
        }
        return Job(**defaults | changes)

    return make


def wait_for(process, reports, condition):
    """Gather reports up to the next one that meets the condition."""
    deadline = time.perf_counter() + 90
    while True:
        new = process.poll()
        reports += new
        if found := [report for report in new if condition(report)]:
            return found[0]
        assert process.state != "died" and time.perf_counter() < deadline, reports
        time.sleep(0.005)


def marker_inlet(source_id):
    (info,) = pylsl.resolve_byprop("source_id", source_id, timeout=60)
    assert info.type() == "Markers"
    inlet = pylsl.StreamInlet(info)
    inlet.open_stream(timeout=60)
    return inlet


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_every_code_reaches_the_port_the_markers_and_the_log_and_feedback_is_current(
    display, make_job, port, tmp_path, monkeypatch
):
    (tmp_path / "sitecustomize.py").write_text(NETWORK_WATCH, encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("TEST_PORT", port.name)
    source_id = uuid.uuid4().hex
    info = pylsl.StreamInfo("bci-online-decisions", "Decisions", 1, 0, "string", source_id)
    decisions = pylsl.StreamOutlet(info)
    job = make_job(
        classes={"left": 1, "=1+1\t<b>": 200},
        protocol={"time_scale": 0.25},
        triggers={"serial": port.name, "settle_s": 0},
        display={"fullscreen": False, "size": (400, 300), "lag_ms": 12},
        n_trials=4,
        window_end_s=0.2,
        show_feedback=True,
        decisions_source_id=source_id,
    )
    answers = [("left", "ok"), None, ("left", "warmup"), ("=1+1\t<b>", "ok")]
    reports = []
    with StimulusProcess(job) as process:
        inlet = marker_inlet(job.marker_source_id)
        assert decisions.wait_for_consumers(60)
        process.begin()
        for answer in answers:
            cue = wait_for(process, reports, lambda report: report.is_cue)
            decision = answer and {"feedback": answer[0], "status": answer[1]}
            timing = {"trial": cue.trial, "onset": cue.lsl_time - 5}
            decisions.push_sample([json.dumps(decision and decision | timing)])
        wait_for(process, reports, lambda report: report.kind == "finished")
    codes = [step.code for step in process.schedule.steps]
    markers = [inlet.pull_sample(timeout=20) for _ in codes]
    log = rows(job.log_path)

    assert [report.code for report in reports if report.kind == "code"] == codes
    assert list(port.read(20)) == codes
    assert [sample for sample, _ in markers] == [[str(code)] for code in codes]
    assert [int(row["code"]) for row in log] == codes
    flips = [float(row["lsl_time"]) for row in log]
    assert [stamp - 0.012 for _, stamp in markers] == pytest.approx(flips, abs=1e-5, rel=0)
    responses = [row["response"] for row in log if row["phase"] == "feedback"]
    assert responses == ["left", "n/a", "n/a", "'=1+1 <b>"]
    warnings = " ".join(report.text for report in reports if report.kind == "warning")
    assert "malformed decision" in warnings
    description = json.loads(job.log_path.with_suffix(".json").read_text(encoding="utf-8"))
    assert description["protocol"]["seed"] == process.schedule.seed
    assert (description["refresh_hz"] is None) == ("timed by the clock" in warnings)
    assert (tmp_path / "sitecustomize.py.calls").read_text(encoding="utf-8") == ""
    assert not psutil.pid_exists(process.pid)


@pytest.mark.skipif(not shutil.which("xdotool"), reason="needs xdotool")
def test_keys_answer_questions_pause_between_trials_and_abort(display, make_job):
    def press(key):
        subprocess.run(["xdotool", "mousemove", "960", "540", "key", key], check=True)

    def until(kind, code=None):
        return wait_for(process, reports, lambda r: (r.kind, r.code) == (kind, code))

    protocol = {"name": "inner-speech", "time_scale": 0.001, "trials_per_run": 5}
    job, reports = make_job(protocol=protocol), []
    with StimulusProcess(job) as process:
        press("space")
        wait_for(process, reports, lambda report: "read the LSL markers" in report.text)
        assert process.state == "running"
        assert not any(report.code for report in reports)
        inlet = marker_inlet(job.marker_source_id)
        assert inlet.pull_sample(timeout=60)[0] == ["11"]
        until("code", 17)
        process.pause()
        time.sleep(0.5)
        press("Left")
        until("paused")
        assert process.state == "paused" and [r.code for r in reports[-2:]] == [64, None]
        os.kill(process.pid, signal.SIGINT)
        press("space")
        until("code", 17)
        assert process.state == "running"
        press("Escape")
        until("paused")
        press("y")
        until("aborted")
    log = rows(job.log_path)
    assert [row["response"] for row in log if row["phase"] == "answer"] == ["left"]
    assert [row["phase"] for row in log[-3:]] == ["question", "pause", "aborted"]


def test_an_unplugged_port_is_a_warning_and_a_killed_process_leaves_its_log(
    display, make_job, port
):
    screen = {"fullscreen": False, "size": (400, 300), "screen": 3}
    job, reports = make_job(triggers={"serial": port.name, "settle_s": 0}, display=screen), []
    with StimulusProcess(job) as process:
        process.begin()
        assert port.read(60)
        port.close()
        wait_for(process, reports, lambda report: "Plug it back in" in report.text)
        wait_for(process, reports, lambda report: report.text == "rest")
        psutil.Process(process.pid).kill()
        assert "status" in wait_for(process, reports, lambda report: report.kind == "died").text
    assert "cue" in [row["phase"] for row in rows(job.log_path)]
    warnings = " ".join(report.text for report in reports if report.kind == "warning")
    assert "no screen 3" in warnings and "No program reads the LSL markers" in warnings


@pytest.mark.parametrize("how", [ask_to_stop, subprocess.Popen.kill])
def test_the_command_leaves_no_orphan_however_it_ends(display, tmp_path, port, spawn, how):
    settings = ["protocol.time_scale=0.02", f"triggers.serial='{port.name}'", "triggers.settle_s=0"]
    arguments = ["stimulus", "--log", str(tmp_path / "log.tsv"), *(f"--set={s}" for s in settings)]
    command = spawn(*arguments, stderr=subprocess.DEVNULL)
    assert "160 trials" in command.stdout.readline()
    assert "Trial 1 of 160" in command.stdout.readline()
    children = psutil.Process(command.pid).children(recursive=True)
    how(command)
    if how is ask_to_stop:
        assert "Stopped" in command.stdout.read() and command.wait() == 0
    assert children
    for child in children:
        with suppress(psutil.NoSuchProcess):
            signals.wait_for(lambda child=child: child.status() == psutil.STATUS_ZOMBIE)


def test_trouble_in_the_process_is_raised_with_its_own_message(display, make_job, tmp_path):
    job = make_job(triggers={"serial": str(tmp_path / "absent")})
    with pytest.raises(InputError, match=r"^Cannot open serial port .*no such port"):
        StimulusProcess(job).start()
    assert not job.log_path.exists()


def test_a_broken_psychopy_says_what_to_install(display, make_job, tmp_path, monkeypatch):
    (tmp_path / "psychopy.py").write_text("raise ImportError('broken')", encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"pip install .*stimulus"):
        StimulusProcess(make_job()).start()


def test_an_existing_log_is_not_overwritten(display, make_job):
    job = make_job()
    job.log_path.write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="already exists"):
        StimulusProcess(job).start()
    assert job.log_path.read_text(encoding="utf-8") == "mine"


def test_codes_that_a_port_cannot_carry_in_time_are_refused(make_job, port):
    with pytest.raises(InputError, match="has code 769"):
        StimulusProcess(make_job(classes={"a": 1, "b": 769}, triggers={"serial": port.name}))
    with pytest.raises(InputError, match="pulse_ms"):
        StimulusProcess(make_job(triggers={"serial": port.name, "pulse_ms": 100}))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
def test_a_missing_display_is_found_without_starting_anything(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert "no display" in check_available()


def test_a_lost_signal_pauses_at_once_and_a_reopened_window_goes_on(display, make_job, tmp_path):
    def cued():
        return [(report.trial, report.code) for report in reports if report.is_cue]

    protocol = {"time_scale": 0.02, "beeps": True}
    job, reports, halted = make_job(protocol=protocol, n_trials=3, window_end_s=600), [], []
    with StimulusProcess(job) as process:
        process.on_pausing = lambda: halted.append(True)
        inlet = marker_inlet(job.marker_source_id)
        process.begin()
        wait_for(process, reports, lambda report: report.is_cue)
        process.pause("signal")
        wait_for(process, reports, lambda report: report.kind == "paused")
        process.resume()
        wait_for(process, reports, lambda report: report.is_cue)
        psutil.Process(process.pid).kill()
        wait_for(process, reports, lambda report: report.kind == "died")
    assert halted and process.geometry.width > 0
    inlet.close_stream()
    with process.reopened(tmp_path / "second.tsv") as second:
        inlet = marker_inlet(job.marker_source_id)
        second.begin()
        wait_for(second, reports, lambda report: report.is_cue)
    assert cued() == [(s.trial, s.code) for s in process.schedule.steps if s.role == "cue"]


def test_a_display_follows_the_evidence_and_its_hang_costs_no_trial(display, make_job, tmp_path):
    (tmp_path / "stuck.py").write_text(STUCK_DISPLAY, encoding="utf-8")
    registry.add_files([tmp_path / "stuck.py"])
    source_id, reports = uuid.uuid4().hex, []
    info = pylsl.StreamInfo("evidence", "Evidence", 1, 0, "string", f"{source_id}-evidence")
    outlet = pylsl.StreamOutlet(info)
    job = make_job(
        n_trials=3,
        show_feedback=True,
        feedback={"display": "stuck"},
        decisions_source_id=source_id,
        timeout_s=600,
        start_s=0,
    )

    def send(cue, left, outcome=None, reached=None):
        evidence = Evidence(
            time_s=cue.trial,
            values={"left": left, "right": 1 - left},
            thresholds={"left": 0.7, "right": 0.7},
            since_cue_s=pylsl.local_clock() - cue.lsl_time,
            outcome=outcome,
            reached=reached,
        )
        outlet.push_sample([evidence.model_dump_json()])

    def has_hung():
        send(cue, 0.9)
        reports.extend(process.poll())
        return any("'stuck' failed" in report.text for report in reports)

    with StimulusProcess(job) as process:
        inlet = marker_inlet(job.marker_source_id)
        assert outlet.wait_for_consumers(60)
        process.begin()
        for outcome in ("hit", "timeout", "miss"):
            cue = wait_for(process, reports, lambda report: report.is_cue)
            name, other = ("left", "right")[:: 1 if cue.code == 1 else -1]
            if outcome == "timeout":
                signals.wait_for(has_hung)
            send(cue, 0.5, outcome, {"hit": name, "miss": other}.get(outcome))
        wait_for(process, reports, lambda report: report.kind == "finished")
    inlet.close_stream()
    shown = [row["response"] for row in rows(job.log_path) if row["phase"] in ("feedback", "score")]
    assert shown == ["hit", "timeout", "miss", "1 of 3"]


@pytest.mark.skipif(not shutil.which("xdotool"), reason="needs xdotool for a real pointer")
def test_on_one_screen_an_alarm_is_seen_and_a_click_reaches_the_console(display, make_job):
    def top_edge():
        return bytes(ImageGrab.grab().convert("RGB").getpixel((5, 5))).hex()

    with StimulusProcess(make_job(display={})) as process:
        process.alarm("NO SIGNAL")
        signals.wait_for(lambda: top_edge() == "c62828")
        process.alarm(None)
        signals.wait_for(lambda: top_edge() == "303030")
        with subprocess.Popen([sys.executable, "-c", BUTTON]) as console:
            try:
                click = ["xdotool", "mousemove", "50", "50", "click", "1"]
                signals.wait_for(lambda: subprocess.call(click) or console.poll() == 0, 60)
            finally:
                console.kill()
        assert console.returncode == 0
