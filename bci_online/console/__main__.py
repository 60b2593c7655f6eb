"""The console process: it shows what arrives on standard input, and ends when that does."""

import ctypes
import json
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO

from bci_online.console.messages import Reply, Setup, Update

_UPDATES_IN_FLIGHT = 2
_PR_SET_PDEATHSIG = 1
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


def main() -> None:
    _yield_to_the_session()
    inbox: queue.SimpleQueue[Setup | Update] = queue.SimpleQueue()
    # On Windows a pending read of standard input hangs the loading of SciPy's libraries, so the
    # pipe moves off it before anything is read.
    incoming = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    from PyQt5.QtCore import QTimer

    from bci_online.console.application import start_application

    application = start_application()
    from bci_online.console.window import ConsoleWindow

    threading.Thread(target=_listen, args=(incoming, inbox), daemon=True).start()
    setup = inbox.get()
    assert isinstance(setup, Setup)
    window = ConsoleWindow(setup, _reply)
    window.place()

    def take_update() -> None:
        if not inbox.empty() and isinstance(update := inbox.get(), Update):
            window.take(update)
            _reply("more")

    timer = QTimer(window)
    timer.timeout.connect(take_update)
    timer.start(15)
    for _ in range(_UPDATES_IN_FLIGHT):
        _reply("more")
    os._exit(application.exec())  # an orderly exit would wait for the thread that holds the pipe


def _yield_to_the_session() -> None:
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        kernel.SetPriorityClass(ctypes.c_void_p(-1), _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(5)
    if sys.platform == "linux":  # a stopped process cannot notice that its input has ended
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _listen(incoming: IO[bytes], inbox: "queue.SimpleQueue[Setup | Update]") -> None:
    try:
        while True:
            inbox.put(pickle.load(incoming))
    finally:
        os._exit(1)


def _reply(reply: Reply, *arguments: str | float) -> None:
    print(json.dumps([reply, *arguments]), flush=True)


if __name__ == "__main__":
    # PyQt would abort on an exception in a slot; the session wants its last line instead.
    def _leave(kind: type[BaseException], error: BaseException, _: object) -> None:
        print(f"{kind.__name__}: {' '.join(str(error).split())}", file=sys.stderr, flush=True)
        os._exit(1)

    sys.excepthook = _leave
    main()
