"""Find the trials among the codes, and restore the codes that a trial lost."""

from collections import Counter
from itertools import accumulate, pairwise
from statistics import median

from bci_online.analysis.inner_speech.protocol import (
    ACTION,
    CONCENTRATE,
    CUES,
    PHASES_S,
    RELAX,
    REST,
    Event,
    Repair,
    Trial,
)

# Which of a trial's five phases a code opens.
PHASE_OF = {CONCENTRATE: 0, **dict.fromkeys(CUES, 1), ACTION: 2, RELAX: 3, REST: 4}
_CODE_OF = {phase: code for code, phase in PHASE_OF.items() if code not in CUES}
_SAME_TRIAL_S = 1.5  # how far the codes of one trial may disagree about its onset
_JITTER_S = 0.1


def find_trials(events: list[Event], repairs: list[Repair]) -> list[Trial]:
    """Group codes by the onset that each implies, which survives any pattern of losses."""
    offsets_s = _phase_offsets_s(events)

    def onset_s(event: Event) -> float:
        return event.time_s - offsets_s[PHASE_OF[event.code]]

    groups: list[list[Event]] = []
    for event in sorted((event for event in events if event.code in PHASE_OF), key=onset_s):
        if not groups or onset_s(event) - onset_s(groups[-1][-1]) > _SAME_TRIAL_S:
            groups.append([])
        groups[-1].append(event)

    trials: list[Trial] = []
    for group in groups:
        centre_s = median(map(onset_s, group))
        seen: dict[int, Event] = {}
        for event in sorted(group, key=lambda event: abs(onset_s(event) - centre_s)):
            if seen.setdefault(PHASE_OF[event.code], event) is not event:
                repairs.append(Repair(*event, "dropped", "its trial already has such a code"))
        times_s = []
        for phase, offset_s in enumerate(offsets_s):
            nearest = min(seen, key=lambda other: abs(offsets_s[other] - offset_s))
            shift_s = 0 if nearest == phase else offset_s - offsets_s[nearest]
            times_s.append(seen[nearest].time_s + shift_s)
        if len(seen) < 2 or not _was_finished(seen, times_s, events):
            repairs += [Repair(*e, "dropped", "not part of a whole trial") for e in seen.values()]
            continue
        # Two different cues in one trial are no better than none.
        cues = {event.code for event in group if event.code in CUES}
        trial = Trial(len(trials) + 1, times_s, cues.pop() if len(cues) == 1 else None)
        for phase, code in _CODE_OF.items():
            if phase not in seen:
                trial.restored.append(code)
                reason = f"trial {trial.number}: placed by the timing of the other trials"
                repairs.append(Repair(times_s[phase], code, "restored", reason))
        trials.append(trial)
    return trials


def is_balanced(run: list[Trial]) -> bool:
    """Whether no direction has more than its share of a run."""
    return all(sum(trial.cue == code for trial in run) <= len(run) / len(CUES) for code in CUES)


def restore_cues(run: list[Trial], trials_per_run: int, repairs: list[Repair]) -> None:
    """Give trials their lost cue where the run's balance leaves a single possibility."""
    lost = [trial for trial in run if trial.cue is None]
    counts = Counter(trial.cue for trial in run)
    short = [code for code in CUES if counts[code] < trials_per_run // len(CUES)]
    if len(run) != trials_per_run:
        doubt = f"its run has {len(run)} trials, not {trials_per_run}, so balance proves nothing"
    elif not is_balanced(run):
        doubt = "its run is not balanced"
    elif len(short) > 1:
        doubt = f"it could be {' or '.join(CUES[code] for code in short)}"
    else:
        doubt = None
    for trial in lost:
        subject = f"cue of trial {trial.number}"
        if doubt:
            repairs.append(Repair(trial.times_s[1], None, "unknown", f"{subject}: {doubt}"))
        else:
            trial.cue = short[0]
            trial.restored.append(trial.cue)
            reason = f"{subject}: only {CUES[trial.cue]} is short in its run"
            repairs.append(Repair(trial.times_s[1], trial.cue, "restored", reason))


def _phase_offsets_s(events: list[Event]) -> list[float]:
    """When each phase starts. The file's own timing comes first: pulses lengthen phases."""
    lengths_s: list[list[float]] = [[] for _ in PHASES_S]
    for first, second in pairwise(event for event in events if event.code in PHASE_OF):
        phase = PHASE_OF[first.code]
        if PHASE_OF[second.code] == phase + 1:
            lengths_s[phase].append(second.time_s - first.time_s)
    typical_s = (
        median(found or [nominal]) for found, nominal in zip(lengths_s, PHASES_S, strict=True)
    )
    return list(accumulate(typical_s, initial=0.0))


def _was_finished(seen: dict[int, Event], times_s: list[float], events: list[Event]) -> bool:
    """Tell a trial that lost its last codes from one in which the session was stopped."""
    if max(seen) >= PHASE_OF[RELAX]:
        return True
    last_s = max(event.time_s for event in seen.values())
    following = next((event for event in events if event.time_s > last_s), None)
    return following is not None and following.time_s > times_s[-1] - _JITTER_S
