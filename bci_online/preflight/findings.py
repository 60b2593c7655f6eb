"""What a check reports, and the guard under which every check runs."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from drivers.errors import InputError, RunError

_POLL_S = 0.2  # on Windows, Ctrl-C cannot interrupt a wait


class Finding(NamedTuple):
    """One line of the result. The text of a `warn` or a `fail` ends with its mend.

    A `section` is several lines of TOML, to be shown after all the rest.
    """

    level: Literal["ok", "note", "warn", "fail", "section"]
    text: str


Check = Callable[[], Iterable[Finding]]


def guarded(check: Check, limit_s: float, mend: str) -> Iterator[Finding]:
    """Yield a check's findings as they come. An error or a hang becomes a last, failed one."""
    results: queue.SimpleQueue[Finding | None] = queue.SimpleQueue()

    def run() -> None:
        try:
            for finding in check():
                results.put(finding)
        except (InputError, RunError) as error:
            results.put(Finding("fail", str(error)))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            results.put(Finding("fail", f"The check broke off ({cause}). {mend}"))
        finally:
            results.put(None)

    # A daemon, because a call that is stuck in a device driver cannot be cancelled.
    threading.Thread(target=run, name="preflight check", daemon=True).start()
    deadline_s = time.perf_counter() + limit_s
    while True:
        try:
            if (finding := results.get(timeout=_POLL_S)) is None:
                return
            yield finding
        except queue.Empty:
            if time.perf_counter() > deadline_s:
                yield Finding("fail", f"No answer in {limit_s:g} s. {mend}")
                return
