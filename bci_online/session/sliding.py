"""Sliding windows within the engine: from each window to the switch, a display and a device."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from bci_online.config.schema import Config
from bci_online.continuous.decoder import ContinuousDecoder
from bci_online.continuous.referee import REACTION_S, Ending, Referee
from bci_online.continuous.settings import ContinuousSettings, check_threshold
from bci_online.continuous.short_windows import WindowDecoder
from bci_online.continuous.switch import switch_for
from bci_online.session.decider import WindowJudge
from bci_online.session.outputs import Outputs
from bci_online.storage.model import Model
from bci_online.streaming.actions import ActionQueue
from bci_online.streaming.electrodes import Electrodes
from bci_online.streaming.ring import Chunk
from bci_online.streaming.trials import Trial, TrialCutter, Window
from drivers.lsl.streams import load_pylsl
from drivers.source import StreamInfo
from stimulus import evidence
from stimulus.evidence import Evidence

log = logging.getLogger(__name__)

Table = Callable[[str, Sequence[str]], Any]

WINDOWS_FILE = "continuous.tsv"
OUTCOMES_FILE = "outcomes.tsv"

_COLUMNS = ("time", "decoded", "active", "status")


class ShortSliding:
    """The engine calls `open`, then `hear` for each chunk and `step` for each of its windows.

    Other threads may read `latest`, `thresholds` and `tally`, which are
    replaced whole. Thresholds change only by the action "threshold", so a replay repeats that.
    """

    adjustable = True

    def __init__(
        self,
        model: Model,
        config: Config,
        info: StreamInfo,
        cutter: TrialCutter,
        electrodes: Electrodes,
    ) -> None:
        self._settings = settings = config.evidence
        self._classes, self._rate_hz = model.classes, info.rate_hz
        self.latest: Evidence | None = None
        self.tally = {"hit": 0, "miss": 0, "timeout": 0}
        self.thresholds = {n: settings.threshold_of(n) for n in self._classes if n != settings.rest}
        if config.continuous != ContinuousSettings():
            log.warning("[evidence] takes the place of [continuous], whose keys have no effect.")
        short, window_s = _for_short_windows(model, settings.window_s)
        rest = self._classes.index(settings.rest) if settings.rest else None
        self._judge = WindowJudge(short, config, electrodes)
        self._decoder = WindowDecoder(short.decoder, short.source, settings, rest, short.held_out)
        self._switch, self._referee = switch_for(settings, self._classes), Referee(settings)
        self._cues = cutter.slide(settings.rate_hz, window_s)
        self._actions = ActionQueue("threshold", "part")
        self._restart_s = math.inf
        # With no rest class, a resting participant would switch the classes on in turn.
        self._in_trials_only = config.feedback.part.moves and not settings.rest
        self._window_end_s = config.trial.window[1]
        self._outlet: Any = None

    @property
    def settled(self) -> bool:
        """Whether no trial awaits its outcome."""
        return self._referee.onset_s is None or self._referee.ending is not None

    def check_threshold(self, name: str, value: float) -> None:
        """Raise `ValueError` unless the class can be given that threshold."""
        if name not in self.thresholds:
            raise ValueError(f"{name!r} has no threshold; {', '.join(self.thresholds)} have")
        check_threshold(value, len(self._classes))

    def open(self, table: Table) -> None:
        columns = [f"{kind}_{name}" for kind in ("p", "raw") for name in self._classes]
        columns += [f"threshold_{name}" for name in self.thresholds]
        self._windows = table(WINDOWS_FILE, (*_COLUMNS, *columns, "moving"))
        self._outcomes = table(OUTCOMES_FILE, Ending._fields)

    def hear(self, chunk: Chunk) -> None:
        self._actions.add(chunk.markers)
        self._chunk = chunk

    def step(self, trial: Trial, outputs: Outputs) -> None:
        time_s, switch, referee = trial.end_sample / self._rate_hz, self._switch, self._referee
        self._follow_actions(trial.end_sample)
        self._follow_cues(time_s)
        window = trial.window if isinstance(trial.window, Window) else None
        seen = self._judge.see(window) if window else None
        raw = None
        if seen and not seen.artifact:
            raw = self._decoder.decode(seen.values, seen.dropped_rows)
        status = "artifact" if raw is None else "warmup" if self._decoder.learning else "ok"
        status = status if window else str(trial.window)
        label = switch.step(raw if status == "ok" else None, armed=self._is_armed(time_s))
        active = None if label is None else self._classes[label]
        ending = referee.step(time_s, active, usable=status == "ok")

        span, cue = (trial.onset_sample, trial.end_sample), referee.cue_at(time_s)
        chances = [round(each, 6) for each in switch.evidence]
        self._show(trial.end_sample, chances, active, status, outputs)
        outputs.publish_window(
            chances,
            label,
            span=span,
            status=status,
            unsound=window.unsound if window else "",
            cue=None if cue is None else self._classes.index(cue),
        )

        moving = outputs.moved(*span)
        decoded = self._classes[switch.leader] if status == "ok" else None
        numbers = [*chances, *(raw or [math.nan] * len(chances)), *self.thresholds.values()]
        self._windows.write([round(time_s, 6), decoded, active, status, *numbers, int(moving)])
        self._record(ending)
        if window and not moving:
            self._judge.learn(window)
            if seen and raw:
                self._decoder.learn(seen.values)

    def _follow_actions(self, end_sample: int) -> None:
        for action in self._actions.due(end_sample):
            if action.name == "part":
                self._follow_cues(action.sample / self._rate_hz, wait_s=0)
                self._record(self._referee.break_off())
                if isinstance(action.value, int):
                    self._referee.count = max(self._referee.count, action.value)
                continue
            try:
                name, value = action.value
                self.check_threshold(name, value)
            except (TypeError, ValueError) as error:
                log.warning("Ignored a recorded change of threshold: %s.", error)
            else:
                self.thresholds = {**self.thresholds, name: float(value)}
                self._switch.thresholds[self._classes.index(name)] = float(value)

    def _follow_cues(self, time_s: float, wait_s: float = REACTION_S) -> None:
        """The referee learns each cue. The switch learns only when a cued trial starts."""
        cues, settings = self._cues, self._settings
        while cues.next_sample is not None and cues.next_sample / self._rate_hz + wait_s < time_s:
            if cue := cues.pop():
                onset_s = cue.sample / self._rate_hz
                self._record(self._referee.cued(onset_s, self._classes[cue.label]))
                self._restart_s = math.inf if settings.rest else onset_s + settings.start_s
        is_over = self._in_trials_only and self._referee.cue_at(time_s) is None
        if is_over and self._switch.active is not None:
            self._switch.reset()
        if time_s >= self._restart_s:
            self._switch.reset()
            self._restart_s = math.inf

    def _is_armed(self, time_s: float) -> bool:
        """Whether anything may switch on: with a display of cued trials, only during a task."""
        onset_s, settings = self._referee.onset_s, self._settings
        if not self._in_trials_only or onset_s is None:
            return not self._in_trials_only
        end_s = min(settings.timeout_s, self._window_end_s if self._referee.ending else math.inf)
        return settings.start_s <= time_s - onset_s <= end_s

    def _record(self, ending: Ending | None) -> None:
        if ending:
            self._outcomes.write(ending)
            if ending.outcome in self.tally:
                self.tally = {**self.tally, ending.outcome: self.tally[ending.outcome] + 1}

    def _show(
        self, end: int, chances: list[float], active: str | None, status: str, outputs: Outputs
    ) -> None:
        """Publish for the display, stamped with the arrival of the window's last sample."""
        time_s, onset_s, ending = end / self._rate_hz, self._referee.onset_s, self._referee.ending
        self.latest = Evidence(
            time_s=time_s,
            values=dict(zip(self._classes, chances, strict=True)),
            thresholds=self.thresholds,
            active=active,
            status=status,
            since_cue_s=None if onset_s is None else time_s - onset_s,
            outcome=ending.outcome if ending else None,
            reached=ending.reached if ending else None,
        )
        if not outputs.lsl:
            return
        pylsl = load_pylsl()
        if self._outlet is None:
            source_id = evidence.source_id(outputs.source_id)
            names = (evidence.STREAM_NAME, evidence.STREAM_TYPE)
            self._outlet = pylsl.StreamOutlet(pylsl.StreamInfo(*names, 1, 0, "string", source_id))
        last, received_s = end - 1 - self._chunk.start, self._chunk.received_s
        age_s = time.perf_counter() - received_s[last] if 0 <= last < len(received_s) else 0.0
        stamp = pylsl.local_clock() - age_s
        self._outlet.push_sample([self.latest.model_dump_json()], stamp)


