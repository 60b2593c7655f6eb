"""A person's model from their visits, and a lab's starter from its people. All are simulated."""

import shutil

import numpy as np
import pytest

from bci_online import calibrate, replay
from bci_online.session.population import build_starter
from bci_online.session.sliding_training import crops
from bci_online.session.trials import read_trials
from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import simulate_recording
from bci_online.storage.model import load_model
from drivers.errors import InputError

HANDS, LIMBS = {"left": 1, "right": 2}, {"left": 5, "feet": 6}
OWN_CLASSES = ["events.classes={left=5, feet=6}"]


def record(path, classes=HANDS, *, person=0, day=1, cap=("C3", "Cz", "C4", "Pz")):
    path.parent.mkdir(exist_ok=True)
    participant = Participant(cap=cap, seed=person, day=day)
    return simulate_recording(path, participant, classes=classes, n_trials=24, seed=person + day)


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    """Two visits of P01, the second with other codes and replayed twice, and one of P02."""
    files, folder = tmp_path_factory.mktemp("files"), tmp_path_factory.mktemp("visits")
    second = record(files / "b.bdf", {"left": 7, "right": 8}, day=2)
    for name, path, keys in [
        ("a", record(files / "a.bdf"), ["participant.id=P01"]),
        ("b", second, ["participant.id=P01", "events.classes={left=7, right=8}"]),
        ("b-again", second, ["participant.id=P01", "events.classes={left=7, right=8}"]),
        ("c", record(files / "c.bdf", person=1), ["participant.id=P02"]),
    ]:
        replay(path, "starter", folder / name, overrides=keys)
    return folder


def test_one_command_makes_a_persons_model_from_each_of_their_visits_once(visits, cli, tmp_path):
    code, output, _ = cli("calibrate", visits, "--set=participant.id=P01", "--out", tmp_path / "m")
    model = load_model(tmp_path / "m")
    assert code == 0 and "Report" in output
    assert (model.participant, model.calibration.recordings) == ("P01", ("a.bdf", "b.bdf"))
    assert model.config.decoder.kind == "riemann" and model.plan.channels == ("C3", "Cz", "C4")
    assert model.calibration.people == 50 and model.calibration.above_chance


def test_two_peoples_visits_are_never_mixed(visits):
    with pytest.raises(InputError, match=r"2 people \(P01, P02\)"):
        calibrate(visits)
    with pytest.raises(InputError, match="P02's, not P01's"):
        calibrate(visits / "c", overrides=["participant.id=P01"])
    assert calibrate(visits / "c").participant == "P02"


def test_a_visit_that_cannot_be_used_is_left_out(tmp_path, caplog):
    record(tmp_path / "day2.bdf")
    (tmp_path / "day1.bdf").write_bytes(b"damaged")
    assert calibrate(tmp_path).calibration.recordings == ("day2.bdf",)
    assert "day1.bdf" in caplog.text and "left out" in caplog.text


def test_a_visit_that_lacks_an_electrode_still_counts(tmp_path):
    cap = ("FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
    record(tmp_path / "day1.bdf", cap=cap)
    record(tmp_path / "day2.bdf", cap=cap[1:], day=2)
    model = calibrate(tmp_path)
    assert (len(model.calibration.recordings), model.plan.channels) == (2, cap[1:])
    assert model.population and model.calibration.above_chance


def test_after_a_change_of_cap_the_model_fits_the_new_one(tmp_path):
    record(tmp_path / "day1.bdf", cap="biosemi32")
    record(tmp_path / "day2.bdf", day=2)
    model = calibrate(tmp_path)
    assert model.plan.channels == ("C3", "Cz", "C4")
    assert model.calibration.recordings == ("day1.bdf", "day2.bdf")


def test_the_prior_follows_the_class_names_and_can_be_turned_off(tmp_path):
    path, preset = record(tmp_path / "a.bdf"), "motor-imagery-adaptive"
    usual, swapped, alone = (
        calibrate(path, preset, overrides=keys)
        for keys in ([], ["events.classes={right=2, left=1}"], ["decoder.prior=none"])
    )
    np.testing.assert_allclose(usual.decoder.weights_, swapped.decoder.weights_[:, ::-1], atol=1e-9)
    assert alone.population is None and "PhysioNet" in usual.population


@pytest.mark.parametrize("preset", ["motor-imagery", "motor-imagery-adaptive"])
def test_a_model_holds_a_twin_that_decodes_one_second_windows(preset, tmp_path):
    calibrate(path := record(tmp_path / "a.bdf"), preset, tmp_path / "m")
    model = load_model(tmp_path / "m")
    recorded = read_trials(path, model.config, model.plan)
    short = crops((recorded.windows, recorded.labels), model.plan.samples(1))
    assert model.sliding.blank_window().shape == short[0].shape[1:]
    assert model.sliding.decoder.score(*short) > 0.7


def test_a_lab_builds_a_starter_of_its_own_classes(tmp_path, cli):
    people = [record(tmp_path / f"p{n}/day.bdf", LIMBS, person=n).parent for n in range(4)]
    out, flags = tmp_path / "lab.bci", ["--set", *OWN_CLASSES, "--credit=Simulated people"]
    assert cli("calibrate", "--starter", *people[:3], "--out", out, *flags)[0] == 0
    assert replay(people[3] / "day.bdf", out, tmp_path / "new")["accuracy"] > 0.75
    keys = [*OWN_CLASSES, f"decoder.prior='{out}'"]
    assert calibrate(people[3], overrides=keys).population == "Simulated people"
    with pytest.raises(InputError, match="other classes"):
        calibrate(people[3], overrides=keys[1:])

    again = tmp_path / "again.bci"
    build_starter(people[:3], out=again, overrides=OWN_CLASSES, credit="Simulated people")
    assert again.read_bytes() == out.read_bytes()
    copy = shutil.copytree(people[0], tmp_path / "copy")
    with pytest.raises(InputError, match="at least 3 people, and these are of 2"):
        build_starter([*people[:2], copy], overrides=OWN_CLASSES)
