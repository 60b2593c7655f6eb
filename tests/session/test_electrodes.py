"""An electrode fails, the room gets noisy, the link drops packets, and decoding goes on."""

import numpy as np
import pytest

from bci_online import InputError, calibrate, load_config, load_model, replay
from bci_online.storage.starter import open_model
from bci_online.storage.tables import read_table
from bci_online.streaming.actions import Action
from drivers.source import Marker
from tests.signals import Signal, decide, outcomes, wait_for

C3 = 6
FAULTS = {
    "flat": lambda row: np.zeros_like(row),
    "missing": lambda row: row * np.nan,
    "faint": lambda row: noise(0.3, row.shape),
    "railed": lambda row: np.full_like(row, 262_143),
    "noisy": lambda row: row + noise(200, row.shape),
    "popping": lambda row: row + 3000 * (np.arange(len(row)) % 400 < 10),
}


@pytest.fixture(scope="module")
def model(trained):
    return load_model(trained)


@pytest.fixture(scope="module")
def day(days):
    return Signal.read(days[1])


@pytest.fixture(scope="module")
def clean(model, day):
    return decided(model, day)


@pytest.fixture
def replayed(trained, tmp_path):
    def run(signal, *overrides, model=trained):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        replay(signal.write(out.with_suffix(".bdf")), model, out, overrides=overrides)
        changes = [tuple(row.values())[1:] for row in read_table(out / "electrodes.tsv")]
        return list(read_table(out / "trials.tsv")), changes

    return run


def noise(size_uv, shape):
    return np.random.default_rng(0).normal(0, size_uv, shape).astype(np.float32)


def decided(model, signal, edges=(), config=None):
    return decide(model, signal.info, signal.blocks(edges), config)


def during(day, first_trial, last_trial=None):
    """From the cue of one trial to the cue after another, counted from 0."""
    cues = day.cue_samples
    return slice(cues[first_trial], None if last_trial is None else cues[last_trial + 1])


def spoiled(day, fault, span, rows=(C3,)):
    day = day.but()
    for row in rows:
        day.data[row, span] = FAULTS[fault](day.data[row, span])
    return day


def with_noise(day, size_uv, *spans):
    day = day.but()
    for span in spans:
        day.data[:, span] += noise(size_uv, day.data[:, span].shape)
    return day


def hits(decisions):
    return sum(each.status == "ok" and each.decoded == each.cue for each in decisions)


def test_a_clean_day_drops_nothing(clean):
    assert {each.without for each in clean} == {""}


@pytest.mark.parametrize("fault", FAULTS)
def test_decoding_goes_on_without_a_failed_electrode_until_it_recovers(model, day, clean, fault):
    decisions = decided(model, spoiled(day, fault, during(day, 25, 44)))
    assert outcomes(decisions[:25]) == outcomes(clean[:25])
    assert {(each.without, each.status) for each in decisions[28:45]} == {("C3", "ok")}
    assert hits(decisions[28:45]) >= hits(clean[28:45]) - 3
    assert {each.without for each in decisions[51:]} == {""}
    for back, never_gone in zip(decisions[51:], clean[51:], strict=True):
        np.testing.assert_allclose(back.features, never_gone.features, atol=0.01)


def test_a_contact_that_fails_briefly_in_every_trial_is_dropped(model, day):
    loose = day.but()
    for cue in day.cue_samples[25:]:
        loose.data[C3, cue + 300 : cue + 310] += 3000
    decisions = decided(model, loose)
    assert {each.status for each in decisions[25:29]} == {"artifact"}
    assert {(each.without, each.status) for each in decisions[35:]} == {("C3", "ok")}


@pytest.mark.parametrize("reference", ["none", "average", '["Pz"]'])
@pytest.mark.parametrize("row", [C3, 11])
def test_nothing_of_a_dropped_electrode_reaches_the_decoder(days, day, reference, row):
    model = calibrate(days[0], overrides=[f"signal.reference={reference}"])
    short = day.until(day.cue_samples[8])
    runs = [decided(model, spoiled(short, f, slice(None), [row])) for f in ("flat", "noisy")]
    assert runs[0][-1].without == day.channels[row]
    np.testing.assert_allclose(runs[0][-1].features, runs[1][-1].features, atol=1e-5)


def test_dropping_does_not_depend_on_chunking_or_on_when_markers_come(model, day):
    broken = spoiled(day, "noisy", during(day, 5, 9)).until(day.cue_samples[20])
    edges = np.random.default_rng(0).integers(0, broken.data.shape[1], 900).tolist()
    whole, ragged = decided(model, broken), decided(model, broken, edges)
    assert [each.without for each in whole] == [each.without for each in ragged]
    np.testing.assert_allclose([d.moved for d in whole], [d.moved for d in ragged], atol=1e-7)


