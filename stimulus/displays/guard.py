"""Run a display on a thread of its own, so that one that raises or hangs stops nothing else."""

import ctypes
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from stimulus.displays.base import Canvas, Frame
from stimulus.displays.canvas import Shape
from stimulus.settings import DisplayChoice

_HUNG_S = 1.0
_HUNG_LOOKS = 20  # A stall of the whole computer gives few looks, and is not the display's fault.


class GuardedDisplay:
    """After a failure it warns once, and draws nothing more."""

    def __init__(
        self, choice: DisplayChoice, new_canvas: Callable[[], Canvas], warn: Callable[[str], None]
    ) -> None:
        self.failed = False
        self._choice, self._new_canvas, self._warn = choice, new_canvas, warn
        self._frames: queue.SimpleQueue[Frame] = queue.SimpleQueue()
        self._drawn: queue.SimpleQueue[list[Shape] | BaseException] = queue.SimpleQueue()
        self._asked: Frame | None = None
        self._asked_s, self._looks = 0.0, 0
        self._thread = threading.Thread(target=self._run, name="display", daemon=True)
        self._thread.start()

    def draw(self, frame: Frame, wait_s: float) -> list[Shape] | None:
        """Return the shapes of this frame or of a late one of the same phase; None if not ready."""
        if self.failed:
            return None
        if self._asked is None:
            self._asked, self._asked_s, self._looks = frame, time.perf_counter(), 0
            self._frames.put(frame)
        with suppress(queue.Empty):
            drawn = self._drawn.get(timeout=wait_s)
            asked, self._asked = self._asked, None
            if isinstance(drawn, BaseException):
                self.fail(f"{type(drawn).__name__}: {drawn}")
                return None
            same_phase = (asked.stage, asked.cue) == (frame.stage, frame.cue)
            return drawn if same_phase else self.draw(frame, wait_s)
        self._looks += 1
        if self._looks >= _HUNG_LOOKS and time.perf_counter() - self._asked_s > _HUNG_S:
            self.fail(f"it took over {_HUNG_S:g} s to draw a frame")
            # An endless loop would go on taking the interpreter from the flips.
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))
        return None

    def fail(self, reason: str) -> None:
        if not self.failed:
            self.failed = True
            self._warn(
                f"The display {self._choice.display!r} failed ({reason:.200}). The session goes "
                "on with the protocol's own pictures."
            )

    def _run(self) -> None:
        try:
            display = self._choice.part(self._choice.part_settings)
            while True:
                frame, canvas = self._frames.get(), self._new_canvas()
                display.draw(frame, canvas)
                self._drawn.put(canvas.shapes)
        except BaseException as error:
            self._drawn.put(error)
