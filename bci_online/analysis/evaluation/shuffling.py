"""The same trials under cues that have nothing to do with them."""

from dataclasses import replace

import numpy as np

from bci_online.session.trials import RecordedTrials


def with_permuted_cues(
    recorded: RecordedTrials, rng: np.random.Generator, *, keep: int = 0
) -> RecordedTrials:
    """Shuffle the cues of the trials after the first `keep`."""
    later = recorded.trials[keep:]
    donors = rng.permutation(len(later))
    shuffled = [replace(trial, cue=later[n].cue) for trial, n in zip(later, donors, strict=True)]
    return replace(recorded, trials=recorded.trials[:keep] + shuffled)