def test_an_estimate_does_not_depend_on_the_signs_of_eigenvectors(model, day, monkeypatch):
    def flipped(*arguments, eigh=np.linalg.eigh, **options):
        powers, vectors = eigh(*arguments, **options)
        return powers, -vectors

    broken = spoiled(day, "flat", during(day, 5)).until(day.cue_samples[10])
    usual = decided(model, broken)[-1]
    monkeypatch.setattr(np.linalg, "eigh", flipped)
    assert usual.without == "C3"
    np.testing.assert_allclose(decided(model, broken)[-1].features, usual.features, atol=1e-7)


def test_a_later_fault_changes_no_earlier_decision(model, day, clean):
    end = day.cue_samples[25] + round(2.5 * day.rate_hz)
    decisions = decided(model, spoiled(day, "flat", slice(end, None)).until(end + 2000))
    np.testing.assert_allclose(decisions[25].moved, clean[25].moved, atol=1e-9)


def test_dropping_can_be_turned_off(model, day):
    config = load_config(model.config, ["artifacts.drop_electrodes=false"])
    broken = spoiled(day, "flat", during(day, 22)).until(day.cue_samples[26])
    last = decided(model, broken, config=config)[-1]
    assert (last.without, last.artifact) == ("", "flat signal on C3")


def test_each_change_is_named_and_recorded(day, replayed, tmp_path):
    rows, changes = replayed(spoiled(day, "railed", during(day, 25, 34)))
    assert changes == [("C3", "dropped", "railed"), ("C3", "restored", "recovered")]
    assert rows[30]["without"] == "C3"
    assert "C3: railed" in (tmp_path / "0/session.log").read_text("utf-8")


class StatusKeeper:
    def open(self, session):
        self.seen = []
        session.resume()

    def update(self, session):
        self.seen.append(session.status())

    def close(self):
        pass


def test_the_operator_is_shown_what_is_wrong_now(trained, day, tmp_path):
    broken = with_noise(day, 150, during(day, 10)).until(day.cue_samples[15])
    path = spoiled(broken, "flat", slice(None)).write(tmp_path / "day.bdf")
    replay(path, trained, tmp_path / "out", view=(view := StatusKeeper()))
    assert view.seen[-1].electrodes == {"C3": "flat"}
    first, second = view.seen[-1].alarms
    assert first.startswith("Several trials in a row were rejected: noise on most electrodes")
    assert second == "Decoding without C3 (flat)."


def test_an_adaptation_that_hangs_raises_an_alarm(trained, model, day, tmp_path, monkeypatch):
    view = StatusKeeper()

    def hang(*_):
        wait_for(lambda: any("does not answer" in "".join(s.alarms) for s in view.seen), 20)

    monkeypatch.setattr("bci_online.session.engine._HUNG_S", 0.0)
    monkeypatch.setattr(model.config.adaptation.part, "add", hang)
    path = day.until(day.cue_samples[1]).write(tmp_path / "day.bdf")
    assert "adaptation_failure" not in replay(path, trained, tmp_path / "out", view=view)
    assert any("does not answer" in "".join(status.alarms) for status in view.seen)


def test_absent_excluded_and_dropped_electrodes_decode_alike(day, replayed):
    others = [row for row in range(16) if row != C3]
    channels = tuple(day.channels[row] for row in others)
    runs = {
        "absent": replayed(day.but(data=day.data[others], channels=channels)),
        "excluded": replayed(day, 'signal.exclude=["c3"]'),
        "operator": replayed(day.but(markers=(Action(0, "drop", "C3").marker(),))),
    }
    for reason, (rows, changes) in runs.items():
        assert changes == [("C3", "dropped", reason)]
        assert [row["confidence"] for row in rows] == [r["confidence"] for r in runs["absent"][0]]


def test_a_misspelt_exclusion_and_another_cap_are_refused(day, replayed):
    with pytest.raises(InputError, match="no channel C33"):
        replayed(day, 'signal.exclude=["C33"]')
    with pytest.raises(InputError, match="no channel"):
        replayed(day.but(data=day.data[:5], channels=day.channels[:5]))