class LongSliding:
    """`[continuous]`: windows as long as a trial's, with no outcomes and no thresholds to move."""

    adjustable = False
    latest = None
    settled = True

    def __init__(
        self,
        model: Model,
        config: Config,
        info: StreamInfo,
        cutter: TrialCutter,
        electrodes: Electrodes,
    ) -> None:
        self.thresholds: dict[str, float] = {}
        self.tally: dict[str, int] = {}
        self._classes, self._rate_hz = model.classes, info.rate_hz
        self._judge = WindowJudge(model, config, electrodes)
        self._decoder = ContinuousDecoder(
            model.decoder, model.source, config.adaptation, config.continuous
        )
        start_s, end_s = config.trial.window
        self._cues = cutter.slide(config.continuous.rate_hz, end_s - start_s)

    def check_threshold(self, name: str, value: float) -> None:
        raise ValueError("the threshold of [continuous] is fixed; use [evidence] to move one")

    def open(self, table: Table) -> None:
        chances = (f"p_{name}" for name in self._classes)
        self._table = table(WINDOWS_FILE, (*_COLUMNS, *chances))

    def hear(self, chunk: Chunk) -> None:
        while self._cues.next_sample is not None:
            self._cues.pop()

    def step(self, trial: Trial, outputs: Outputs) -> None:
        decoded = active = None
        chances = [math.nan] * len(self._classes)
        if isinstance(trial.window, Window):
            seen = self._judge.see(trial.window)
            moving = outputs.moved(trial.onset_sample, trial.end_sample)
            step = self._decoder.step(seen.values, clean=not seen.artifact)
            if not moving:
                self._judge.learn(trial.window)
            status = "warmup" if step.learning else "artifact" if seen.artifact else "ok"
            decoded, chances = step.label, step.probabilities.round(6).tolist()
            active = step.active if status == "ok" else None
        else:
            status = trial.window
            self._decoder.reset()
        unsound = trial.window.unsound if isinstance(trial.window, Window) else ""
        span = (trial.onset_sample, trial.end_sample)
        outputs.publish_window(chances, active, span=span, status=status, unsound=unsound)
        names = (None if label is None else self._classes[label] for label in (decoded, active))
        self._table.write([round(trial.end_sample / self._rate_hz, 6), *names, status, *chances])


def make_sliding(
    model: Model, config: Config, info: StreamInfo, cutter: TrialCutter, electrodes: Electrodes
) -> ShortSliding | LongSliding | None:
    """Return the decoding of sliding windows that the config asks for, if any."""
    kind = ShortSliding if config.accumulates else LongSliding
    return kind(model, config, info, cutter, electrodes) if config.slides else None


def _for_short_windows(model: Model, window_s: float) -> tuple[Model, float]:
    """Return the model to decode with, and the length of its windows."""
    short = model.sliding or model
    trained_s = short.config.trial.window[1] - short.config.trial.window[0]
    if math.isclose(trained_s, window_s):
        return short, trained_s
    try:
        short.decoder.predict_proba(short.blank_window()[None, ..., : short.plan.samples(window_s)])
    except Exception:  # a network, or a lab's decoder, may take only the length that it knows
        window_s = trained_s
    log.warning(
        "The model was trained on windows of %g s, and its evidence comes from windows of %g s. "
        "Calibrate again with these settings for the best feedback.",
        *(trained_s, window_s),
    )
    return short, window_s
