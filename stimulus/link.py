"""The stimulus process's end of the pipes to its supervisor.

The first line in is the job, and each later one a command: begin, pause REASON, resume,
alarm JSON or abort. The first line out is READY with the screen's geometry, or a `died` report,
and each later one is a report.
"""

import os
import queue
import threading
import time
from contextlib import suppress

from stimulus.job import Job, Report
from stimulus.monitors import Rect

READY = "ready"
_ORPHAN_GRACE_S = 3.0


class Link:
    """Both directions have a thread, so a supervisor that stalls never holds up a flip."""

    def __init__(self) -> None:
        # Move the pipes off the standard streams: libraries print there, and on Windows a
        # pending read of stdin hangs the loading of some DLLs.
        self._incoming = os.fdopen(os.dup(0), encoding="utf-8")
        self._outgoing = os.fdopen(os.dup(1), "w", encoding="utf-8", buffering=1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self.job = Job.model_validate_json(self._incoming.readline())
        self._commands: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._warned: set[str] = set()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, daemon=True).start()

    def commands(self) -> list[str]:
        return [self._commands.get() for _ in range(self._commands.qsize())]

    def ready(self, screen: Rect) -> None:
        self._lines.put(" ".join(map(str, (READY, *screen))))

    def report(self, report: Report) -> None:
        self._lines.put(report.model_dump_json())

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.report(Report(kind="warning", text=text))

    def close(self) -> None:
        """Deliver the remaining reports."""
        self._lines.put(None)
        self._writer.join(_ORPHAN_GRACE_S)

    def _read(self) -> None:
        with suppress(OSError):
            for line in self._incoming:
                self._commands.put(line.strip())
        # The pipe closes however the supervisor ends. Leave even if the main thread is stuck.
        self._commands.put("abort")
        time.sleep(_ORPHAN_GRACE_S)
        os._exit(1)

    def _write(self) -> None:
        with suppress(OSError):
            for line in iter(self._lines.get, None):
                self._outgoing.write(f"{line}\n")
