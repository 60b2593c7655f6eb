"""Where decisions go: LSL streams, and the port of an orthosis or stimulator."""

import json
import math
import secrets
from collections.abc import Sequence
from typing import Any

from bci_online.config.schema import Config
from bci_online.session.decider import Decision
from drivers.lsl.streams import load_pylsl
from drivers.outputs.triggers import open_triggers

DECISION_STREAM = "bci-online-decisions"
CONTINUOUS_STREAM = "bci-online-continuous"


class Outputs:
    """Publishing never waits for a listener. A replay is never allowed to `command`."""

    def __init__(self, config: Config, classes: Sequence[str], *, lsl: bool, command: bool) -> None:
        self.source_id = f"{DECISION_STREAM}-{secrets.token_hex(4)}"
        self.paused = False
        self._commands = config.commands
        self._decisions: Any = None
        self._windows: Any = None
        if lsl:
            pylsl = load_pylsl()
            info = pylsl.StreamInfo(DECISION_STREAM, "Decisions", 1, 0, "string", self.source_id)
            self._decisions = pylsl.StreamOutlet(info)
            if config.continuous.enabled:
                info = pylsl.StreamInfo(
                    *(CONTINUOUS_STREAM, "Probabilities", len(classes) + 1),
                    *(config.continuous.rate_hz, "float32", f"{self.source_id}-continuous"),
                )
                info.set_channel_labels([*classes, "active"])
                self._windows = pylsl.StreamOutlet(info)
        self._port = open_triggers(config.commands) if command else None

    @property
    def error(self) -> str | None:
        return self._port.error if self._port else None

    def publish(self, decision: Decision) -> None:
        code = self._commands.codes.get(decision.feedback or "")
        is_safe = decision.status == "ok" and not self.paused
        is_sure = decision.feedback_confidence >= self._commands.min_confidence
        if self._port and code and is_safe and is_sure:
            self._port.send(code)
        if self._decisions:
            message = {
                "trial": decision.trial,
                "onset": decision.onset,
                "decoded": decision.decoded,
                "feedback": decision.feedback,
                "confidence": None if math.isnan(decision.confidence) else decision.confidence,
                "status": decision.status,
            }
            self._decisions.push_sample([json.dumps(message)])

    def publish_window(self, probabilities: Sequence[float], active: int | None) -> None:
        """Send each class's probability, then the active class counted from 1, or 0."""
        if self._windows:
            self._windows.push_sample([*probabilities, 0 if active is None else active + 1])

    def close(self) -> None:
        self._decisions = self._windows = None
        if self._port:
            self._port.close()
