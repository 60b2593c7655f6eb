"""Check a session's codes against the protocol, and restore what can be known.

Times come from the protocol's timing. A cue or condition is restored only where the protocol
leaves one possibility, and an answer never.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from bci_online.analysis.inner_speech import protocol as p
from bci_online.analysis.inner_speech.protocol import Event, Repair, Session, Trial
from bci_online.analysis.inner_speech.trial_repair import (
    PHASE_OF,
    find_trials,
    is_balanced,
    restore_cues,
)
from drivers.errors import InputError

_PRINTED_START = 1  # the paper's table gives 1 where the recordings have 11
_UNUSED = (41, 47)  # the published script's trial start and end
_OPENS_RUN = {p.RUN_START, *p.CONDITIONS}
_CLOSES_RUN = {p.RUN_END, p.BREAK}
_SILENCE_S = 30.0  # without a code: half the break between runs
_BESIDE_S = 0.01  # a restored code that only frames others goes right beside its neighbour


@dataclass
class _Run:
    trials: list[Trial]
    before: list[Event]  # since the previous run's last trial
    after: list[Event]  # until the next run's first trial


def repair_events(
    events: list[Event], *, trials_per_run: int, conditions: Sequence[str] = ()
) -> Session:
    """Turn the codes, in time order, into trials and a baseline, listing every repair.

    `conditions` names each run's condition, whatever its code says.
    """
    found = Counter(event.code for event in events)
    events = [
        Event(time_s, p.PROTOCOL_START if code == _PRINTED_START else code)
        for time_s, code in events
        if code not in _UNUSED
    ]
    repairs: list[Repair] = []
    trials = find_trials(events, repairs)
    if not trials:
        listed = ", ".join(f"{code} ({n}x)" for code, n in sorted(found.items())[:20]) or "none"
        raise InputError(
            "No inner-speech trial was found: a trial has the codes 42, 31-34, 44, 45 and 46, but "
            f"the recording's codes are {listed}. Give a recording of the inner-speech protocol."
        )

    # The codes that frame trials, by the number of trials before them. Each is taken out when
    # its place in the protocol is found, so those that remain have none.
    between: list[list[Event]] = [[] for _ in range(len(trials) + 1)]
    actions_s = [trial.times_s[2] for trial in trials]
    for event in events:
        if event.code not in PHASE_OF:
            between[bisect(actions_s, event.time_s)].append(event)

    ended = any(event.code == p.PROTOCOL_END for event in between[-1])
    runs = _split_runs(trials, between, trials_per_run)
    session = Session(trials, _baseline(between[0], trials[0], repairs), repairs, [])
    for trial, following in zip(trials, between[1:], strict=True):
        _read_question(trial, following, repairs)
    announced = [_take(run.before, set(p.CONDITIONS)) for run in runs]
    _name_runs(runs, announced, conditions, session)
    _frame_runs(runs, announced, repairs, ended=ended)
    for number, run in enumerate(runs, 1):
        restore_cues(run.trials, trials_per_run, repairs)
        if len(run.trials) != trials_per_run:
            session.warnings.append(
                f"Run {number} has {len(run.trials)} trials, not the {trials_per_run} of "
                "preprocess.trials_per_run."
            )
        elif not is_balanced(run.trials):
            session.warnings.append(f"The cues of run {number} are not balanced.")
    if not _take(between[0], {p.PROTOCOL_START}):
        first_s = max(min(events[0].time_s, trials[0].onset_s) - _BESIDE_S, 0)
        repairs.append(Repair(first_s, p.PROTOCOL_START, "restored", "start of the protocol"))
    if not _take(between[-1], {p.PROTOCOL_END}):
        if len(runs) == len(p.RUN_ORDER) and len(runs[-1].trials) == trials_per_run:
            last_s = max(events[-1].time_s, trials[-1].times_s[-1]) + _BESIDE_S
            repairs.append(Repair(last_s, p.PROTOCOL_END, "restored", "end of the protocol"))
        else:
            session.warnings.append("The recording stops before the protocol's end.")
    reason = "the protocol has no such code here"
    repairs += [Repair(*event, "dropped", reason) for stretch in between for event in stretch]
    repairs.sort(key=lambda repair: repair.time_s)
    return session


def _take(stretch: list[Event], codes: set[int]) -> Event | None:
    """Remove and return the last event with one of these codes."""
    event = next((event for event in reversed(stretch) if event.code in codes), None)
    if event:
        stretch.remove(event)
    return event


def _split_runs(trials: list[Trial], between: list[list[Event]], trials_per_run: int) -> list[_Run]:
    edges = {0, len(trials)}
    for index, stretch in enumerate(between):
        if any(event.code in _OPENS_RUN | _CLOSES_RUN for event in stretch):
            edges.add(index)
    # A break that lost all its codes must not lend one run's condition to the next.
    for first, stop in pairwise(sorted(edges)):
        for index in range(first + 1, stop) if stop - first != trials_per_run else ():
            last_s = max([trials[index - 1].times_s[-1], *(e.time_s for e in between[index])])
            if trials[index].onset_s - last_s > _SILENCE_S:
                edges.add(index)
    runs = [_Run(trials[a:b], between[a], between[b]) for a, b in pairwise(sorted(edges))]
    for number, run in enumerate(runs, 1):
        for trial in run.trials:
            trial.run = number
    return runs


def _baseline(
    opening: list[Event], first: Trial, repairs: list[Repair]
) -> tuple[float, float] | None:
    start, end = _take(opening, {p.BASELINE_START}), _take(opening, {p.BASELINE_END})
    if start and end and start.time_s < end.time_s:
        return start.time_s, end.time_s
    # A restored baseline must not reach into the first run, or back before the protocol began.
    latest_s = min([first.onset_s, *(e.time_s for e in opening if e.code in _OPENS_RUN)])
    earliest_s = max([0.0, *(e.time_s for e in opening if e.code == p.PROTOCOL_START)])
    if start and (end_s := start.time_s + p.BASELINE_S) <= latest_s + 0.1:
        repairs.append(Repair(end_s, p.BASELINE_END, "restored", "15 s after the baseline's start"))
        return start.time_s, end_s
    if end and not start and (start_s := end.time_s - p.BASELINE_S) >= max(earliest_s - 0.1, 0):
        repairs.append(
            Repair(start_s, p.BASELINE_START, "restored", "15 s before the baseline's end")
        )
        return start_s, end.time_s
    repairs.append(Repair(earliest_s, None, "unknown", "baseline: its codes do not place it"))
    return None


def _read_question(trial: Trial, following: list[Event], repairs: list[Repair]) -> None:
    question, answer = _take(following, {p.QUESTION}), _take(following, set(p.ANSWERS))
    trial.asked = bool(question or answer)
    if answer:
        trial.answer = answer.code
    if answer and not question:
        time_s = min(trial.times_s[-1] + p.REST_S, answer.time_s - _BESIDE_S)
        reason = f"trial {trial.number} has an answer"
        repairs.append(Repair(time_s, p.QUESTION, "restored", reason))
    if question and not answer:
        reason = f"answer after trial {trial.number}: none was recorded"
        repairs.append(Repair(question.time_s, None, "unknown", reason))


def _announcement_s(run: _Run, event: Event | None) -> float:
    return event.time_s if event else max(run.trials[0].onset_s - p.ANNOUNCEMENT_S, 0)


def _name_runs(
    runs: list[_Run], announced: list[Event | None], given: Sequence[str], session: Session
) -> None:
    """Give each run's trials their condition."""
    sent = [event.code if event else None for event in announced]
    codes: Sequence[int | None] = sent
    if given:
        if len(given) != len(runs):
            raise InputError(
                f"preprocess.conditions names {len(given)} runs, but the recording has "
                f"{len(runs)}. Give one condition for each run."
            )
        code_of = {name: code for code, name in p.CONDITIONS.items()}
        codes, basis = [code_of[name] for name in given], "given in preprocess.conditions"
    elif len(runs) == len(p.RUN_ORDER) and all(
        code in (None, usual) for code, usual in zip(sent, p.RUN_ORDER, strict=True)
    ):
        codes, basis = p.RUN_ORDER, "the other runs follow the protocol's order"
    else:
        basis = "the session is not the protocol's five runs; set preprocess.conditions"
    for number, (run, event, code) in enumerate(zip(runs, announced, codes, strict=True), 1):
        for trial in run.trials:
            trial.condition = code
        if not event:
            reason = f"condition of run {number}: {basis}"
            time_s = _announcement_s(run, event)
            session.repairs.append(Repair(time_s, code, "restored" if code else "unknown", reason))
        elif event.code != code:
            session.warnings.append(
                f"Run {number} was announced as {p.CONDITIONS[event.code]}, and is labelled "
                f"{given[number - 1]} by preprocess.conditions."
            )


def _frame_runs(
    runs: list[_Run], announced: list[Event | None], repairs: list[Repair], *, ended: bool
) -> None:
    """Restore each run's start, its end and the break after it."""
    for number, (run, event) in enumerate(zip(runs, announced, strict=True), 1):
        start_s = _announcement_s(run, event)
        end_s = run.trials[-1].times_s[-1] + p.REST_S
        is_last = run is runs[-1]
        for code, stretch, time_s, role, is_due in (
            (p.RUN_START, run.before, start_s - _BESIDE_S, "start of", True),
            (p.RUN_END, run.after, end_s, "end of", ended or not is_last),
            (p.BREAK, run.after, end_s + _BESIDE_S, "break after", not is_last),
        ):
            if not _take(stretch, {code}) and is_due:
                repairs.append(Repair(time_s, code, "restored", f"{role} run {number}"))
