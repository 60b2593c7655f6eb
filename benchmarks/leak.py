"""How much of assisted feedback's hit rate is the cue: set 2b, train on session 3, replay 4."""

from benchmarks.ablation import PUBLISHED, by_person, run

ROWS = {
    "20 subsets, 7 values (the default)": [],
    "5 subsets, values 0.1, 1 and 10": [
        "feedback.selection_subsets=5",
        "feedback.selection_grid=[0.1, 1, 10]",
    ],
}
SCORES = ("assisted_hit_rate", "sham_hit_rate", "accuracy", "unadapted_accuracy")


def main() -> None:
    print("Selection", *SCORES, sep=" | ")
    for name, overrides in ROWS.items():
        summaries = run(PUBLISHED, ["feedback.mode=assisted", *overrides], [((3,), (4,))])
        print(name, *(f"{by_person(summaries, score).mean():.3f}" for score in SCORES), sep=" | ")


if __name__ == "__main__":
    main()
