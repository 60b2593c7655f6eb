"""What the checks make of what they measure, for faults that no mock has."""

import pylsl
import pytest

from bci_online.preflight.amplifier import judge_pulses, judge_status
from bci_online.preflight.display import judge_display
from bci_online.preflight.network import judge_streams
from bci_online.preflight.trigger_loop import CODES, Seen, Sent, judge_loop
from drivers.lsl.streams import list_streams
from drivers.outputs.settings import TriggerSettings
from drivers.reader.description import Description
from drivers.source import StreamInfo
from drivers.source_settings import SourceSettings
from stimulus.probe import DisplayFacts, probe_display
from stimulus.settings import DisplaySettings

SENT = [Sent(code, 500 + index / 10) for index, code in enumerate(CODES)]


def said(findings, level):
    return " ".join(finding.text for finding in findings if finding.level == level)


@pytest.mark.parametrize("jitter_ms", [1, 6])
def test_jitter_is_what_is_left_after_the_clocks_offset_and_drift(jitter_ms):
    errors_s = [sign * jitter_ms / 1000 for sign in (1, -1, -1, 1)] * 8
    seen = [
        Seen(code, time_s + 0.012, 1.01 * time_s - 480 + error_s)
        for (code, time_s), error_s in zip(SENT, errors_s, strict=True)
    ]
    findings = list(judge_loop(SENT, seen, 0, 2048))
    assert f"Delay 12.0 ms (at most 12.0), jitter {jitter_ms}.0 ms" in said(findings, "ok")
    assert ("jitter" in said(findings, "warn")) == (jitter_ms == 6)


@pytest.mark.parametrize(
    ("returned", "final_level", "message"),
    [
        ([code for code in CODES if code not in (4, 128)], 0, "never rose: 3, 8"),
        ([code | 16 for code in CODES], 16, "high at rest: 5"),
        (CODES[::2], 128, "self_resetting"),
        ([49, 50], 0, "not sent: 49, 50"),
        (CODES[3:], 0, "3 of 32 codes were lost"),
        ([{1: 2, 2: 1}.get(code, code) for code in CODES], 0, "crossed"),
    ],
)
def test_each_wiring_fault_gets_its_own_mend(returned, final_level, message):
    seen = [Seen(code, 0, 0) for code in returned]
    assert message in said(judge_loop(SENT, seen, final_level, 2048), "fail")


def test_the_amplifiers_own_alarms_are_passed_on():
    assert not said(judge_status(0x980000), "warn")
    assert "CMS is out" in said(judge_status(0x880000), "warn")
    assert "battery is low" in said(judge_status(0xD80000), "warn")


@pytest.mark.parametrize(
    ("rate_hz", "has_status", "message"),
    [(128, True, "16 or more"), (2048, False, "Trigger/Status")],
)
def test_pulses_that_cannot_be_sampled_are_a_warning(rate_hz, has_status, message):
    info = StreamInfo("amplifier", rate_hz, ("Cz",), ("eeg",), has_status)
    assert message in said(judge_pulses(info, TriggerSettings(serial="COM3")), "warn")


def test_a_display_is_judged_by_its_screens_refresh_and_dropped_frames():
    facts = DisplayFacts(monitor_sizes=((800, 600),), refresh_hz=59.94, dropped_frames=3)
    findings = list(judge_display(facts, DisplaySettings(screen=1)))
    assert "59.9 Hz" in said(findings, "ok")
    assert "dropped in one second: 3" in said(findings, "warn")
    assert "no screen 1" in said(findings, "fail")


@pytest.mark.parametrize(
    ("psychopy", "timeout_s", "message"),
    [
        ("raise ImportError('broken')", 90, "pip install"),
        ("import os; os._exit(11)", 90, "crashed with status 11"),
        ("import time; time.sleep(600)", 0.5, "did not open in 0.5 s"),
    ],
)
def test_a_window_that_fails_crashes_or_hangs_is_only_a_message(
    tmp_path, monkeypatch, psychopy, timeout_s, message
):
    (tmp_path / "psychopy.py").write_text(psychopy, encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert message in probe_display(DisplaySettings(), timeout_s).error


def test_streams_that_could_be_mistaken_for_ours_are_warnings():
    kinds = {"ours": "Markers", "theirs": "Markers", "decoder": "Decisions"}
    streams = [Description(name, kind, "", "room-2", 1, 0) for name, kind in kinds.items()]
    warnings = said(judge_streams(streams, SourceSettings()), "warn")
    assert "2 marker streams" in warnings and "decoder is running on room-2" in warnings
    warnings = said(judge_streams(streams[:2], SourceSettings(markers=("ours", "late"))), "warn")
    assert warnings.startswith('Marker stream "late" is not in view') and "ours" not in warnings


def test_a_stream_is_listed_and_its_name_cannot_steer_the_terminal(cli, monkeypatch):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("cap\x9b2J", "EEG", 3, 250, "float32", "listed"))
    streams = []
    while "listed" not in [stream.source_id for stream in streams]:
        streams = list_streams()
    monkeypatch.setattr("bci_online.preflight.network.list_streams", lambda _: streams)
    others = ("software", "protocol", "display", "source", "ports", "triggers", "disk")
    output = cli("doctor", *(f"--skip={name}" for name in others))[1]
    del outlet
    assert '"cap 2J" (type "EEG", source_id "listed", 3 channels, 250 Hz' in output
