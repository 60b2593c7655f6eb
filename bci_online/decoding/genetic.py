"""The genetic search for a bag's transform, segment length, step and codebook size.

The genes, their ranges, the population, the two elites and the rates of crossover and mutation are
those of "Parameter Selection in Bag of Features to Classify Imagined Speech on
Electroencephalograms". The search departs from that paper in these ways:

- It runs for each model, on inner folds of its training trials. The paper searched once, for the
  mean error over all its people.
- Parents win a tournament and cross at one point. The paper chose them by stochastic uniform
  selection, and took weighted means of their genes.
- The rate of mutation is for each gene, not for each candidate.
- It stops when the best score has stalled, not the mean score.
"""

import logging
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bci_online.decoding.settings import (
    MAX_CODEWORDS,
    SEGMENT_SAMPLES,
    BagSettings,
    SearchSettings,
)

_log = logging.getLogger(__name__)


def encode(bag: BagSettings) -> list[int]:
    """Return the four genes of `bag`."""
    return [int(bag.transform == "dwt"), bag.segment_samples, bag.step_samples, bag.codewords]


def decode(genes: Iterable[int]) -> BagSettings:
    """Return the bag of four genes. Crossover can make a step that is too long; it is cut."""
    is_dwt, segment, step, codewords = map(int, genes)
    return BagSettings(
        transform="dwt" if is_dwt else "fft",
        segment_samples=segment,
        step_samples=min(step, segment),
        codewords=codewords,
    )


def search_bag(
    score: Callable[[BagSettings], float],
    start: BagSettings,
    settings: SearchSettings,
    *,
    window_samples: int,
    seed: int,
) -> BagSettings:
    """Return the bag with the highest `score` met, which is `start` unless another beats it."""
    import pygad
    from joblib import Parallel, delayed

    scores = {start: score(start)}
    shortest, longest = SEGMENT_SAMPLES[0], min(SEGMENT_SAMPLES[1], window_samples)
    lengths = range(shortest, longest + 1)
    rng = np.random.default_rng(seed)
    segments = rng.choice(lengths, settings.population)
    population = np.column_stack(
        [
            rng.integers(2, size=settings.population),
            segments,
            rng.integers(shortest, segments + 1),
            rng.integers(2, MAX_CODEWORDS + 1, settings.population),
        ]
    )
    population[0] = encode(start)
    parallel = Parallel(settings.jobs or -1, return_as="generator")

    def best() -> BagSettings:
        return max(scores, key=scores.__getitem__)

    def fitness(_search: Any, batch: Iterable[Iterable[int]], _indices: Any) -> list[float]:
        bags = [decode(genes) for genes in batch]
        new = [bag for bag in dict.fromkeys(bags) if bag not in scores]
        for bag, value in zip(new, parallel(delayed(score)(bag) for bag in new), strict=True):
            scores[bag] = value
            if len(scores) % 10 == 0:
                _log.info("Genetic search: %d candidates scored", len(scores))
        return [scores[bag] for bag in bags]

    def report(search: Any) -> None:
        _log.info(
            "Genetic search: generation %d of at most %d, best inner accuracy %.3f (%s)",
            search.generations_completed,
            settings.generations,
            scores[best()],
            best(),
        )

    pygad.GA(
        initial_population=population,
        gene_type=int,
        gene_space=[range(2), lengths, lengths, range(2, MAX_CODEWORDS + 1)],
        fitness_func=fitness,
        fitness_batch_size=settings.population,
        num_generations=settings.generations,
        stop_criteria=f"saturate_{settings.stall_generations}",
        parent_selection_type="tournament",
        num_parents_mating=settings.population,
        keep_elitism=2,
        crossover_probability=0.8,
        mutation_probability=0.01,
        on_generation=report,
        random_seed=seed,
        logger=_log,
        suppress_warnings=True,
    ).run()
    return best()
