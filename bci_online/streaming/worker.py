"""A thread whose failure is kept for the supervisor, not printed and forgotten."""

import threading
from collections.abc import Callable


class Worker(threading.Thread):
    """Runs `job`; `error` then holds what it raised."""

    def __init__(self, name: str, job: Callable[[], None]) -> None:
        super().__init__(name=name, daemon=True)
        self.error: Exception | None = None
        self._job = job

    def run(self) -> None:
        try:
            self._job()
        except Exception as error:
            self.error = error
        except SystemExit as error:  # a lab's part may call sys.exit
            self.error = RuntimeError(f"it called sys.exit({error.code!r})")
