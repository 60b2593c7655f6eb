"""The session's own cues, in a window that can be opened again when it dies."""

import logging
import threading
from collections.abc import Callable
from typing import Self

from bci_online.session.status import WindowState
from bci_online.storage.session_folder import SessionFolder
from drivers.errors import InputError
from stimulus.job import Job, Report
from stimulus.supervisor import StimulusProcess

log = logging.getLogger(__name__)


class CueWindow:
    """One schedule, presented by as many processes as it takes. Only entering it waits."""

    def __init__(self, job: Job, folder: SessionFolder) -> None:
        self.state: WindowState = "open"
        self.process = StimulusProcess(job)
        self.n_trials = self.process.schedule.n_trials
        self._folder = folder
        self._opening: StimulusProcess | None = None
        self._is_closed = False

    def __enter__(self) -> Self:
        self.process.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        for process in filter(None, (self.process, self._opening)):
            process.close()

    @property
    def has_more(self) -> bool:
        return self.process.last_cue < self.n_trials

    def go(self) -> None:
        (self.process.begin if self.process.state == "ready" else self.process.resume)()

    def poll(self) -> list[Report]:
        reports = self.process.poll() if self.state == "open" else []
        if any(report.kind == "died" for report in reports):
            self.state = "closed"
        return reports

    def reopen(self, then: Callable[[], None]) -> None:
        """Start a new window after the last cue shown, and call `then` once it is open."""
        if self.state == "closed":
            self.state = "opening"
            threading.Thread(target=self._open, args=(then,), name="reopen", daemon=True).start()

    def _open(self, then: Callable[[], None]) -> None:
        log.info("Opening the cue window again.")
        try:
            self.process.close()
            self._opening = process = self.process.reopened(self._folder.next_stimulus_log())
            if self._is_closed:
                return
            process.start()
        except (InputError, OSError) as error:
            self.state = "closed"
            log.error("The cue window did not open. %s", error)
            return
        if self._is_closed:
            process.close()
            return
        self.process, self.state = process, "open"
        then()
