"""The order of the cues: random, balanced, and optionally without long repeats."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle, islice
from random import Random

MAX_LEAD = 2


def balanced_order(
    names: Sequence[str],
    run_sizes: Sequence[int],
    max_repeats: int | None,
    random: Random,
    *,
    blocks: bool = True,
) -> list[str]:
    """One class a trial. Counts differ by at most one, in each run and over the session.

    With `blocks`, each cue is a fair draw among the classes that would not then lead another by
    more than `MAX_LEAD`. So the counts come level after short blocks of random length, whose
    ends cannot be foreseen. With two classes, the best guess from all earlier cues is right
    1/2 + 1/(4 MAX_LEAD) = 5/8 of the time; shuffled blocks of four would give away 17/24.
    Without `blocks`, a run is one shuffled deck.
    """
    while True:
        dealer = cycle(random.sample(names, len(names)))
        order: list[str] = []
        dealt = Counter(dict.fromkeys(names, 0)) if blocks else None
        # Only a very short last run can leave no way to obey max_repeats; then deal again.
        decks = (Counter(islice(dealer, n)) for n in run_sizes)
        if all(_add_run(order, deck, dealt, max_repeats, random) for deck in decks):
            return order


def _add_run(
    order: list[str],
    left: Counter[str],
    dealt: Counter[str] | None,
    max_repeats: int | None,
    random: Random,
) -> bool:
    while left := +left:
        allowed = [name for name in left if _can_follow(order, name, left, max_repeats)]
        if not allowed:
            return False
        if dealt is None:
            order += random.choices(allowed, [left[name] for name in allowed])
        else:
            limit = min(dealt.values()) + MAX_LEAD
            order.append(random.choice([n for n in allowed if dealt[n] < limit] or allowed))
            dealt[order[-1]] += 1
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
