"""The console process: it shows what arrives on standard input, and ends when that does."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading

from bci_online.console.messages import Reply, Setup, Update

_UPDATES_IN_FLIGHT = 2
_PR_SET_PDEATHSIG = 1
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


def main() -> None:
    _yield_to_the_session()
    inbox: queue.SimpleQueue[Setup | Update] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()

    from PyQt5.QtCore import QTimer

    from bci_online.console.application import start_application

    application = start_application()
    from bci_online.console.window import ConsoleWindow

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
    os._exit(application.exec())  # an orderly exit would wait for the thread that holds stdin


def _yield_to_the_session() -> None:
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        kernel.SetPriorityClass(ctypes.c_void_p(-1), _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(5)
    if sys.platform == "linux":  # a stopped process cannot notice that its input has ended
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _listen(inbox: "queue.SimpleQueue[Setup | Update]") -> None:
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)


def _reply(reply: Reply) -> None:
    print(reply, flush=True)


if __name__ == "__main__":
    # PyQt would abort on an exception in a slot; the session wants its last line instead.
    def _leave(kind: type[BaseException], error: BaseException, _: object) -> None:
        print(f"{kind.__name__}: {' '.join(str(error).split())}", file=sys.stderr, flush=True)
        os._exit(1)

    sys.excepthook = _leave
    main()
