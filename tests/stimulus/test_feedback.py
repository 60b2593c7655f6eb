from stimulus.feedback import Decision, TrialMatcher

CUE_TIMES = [100.0, 108.3, 116.1, 124.9, 133.0]


def shown(arrivals):
    """The cue whose decision each trial shows, given (cue, decoder's number, delay) triples."""
    matcher, result = TrialMatcher(window_end_s=2.5), []
    for index, cue_time in enumerate(CUE_TIMES):
        matcher.cued(index + 1, cue_time)
        for cue, number, delay_s in arrivals:
            time, onset = CUE_TIMES[cue - 1] + 2.5 + delay_s, CUE_TIMES[cue - 1] - 77
            if cue_time <= time < cue_time + 7:
                decision = Decision(trial=number, onset=onset, feedback=str(cue), status="ok")
                matcher.received(decision, time)
        result.append(matcher.current and int(matcher.current.feedback))
    return result


def test_a_trial_without_a_decision_does_not_show_the_last_one():
    assert shown([(1, 1, 0.02), (3, 3, 0.02)]) == [1, None, 3, None, None]


def test_late_decisions_are_never_shown_in_a_later_trial():
    assert shown([(1, 1, 0.02), (2, 2, 6), (3, 3, 9), (5, 5, 0.02)]) == [1, None, None, None, 5]
    assert shown([(1, 1, 8.4), (3, 3, 0.02)]) == [None, None, 3, None, None]


def test_feedback_goes_on_after_the_decoder_misses_a_cue():
    assert shown([(1, 1, 0.02), (3, 2, 0.02), (4, 3, 0.02)]) == [1, None, 3, 4, None]


def test_a_decoder_that_counts_from_elsewhere_is_followed_from_its_second_decision():
    assert shown([(cue, cue + 40, 0.02) for cue in range(1, 6)]) == [None, 2, 3, 4, 5]
