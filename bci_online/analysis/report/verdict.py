"""Scores in plain words that claim no more than the numbers support."""

from collections.abc import Sequence

from scipy.stats import binomtest

from bci_online.analysis.report.page import Tile, Verdict, counted, percent
from bci_online.analysis.report.scores import Score
from bci_online.storage.session_folder import TrialRow

_USABLE = 0.7  # the accuracy that is usually asked of a BCI for control
_FEW_TRIALS = 20
_LEVEL = 0.05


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


def adaptation_finding(rows: Sequence[TrialRow], method: str) -> str:
    """Compare the two answers of each scored trial, by McNemar's exact test."""
    pairs = [(r.decoded == r.cue, r.unadapted == r.cue) for r in rows if r.status == "ok"]
    mended, spoiled = pairs.count((True, False)), pairs.count((False, True))
    plain = percent(sum(unadapted for _, unadapted in pairs) / len(pairs))
    if mended == spoiled or binomtest(mended, mended + spoiled).pvalue >= _LEVEL:
        effect = "made no clear difference"
    else:
        effect = "helped" if mended > spoiled else "did harm"
    return (
        f"Adaptation ({method}) {effect}: it put {counted(mended, 'trial')} right and {spoiled} "
        f"wrong. Without it the accuracy is {plain}."
    )


def assisted_finding(feedback: Score, sham: float | None, blind: Score) -> str:
    return (
        f"The feedback shown matched the cue in {percent(feedback.accuracy)} of trials, but it was "
        "told the cue, so that is not an accuracy. With shuffled cues it matches in "
        f"{percent(sham)} (the sham rate). The cue-blind accuracy is {percent(blind.accuracy)}."
    )
