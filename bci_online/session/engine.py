"""The decoder thread's job: chunks in, decisions out."""

import json
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from bci_online.config.schema import Config
from bci_online.session.cue_doubts import CueDoubts
from bci_online.session.decider import Decider, Decision, make_electrodes
from bci_online.session.outputs import Outputs
from bci_online.session.sliding import make_sliding
from bci_online.storage.model import Model
from bci_online.storage.session_folder import TRIAL_COLUMNS
from bci_online.streaming.actions import ActionQueue
from bci_online.streaming.plan import find_channels
from bci_online.streaming.ring import Chunk, Reader
from bci_online.streaming.trials import Trial, TrialCutter
from drivers.channels import canonical
from drivers.errors import InputError
from drivers.source import StreamInfo

log = logging.getLogger(__name__)

# Filtering costs little more for many samples than for few, so samples are taken in batches. The
# last stretch before a window ends is taken early, leaving one small block on the decision's path.
_BATCH_S = 0.25
_LEAD_S = 0.0075
_HUNG_S = 5.0
_ELECTRODE_COLUMNS = ("time", "channel", "state", "reason")
_DIGITS = {"onset": 6, "confidence": 6, "latency_ms": 3, "support": 6}


class Engine:
    """Decodes each cued trial, and sliding windows too where the config asks for them.

    Building it checks the stream against the model, before anything is written.
    """

    def __init__(
        self,
        model: Model,
        config: Config,
        info: StreamInfo,
        outputs: Outputs,
        *,
        max_trials: int | None = None,
    ) -> None:
        _check_electrodes(model, config, info)
        self.model = model
        self.recent: deque[Decision] = deque(maxlen=500)
        self.outputs = outputs
        # The scored trials of each class and the hits, replaced whole for other threads to read.
        self.score: tuple[tuple[int, ...], int] = ((0,) * len(model.classes), 0)
        self._rate_hz = info.rate_hz
        self._length = round((config.trial.window[1] - config.trial.window[0]) * info.rate_hz)
        self._max_trials = max_trials or math.inf
        self._cutter = TrialCutter(
            info,
            model.plan,
            events=config.events,
            classes=model.classes,
            window_s=config.trial.window,
            artifacts=config.artifacts,
            absent_ok=True,
        )
        self._electrodes = make_electrodes(model, config, self._cutter.absent)
        if self._electrodes.now.too_few:
            raise InputError(f"{self._electrodes.alarms[0]} Or shorten [signal] exclude.")
        self._cutter.watcher = self._electrodes.watch
        self._decider = Decider(
            model, config, info.rate_hz, electrodes=self._electrodes, forgiving=True
        )
        self._parts = ActionQueue("part")
        self._is_quick = False  # enough for a rehearsal to end before the trial does
        self._busy_since_s = math.inf
        self._doubts = CueDoubts(config.trial.window)
        self._told_of_repeats = False
        self.sliding = make_sliding(model, config, info, self._cutter, self._electrodes)

    def run(self, reader: Reader, table: Callable[[str, Sequence[str]], Any]) -> None:
        """Decode until the stream ends or `max_trials` are done.

        `table(name, columns)` opens each table. A second call goes on where the first ended.
        """
        n_features = self.model.source.features.shape[1]
        names = [f"{when}_{n + 1}" for when in ("before", "after") for n in range(n_features)]
        with closing(reader):
            self._trials = table("trials.tsv", TRIAL_COLUMNS)
            self._features = table("features.tsv", ("trial", *names))
            self._changes = table("electrodes.tsv", _ELECTRODE_COLUMNS)
            self._write_changes()
            if self.sliding:
                self.sliding.open(table)
            most = math.ceil(self._rate_hz)
            with suppress(EOFError):
                while not self.is_done:
                    reader.due = self._cutter.earliest_end_sample
                    wanted = self._wanted(reader)
                    if chunk := reader.read(0.5, at_least=wanted, at_most=most):
                        self._busy_since_s = time.perf_counter()
                        try:
                            self._take(chunk)
                        finally:
                            self._busy_since_s = math.inf
                self.outputs.release()
            for trial in self._cutter.finish():
                self._decide(trial, math.nan)

    @property
    def count(self) -> int:
        """The trials so far."""
        return self._decider.count

    @property
    def is_done(self) -> bool:
        """Whether `max_trials` have had their decision and their outcome."""
        return self.count >= self._max_trials and (not self.sliding or self.sliding.settled)

    @property
    def electrodes(self) -> dict[str, str]:
        """The electrodes that are out of use now, each with the reason."""
        return self._electrodes.now.out

    @property
    def adaptation_failure(self) -> str:
        """Why the adaptation was given up, or an empty string."""
        return self._decider.failure

    @property
    def alarms(self) -> tuple[str, ...]:
        """What needs the operator now, worst first."""
        hung = time.perf_counter() - self._busy_since_s > _HUNG_S
        own = ("The decoder or its adaptation does not answer." * hung, self._decider.failure)
        return (*filter(None, own), *self._electrodes.alarms)

    def _wanted(self, reader: Reader) -> int:
        """Return how many samples to wait for, and get ready if a trial is about to end."""
        cutter, lead = self._cutter, math.ceil(_LEAD_S * self._rate_hz)
        left = cutter.trial_end_sample - cutter.position
        if left > lead:
            left -= lead
        elif not reader.unread and (window := cutter.anticipate()) and self._is_quick:
            self._decider.rehearse(window)
        to_window = cutter.earliest_end_sample - cutter.position
        return max(1, int(min(_BATCH_S * self._rate_hz, to_window, left)))

    def _take(self, chunk: Chunk) -> None:
        if chunk.overrun:
            log.warning("The decoder fell behind and skipped %d samples.", chunk.overrun)
        self._parts.add(chunk.markers)
        self._electrodes.hear(chunk.markers)
        self.outputs.follow(chunk.markers)
        if self.sliding:
            self.sliding.hear(chunk)
        for trial in self._cutter.push(chunk, skipped=chunk.overrun):
            if self.sliding and trial.cue is None:
                if not self.is_done:  # or the last windows would depend on the chunking
                    self.sliding.step(trial, self.outputs)
                continue
            self._enter_parts(trial.onset_sample + 1)
            last = trial.end_sample - 1 - chunk.start
            # Where the marker came after the window, the wait began with this chunk.
            arrived = 0 <= last < len(chunk.received_s)
            self._decide(trial, chunk.received_s[last] if arrived else time.perf_counter())
        self._enter_parts(self._cutter.position)
        self._electrodes.at(self._cutter.position + 1)  # the operator sees an action at once
        self._write_changes()

    def _write_changes(self) -> None:
        while self._electrodes.changes:
            sample, *rest = self._electrodes.changes.popleft()
            self._changes.write([round(sample / self._rate_hz, 6), *rest])

    def _enter_parts(self, before_sample: int) -> None:
        """Go on counting from the trials that the earlier parts are known to have had."""
        for part in self._parts.due(before_sample):
            if isinstance(part.value, int):
                self._decider.count = max(self._decider.count, part.value)

    def _decide(self, trial: Trial, received_s: float) -> None:
        if self.count >= self._max_trials:
            return
        began_s = time.perf_counter()
        decision = self._decider.decide(trial)
        self._is_quick = time.perf_counter() - began_s < _LEAD_S / 2
        self.outputs.publish(decision, trial.end_sample)
        if decision.decoded is not None:
            decision = replace(decision, latency_ms=1e3 * (time.perf_counter() - received_s))
        cells = {column: getattr(decision, column) for column in TRIAL_COLUMNS}
        cells |= {column: round(float(cells[column]), n) for column, n in _DIGITS.items()}
        self._trials.write(cells.values())
        if decision.features is not None and decision.moved is not None:
            self._features.write(
                [decision.trial, *decision.features.tolist(), *decision.moved.tolist()]
            )
        if decision.status == "ok":
            scored, hits = self.score
            scored = tuple(count + (label == trial.cue) for label, count in enumerate(scored))
            self.score = scored, hits + (decision.decoded == decision.cue)
            for doubt in self._doubts.note(decision.onset, decision.cue):
                log.warning("%s", doubt)
        if self._cutter.cues.repeats and not self._told_of_repeats:
            self._told_of_repeats = True
            log.warning("A cue came several times at once. Each such run is taken as one cue.")
        self.recent.append(decision)
        moved = self.outputs.moved(trial.end_sample - self._length, trial.end_sample)
        self._decider.learn(trial, frozen=moved)


def _check_electrodes(model: Model, config: Config, info: StreamInfo) -> None:
    """Refuse a misspelt exclusion, and offer EOG regression where it could be used."""
    known = set(map(canonical, (*model.plan.inputs, *model.config.signal.exclude)))
    others = [name for name in config.signal.exclude if canonical(name) not in known]
    find_channels(others, info.channels, info.name)
    eog = [n for n in info.channels if "EOG" in n.upper() and n not in model.plan.channels]
    if eog and not config.artifacts.eog_channels:
        log.info("To subtract eye movements, set [artifacts] eog_channels = %s.", json.dumps(eog))
