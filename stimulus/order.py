"""The order of the cues: random, balanced, and optionally without long repeats."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle, islice
from random import Random


def balanced_order(
    names: Sequence[str], run_sizes: Sequence[int], max_repeats: int | None, random: Random
) -> list[str]:
    """One class a trial. Counts differ by at most one, in each run and over the session."""
    while True:
        dealer = cycle(random.sample(names, len(names)))
        order: list[str] = []
        # Only a very short last run can leave no way to obey max_repeats; then deal again.
        if all(_add_run(order, Counter(islice(dealer, n)), max_repeats, random) for n in run_sizes):
            return order


def _add_run(order: list[str], left: Counter[str], max_repeats: int | None, random: Random) -> bool:
    while left := +left:
        allowed = [name for name in left if _can_follow(order, name, left, max_repeats)]
        if not allowed:
            return False
        order += random.choices(allowed, [left[name] for name in allowed])
        left[order[-1]] -= 1
    return True


def _can_follow(order: list[str], name: str, left: Counter[str], max_repeats: int | None) -> bool:
    """Whether `name` may come next, with enough trials left to break up the other classes."""
    if max_repeats is None:
        return True
    after = left.total() - 1
    return order[-max_repeats:].count(name) < max_repeats and all(
        count <= max_repeats * (after - count + 1) for other, count in left.items() if other != name
    )
