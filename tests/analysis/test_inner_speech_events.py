from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.analysis.inner_speech.event_repair import repair_events
from bci_online.analysis.inner_speech.protocol import Event
from bci_online.simulation.inner_speech import session_events
from drivers.errors import InputError

PER_RUN = 8
SENT = session_events(trials_per_run=PER_RUN)
CUES = [event for event in SENT if 31 <= event.code <= 34]
ONSETS_S = [event.time_s for event in SENT if event.code == 42]
CONDITIONS = [code for code in (21, 22, 22, 23, 23) for _ in range(PER_RUN)]


def nth(code, number):
    return [event for event in SENT if event.code == code][number - 1]


def repaired(*, lose=(), add=(), per_run=PER_RUN, **options):
    events = sorted([*(event for event in SENT if event not in lose), *add])
    return repair_events(events, trials_per_run=per_run, **options)


def outcomes(session):
    return [(repair.code, repair.outcome) for repair in session.repairs]


def test_a_faultless_session_needs_no_repair():
    session = repaired()
    assert (session.repairs, session.warnings, session.baseline_s) == ([], [], (3, 18))
    assert [trial.onset_s for trial in session.trials] == ONSETS_S
    assert [trial.cue for trial in session.trials] == [cue.code for cue in CUES]
    assert [trial.condition for trial in session.trials] == CONDITIONS


def test_any_single_lost_code_but_an_answer_is_restored_in_its_place():
    for lost in (event for event in SENT if event.code < 61):
        session = repaired(lose=[lost])
        assert outcomes(session) == [(lost.code, "restored")]
        places_signal = lost.code in (13, 14) or 31 <= lost.code <= 46
        tolerance_s = 0.001 if places_signal else 4
        assert session.repairs[0].time_s == pytest.approx(lost.time_s, abs=tolerance_s)


@given(st.sets(st.sampled_from(SENT), max_size=60))
def test_whatever_is_lost_no_trial_gets_a_wrong_time_cue_or_condition(lost):
    for trial in repaired(lose=lost).trials:
        index = min(range(len(ONSETS_S)), key=lambda i: abs(ONSETS_S[i] - trial.onset_s))
        assert trial.onset_s == pytest.approx(ONSETS_S[index], abs=0.001)
        assert trial.cue in (CUES[index].code, None)
        assert trial.condition in (CONDITIONS[index], None)


def test_two_different_cues_lost_in_one_run_are_not_guessed():
    session = repaired(lose=[nth(31, 1), nth(33, 2)])
    assert outcomes(session) == [(None, "unknown")] * 2
    assert "up or right" in session.repairs[0].reason
    assert sum(trial.cue is None for trial in session.trials) == 2


@pytest.mark.parametrize("lost", [[(31, 1), (31, 2)], [(31, 1), (33, 3)]])
def test_several_lost_cues_are_restored_where_each_run_leaves_one_possibility(lost):
    session = repaired(lose=[nth(*each) for each in lost])
    assert [trial.cue for trial in session.trials] == [cue.code for cue in CUES]


def test_a_cue_is_not_inferred_from_a_run_that_lost_a_whole_trial():
    second = [event for event in SENT if ONSETS_S[1] <= event.time_s < ONSETS_S[2]]
    session = repaired(lose=[CUES[0], *second])
    assert session.trials[0].cue is None
    assert "Run 1 has 7 trials" in session.warnings[0]


def test_a_lost_answer_is_not_invented():
    lost = next(event for event in SENT if event.code > 60)
    session = repaired(lose=[lost])
    assert outcomes(session) == [(None, "unknown")]
    assert sum(trial.asked and trial.answer is None for trial in session.trials) == 1


def test_a_break_that_lost_every_code_still_separates_two_conditions():
    session = repaired(lose=[nth(16, 1), nth(51, 1), nth(15, 2), nth(22, 1)])
    assert [trial.condition for trial in session.trials] == CONDITIONS
    assert sorted(outcomes(session)) == [(code, "restored") for code in (15, 16, 22, 51)]


def test_the_papers_start_code_and_the_scripts_extra_codes_are_accepted():
    extra = [Event(s + shift, code) for s in ONSETS_S for shift, code in [(-0.1, 41), (5.9, 47)]]
    session = repaired(lose=[nth(11, 1)], add=[Event(2, 1), *extra])
    assert (session.repairs, len(session.trials)) == ([], 40)


def test_stray_and_doubled_codes_are_dropped_and_listed():
    session = repaired(add=[Event(ONSETS_S[2] + 0.05, 42), Event(ONSETS_S[9] + 2, 99)])
    assert outcomes(session) == [(42, "dropped"), (99, "dropped")]
    assert [trial.onset_s for trial in session.trials] == ONSETS_S


def test_a_session_stopped_in_mid_trial_keeps_its_finished_trials():
    session = repaired(lose=[event for event in SENT if event.time_s > ONSETS_S[19] + 2])
    assert len(session.trials) == 19
    assert "stops before" in session.warnings[-1]
    assert {outcome for _, outcome in outcomes(session)} == {"dropped"}


def test_a_lost_condition_is_not_guessed_when_the_runs_are_in_another_order():
    session = repaired(lose=[nth(22, 1), nth(23, 1)], add=[nth(23, 1)._replace(code=22)])
    assert {trial.condition for trial in session.trials if trial.run == 2} == {None}
    assert "preprocess.conditions" in session.repairs[0].reason


def test_a_run_can_be_relabelled_as_the_dataset_does_for_its_third_participant():
    session = repaired(conditions=["pronounced", "inner", *["visualized"] * 3])
    assert Counter(trial.condition for trial in session.trials) == {21: 8, 22: 8, 23: 24}
    assert "Run 3 was announced as inner" in session.warnings[0]
    with pytest.raises(InputError, match="names 1 runs, but the recording has 5"):
        repaired(conditions=["inner"])


def test_no_baseline_is_invented_when_both_its_codes_are_lost():
    assert repaired(lose=[nth(13, 1), nth(14, 1)]).baseline_s is None


def test_another_protocols_codes_are_listed_in_the_refusal():
    with pytest.raises(InputError, match=r"1 \(2x\), 2 \(1x\)"):
        repair_events([Event(1, 1), Event(6, 2), Event(11, 1)], trials_per_run=40)
