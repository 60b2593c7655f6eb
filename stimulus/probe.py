"""Open the participant's window for a moment, in a process of its own, and measure its flips."""

import faulthandler
import os
import subprocess
import sys
import time
from contextlib import closing, suppress

from drivers.errors import InputError
from drivers.settings import Settings
from stimulus.pacing import Pacer
from stimulus.protocol import load_protocol
from stimulus.screen import Screen
from stimulus.settings import DisplaySettings, ProtocolSettings
from stimulus.spawn import spawn

_WATCH_S = 1.0
_ORPHAN_S = 120  # A stuck window goes away even if whoever asked for it has gone.


class DisplayFacts(Settings):
    """What the probe found, or why it could not look."""

    monitor_sizes: tuple[tuple[int, int], ...] = ()
    refresh_hz: float | None = None  # None: flips do not wait for the screen.
    dropped_frames: int = 0
    error: str | None = None


def probe_display(settings: DisplaySettings, timeout_s: float) -> DisplayFacts:
    """A graphics driver that crashes or hangs comes back as `error`."""
    with spawn("stimulus.probe") as process:
        try:
            output, errors = process.communicate(settings.model_dump_json(), timeout_s)
        except subprocess.TimeoutExpired:
            process.kill()
            return DisplayFacts(
                error=f"The stimulus window did not open in {timeout_s:g} s. PsychoPy's first "
                "start is slow, so try again; then update the graphics driver."
            )
    for line in output.splitlines():
        with suppress(ValueError):  # Libraries print here too.
            return DisplayFacts.model_validate_json(line)
    last_line = errors.strip().rpartition("\n")[2] or "no message"
    return DisplayFacts(
        error=f"The stimulus window crashed with status {process.returncode} ({last_line}). "
        "Update the graphics driver, and reinstall PsychoPy."
    )


def _measure(settings: DisplaySettings) -> DisplayFacts:
    with closing(Screen(settings, load_protocol(ProtocolSettings().name))) as screen:
        pacer = Pacer(screen.flip, time.perf_counter)
        pacer.hold(pacer.now() + _WATCH_S, lambda: False)
        return DisplayFacts(
            monitor_sizes=tuple(screen.monitor_sizes),
            refresh_hz=pacer.refresh_hz,
            dropped_frames=pacer.flip()[1],
        )


def main() -> None:
    faulthandler.dump_traceback_later(_ORPHAN_S, exit=True)
    try:
        facts = _measure(DisplaySettings.model_validate_json(sys.stdin.read()))
    except InputError as error:
        facts = DisplayFacts(error=str(error))
    print(f"\n{facts.model_dump_json()}", flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
