"""Cue-less decoding of sliding windows, within the engine."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from bci_online.config.schema import Config
from bci_online.continuous.decoder import ContinuousDecoder
from bci_online.session.decider import WindowJudge
from bci_online.session.outputs import Outputs
from bci_online.storage.model import Model
from bci_online.streaming.ring import Chunk
from bci_online.streaming.trials import Trial, TrialCutter, Window
from drivers.source import StreamInfo


class Sliding:
    """The engine calls `open`, then `hear` for each chunk and `step` for each of its windows."""

    def __init__(
        self, model: Model, config: Config, info: StreamInfo, cutter: TrialCutter, electrodes: Any
    ) -> None:
        self._classes, self._rate_hz = model.classes, info.rate_hz
        self._judge = WindowJudge(model, config, electrodes)
        self._decoder = ContinuousDecoder(
            model.decoder, model.source, config.adaptation, config.continuous
        )
        start_s, end_s = config.trial.window
        self._cues = cutter.slide(config.continuous.rate_hz, end_s - start_s)

    def open(self, table: Callable[[str, Sequence[str]], Any]) -> None:
        chances = (f"p_{name}" for name in self._classes)
        self._table = table("continuous.tsv", ("time", "decoded", "active", "status", *chances))

    def hear(self, chunk: Chunk) -> None:
        while self._cues.next_sample is not None:
            self._cues.pop()

    def step(self, trial: Trial, outputs: Outputs) -> None:
        decoded = active = None
        chances = [math.nan] * len(self._classes)
        if isinstance(trial.window, Window):
            seen = self._judge.see(trial.window)
            step = self._decoder.step(seen.values, clean=not seen.artifact)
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
