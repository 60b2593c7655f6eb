"""The receiver's rules, and the game on a session's real stream."""

import runpy
import time
from contextlib import closing
from pathlib import Path

import pytest

from bci_online.config.load import load_config
from bci_online.session.outputs import Outputs
from tests.signals import wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_receiver_never_starts_on_a_heartbeat_and_keeps_its_own_limit(capsys, monkeypatch):
    obey, now_s = runpy.run_path(str(EXAMPLES / "device_receiver.py"))["obey"], [0.0]
    start, beat, silence = ("start", 7), ("heartbeat", None), (None, None)

    def commands():
        for each in [beat, start, *[silence] * 4, beat, start, *[beat] * 110, start, ("stop", 0)]:
            now_s[0] += 0.1
            yield each

    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", lambda: now_s[0])
        obey(commands())
    assert capsys.readouterr().out.splitlines() == [
        *("on 7", "off: no heartbeat", "on 7", "off: on for too long", "on 7", "off: told to stop")
    ]


def test_the_game_follows_the_active_class_and_stands_still_when_the_stream_does():
    pytest.importorskip("PyQt5.QtWidgets")
    controller = runpy.run_path(str(EXAMPLES / "catch_game.py"))["Controller"]()
    config = load_config("motor-imagery", ["evidence.enabled=true"])

    def direction_after(active):
        outputs.publish_window([0.25, 0.75], active)
        controller.poll()
        return controller.direction

    with closing(Outputs(config, ("left", "right"), lsl=True, command=False)) as outputs:
        wait_for(lambda: direction_after(0) == -1)
        wait_for(lambda: direction_after(1) == 1)
        assert controller.evidence == {"left": 0.25, "right": 0.75}
        wait_for(lambda: controller.poll() or not controller.direction)
