"""The demo's two visits for twenty simulated people, to show how typical the demo's person is."""

import numpy as np

from bci_online import calibrate, replay
from bci_online.simulation.demo import PRESET, record_day
from bci_online.simulation.source import TYPICAL_PERSON
from benchmarks.bench import scratch
from benchmarks.table import as_table

PEOPLE = 20
MEASURES = ("Day 1, `starter`", "Day 2, own model", "Day 2, own model without adaptation")


def scores(person: int) -> tuple[float, float, float]:
    with scratch() as folder:
        first, second = (record_day(folder / f"{day}.bdf", person, day) for day in (1, 2))
        calibrate(first, PRESET, folder / "model.bci")
        one = replay(first, "starter", folder / "day1")
        two = replay(second, folder / "model.bci", folder / "day2")
    return one["accuracy"], two["accuracy"], two["unadapted_accuracy"]


def report() -> str:
    table = np.array([scores(person) for person in range(PEOPLE)])
    nearest = np.abs(table - np.median(table, axis=0)).sum(axis=1).argmin()
    figures = np.column_stack([*np.percentile(table, (0, 50, 100), axis=0), table[TYPICAL_PERSON]])
    rows = [(name, *(f"{x:.2f}" for x in row)) for name, row in zip(MEASURES, figures, strict=True)]
    columns = (
        "Simulated accuracy",
        "Lowest",
        "Median",
        "Highest",
        f"Person {TYPICAL_PERSON}, of the demo",
    )
    return f"{as_table(rows, columns)}\n\nPerson {nearest} of {PEOPLE} is nearest to the medians."
