"""What guessing can reach."""

from collections.abc import Collection

from scipy.stats import binom


def chance_threshold(cue_counts: Collection[int], n_classes: int) -> float | None:
    """Return the accuracy that guessing passes in at most 5 % of sessions; None with no trials.

    After Mueller-Putz et al. (2008). With unbalanced cues, the guess is the commonest class.
    """
    n_trials = sum(cue_counts)
    if not n_trials:
        return None
    share = max(1 / n_classes, max(cue_counts) / n_trials)
    return float(binom.ppf(0.95, n_trials, share)) / n_trials