def test_the_operator_drops_and_restores_from_the_sample_of_the_action(day, replayed):
    ends = day.cue_samples + round(2.5 * day.rate_hz)
    actions = Action(int(ends[10]), "drop", "Cz"), Action(int(ends[13]) - 1, "restore", "Cz")
    rows, changes = replayed(day.but(markers=tuple(action.marker() for action in actions)))
    assert [row["without"] for row in rows[10:14]] == [None, "Cz", "Cz", None]
    assert changes == [("Cz", "dropped", "operator"), ("Cz", "restored", "operator")]


def test_the_operator_can_keep_a_noisy_electrode(day, replayed):
    keep = Action(int(day.cue_samples[30]), "restore", "C3").marker()
    rows, _ = replayed(spoiled(day, "noisy", during(day, 25)).but(markers=(keep,)))
    assert {(row["without"], row["status"]) for row in rows[30:]} == {(None, "ok")}


def test_three_electrodes_can_lose_one_but_not_two(days, day, caplog):
    model = calibrate(days[0], overrides=['signal.channels=["C3","Cz","C4"]'])
    broken = spoiled(spoiled(day, "noisy", during(day, 22)), "flat", during(day, 40), [C3 + 1])
    decisions = decided(model, broken)
    assert {each.status for each in decisions[23:40]} == {"ok"}
    assert {each.artifact for each in decisions[40:]} == {"too few electrodes"}
    assert "Too few electrodes are left to decode: 1 of 3" in caplog.text


def test_a_collapsed_signal_is_flagged_from_its_first_trial(model, day):
    broken, start = day.but(), day.cue_samples[25] + round(1.9 * day.rate_hz)
    span = slice(start, day.cue_samples[35])
    broken.data[:, span] = broken.data[:, start, None] + noise(0.3, broken.data[:, span].shape)
    decisions = decided(model, broken)
    assert decisions[25].artifact == "collapsed signal"
    assert {each.status for each in decisions[25:35]} == {"artifact"}
    assert {each.status for each in decisions[40:]} == {"ok"}


def test_a_noisy_warm_up_does_not_make_noise_normal(model, day, caplog):
    decisions = decided(model, with_noise(day, 150, slice(0, day.cue_samples[20]), during(day, 35)))
    assert {each.status for each in decisions[21:35]} == {"ok"}
    assert {each.status for each in decisions[35:]} == {"artifact"}
    assert "Several trials in a row were rejected: noise on most electrodes" in caplog.text


def test_a_starter_takes_its_limits_from_the_quiet_part_of_a_much_smaller_signal(day):
    starter = open_model("starter")
    model = starter.fitted_to(day.info, starter.session_config(None, ()))
    small = day.but(data=(day.data - day.data[:, :1]) / 8)
    small = with_noise(small, 15, slice(0, day.cue_samples[8]), during(day, 40))
    decisions = decided(model, spoiled(small, "noisy", during(day, 20, 24)))
    assert {(each.status, each.without) for each in decisions[21:25]} == {("ok", "C3")}
    assert {each.status for each in decisions[9:40]} == {"ok"}
    assert {each.status for each in decisions[40:]} == {"artifact"}


def test_a_run_that_ends_in_zeros_costs_the_next_run_no_trial(model, day):
    join = day.cue_samples[25] - 500
    padded = spoiled(day, "flat", slice(join - 600, join), range(16)).but(gaps={join: 999})
    assert decided(model, padded)[25].status == "ok"


@pytest.mark.parametrize("change", ["gain", "hiss"])
def test_a_lasting_change_is_reported_and_accepted_where_it_is_usable(model, day, change, caplog):
    changed, span = day.but(), during(day, 30)
    if change == "gain":
        changed.data[:, span] *= 6
    else:  # far above the decoder's band
        changed.data[:, span] += 30 * np.diff(noise(1, (16, changed.data[:, span].shape[1] + 4)), 4)
    decisions = decided(model, changed)
    assert {each.status for each in decisions[31:34]} == {"artifact"}
    assert {each.status for each in decisions[38:]} == {"ok"}
    assert "Several trials in a row" in caplog.text
    assert "it is usable" in caplog.text


@pytest.mark.parametrize(("hz", "size_uv", "first"), [(50.05, 300, 0), (59.9, 60, 30)])
def test_mains_that_the_filters_remove_rejects_nothing(
    model, day, clean, hz, size_uv, first, caplog
):
    humming, start = day.but(), day.cue_samples[first] if first else 0
    phase = 2 * np.pi * hz * np.arange(day.data.shape[1] - start) / day.rate_hz
    humming.data[:, start:] += size_uv * np.linspace(0, 2, 16)[:, None] * np.sin(phase)
    decisions = decided(model, humming)
    assert [(d.status, d.without) for d in decisions] == [(d.status, "") for d in clean]
    assert hits(decisions) >= hits(clean) - 1
    assert "Hz mains" in caplog.text


