"""One participant's visits, and what can be said of them in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

from bci_online.analysis.report.cautions import SIMULATED
from bci_online.analysis.report.page import Verdict, counted, percent
from bci_online.analysis.report.progress.erd import Fall
from bci_online.analysis.report.progress.visit import Movement, Visit


@dataclass(frozen=True)
class Course:
    """The visits are in order of time. Simulated ones never share a course with real ones."""

    participant: str
    affected_side: str
    simulated: bool
    visits: list[Visit]

    @property
    def name(self) -> str:
        return (self.participant or "No participant named") + " (simulated)" * self.simulated

    @property
    def movements(self) -> dict[Movement, str]:
        """Each movement's label, the affected side's first."""
        found = dict.fromkeys(movement for visit in self.visits for movement in visit.attempts)
        ordered = sorted(found, key=lambda movement: movement.hand != self.affected_side)
        return {movement: movement.label(self.affected_side) for movement in ordered}

    def verdict(self) -> Verdict:
        verdict = self._accuracy_verdict()
        verdict.findings += self._erd_findings()
        verdict.cautions += self._cautions()
        return verdict

    def _accuracy_verdict(self) -> Verdict:
        scores = [visit.score for visit in self.visits if visit.score]
        if len(scores) < 2:
            return Verdict("none", "Fewer than two visits have an accuracy to compare.")
        first, last = scores[0], scores[-1]
        if set(first.classes) != set(last.classes):
            return Verdict("none", "The first and latest sessions have different classes.")
        if not last.above_chance:
            verdict = Verdict("bad", "The latest session was not shown to be better than guessing.")
        elif last.interval[0] > first.interval[1]:
            verdict = Verdict(
                "good", "Accuracy was higher in the latest session than in the first."
            )
        elif last.interval[1] < first.interval[0]:
            verdict = Verdict("bad", "Accuracy was lower in the latest session than in the first.")
        else:
            verdict = Verdict("none", "Accuracy has not clearly changed since the first session.")
        verdict.findings.append(
            f"Cue-blind accuracy went from {percent(first.accuracy)} ({first.interval_text}) to "
            f"{percent(last.accuracy)} ({last.interval_text}), over "
            f"{counted(len(scores), 'visit')}. A change counts only if these 95% intervals do not "
            "overlap, and even then it may be a good or a bad day and not learning."
        )
        return verdict

    def _erd_findings(self) -> Iterator[str]:
        for movement, label in self.movements.items():
            falls = [visit.erd[movement].opposite for visit in self.visits if movement in visit.erd]
            if len(falls) > 1:
                first, last = falls[0], falls[-1]
                trend = "did not clearly change"
                if last.low > first.high or last.high < first.low:
                    trend = "grew" if last.size > first.size else "shrank"
                yield (
                    f"The ERD {'opposite the' if movement.hand else 'of'} {label} {trend}: "
                    f"{fall_text(first)} at first, {fall_text(last)} at last."
                )

    def _cautions(self) -> Iterator[str]:
        if self.simulated:
            yield SIMULATED
        if not self.participant and len(self.visits) > 1:
            yield "Sessions with no participant id are taken as one person's."
        if len({visit.set_up for visit in self.visits if visit.score}) > 1:
            yield (
                "The model or the adaptation changed between visits, so a difference in accuracy "
                "need not come from the participant. The ERD does not depend on the model."
            )
        for owner in dict.fromkeys(visit.model_owner for visit in self.visits if visit.model_owner):
            numbers = [str(n) for n, v in enumerate(self.visits, 1) if v.model_owner == owner]
            which = f"Visit{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
            yield f"{which} used the model of another participant, {owner}."
        if not all(visit.is_dated for visit in self.visits):
            yield "A replay is dated by when it was replayed, not by when it was recorded."


def fall_text(fall: Fall | None) -> str:
    return "n/a" if fall is None else "{:z.0%} ({:z.0%} to {:z.0%})".format(*fall)
