"""What real-time work asks of the operating system: no sleep, and timers of a millisecond."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

# Each holds sleep off until `cat` ends, which it does when this process does, in whatever way.
_INHIBITORS = (
    ("caffeinate", "-dis", "cat"),
    ("systemd-inhibit", "--what=idle:sleep", "--who=bci-online", "--why=EEG session", "cat"),
)


@contextmanager
def fine_timers() -> Iterator[None]:
    """Let timed waits on locks and events end within 1 ms. On Windows they take up to 15.6 ms."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            from drivers import windows

            stack.enter_context(windows.fine_timers())
        yield


@contextmanager
def awake() -> Iterator[None]:
    """Keep the computer and its screens on, though nobody touches the keyboard."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            from drivers import windows

            stack.enter_context(windows.awake())
        elif command := next((each for each in _INHIBITORS if shutil.which(each[0])), None):
            with suppress(OSError):
                inhibitor = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
                stack.enter_context(inhibitor)
                stack.callback(inhibitor.terminate)
        yield