def test_mains_that_reaches_the_decoder_is_an_artifact(days, day):
    model = calibrate(days[0], overrides=["signal.notch=[]", "signal.bands=[[8,70]]"])
    humming, span = day.but(), during(day, 25, 25)
    wave = np.sin(2 * np.pi * 50 * np.arange(span.stop - span.start) / day.rate_hz)
    humming.data[:, span] += 300 * np.linspace(-1, 1, 16)[:, None] * wave
    assert decided(model, humming)[25].status == "artifact"


def test_eog_regression_keeps_the_trials_that_blinks_would_cost(model, day, clean):
    time_s = np.arange(day.data.shape[1]) / day.rate_hz
    blinks = 900 * np.exp(-(((time_s + 0.7) % 1.7 - 0.85) ** 2) / 0.005)
    blinks[day.cue_samples[3] : day.cue_samples[20]] = 0
    eog = blinks + 8000 + noise(2, blinks.shape)
    data = np.vstack([day.data + np.linspace(0.8, 0, 16)[:, None] * blinks, eog]).astype("f")
    blinking = day.but(data=data, channels=(*day.channels, "VEOG"))
    config = load_config(model.config, ['artifacts.eog_channels=["VEOG"]'])
    plain = decided(model, blinking)
    assert {each.status for each in plain[20:24]} == {"artifact"}
    corrected = decided(model, blinking, config=config)
    assert [each.status for each in corrected[20:]] == [each.status for each in clean[20:]]
    errors = [abs(run[22].features - clean[22].features).max() for run in (corrected, plain)]
    assert errors[0] < errors[1] / 3
    ragged = decided(model, blinking, range(0, len(time_s), 333), config)
    np.testing.assert_allclose(ragged[-1].features, corrected[-1].features, atol=1e-4)

    blinking.data[:16, during(day, 40)] = day.data[:, during(day, 40)]
    blinking.data[16, during(day, 40)] = noise(500, blinking.data[16, during(day, 40)].shape)
    assert {each.status for each in decided(model, blinking, config=config)[42:]} == {"ok"}


def test_calibration_leaves_out_an_electrode_that_fails_midway(days, tmp_path):
    first = Signal.read(days[0])
    model = calibrate(spoiled(first, "noisy", during(first, 35)).write(tmp_path / "day.bdf"))
    assert model.calibration.bad_channels == {"C3": "failing"}
    assert "C3" not in model.plan.channels
    assert model.calibration.rejected < 4


def without_packets(day, size, every):
    kept = np.arange(day.data.shape[1]) % every < every - size
    gaps = dict.fromkeys(range(every - size, kept.sum(), every - size), size)
    cues = zip(np.cumsum(kept)[day.cue_samples - 1], day.status[day.cue_samples], strict=True)
    markers = tuple(Marker(int(sample), str(word & 0xFF)) for sample, word in cues)
    return day.but(data=day.data[:, kept], status=0 * day.status[kept], gaps=gaps, markers=markers)


def test_a_trial_that_lost_a_few_samples_is_decoded_and_marked(model, day, clean):
    decisions = decided(model, without_packets(day, 12, 410))
    assert [each.status for each in decisions] == [each.status for each in clean]
    assert {each.samples_lost for each in decisions} == {12, 24}
    assert {each.unsound for each in decisions} == {"samples lost"}
    assert hits(decisions) >= hits(clean) - 2


def test_a_trial_that_lost_over_a_tenth_is_a_gap(model, day):
    assert {each.status for each in decided(model, without_packets(day, 12, 80))} == {"gap"}


def test_cms_out_of_range_marks_the_windows_that_it_touches(model, day):
    signal = day.until(day.cue_samples[4])
    signal.status |= 1 << 20 | 1 << 23
    signal.status[day.cue_samples[2] + 300] &= ~(1 << 20)
    assert [each.unsound for each in decided(model, signal)] == ["", "", "CMS out of range", ""]


@pytest.mark.parametrize("method", ["move", "fit"])
def test_an_adaptation_that_raises_is_given_up(model, day, replayed, method, monkeypatch, tmp_path):
    monkeypatch.setattr(model.config.adaptation.part, method, lambda *_: 1 / 0)
    rows, _ = replayed(day)
    assert len(rows) == 60
    assert [row["decoded"] for row in rows] == [row["unadapted"] for row in rows]
    assert "Decoding goes on without it" in (tmp_path / "0/session.log").read_text("utf-8")
