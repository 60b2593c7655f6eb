"""Who is tested on which sessions, by a model trained on which."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from bci_online.analysis.evaluation.dataset import Dataset, natural_order
from drivers.errors import InputError


class Split(NamedTuple):
    """One person's training recordings and test sessions."""

    person: str
    training: tuple[Path, ...]
    tests: dict[str, tuple[Path, ...]]
    trained_on: str  # in words


class Failure(NamedTuple):
    """Something that was asked for and is missing from the results."""

    person: str
    session: str  # empty: all of them, or the training
    rows: tuple[str, ...]  # their labels; empty: all
    message: str
    is_bad_input: bool = True


def make_splits(
    dataset: Dataset,
    *,
    people: str | None,
    train: str | None,
    test: str | None,
    leave_one_out: bool,
) -> tuple[list[Split], list[Failure]]:
    """Apply the flags of the same names. A person who lacks sessions is a failure, not an error."""
    if people is not None:
        dataset = {name: dataset[name] for name in _choose("--people", people, dataset)}
    names = sorted({name for sessions in dataset.values() for name in sessions}, key=natural_order)
    training = None if train is None else _choose("--train", train, names)
    testing = None if test is None else _choose("--test", test, names)
    if leave_one_out and len(dataset) < 2:
        raise InputError(f"--leave-one-out needs two people, and there is only {_list(dataset)}.")
    if not leave_one_out and (both := [name for name in training or () if name in (testing or ())]):
        raise InputError(
            f"--train and --test share session {_list(both)}, which would flatter the accuracy. "
            "Give each its own sessions."
        )

    splits, failures = [], []
    asked = [*(() if leave_one_out else training or ()), *(testing or ())]
    for person, sessions in dataset.items():
        if leave_one_out:
            others = [each for name, each in dataset.items() if name != person]
            paths = [path for each in others for path in _runs(each, training or names)]
            tested = testing or names
            words = "the other people's " + (f"session {_list(training)}" if training else "data")
        else:
            own = [name for name in training or _earliest(sessions, testing) if name in sessions]
            paths, words = _runs(sessions, own), f"session {_list(own)}"
            tested = testing or [name for name in sessions if name not in own]
        tests = {name: sessions[name] for name in tested if name in sessions}
        if not (paths and tests):
            message = (
                f"Person {person} has session {_list(sessions)}, which leaves none to "
                f"{'test' if paths else 'train'} on. Change --train and --test, or use "
                "--leave-one-out."
            )
            failures.append(Failure(person, "", (), message))
            continue
        splits.append(Split(person, tuple(paths), tests, words))
        numbers = {_plain(name) for name in sessions}
        absent = {_plain(name): name for name in asked if _plain(name) not in numbers}
        failures += [Failure(person, name, (), "It has no recording.") for name in absent.values()]
    return splits, failures


def _earliest(sessions: Iterable[str], testing: Sequence[str] | None) -> list[str]:
    """Return the sessions before the first that is tested, or else the first."""
    if testing is None:
        return list(sessions)[:1]
    return list(takewhile(lambda name: name not in testing, sessions))


def _runs(sessions: dict[str, tuple[Path, ...]], names: Iterable[str]) -> list[Path]:
    return [path for name in names for path in sessions.get(name, ())]


def _plain(label: str) -> str:
    """Reduce `ses-01`, `01` and `day1` to 1."""
    label = re.sub(r"^(sub|ses|run)-", "", label)
    number = re.fullmatch(r"[^0-9]*0*([0-9]{1,9})", label)
    return number[1] if number else label


def _choose(flag: str, text: str, present: Iterable[str]) -> list[str]:
    """Return the labels that a list such as `1-3,5` or `pre,post` names, in their own order."""
    labels, chosen = list(present), set()
    for item in map(str.strip, text.split(",")):
        bare = re.sub(r"^(sub|ses|run)-", "", item)
        matches = [label for label in labels if label in (item, bare)]
        if not matches and (span := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", bare)):
            wanted = range(int(span[1]), int(span[2] or span[1]) + 1)
            numbered = (label for label in labels if _plain(label).isdecimal())
            matches = [label for label in numbered if int(_plain(label)) in wanted]
        if not matches:
            raise InputError(
                f"{flag} names {item!r}, but the recordings have {_list(labels)}. "
                "Give some of those, as in 1-3 or 4,5."
            )
        chosen.update(matches)
    return [label for label in labels if label in chosen]


def _list(labels: Iterable[str]) -> str:
    return ", ".join(labels)
