"""What the decoder has said about the trial that is on the screen."""

import math
from collections import deque
from collections.abc import Callable

from stimulus import evidence
from stimulus.evidence import Evidence
from stimulus.feedback import Arrival, Decision, Inlet, TrialMatcher
from stimulus.job import Job

_STALE_S = 1.5
_CUE_SLACK_S = 0.5


class DecoderNews:
    """Call `poll` often, and `cued` at each cue. Times are on the LSL clock."""

    def __init__(self, job: Job, warn: Callable[[str], None]) -> None:
        self.cue_time = -math.inf
        self.ending: Evidence | None = None  # The first evidence with this trial's outcome.
        self.unshown: deque[Arrival[Evidence]] = deque(maxlen=64)  # For the presenter to clear.
        self._job = job
        self._matcher = TrialMatcher(job.window_end_s)
        self._latest: Arrival[Evidence] | None = None
        self._decisions: Inlet[Decision] | None = None
        self._evidence: Inlet[Evidence] | None = None
        source_id = job.decisions_source_id
        if job.show_feedback:
            self._decisions = Inlet(Decision, "Decisions", source_id, warn)
        if job.moves:
            source_id = source_id and evidence.source_id(source_id)
            self._evidence = Inlet(Evidence, evidence.STREAM_TYPE, source_id, warn)

    @property
    def connected(self) -> bool:
        inlet = self._evidence or self._decisions
        return inlet is not None and inlet.connected

    @property
    def answered(self) -> bool:
        """Whether this trial's decision has come."""
        return self._matcher.current is not None

    @property
    def decided(self) -> str | None:
        """The class to show, if this trial's decision has come and was scored."""
        decision = self._matcher.current
        return decision.feedback if decision and decision.status == "ok" else None

    def evidence(self, now: float, *, of_trial: bool) -> Evidence | None:
        """Return the latest if it is fresh, and with `of_trial`, if it counts for this trial."""
        latest = self._latest
        if latest is None or now - latest.arrived > _STALE_S:
            return None
        return latest.message if not of_trial or self._counts(latest) else None

    def cued(self, trial: int, time: float) -> None:
        self.cue_time, self.ending = time, None
        self._matcher.cued(trial, time)

    def poll(self) -> None:
        for decision in self._decisions.drain() if self._decisions else ():
            self._matcher.received(decision.message, decision.arrived)
        for arrival in self._evidence.drain() if self._evidence else ():
            self._latest = arrival
            self.unshown.append(arrival)
            if not self.ending and arrival.message.outcome and self._counts(arrival):
                self.ending = arrival.message

    def close(self) -> None:
        for inlet in (self._decisions, self._evidence):
            if inlet:
                inlet.close()

    def _counts(self, arrival: Arrival[Evidence]) -> bool:
        since_cue_s = arrival.message.since_cue_s
        return (
            since_cue_s is not None
            and since_cue_s >= (0 if self._job.rest else self._job.start_s)
            and arrival.arrived - since_cue_s > self.cue_time - _CUE_SLACK_S
        )
