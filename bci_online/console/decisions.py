"""The current cue, the last decision, and the running cue-blind accuracy."""

from collections import deque

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QProgressBar

from bci_online.console import style
from bci_online.console.legend import Legend
from bci_online.console.messages import Outcome, Setup
from bci_online.console.plotting import pg, still_plot
from bci_online.session.status import SessionStatus

_TRIALS_LISTED = 12
_UNDECIDED = {"gap": "samples were lost", "incomplete": "the signal ended"}


class CuePanel(style.Panel):
    """What the participant was last asked to do."""

    def __init__(self, setup: Setup, title: str = "Cue") -> None:
        super().__init__(title)
        self._colours = {name: style.class_colour(n) for n, name in enumerate(setup.classes)}
        self.cue_caption = style.Line("No cue yet", colour=style.MUTED)
        self.cue = style.Line(size=36, bold=True)
        self.body.addStretch()
        self.body.addWidget(self.cue_caption)
        self.body.addWidget(self.cue)
        self.body.addStretch()

    def show_status(self, status: SessionStatus) -> None:
        if status.cue is not None:
            self.cue_caption.setText(f"Cue, trial {status.trials}")
            self.cue.say(status.cue, self._colours[status.cue])


class DecisionPanel(CuePanel):
    """The cue, and under it the newest decision with the trial that it belongs to."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, "Cue and decision")
        self._warmup_trials = setup.warmup_trials
        self.caption = style.Line("No decision yet", colour=style.MUTED)
        self.decoded = style.Line(size=36, bold=True)
        self.match, self.confidence = style.Line(), style.Line(colour=style.MUTED)
        self.remark = style.Line()
        self._bar = QProgressBar()
        self._bar.setTextVisible(False)
        for widget in (self.caption, self.decoded, self.match, self._bar, self.confidence):
            self.body.addWidget(widget)
        self.body.addStretch()
        self.body.addWidget(self.remark)
        self._signs: deque[str] = deque(maxlen=_TRIALS_LISTED)
        self.recent = style.Line(colour=style.MUTED)
        self.body.addWidget(self.recent)

    def show_outcomes(self, outcomes: tuple[Outcome, ...]) -> None:
        for each in outcomes:
            self._signs.append("·" if each.status != "ok" else "✗✓"[each.decoded == each.cue])
        self.recent.setText(f"Last trials  {' '.join(self._signs)}")
        outcome = outcomes[-1]
        self.caption.setText(f"Decoded, trial {outcome.trial}")
        if outcome.decoded is None:
            self.decoded.say("none", style.MUTED)
            self.match.setText("")
            self.confidence.setText("")
            self._bar.setValue(0)
            self.remark.say(f"▲ Not scored: {_UNDECIDED[outcome.status]}", style.YELLOW)
            return
        self.decoded.say(outcome.decoded, self._colours[outcome.decoded])
        is_hit = outcome.decoded == outcome.cue
        self.match.setText("✓ Matches its cue" if is_hit else f"✗ Its cue was {outcome.cue}")
        self.confidence.setText(f"Confidence {outcome.confidence:.0%}")
        self._bar.setValue(round(100 * outcome.confidence))
        if outcome.artifact:
            self.remark.say(f"▲ Not scored: {outcome.artifact}", style.YELLOW)
        elif outcome.status == "warmup":
            text = f"Warm-up {outcome.trial} of {self._warmup_trials}, not scored"
            self.remark.say(text, style.MUTED)
        else:
            self.remark.setText("")


class AccuracyPanel(style.Panel):
    """Accuracy so far, against what guessing reaches with that many trials."""

    def __init__(self, setup: Setup) -> None:
        super().__init__("Cue-blind accuracy")
        self.figure = style.Line(size=22, bold=True)
        self.verdict = style.Line("Scoring begins after the warm-up", colour=style.MUTED)
        self.heading.addWidget(self.figure)
        self._points: deque[tuple[int, float, float]] = deque(maxlen=2000)
        self._plot = still_plot()
        self._plot.setRange(xRange=(1, 10), yRange=(0, 102), padding=0.02)
        self._plot.getAxis("left").setTicks([[(n, f"{n}%") for n in range(0, 101, 25)]])
        self._plot.getAxis("bottom").setStyle(maxTickLevel=0)
        dashed = pg.mkPen(style.MUTED, style=Qt.PenStyle.DashLine)
        self._chance = self._plot.plot(pen=dashed, fillLevel=0, brush=style.RAISED)
        self._accuracy = self._plot.plot(pen=pg.mkPen(style.TEXT, width=2))
        legend = Legend()
        legend.show_entries(
            [("o", style.TEXT, "over scored trials"), ("s", style.LINE, "within chance")]
        )
        self.body.addWidget(self._plot, 1)
        self.body.addWidget(legend)
        self.body.addWidget(self.verdict)
        if setup.assisted:
            self.body.addWidget(style.Line("The participant's feedback is assisted", size=12))

    def show_status(self, status: SessionStatus) -> None:
        accuracy, threshold = status.accuracy, status.chance_threshold
        if accuracy is None or threshold is None:
            return
        if self._points and self._points[-1][0] == status.scored:
            return
        self._points.append((status.scored, 100 * accuracy, 100 * threshold))
        scored, accuracies, thresholds = zip(*self._points, strict=True)
        self._accuracy.setData(scored, accuracies)
        self._chance.setData(scored, thresholds)
        self._plot.setXRange(scored[0], max(scored[0] + 9, scored[-1]), padding=0.03)
        self.figure.setText(f"{accuracy:.0%}")
        is_above = accuracy > threshold
        self.verdict.say(
            f"{'✓ Above' if is_above else 'Not above'} chance ({threshold:.0%}), "
            f"{status.scored} trial{'s' * (status.scored > 1)}",
            style.TEXT if is_above else style.YELLOW,
        )
