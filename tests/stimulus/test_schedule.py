import re
from collections import Counter
from itertools import groupby, product
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bci_online import load_config
from bci_online.session.stimulus_job import stimulus_job
from bci_online.storage.tables import read_table
from drivers.errors import InputError
from stimulus.job import Job, resumed_job
from stimulus.order import balanced_order
from stimulus.protocol import BUILT_IN
from stimulus.schedule import Picture, build_schedule
from stimulus.settings import ProtocolSettings
from stimulus.words import WORDS

HANDS = {"left": 1, "right": 2}


def build(classes=HANDS, n_trials=None, window_end_s=0.0, show_feedback=False, **settings):
    return build_schedule(
        ProtocolSettings(**{"seed": 1, **settings}),
        classes,
        n_trials=n_trials,
        window_end_s=window_end_s,
        show_feedback=show_feedback,
    )


def cues(schedule):
    return [step for step in schedule.steps if step.role == "cue"]


def task_seconds(schedule):
    seconds = Counter()
    for step in schedule.steps:
        if step.role in ("cue", "task"):
            seconds[step.trial] += step.seconds
    return list(seconds.values())


def test_each_session_has_a_fresh_order_that_its_seed_repeats():
    first, second = build(seed=None), build(seed=None)
    assert cues(first) != cues(second)
    assert build(seed=first.seed).steps == first.steps


@given(
    st.integers(2, 5), st.integers(1, 25), st.integers(1, 90), st.sampled_from([None, 2, 3]),
    st.integers(0, 99),
)  # fmt: skip
@example(2, 20, 21, 2, 0)
def test_orders_are_balanced_and_keep_the_limit_on_repeats(n_classes, per_run, total, limit, seed):
    names, starts = "abcde"[:n_classes], range(0, total, per_run)
    order = balanced_order(names, [min(per_run, total - at) for at in starts], limit, Random(seed))
    assert len(order) == total
    for part in (order, *(order[at : at + per_run] for at in starts)):
        counts = [part.count(name) for name in names]
        assert max(counts) - min(counts) <= 1
    assert max(len(list(same)) for _, same in groupby(order)) <= (limit or total)


def test_motor_imagery_is_four_balanced_runs_with_four_seconds_of_imagery():
    schedule = build()
    assert Counter((cue.run, cue.code) for cue in cues(schedule)) == {
        (run, code): 20 for run in range(1, 5) for code in (1, 2)
    }
    assert set(task_seconds(schedule)) == {4.0}
    assert "feedback" not in {step.phase for step in schedule.steps}


@pytest.mark.parametrize("n_trials", [1, 41, 200])
def test_the_number_of_trials_asked_for_is_presented(n_trials):
    assert [cue.trial for cue in cues(build(n_trials=n_trials))] == list(range(1, n_trials + 1))


@given(
    st.sampled_from(["motor-imagery", "inner-speech", "gait-imagery", "imagined-words"]),
    st.floats(0.001, 3),
    st.floats(0, 12),
)
def test_the_task_lasts_until_the_window_ends_whatever_the_scale(name, time_scale, window_end_s):
    schedule = build(name=name, time_scale=time_scale, window_end_s=window_end_s, n_trials=3)
    assert min(task_seconds(schedule)) >= window_end_s - 1e-9


def test_no_other_phase_shares_a_code_with_a_class():
    classes = {"left": 211, "right": 212, "feet": 255}
    steps = build(classes, show_feedback=True).steps
    others = {step.phase: step.code for step in steps if step.role != "cue"}
    assert not set(others.values()) & set(classes.values())
    assert len(set(others.values())) == len(others)


def test_gait_tasks_last_as_published_and_never_come_three_times_running():
    for seed in range(10):
        schedule = build({"relax": 1, "walk": 2}, name="gait-imagery", seed=seed)
        assert all(6 <= seconds <= 7.4 for seconds in task_seconds(schedule))
        assert max(len(list(same)) for _, same in groupby(c.cue for c in cues(schedule))) == 2


def test_inner_speech_follows_the_published_sequence():
    steps = build(name="inner-speech", window_end_s=3.0).steps
    expected = [11, 13, 14]
    for run, condition in enumerate([21, 22, 22, 23, 23]):
        expected += [51] * bool(run) + [15, condition] + [42, 30, 44, 45, 46] * 40 + [16]
    codes = [30 if s.role == "cue" else s.code for s in steps if s.code not in (17, None)]
    assert codes == [*expected, 12]
    seconds = {step.code: step.seconds for step in steps}
    assert [seconds[code] for code in (13, 22, 42, 31, 44, 45, 51)] == [15, 3, 0.5, 0.5, 2.5, 1, 60]
    assert Counter((s.code, s.picture.text) for s in steps if s.role == "cue") == {
        (31, "up"): 50, (32, "down"): 50, (33, "right"): 50, (34, "left"): 50,
    }  # fmt: skip
    questions = Counter(step.run for step in steps if step.code == 17)
    assert set(questions) == {2, 3, 4, 5} and all(10 <= n <= 13 for n in questions.values())


