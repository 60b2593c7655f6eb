"""Scores in plain words that claim no more than the numbers support."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scipy.stats import binomtest

from bci_online.analysis.report.page import Part, Table, Tile, Verdict, counted, percent
from bci_online.analysis.report.scores import Score
from bci_online.storage.session_folder import TrialRow

_USABLE = 0.7  # the accuracy that is usually asked of a BCI for control
_FEW_TRIALS = 20
_LEVEL = 0.05
_ANSWERS = {
    "unadapted": "Same features, unadapted",
    "recentred": "Plain recentring",
    "decoded": "As decoded in this session",
}


def judge(score: Score, trials: str) -> Verdict:
    """`trials` says which were counted, such as "scored trial"."""
    if not score.above_chance:
        verdict = Verdict("bad", "Decoding was not shown to be better than guessing.")
    elif score.accuracy < _USABLE:
        verdict = Verdict("weak", "Decoding was better than guessing, but often wrong.")
    elif score.interval[0] < _USABLE or score.trials < _FEW_TRIALS:
        verdict = Verdict("weak", "Decoding was better than guessing, but may not be reliable.")
    else:
        verdict = Verdict("good", "Decoding was clearly better than guessing.")
    verdict.findings.append(
        f"Without knowing the cue, the decoder was right in {score.hits:,} of "
        f"{counted(score.trials, trials)}: {percent(score.accuracy)}, with a 95% interval of "
        f"{score.interval_text}. Guessing could well reach {percent(score.threshold)}"
        + (
            f"; control usually needs {percent(_USABLE)} or more."
            if verdict.level == "weak"
            else "."
        )
    )
    if score.trials < _FEW_TRIALS:
        verdict.cautions.append(f"{counted(score.trials, 'trial')}: too few for a firm conclusion.")
    cued, hits = score.confusion.sum(axis=1), score.confusion.diagonal()
    for name, count, hit in zip(score.classes, cued, hits, strict=True):
        if not count:
            verdict.cautions.append(f"No trial of the class {name} was scored.")
        elif score.above_chance and hit / count <= 1 / len(score.classes):
            verdict.cautions.append(
                f"The class {name} was recognised in only {hit} of its {counted(count, 'trial')}."
            )
    return verdict


def score_tiles(score: Score, name: str) -> list[Tile]:
    return [
        Tile(percent(score.accuracy), name, score.interval_text),
        Tile(percent(score.threshold), "chance threshold", f"for {counted(score.trials, 'trial')}"),
    ]


class Comparison(NamedTuple):
    """The decoded answers against other answers to the same scored trials."""

    mended: int
    spoiled: int

    @classmethod
    def of(cls, rows: Sequence[TrialRow], column: str) -> "Comparison":
        pairs = [
            (r.decoded == r.cue, getattr(r, column) == r.cue) for r in rows if r.status == "ok"
        ]
        return cls(pairs.count((True, False)), pairs.count((False, True)))

    @property
    def p(self) -> float:
        """McNemar's exact test: `mended` against `Binomial(mended + spoiled, 1/2)`, two-sided."""
        differing = self.mended + self.spoiled
        return float(binomtest(self.mended, differing).pvalue) if differing else 1.0

    def worded(self, better: str, unclear: str, worse: str) -> str:
        return unclear if self.p >= _LEVEL else better if self.mended > self.spoiled else worse


def adaptation_finding(rows: Sequence[TrialRow], method: str) -> str:
    scored, plain = [row for row in rows if row.status == "ok"], Comparison.of(rows, "unadapted")

    def accuracy(column: str) -> str:
        return percent(sum(getattr(row, column) == row.cue for row in scored) / len(scored))

    finding = (
        f"Adaptation ({method}) {plain.worded('helped', 'made no clear difference', 'did harm')}: "
        f"it put {counted(plain.mended, 'trial')} right and {plain.spoiled} wrong. Without it the "
        f"accuracy is {accuracy('unadapted')}."
    )
    if not all(row.recentred for row in scored):
        return finding
    did = Comparison.of(rows, "recentred").worded(
        "better than", "not clearly differ from", "worse than"
    )
    return f"{finding} It did {did} plain recentring, which gives {accuracy('recentred')}."


def adaptation_parts(rows: Sequence[TrialRow], classes: Sequence[str]) -> Iterator[Part]:
    lines: list[list[object]] = []
    for column, name in _ANSWERS.items():
        if score := Score.of(rows, classes, column):
            lines.append([name, percent(score.accuracy), score.interval_text])
            against = Comparison.of(rows, column)
            lines[-1] += ["", "", ""] if column == "decoded" else [*against, f"{against.p:.2g}"]
    if len(lines) > 1:
        columns = "Answers", "Accuracy", "95% interval", "Put right", "Put wrong", "p"
        yield Table(columns, lines)
        yield (
            "All answer the same trials with the same model file, and none knows the trial's cue. "
            "Plain recentring only corrects the session's mean covariance. The last columns count "
            "the trials that this session's decoding put right or wrong, with McNemar's exact test."
        )


def assisted_finding(feedback: Score, sham: float | None, blind: Score) -> str:
    return (
        f"The feedback shown matched the cue in {percent(feedback.accuracy)} of trials, but it was "
        "told the cue, so that is not an accuracy. With shuffled cues it matches in "
        f"{percent(sham)} (the sham rate). The cue-blind accuracy is {percent(blind.accuracy)}."
    )
