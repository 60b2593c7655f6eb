import re

import pytest

from bci_online import InputError, load_config, load_model
from bci_online.config.load import as_toml, preset_names
from bci_online.config.template import starter_text
from bci_online.config.trained import session_config

LAB = """\
extends = "motor-imagery"
[participant]
id = "Núñez"
[events.classes]
mano = [31, "T1"]
"pié" = 32
"""


def saved(tmp_path, text, encoding="utf-8", name="lab.toml"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_from_notepad_reads_the_same(tmp_path, encoding):
    config = load_config(saved(tmp_path, LAB.replace("\n", "\r\n"), encoding))
    assert config == load_config(saved(tmp_path, LAB))
    assert config.participant.id == "Núñez"


def test_set_beats_the_file_which_beats_its_parent_and_classes_are_replaced(tmp_path):
    saved(tmp_path, LAB + "[adaptation]\nwarmup_trials = 5\nmethod = 'none'", name="base.toml")
    child = saved(tmp_path, "extends = 'base.toml'\n[adaptation]\nwarmup_trials = 7")
    config = load_config(child, ["trial.window=[1, 3]", "participant.id=Ana"])
    assert (config.adaptation.warmup_trials, config.adaptation.method) == (7, "none")
    assert (config.trial.window, config.participant.id) == ((1, 3), "Ana")
    assert list(config.events.classes) == ["mano", "pié"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[adaptaton]\nmethod = 'none'", "nearest valid one is adaptation"),
        ("[source]\nchanels = 'biosemi32'", "nearest valid one is channels"),
        ("[decoder]\nkind = 'csp'", "'csp-lda'"),
        ("[trial]\nwindow = [2, 1]", "trial.window"),
        ("[trial]\nwindow = [nan, 1]", "trial.window"),
        ("[events.classes]\na = 1\nb = '1'", "both use 1"),
        ("[events.classes]\na = 1", "2 to 32 classes"),
        ("[commands.codes]\nup = 1", "names up"),
        ("extends = 'lab.toml'", "loop"),
        ("format_version = 2", "Upgrade"),
        ("format_version = '1'", "should be 1, not '1'"),
        ("[source]\nport =\N{NO-BREAK SPACE}1", "no-break spaces"),
        ("[source\n", "line 1"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, named):
    with pytest.raises(InputError, match=re.escape(named)):
        load_config(saved(tmp_path, text))


@pytest.mark.parametrize("preset", preset_names())
def test_a_preset_survives_being_stored_and_its_starter_being_uncommented(tmp_path, preset):
    config = load_config(preset)
    assert load_config(saved(tmp_path, as_toml(config))) == config
    starter = starter_text(preset, ["source.port=778"])
    assert load_config(saved(tmp_path, starter)) == load_config(preset, ["source.port=778"])
    uncommented = load_config(saved(tmp_path, re.sub(r"(?m)^# (\w+ = )", r"\1", starter)))
    assert (uncommented.events, uncommented.trial) == (config.events, config.trial)


@pytest.mark.parametrize(
    "change",
    ["signal.reference=average", "decoder.kind=fbcsp-lda", "events.classes={up=1, down=2}"],
)
def test_a_config_that_contradicts_the_model_is_refused_by_name(trained, change):
    model = load_model(trained)
    with pytest.raises(InputError, match=change.partition("=")[0]):
        session_config(model.config, model.plan, None, [change])


def test_a_session_may_change_codes_and_adaptation_and_keeps_the_models_class_order(trained):
    model = load_model(trained)
    changes = ["events.classes={right=31, left=32}", "adaptation.method=none"]
    config = session_config(model.config, model.plan, None, changes)
    assert (config.events.classes["right"], config.adaptation.method) == (31, "none")
    assert tuple(config.events.classes) == model.classes


def test_an_override_with_no_value_restores_the_default():
    config = load_config(None, ["triggers.serial=COM3", "triggers.serial=", "source.name="])
    assert (config.triggers.serial, config.source.name) == (None, "")