def test_directions_get_arrows_and_other_classes_a_word():
    pictures = build({"Izquierda": 1, "feet": 2, "<b>{0}": 3}, language="es").cue_pictures
    assert list(pictures.values()) == [
        Picture("arrow", "left"), Picture("word", "pies"), Picture("word", "<b>{0}"),
    ]  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_copy_saved_by_notepad_gives_the_same_session(tmp_path, encoding):
    text = (BUILT_IN / "motor-imagery.toml").read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert build(name=str(tmp_path / "mine.toml"), language="es") == build(language="es")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("code = 211", "cdoe = 211", "trial.0.cdoe: unknown key; the nearest valid one is code"),
        ("runs = 4", "runs = ", "not valid TOML"),
        ("format_version = 1", "format_version = 2", "format_version"),
        ("code = 211", "code = 300", "trial.0.code"),
        ('role = "cue"', "", "exactly one"),
        ("runs = 4", 'runs = 4\nrun_conditions = ["loud"]', "loud"),
        ("runs = 4", 'runs = 4\nwords.pased = "Halt"', "nearest valid one is paused"),
    ],
)
def test_a_faulty_protocol_file_is_refused_by_its_fault(tmp_path, old, new, message):
    text = (BUILT_IN / "motor-imagery.toml").read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        build(name=str(tmp_path / "mine.toml"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "motor"}, "gait-imagery, imagined-words, inner-speech, motor-imagery"),
        ({"classes": {"left": 1, "right": 1}}, "its own cue code"),
        ({"n_trials": 10**9}, "too many"),
        ({"language": "fr"}, "no text in 'fr'.*en, es"),
    ],
)
def test_an_impossible_session_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        build(**arguments)


def test_cues_stay_balanced_from_the_start_and_cannot_be_foretold():
    orders = np.array([balanced_order("ab", [40], None, Random(seed)) for seed in range(1000)])
    signs = np.where(orders == "a", 1, -1)
    leads = np.cumsum(signs, axis=1)
    assert np.abs(leads).max() == 2
    # The best guess at each place, given the lead so far and the last cue.
    guessed = sum(
        abs(signs[(leads[:, at - 1] == lead) & (signs[:, at - 1] == last), at].sum())
        for at, lead, last in product(range(1, 40), range(-2, 3), (-1, 1))
    )
    assert 0.5 + guessed / signs.size / 2 < 0.66


@pytest.mark.parametrize("first", [2, 41, 57])
def test_a_resumed_schedule_is_the_rest_of_the_same_one(first):
    whole = build_schedule(ProtocolSettings(seed=3), HANDS)
    rest = build_schedule(ProtocolSettings(seed=3), HANDS, first_trial=first)
    assert [step.phase for step in rest.steps[:2]] == ["instructions", "run-start"]
    assert rest.steps[1].picture.text == f"Run {(first + 39) // 40} of 4"
    assert rest.steps[2].trial == first and rest.steps[2:] == whole.steps[2 - len(rest.steps) :]


def test_a_released_session_resumes_in_the_order_that_it_had(tmp_path):
    log = Path(__file__).parents[1] / "compatibility" / "v1" / "session" / "stimulus.tsv"
    rows = [row for row in read_table(log) if row["phase"] == "cue"]
    job = resumed_job(Job(classes=HANDS, n_trials=len(rows), log_path=tmp_path / "x.tsv"), log, 2)
    assert [cue.cue for cue in cues(job.schedule())] == [row["cue"] for row in rows[1:]]


def test_the_instructions_say_what_to_imagine_with_which_hand_and_what_the_warm_up_is():
    keys = ["participant.affected_side=left", "adaptation.warmup_trials=6"]
    job = stimulus_job(load_config("motor-imagery-self-paced", keys), Path("x"), feedback=True)
    text = job.schedule().steps[0].picture.text
    assert all(each in text for each in ("ball with your left hand", "bar", "first 6", "ready"))


def test_every_word_can_be_given_in_a_new_language(tmp_path):
    text = (BUILT_IN / "motor-imagery.toml").read_text(encoding="utf-8")
    text = re.sub(r'\bes = "[^"]*"', 'de = "§"', text) + "\n[words]\n"
    text += "".join(f'{key}.de = "§ {{run}} {{0}}"\n' for key in (*WORDS, "bar"))
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    keys = [f"protocol.name='{tmp_path / 'mine.toml'}'", "protocol.language=DE"]
    config = load_config("motor-imagery", [*keys, "feedback.display=bar"])
    schedule = stimulus_job(config, Path("x"), feedback=True).schedule()
    texts = {s.picture.text for s in schedule.steps if s.picture.shape in ("text", "page")}
    assert "§ 2 {0}" in texts
    assert all(line.startswith("§") for each in texts for line in each.split("\n") if line)
    assert all(schedule.protocol.word(key, "de").startswith("§") for key in WORDS)


def test_the_instructions_wait_for_ready_s_at_most():
    first = build(ready_s=120, time_scale=0.5).steps[0]
    assert (first.role, first.seconds) == ("instructions", 60)
