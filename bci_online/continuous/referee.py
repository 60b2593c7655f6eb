"""Judge each cued trial by the switch: a hit, a miss or a time-out."""

from typing import NamedTuple

from bci_online.continuous.settings import EvidenceSettings
from stimulus.evidence import Outcome

# A trial counts from this long after its cue. No window can show imagery sooner, and by then the
# cue's marker and its twin on Status are both in.
REACTION_S = 0.5
_MOST_UNUSABLE = 0.5  # the share of a trial's windows beyond which nothing happening means nothing


class Ending(NamedTuple):
    """A row of outcomes.tsv."""

    trial: int
    onset: float
    cue: str
    outcome: Outcome
    reached: str | None  # the class that switched on; self-paced, the rest class if none did
    delay_s: float | None  # from the cue until it switched on


class Referee:
    """The first class to switch on in a trial ends it. It reads the switch and never moves it.

    A class that was on before the trial does not count until it switches on anew.
    """

    def __init__(self, settings: EvidenceSettings) -> None:
        self.count = 0
        self.onset_s: float | None = None  # of the last cue
        self.ending: Ending | None = None  # of its trial, once that is known
        self._settings = settings
        self._start_s = REACTION_S if settings.rest else settings.start_s
        self._cue = ""
        self._active: str | None = None
        self._windows = self._unusable = 0

    def cue_at(self, time_s: float) -> str | None:
        """Return the class of the trial under way, which lasts until its time-out."""
        is_over = self.onset_s is None or time_s - self.onset_s > self._settings.timeout_s
        return None if is_over else self._cue

    def cued(self, onset_s: float, cue: str) -> Ending | None:
        """Begin a trial. Returns the ending of the last, if this cue cut it short."""
        cut_short = self._run_out() if self.onset_s is not None and not self.ending else None
        self.count += 1
        self.onset_s, self._cue, self.ending = onset_s, cue, None
        self._windows = self._unusable = 0
        return cut_short

    def step(self, time_s: float, active: str | None, *, usable: bool) -> Ending | None:
        """Take the window that ends at `time_s`. Returns the ending, if it brings one."""
        rose, self._active = active not in (None, self._active), active
        if self.onset_s is None or self.ending or time_s - self.onset_s < self._start_s:
            return None
        since_s = time_s - self.onset_s
        if since_s > self._settings.timeout_s:
            return self._run_out()
        self._windows += 1
        self._unusable += not usable
        if rose:
            return self._end("hit" if active == self._cue else "miss", active, round(since_s, 6))
        return None

    def break_off(self) -> Ending | None:
        """End a trial under way without scoring it, as when the cues pause in its middle."""
        return self._end("unscored", None) if self.onset_s is not None and not self.ending else None

    def _run_out(self) -> Ending:
        if not self._windows or self._unusable > _MOST_UNUSABLE * self._windows:
            return self._end("unscored", None)
        if self._cue == self._settings.rest and self._active:  # on throughout, which is no rest
            return self._end("miss", self._active)
        rest = self._settings.rest
        return self._end("hit" if self._cue == rest else "timeout", rest)

    def _end(self, outcome: Outcome, reached: str | None, delay_s: float | None = None) -> Ending:
        onset_s = round(self.onset_s or 0.0, 6)
        self.ending = Ending(self.count, onset_s, self._cue, outcome, reached, delay_s)
        return self.ending
