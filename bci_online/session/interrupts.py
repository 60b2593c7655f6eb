"""Keep the operating system from ending or stalling a session."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from drivers.system import awake, fine_timers

_CLOSING_S = 4.8  # Windows ends the process 5 s after its terminal is closed


@contextmanager
def on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """Turn Ctrl-C, a plain kill and a closed terminal into a call of `stop`, from any thread.

    Meanwhile the computer does not sleep. The files must be closed before the block is left.
    """
    with ExitStack() as stack:
        stack.enter_context(awake())
        stack.enter_context(fine_timers())
        if threading.current_thread() is threading.main_thread():
            for number in _stop_signals():
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop()))
            if sys.platform == "win32":
                from drivers.windows import console_events

                # Closing the terminal ends the process before a Python signal handler can run.
                ended = threading.Event()

                def stop_and_hold(closing: bool) -> None:
                    stop()
                    if closing:
                        ended.wait(_CLOSING_S)

                stack.enter_context(console_events(stop_and_hold))
                stack.callback(ended.set)
        yield


def _stop_signals() -> list[signal.Signals]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    return numbers
