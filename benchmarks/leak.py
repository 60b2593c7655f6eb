"""How much of assisted feedback's hit rate is the cue: set 2b, train on session 3, replay 4."""

from benchmarks.ablation import PUBLISHED, replayed
from benchmarks.table import Row, print_table

SELECTIONS = {
    "20 subsets, 7 values (the default)": [],
    "5 subsets, values 0.1, 1 and 10": [
        "feedback.selection_subsets=5",
        "feedback.selection_grid=[0.1, 1, 10]",
    ],
}
SCORES = {
    "assisted_hit_rate": "hit rate",
    "sham_hit_rate": "sham rate",
    "accuracy": "cue-blind accuracy",
    "unadapted_accuracy": "without adaptation",
}


def measure() -> list[Row]:
    """Return rows of measure, target and result."""
    rows = []
    for name, overrides in SELECTIONS.items():
        scores = replayed(PUBLISHED, ["feedback.mode=assisted", *overrides], ((3,), (4,)), *SCORES)
        named = zip(SCORES.values(), scores.mean(axis=1), strict=True)
        result = ", ".join(f"{score} {mean:.3f}" for score, mean in named)
        rows.append((f"Assisted feedback, {name}", "hit rate near 0.91", result))
    return rows


if __name__ == "__main__":
    print_table(measure())
